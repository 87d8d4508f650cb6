//! Full security beyond the nadir: its reserve, the fast products, and operators' simple rules.

use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::simulator::Mass;
use tieline_common::market::{Scheme, Security};

use super::frequency::{HZ_PER_S, pole_losses_mw};
use super::{Audit, HZ, MW, Place, Unit};
use crate::Results;
use crate::events::Event;
use crate::results::Part;

/// The steady state must hold on the reserve that is stated, whatever other room there is.
pub(super) fn check_reserves(audit: &mut Audit, area: usize) {
    let (results, data) = (audit.results, &audit.results.case.areas[area]);
    for (period, point) in results.points[area].iter().enumerate() {
        let Some(limits) = results.frequency_in(area, period) else { continue };
        let of_others = |deviation: Deviation| -> f64 {
            let dip_hz = deviation.sign() * limits.steady_state_limit_hz;
            let given_mw = |part: Part| match part {
                Part::Known(one) if one == area => 0.0,
                Part::Known(one) => results.points[one][period].held_response_mw(deviation, None),
                Part::Stated(response) => {
                    Mass { damping_mw_per_hz: 0.0, ..response.mass(0, &results.market) }.steady_mw(dip_hz).abs()
                }
            };
            let damped_mw = limits.damping_mw_per_hz * limits.steady_state_limit_hz;
            damped_mw + results.parts(area, period).into_iter().map(given_mw).sum::<f64>()
        };
        let beside_mw = Deviation::BOTH.map(of_others);
        let mut events = vec![(Event::Incident(area).name(results), limits.incident_mw, None)];
        events.extend(pole_losses_mw(results, area, period).map(|(link, mw)| (format!("pole:{link}"), mw, None)));
        let trips = results.worst_trips(&[area], period).into_iter();
        events.extend(trips.map(|(_, loss)| (data.trip_name(loss.trip), loss.mw, Some(loss))));
        for (event, loss_mw, after) in events {
            let deviation = Deviation::after(loss_mw);
            let short_mw = loss_mw.abs() - beside_mw[deviation as usize] - point.held_response_mw(deviation, after);
            audit.limit(
                "too little reserve for the steady-state limit",
                Place::new(area, period, &event),
                short_mw,
                MW,
            );
        }

        let own_mw: f64 = point.reserves_mw(Deviation::Fall).map(|(_, mw)| mw).sum();
        let others_products_mw = |part: Part| match part {
            Part::Known(one) if one == area => 0.0,
            Part::Known(one) => {
                lasting_mw(&results.points[one][period].mass(Security::Full, None), limits.steady_state_limit_hz)
            }
            Part::Stated(response) => lasting_mw(&response.mass(0, &results.market), limits.steady_state_limit_hz),
        };
        if data.rules.domestic_floor_mw > 0.0 {
            let others_mw = results.others_reserve_mw(area, period)
                + results.parts(area, period).into_iter().map(others_products_mw).sum::<f64>();
            let short_mw = data.rules.domestic_floor_mw - own_mw - others_mw;
            audit.limit("domestic reserve below its floor", Place::new(area, period, ""), short_mw, MW);
        }

        let own = &results.areas[area];
        let units = data.generators.iter().zip(&own.units[period]);
        let units =
            units.map(|(unit, row)| (&unit.name, [row.reserve_mw, row.down_reserve_mw], row.online && row.responding));
        let names = data.stores.iter().map(|one| &one.name).chain(data.renewables.iter().map(|one| &one.name));
        let inverters = names.zip(&own.inverters[period]);
        let inverters = inverters.map(|(name, row)| (name, [row.reserve_mw, row.down_reserve_mw], row.responding));
        for (name, [up_mw, down_mw], responds) in units.chain(inverters) {
            let place = Place::new(area, period, name);
            audit.limit("negative reserve", place, -up_mw.min(down_mw), MW);
            audit.limit("holds reserve but does not respond", place, f64::from(!responds) * up_mw.max(down_mw), MW);
        }
    }
}

/// What the fast reserves give against a fall that lasts.
fn lasting_mw(mass: &Mass, dip_hz: f64) -> f64 {
    mass.fast_reserves.iter().map(|product| product.steady_mw(dip_hz)).sum()
}

/// RoCoF and steady state after every event in the area, with what the event takes away left out.
pub(super) fn check_events(audit: &mut Audit, area: usize) {
    let results = audit.results;
    for period in results.periods_of(area) {
        let Some((limits, whole)) = results.frequency_in(area, period).zip(results.mass(area, period, None)) else {
            continue;
        };
        let after = |mass: &Mass, loss_mw: f64| {
            [mass.rocof_hz_per_s(loss_mw), mass.steady_state_hz(loss_mw, limits.nominal_hz)]
        };
        let mut outcomes = vec![(Event::Incident(area).name(results), after(&whole, limits.incident_mw))];
        outcomes.extend(
            pole_losses_mw(results, area, period).map(|(link, mw)| (format!("pole:{link}"), after(&whole, mw))),
        );
        outcomes.extend(results.worst_trips(&[area], period).into_iter().filter_map(|(_, loss)| {
            let left = results.mass(area, period, Some(loss))?;
            Some((Event::Trip(area, loss.trip).name(results), after(&left, loss.mw)))
        }));
        let mut worst = [0.0_f64; 2];
        for (event, [rocof, steady_state]) in &outcomes {
            let place = Place::new(area, period, event);
            audit.frequency_limit(true, "RoCoF above its limit", place, rocof - limits.rocof_limit_hz_per_s, HZ_PER_S);
            audit.frequency_limit(
                true,
                "steady-state deviation above its limit",
                place,
                steady_state - limits.steady_state_limit_hz,
                HZ,
            );
            worst = [worst[0].max(*rocof), worst[1].max(*steady_state)];
        }
        if results.market.is_full() && results.is_as_cleared(area, period) {
            let [rocof, _, steady_state] = results.areas[area].frequency[period][0];
            let difference = (worst[0] - rocof).abs().max((worst[1] - steady_state).abs());
            audit.limit(
                "reported frequency differs from the worst event's",
                Place::new(area, period, ""),
                difference,
                HZ,
            );
        }
    }
}

pub(super) fn check_products(audit: &mut Audit, area: usize) {
    let (results, data, market) = (audit.results, &audit.results.case.areas[area], &audit.results.market);
    for period in results.periods_of(area) {
        let (horizon, t) = results.when(period);
        for (at, offer) in data.fast_offers.iter().enumerate() {
            let excess_mw = results.fast_mw(area, at, period) - data.offered_mw(offer, horizon, t);
            audit.limit("more fast reserve than is offered", Place::new(area, period, &offer.name), excess_mw, MW);
        }
        for (at, link) in market.poles_at(area) {
            let (row, end, span) =
                (results.links[period][at], usize::from(link.to == market.monitor(area)), results.span(at, period));
            let (held_mw, place, sign) =
                (row.state.emergency_mw[end], Place::new(area, period, &link.name), link.sign(market.monitor(area)));
            let is_allowed =
                matches!(market.scheme_between(link.from, link.to), Scheme::Unilateral | Scheme::Bilateral)
                    && link.lands_in.iter().all(|&end| results.takes_part(end, period));
            let offered_mw = link.emergency.filter(|_| is_allowed).map_or(0.0, |power| power.max_mw);
            audit.limit("more emergency power than is offered", place, held_mw - offered_mw, MW);
            if held_mw > 0.0 {
                let capacity_mw = if f64::from(row.state.direction) == -sign { 0.0 } else { span.times(sign).upper };
                let needed_mw = sign * row.state.flow_mw + row.headroom_mw[end] + held_mw;
                audit.limit(
                    "too little headroom for emergency power",
                    place,
                    needed_mw - capacity_mw * (1.0 + link.overload),
                    MW,
                );
                audit.limit(
                    "more held for support than the cap allows",
                    place,
                    row.headroom_mw[end] + held_mw - link.most_reserve_mw(),
                    MW,
                );
            }
        }
    }
}

/// By how much the supply that is not synchronous is over the area's cap, with and without its net imports.
pub(super) fn non_synchronous_excess_mw(results: &Results, area: usize, period: usize) -> Option<f64> {
    let (data, own) = (&results.case.areas[area], &results.areas[area]);
    let cap = data.rules.most_non_synchronous.filter(|_| results.market.limits_frequency())?;
    let output = |is_synchronous: bool| -> f64 {
        let units = data.generators.iter().zip(&own.units[period]);
        units.filter(|(unit, _)| (unit.inertia_s > 0.0) == is_synchronous).map(|(_, row)| row.output_mw).sum()
    };
    let renewables =
        data.renewables.iter().zip(&own.curtailed_mw[period]).map(|(one, mw)| results.power_mw(data, one, period) - mw);
    let stores = own.stores[period].iter().map(|row| row.discharge_mw);
    let imports =
        results.market.links_at(area).map(|(at, link)| link.arrival_mw(area, results.links[period][at].state.flow_mw));
    let other_mw = output(false) + renewables.chain(stores).sum::<f64>() + imports.sum::<f64>().max(0.0);
    Some(other_mw - cap * (other_mw + output(true)))
}

pub(super) fn check_rules(audit: &mut Audit, area: usize) {
    let (results, data) = (audit.results, &audit.results.case.areas[area]);
    for period in results.periods_of(area).filter(|_| results.market.limits_frequency()) {
        let (place, rows) = (Place::new(area, period, ""), &results.areas[area].units[period]);
        let rotors = || {
            data.generators
                .iter()
                .zip(rows)
                .filter(|(unit, row)| row.online && unit.inertia_s > 0.0)
                .map(|(unit, _)| unit)
        };
        if let Some(least_mws) = data.rules.least_kinetic_mws {
            let nominal_hz = data.frequency.map_or(0.0, |frequency| frequency.nominal_hz);
            let short_mws = least_mws - results.aggregates(area, period).inertia * nominal_hz / 2.0;
            audit.limit("kinetic energy below its floor", place, short_mws, Unit("MW·s", 1e-2));
        }
        if let Some((count, size_mw)) = data.rules.large_units {
            let short = f64::from(count) - rotors().filter(|unit| unit.max_mw >= size_mw).count() as f64;
            audit.limit("too few large units online", place, short, Unit("units", 0.0));
        }
        if let Some(excess_mw) = non_synchronous_excess_mw(results, area, period) {
            audit.limit("supply that is not synchronous above its cap", place, excess_mw, MW);
        }
    }
}
