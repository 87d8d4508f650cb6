//! What the units, stores, converters, loads and renewables of one area could earn by another dispatch.

use tieline_area_agent::data::Trip;
use tieline_common::Span;
use tieline_common::dynamics::Deviation;

use super::Clearing;
use super::response::{Change, Response};
use crate::checks::{Audit, storage, units};

pub(super) fn check(audit: &mut Audit, clearing: &Clearing, area: usize) {
    let (results, data) = (clearing.results, &clearing.results.case.areas[area]);
    for (i, unit) in data.generators.iter().enumerate().filter(|(_, unit)| unit.reservoir.is_none()) {
        let mut response = clearing.response();
        add_unit(clearing, area, i, &mut response);
        clearing.judge(audit, Some(area), &unit.name, &response);
    }
    for (at, store) in data.stores.iter().enumerate() {
        clearing.judge(audit, Some(area), &store.name, &store_response(clearing, area, at));
    }
    let own = &results.areas[area];
    for (at, converter) in data.converters.iter().enumerate() {
        let mut response = clearing.response();
        for period in clearing.periods.clone() {
            let (horizon, t) = results.when(period);
            let now = data.converter_in(converter, horizon, t);
            let flow_mw = own.converted_mw[period][at];
            // Where its ratio differs by direction, the direction is part of the commitment.
            let span = match (now.has_kink(), flow_mw) {
                (false, _) => now.span,
                (true, mw) if mw.abs() < 1e-5 => Span::at(mw),
                (true, mw) => {
                    Span::new(if mw > 0.0 { 0.0 } else { now.span.lower }, if mw > 0.0 { now.span.upper } else { 0.0 })
                }
            };
            let gains = now.gains_at(span.lower);
            let worth = |gives: bool| -> f64 {
                gains
                    .iter()
                    .filter(|one| (one.1 > 0.0) == gives)
                    .map(|&(bus, gain)| gain * clearing.price(area, bus, period))
                    .sum()
            };
            let flow = response.choose(period, flow_mw, span, worth(true), now.cost - worth(false));
            gains
                .iter()
                .for_each(|&(bus, gain)| response.limit_change(&[(flow, gain)], clearing.open_to(area, bus, period)));
            let to_ac: f64 = gains.iter().filter(|one| data.is_ac(one.0)).map(|one| one.1).sum();
            response.limit_change(
                &[(flow, to_ac)],
                clearing.as_event(area, Trip::Converter(at), converter.trip_mw, period),
            );
        }
        clearing.judge(audit, Some(area), &converter.name, &response);
    }
    for (at, load) in data.loads.iter().enumerate() {
        let mut response = clearing.response();
        for period in clearing.periods.clone() {
            let (span, price) =
                (Span::new(0.0, results.power_mw(data, load, period)), clearing.price(area, load.bus, period));
            let shed = response.choose(period, own.shed_mw[period][at], span, price, load.cost);
            response.limit_change(&[(shed, 1.0)], clearing.as_event(area, Trip::Load(at), load.trip_mw, period));
        }
        clearing.judge(audit, Some(area), &load.name, &response);
    }
    for (at, one) in data.renewables.iter().enumerate() {
        let mut response = clearing.response();
        for period in clearing.periods.clone().filter(|&period| !clearing.is_capped(area, period)) {
            let ((horizon, t), held) = (results.when(period), own.inverters[period][data.stores.len() + at]);
            let flexible_mw = data.power_mw(one, horizon, t) - data.firm_mw(one, horizon, t);
            let span = Span::new(held.reserve_mw, flexible_mw - held.down_reserve_mw);
            let price = clearing.price(area, one.bus, period);
            let curtailed = response.choose(period, own.curtailed_mw[period][at], span, -price, one.cost);
            response
                .limit_change(&[(curtailed, -1.0)], clearing.as_event(area, Trip::Renewable(at), one.trip_mw, period));
        }
        clearing.judge(audit, Some(area), &one.name, &response);
    }
}

/// Returns the unit's output in each period in which it is online.
fn add_unit(clearing: &Clearing, area: usize, i: usize, response: &mut Response) -> Vec<Option<Change>> {
    let (results, hours) = (clearing.results, clearing.results.hours());
    let (unit, own) = (&results.case.areas[area].generators[i], &results.areas[area]);
    let mut outputs: Vec<Option<Change>> = Vec::new();
    for period in clearing.periods.clone() {
        let row = own.units[period][i];
        if !row.online {
            outputs.push(None);
            continue;
        }
        let earlier =
            period.checked_sub(1).map(|before| own.units[before][i]).map(|row| (row.online, Some(row.output_mw)));
        let earlier = earlier.or(own.initial.units[i].map(|state| (state.online, state.output_mw)));
        let mut span = output_limits(clearing, area, i, period);
        if earlier.is_some_and(|(online, _)| !online) {
            span.upper = span.upper.min(unit.switching_limits_mw(hours)[0] - row.spinning_mw);
            span.lower = span.lower.max(unit.switching_floors_mw[0]);
        }
        let (price, terms) = (clearing.price(area, unit.bus, period), results.unit_in(area, unit, period));
        let span = terms.set_mw.map_or(span, Span::at);
        let output = response.choose(period, row.output_mw, span, price, unit.energy_cost + terms.surcharge);
        response.limit_change(&[(output, 1.0)], clearing.open_to(area, unit.bus, period));
        response.limit_change(&[(output, 1.0)], clearing.as_event(area, Trip::Unit(i), unit.trip_mw, period));
        // Each step of the cost curve adds a surcharge on all output above it.
        let mut below = unit.energy_cost;
        for &(above_mw, cost) in &unit.cost_steps {
            let (excess_mw, surcharge) =
                ((row.output_mw - above_mw).max(0.0), cost - std::mem::replace(&mut below, cost));
            let excess = response.choose(period, excess_mw, Span::new(0.0, unit.max_mw), 0.0, surcharge);
            response.limit(&[(output, 1.0), (excess, -1.0)], Span::new(f64::NEG_INFINITY, above_mw));
        }
        if let Some((true, Some(earlier_mw))) = earlier {
            let was_mw = period.checked_sub(1).map_or(unit.max_mw, |before| results.derated_mw(area, unit, before));
            let derated_mw =
                if outputs.is_empty() { 0.0 } else { (was_mw - results.derated_mw(area, unit, period)).max(0.0) };
            let ramp = Span::new(
                -unit.ramp_down_mw_per_h * hours - derated_mw,
                unit.ramp_up_mw_per_h * hours - row.spinning_mw,
            );
            match outputs.last().copied().flatten() {
                Some(before) => response.limit(&[(output, 1.0), (before, -1.0)], ramp),
                None => response.limit(&[(output, 1.0)], Span::new(earlier_mw + ramp.lower, earlier_mw + ramp.upper)),
            }
        }
        outputs.push(Some(output));
    }
    let days = results.blocks(area, 24).into_iter().filter(|day| clearing.periods.contains(&day.start));
    for (day, budget_mwh) in days.filter_map(|day| Some((day, unit.daily_energy_mwh?))) {
        let usable_mwh = budget_mwh - units::reserved_mwh(results, area, i, day.clone());
        let used: Vec<_> = day.filter_map(|period| Some((outputs[period - clearing.periods.start]?, hours))).collect();
        response.limit(&used, Span::new(f64::NEG_INFINITY, usable_mwh));
    }
    outputs
}

/// What its reserves, a coming stop and the area's incident leave of an online unit's range.
fn output_limits(clearing: &Clearing, area: usize, i: usize, period: usize) -> Span {
    let (results, data) = (clearing.results, &clearing.results.case.areas[area]);
    let (unit, rows) = (&data.generators[i], &results.areas[area].units);
    let row = rows[period][i];
    let mut most_mw = results.available_mw(area, unit, period) - row.reserve_mw - row.spinning_mw;
    let mut least_mw = results.unit_in(area, unit, period).least_mw + row.down_reserve_mw;
    if clearing.periods.contains(&(period + 1)) && !rows[period + 1][i].online {
        least_mw = least_mw.max(unit.switching_floors_mw[1]);
        most_mw = most_mw.min(unit.switching_limits_mw(results.hours())[1] - row.spinning_mw);
    }
    if let Some(frequency) = results.frequency_in(area, period).filter(|_| data.rules.least_incident_mw.is_some()) {
        most_mw = most_mw.min(frequency.incident_mw);
    }
    // More flow would slow a hydro unit's response.
    if results.market.is_full() && row.responding && unit.water_time_s > 0.0 {
        most_mw = most_mw.min(row.output_mw);
    }
    Span::new(least_mw, most_mw)
}

/// With the units that it feeds. It starts at its scheduled level, and ends no lower than it must.
fn store_response(clearing: &Clearing, area: usize, at: usize) -> Response {
    let (results, hours, mut response) = (clearing.results, clearing.results.hours(), clearing.response());
    let (data, own) = (&results.case.areas[area], &results.areas[area]);
    let fed = (0..data.generators.len()).filter(|&i| data.generators[i].reservoir == Some(at));
    let outputs: Vec<_> = fed.map(|i| add_unit(clearing, area, i, &mut response)).collect();
    let (store, mut before) = (&data.stores[at], None);
    let held = |period: usize| Deviation::BOTH.map(|deviation| storage::reserve(results, area, at, period, deviation));
    for (t, period) in clearing.periods.clone().enumerate() {
        let (row, price) = (own.stores[period][at], clearing.price(area, store.bus, period));
        let store = &*data.store_in(store, results.when(period).0, t);
        let is_last = period + 1 == clearing.periods.end;
        let ([up, down], [next_up, next_down]) = (held(period), held(if is_last { period } else { period + 1 }));
        let mut levels = Span::new(
            store.min_mwh + up.1.max(next_up.1) / store.discharge_efficiency,
            store.max_mwh - down.1.max(next_down.1) * store.charge_efficiency,
        );
        if is_last {
            levels.lower = levels.lower.max(store.final_mwh.unwrap_or(row.level_mwh));
        }
        if clearing.is_held(period)
            || store.set_mwh.is_some()
            || (is_last && (store.is_cyclic || store.final_value > 0.0))
        {
            levels = Span::at(row.level_mwh);
        }
        let inflow_mw = data.inflow_mw(store, results.when(period).0, t);
        let charge = response.choose(period, row.charge_mw, Span::new(0.0, store.charge_mw), -price, store.charge_cost);
        let discharge =
            response.choose(period, row.discharge_mw, Span::new(0.0, store.discharge_mw), price, store.energy_cost);
        let spill = response.choose(period, row.spill_mw, Span::new(0.0, inflow_mw), 0.0, 0.0);
        let level = response.choose(period, row.level_mwh, levels, 0.0, 0.0);

        let net = [(discharge, 1.0), (charge, -1.0)];
        response.limit(&net, Span::new(down.0 - store.charge_mw, store.discharge_mw - up.0));
        // Its charge and its discharge are events of their own.
        if clearing.as_event(area, Trip::Store(at), store.trip_mw, period) != Span::FREE {
            let less = Span::new(f64::NEG_INFINITY, 0.0);
            [charge, discharge].into_iter().for_each(|one| response.limit_change(&[(one, 1.0)], less));
        }
        response.limit_change(&net, store.set_mw.map_or(clearing.open_to(area, store.bus, period), |_| Span::at(0.0)));
        if store.takes_turns() {
            let busy = [(discharge, 1.0), (charge, store.discharge_mw / store.charge_mw)];
            response.limit(&busy, Span::new(f64::NEG_INFINITY, store.discharge_mw));
        }
        let drawn = outputs.iter().filter_map(|unit| unit[t]).chain([discharge]);
        let mut balance: Vec<_> = drawn.map(|change| (change, hours / store.discharge_efficiency)).collect();
        balance.extend([(level, 1.0), (charge, -hours * store.charge_efficiency), (spill, hours)]);
        balance.extend(before.replace(level).map(|before| (before, -store.retention(hours))));
        response.limit_change(&balance, Span::at(0.0));
    }
    response
}
