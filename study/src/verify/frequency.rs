//! Reserves, the frequency limits in closed form, and every event in simulation.

use super::{Audit, HZ, MW, Place, Unit};
use crate::events::Event;

const HZ_PER_S: Unit = Unit("Hz/s", HZ.1);

impl Audit<'_> {
    /// Notes a frequency over its limit: as a violation where the clearing `undertook` to keep it.
    fn frequency_limit(&mut self, undertook: bool, rule: &'static str, place: Place, excess: f64, unit: Unit) {
        let finding = self.finding(rule, place, excess, unit);
        if undertook && self.results.market.limits_frequency() {
            &mut self.verdict.violations
        } else {
            &mut self.verdict.exposures
        }
        .extend(finding);
    }
}

pub(super) fn check_reserves(audit: &mut Audit, at: usize) {
    let results = audit.results;
    let (area, pole_mw) = (&results.case.areas[at], results.market.largest_pole_mw(at));
    for (period, rows) in results.areas[at].units.iter().enumerate() {
        let sums = results.aggregates(at, period);
        for (unit, row) in area.generators.iter().zip(rows) {
            let share_mw =
                area.frequency.filter(|_| row.online && row.responding && sums.droop > 0.0).map_or(0.0, |frequency| {
                    unit.gain(frequency.nominal_hz)
                        * (frequency.incident_mw / (sums.droop + sums.support)).max(pole_mw / sums.droop)
                });
            audit.limit(
                "reserve differs from the droop share",
                Place::new(at, period, &unit.name),
                (row.reserve_mw - share_mw).abs(),
                MW,
            );
        }
        if let Some(frequency) = area.frequency {
            let (place, domestic_mw) = (Place::new(at, period, ""), rows.iter().map(|row| row.reserve_mw).sum::<f64>());
            let from_links_mw = if sums.support > 0.0 {
                frequency.incident_mw * sums.support / (sums.droop + sums.support)
            } else {
                0.0
            };
            audit.limit("reserve below the incident", place, frequency.incident_mw - domestic_mw - from_links_mw, MW);
            audit.limit("domestic reserve below the largest pole", place, pole_mw - domestic_mw, MW);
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
        let differences =
            values.iter().zip(results.areas[area].frequency[period][0]).filter(|(ours, theirs)| **ours != *theirs);
        let largest = differences.map(|(ours, theirs)| (ours - theirs).abs()).fold(0.0, f64::max);
        audit.limit("reported frequency differs from the closed form", place, largest, HZ);

        let stiffness = limits.stiffness(&results.aggregates(area, period));
        for neighbour in results.market.neighbours(area) {
            let Some(theirs) = results.frequency(neighbour) else { continue };
            let links = results
                .market
                .links
                .iter()
                .zip(&results.links[period])
                .filter(|(link, _)| link.across_from(area) == Some(neighbour));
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
    let (results, events) = (audit.results, audit.results.events());
    for (&event, periods) in events.iter().zip(results.simulate_all(&events)) {
        let (name, undertook) = (event.name(&results.market), matches!(event, Event::Incident(_)));
        for (period, areas) in periods.into_iter().enumerate() {
            audit.verdict.simulations += 1;
            for (area, extremes) in areas.into_iter().enumerate() {
                let (place, Some(limits)) = (Place::new(area, period, &name), results.frequency(area)) else {
                    continue;
                };
                audit.frequency_limit(
                    undertook,
                    "simulated nadir above its limit",
                    place,
                    extremes.fall_hz - limits.nadir_limit_hz,
                    HZ,
                );
                audit.frequency_limit(
                    false,
                    "simulated over-frequency above the nadir limit",
                    place,
                    extremes.rise_hz - limits.nadir_limit_hz,
                    HZ,
                );
            }
        }
    }
}
