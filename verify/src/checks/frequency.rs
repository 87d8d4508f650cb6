//! Reserves, the frequency limits in closed form, and every event in simulation.

use rayon::prelude::*;

use super::{Audit, HZ, MW, Place, Unit};
use crate::Results;
use crate::events::Event;

pub(super) const HZ_PER_S: Unit = Unit("Hz/s", HZ.1);

impl Audit<'_> {
    /// Notes a frequency over its limit: as a violation where the clearing `undertook` to keep it.
    pub(super) fn frequency_limit(
        &mut self,
        undertook: bool,
        rule: &'static str,
        place: Place,
        excess: f64,
        unit: Unit,
    ) {
        let finding = self.finding(rule, place, excess, unit);
        if self.results.is_held_to_full || (undertook && self.results.market.limits_frequency()) {
            &mut self.verdict.violations
        } else {
            &mut self.verdict.exposures
        }
        .extend(finding);
    }
}

/// What the loss of a pole of each of the area's links takes from it, or gives it if negative.
pub(super) fn pole_losses_mw(results: &Results, area: usize, period: usize) -> impl Iterator<Item = (&str, f64)> {
    results.market.poles_at(area).map(move |(at, link)| {
        (
            link.name.as_str(),
            link.arrival_mw(results.market.monitor(area), results.links[period][at].state.flow_mw)
                / f64::from(link.poles),
        )
    })
}

/// Who responds is the same throughout a reserve block.
pub(super) fn check_blocks(audit: &mut Audit, at: usize) {
    let results = audit.results;
    let (area, rows) = (&results.case.areas[at], &results.areas[at].inverters);
    for block in results.blocks(at, results.market.reserve_block_hours) {
        for period in block.clone() {
            let names = area.stores.iter().map(|one| &one.name).chain(area.renewables.iter().map(|one| &one.name));
            for (name, (now, first)) in names.zip(rows[period].iter().zip(&rows[block.start])) {
                let place = Place::new(at, period, name);
                audit.forbid("response changes within a reserve block", place, now.responding != first.responding);
            }
        }
    }
}

/// The paper's droop shares.
pub(super) fn check_shares(audit: &mut Audit, at: usize) {
    let results = audit.results;
    let (area, own, market) = (&results.case.areas[at], &results.areas[at], &results.market);
    let (hz, limit_hz) =
        area.frequency.map_or((f64::INFINITY, 0.0), |limits| (limits.nominal_hz, limits.nadir_limit_hz));
    for block in results.blocks(at, market.reserve_block_hours) {
        let incident_mw = block
            .clone()
            .filter_map(|period| results.frequency_in(at, period))
            .map(|now| now.incident_mw)
            .fold(0.0, f64::max);
        let scheduled_mw = block
            .clone()
            .flat_map(|period| pole_losses_mw(results, at, period))
            .map(|(_, mw)| mw.abs())
            .fold(0.0, f64::max);
        let alone = area.frequency.filter(|_| area.rules.domestic_steady_state);
        let needs = [
            (
                "domestic reserve below the largest pole",
                if market.secure_pole_loss { scheduled_mw } else { market.largest_pole_mw(at) },
            ),
            ("domestic reserve below its floor", area.rules.domestic_floor_mw),
            (
                "domestic reserve cannot hold the steady-state limit",
                alone.map_or(0.0, |f| incident_mw - f.damping_mw_per_hz * f.steady_state_limit_hz),
            ),
        ];
        for period in block.clone() {
            let sums = results.aggregates(at, period);
            let domestic_hz = needs.iter().map(|need| need.1 / sums.droop).fold(0.0, f64::max);
            let level_hz =
                if sums.droop > 0.0 { domestic_hz.max(incident_mw / (sums.droop + sums.support)) } else { 0.0 };
            let units = area.generators.iter().zip(&own.units[period]);
            let units = units.map(|(unit, row)| {
                (&unit.name, row.reserve_mw, unit.gain(hz) * level_hz, row.online && row.responding)
            });
            let names = area.stores.iter().map(|one| &one.name).chain(area.renewables.iter().map(|one| &one.name));
            let inverters = names.zip(area.inverters()).zip(&own.inverters[period]);
            let inverters = inverters.map(|((name, one), row)| {
                (name, row.reserve_mw, one.gain(hz) * level_hz.max(limit_hz), row.responding)
            });
            let mut domestic_mw = results.others_reserve_mw(at, period);
            for (name, held_mw, share_mw, responds) in units.chain(inverters) {
                let short_mw = if responds { share_mw - held_mw } else { held_mw };
                audit.limit(
                    "reserve differs from the droop share",
                    Place::new(at, period, name),
                    if market.membership(at).is_some() { short_mw } else { short_mw.abs() },
                    MW,
                );
                domestic_mw += held_mw;
            }
            if area.frequency.is_some() {
                let place = Place::new(at, period, "");
                let from_links_mw =
                    if sums.support > 0.0 { incident_mw * sums.support / (sums.droop + sums.support) } else { 0.0 };
                audit.limit("reserve below the incident", place, incident_mw - domestic_mw - from_links_mw, MW);
                needs.iter().for_each(|&(rule, need_mw)| audit.limit(rule, place, need_mw - domestic_mw, MW));
            }
        }
    }
}

pub(super) fn check_closed_form(audit: &mut Audit, area: usize) {
    let results = audit.results;
    let Some(limits) = results.frequency(area) else { return };
    for period in results.periods_of(area) {
        let (place, Some(values)) = (Place::new(area, period, ""), results.closed_form(area, period)) else { continue };
        let [rocof, nadir, steady_state] = values;
        audit.frequency_limit(true, "RoCoF above its limit", place, rocof - limits.rocof_limit_hz_per_s, HZ_PER_S);
        audit.frequency_limit(true, "closed-form nadir above its limit", place, nadir - limits.nadir_limit_hz, HZ);
        audit.frequency_limit(
            true,
            "steady-state deviation above its limit",
            place,
            steady_state - limits.steady_state_limit_hz,
            HZ,
        );
        let differences = values
            .iter()
            .zip(results.areas[area].frequency[period][0])
            .filter(|(ours, theirs)| **ours != *theirs && results.is_as_cleared(area, period));
        let largest = differences.map(|(ours, theirs)| (ours - theirs).abs()).fold(0.0, f64::max);
        audit.limit("reported frequency differs from the closed form", place, largest, HZ);

        for (link, lost_mw) in pole_losses_mw(results, area, period).filter(|_| results.market.secure_pole_loss) {
            let (place, sums) = (Place::new(area, period, link), results.aggregates(area, period));
            let after = tieline_common::dynamics::frequency::Frequency { incident_mw: lost_mw.abs(), ..limits };
            audit.frequency_limit(
                true,
                "RoCoF above its limit after a pole's loss",
                place,
                after.rocof_hz_per_s(&sums) - limits.rocof_limit_hz_per_s,
                HZ_PER_S,
            );
            audit.frequency_limit(
                true,
                "steady-state deviation above its limit after a pole's loss",
                place,
                after.steady_state_hz(&sums) - limits.steady_state_limit_hz,
                HZ,
            );
        }
        let stiffness = limits.stiffness(&results.aggregates(area, period));
        let monitor = results.market.monitor(area);
        for neighbour in results.market.neighbours(monitor) {
            let Some(theirs) = results.frequency(neighbour) else { continue };
            let links = results
                .market
                .links
                .iter()
                .zip(&results.links[period])
                .filter(|(link, _)| link.across_from(monitor) == Some(neighbour));
            let supporting =
                links.filter(
                    |(link, row)| if link.to == neighbour { row.state.supports_to } else { row.state.supports_from },
                );
            let given_mw: f64 = supporting.map(|(link, _)| link.gain(theirs.nominal_hz) * theirs.nadir_limit_hz).sum();
            if given_mw > 0.0 {
                let place = Place::new(area, period, &results.market.areas[neighbour]);
                audit.limit(
                    "too weak for the support it gives",
                    place,
                    given_mw / stiffness - limits.nadir_limit_hz,
                    HZ,
                );
            }
        }
    }
}

pub(super) fn simulate(audit: &mut Audit) {
    let results = audit.results;
    let of_period = |period| results.events_in(period).into_iter().map(move |event| (event, period));
    let mut strikes: Vec<(Event, usize)> = (0..results.periods.len()).flat_map(of_period).collect();
    strikes.sort_unstable();
    let extremes = |&(event, period): &(Event, usize)| {
        let (system, losses) = results.strike(event, period);
        system.extremes(&losses)
    };
    for (&(event, period), areas) in strikes.iter().zip(strikes.par_iter().map(extremes).collect::<Vec<_>>()) {
        let (name, undertook) =
            (event.name(results), matches!(event, Event::Incident(_)) || results.market.secure_pole_loss);
        audit.verdict.simulations += 1;
        for (monitor, limits) in results.limited() {
            let area = results.case.only.unwrap_or(monitor);
            if results.market.monitor(area) != monitor {
                continue;
            }
            let (place, extremes) = (Place::new(area, period, &name), areas[monitor]);
            audit.frequency_limit(
                undertook,
                "simulated nadir above its limit",
                place,
                extremes.fall_hz - limits.nadir_limit_hz,
                HZ,
            );
            audit.frequency_limit(
                results.market.secure_pole_loss,
                "simulated over-frequency above the nadir limit",
                place,
                extremes.rise_hz - limits.nadir_limit_hz,
                HZ,
            );
        }
    }
}
