//! Stores through time, and the room that inverters keep for their reserve.

use tieline_common::dynamics::Deviation;

use super::{Audit, MW, MWH, Place};
use crate::Results;

pub(super) fn check(audit: &mut Audit, area: usize) {
    let results = audit.results;
    (0..results.case.areas[area].stores.len()).for_each(|store| check_store(audit, area, store));
    let (data, own) = (&results.case.areas[area], &results.areas[area]);
    for period in results.periods_of(area) {
        let (horizon, t) = results.when(period);
        let renewables =
            data.renewables.iter().zip(&own.curtailed_mw[period]).zip(&own.inverters[period][data.stores.len()..]);
        for ((one, curtailed_mw), row) in renewables {
            let (place, spare_mw) = (
                Place::new(area, period, &one.name),
                data.power_mw(one, horizon, t) - curtailed_mw - data.firm_mw(one, horizon, t),
            );
            audit.limit("renewable below its minimum", place, (-spare_mw).min(data.firm_mw(one, horizon, t)), MW);
            audit.limit(
                "too little curtailed for its reserve",
                place,
                (row.reserve_mw - curtailed_mw).min(row.reserve_mw),
                MW,
            );
            let short_mw = (row.down_reserve_mw - spare_mw).min(row.down_reserve_mw);
            audit.limit("no room for downward reserve", place, short_mw, MW);
        }
    }
}

/// The power in MW that a store holds against one way of deviation, and the energy in MWh behind that. Under full security,
/// the energy is also for the units that it feeds.
pub(super) fn reserve(results: &Results, area: usize, at: usize, period: usize, deviation: Deviation) -> (f64, f64) {
    let (data, own) = (&results.case.areas[area], &results.areas[area]);
    let (store, row) = (&data.stores[at], own.inverters[period][at]);
    let mut power_mw = [row.reserve_mw, row.down_reserve_mw][deviation as usize];
    let mut energy_mwh = power_mw * store.response_h;
    for (offer_at, offer) in data.fast_offers.iter().enumerate() {
        if offer.store == Some(at) && offer.direction.opposes(deviation) {
            power_mw += results.fast_mw(area, offer_at, period);
            energy_mwh += results.fast_mw(area, offer_at, period) * offer.hours_in(store);
        }
    }
    if results.market.is_full() && deviation == Deviation::Fall {
        let fed = data.generators.iter().zip(&own.units[period]).filter(|(unit, _)| unit.reservoir == Some(at));
        energy_mwh += store.response_h * fed.map(|(_, row)| row.reserve_mw).sum::<f64>();
    }
    (power_mw, energy_mwh)
}

fn check_store(audit: &mut Audit, area: usize, at: usize) {
    let results = audit.results;
    let (data, own, hours) = (&results.case.areas[area], &results.areas[area], results.hours());
    let (store, mut level_mwh, mut first_mwh) = (&data.stores[at], own.initial.stored_mwh[at], 0.0);
    let mut least_before_mwh = store.min_mwh;
    for period in results.periods_of(area) {
        let (place, row, (horizon, t)) =
            (Place::new(area, period, &store.name), own.stores[period][at], results.when(period));
        let (widest, store) = (store, &*data.store_in(store, horizon, t));
        let off = |set: Option<f64>, value: f64| set.map_or(0.0, |set| (value - set).abs());
        audit.limit("output off its set point", place, off(store.set_mw, row.discharge_mw - row.charge_mw), MW);
        audit.limit("level off its set point", place, off(store.set_mwh, row.level_mwh), MWH);
        let inflow_mw = data.inflow_mw(store, horizon, t);
        for (mw, most_mw) in
            [(row.charge_mw, store.charge_mw), (row.discharge_mw, store.discharge_mw), (row.spill_mw, inflow_mw)]
        {
            audit.limit("charge, discharge or spill outside its limits", place, (mw - most_mw).max(-mw), MW);
        }
        if store.takes_turns() && row.charge_mw > MW.1 && row.discharge_mw > MW.1 {
            let left_mw = store.discharge_mw * (1.0 - row.charge_mw / store.charge_mw);
            audit.limit("charges and discharges for longer than the period", place, row.discharge_mw - left_mw, MW);
        }
        let fed = data.generators.iter().zip(&own.units[period]).filter(|(unit, _)| unit.reservoir == Some(at));
        let drawn_mw = row.discharge_mw + fed.map(|(_, row)| row.output_mw).sum::<f64>();
        let gained_mwh = hours
            * (row.charge_mw * store.charge_efficiency - drawn_mw / store.discharge_efficiency + inflow_mw
                - row.spill_mw);
        // A level that was left to the clearing is the one that its first period implies.
        let implied_mwh =
            ((row.level_mwh - gained_mwh) / store.retention(hours).max(1e-9)).clamp(widest.min_mwh, widest.max_mwh);
        let before_mwh = level_mwh.unwrap_or(implied_mwh);
        audit.limit(
            "level does not follow from the flows",
            place,
            (before_mwh * store.retention(hours) + gained_mwh - row.level_mwh).abs(),
            MWH,
        );
        audit.limit(
            "level outside its limits",
            place,
            (row.level_mwh - store.max_mwh).max(store.min_mwh - row.level_mwh),
            MWH,
        );
        let [(up_mw, up_mwh), (down_mw, down_mwh)] = Deviation::BOTH.map(|way| reserve(results, area, at, period, way));
        let net_mw = row.discharge_mw - row.charge_mw;
        if up_mwh > 0.0 || up_mw > 0.0 {
            audit.limit("output plus reserve above maximum", place, net_mw + up_mw - store.discharge_mw, MW);
            let spare_mwh = (before_mwh - least_before_mwh).min(row.level_mwh - store.min_mwh);
            audit.limit(
                "too little energy for its reserve",
                place,
                up_mwh / store.discharge_efficiency - spare_mwh,
                MWH,
            );
        }
        if down_mw > 0.0 {
            audit.limit("no room for downward reserve", place, down_mw - net_mw - store.charge_mw, MW);
            let room_mwh = store.max_mwh - before_mwh.max(row.level_mwh);
            audit.limit("too full for its downward reserve", place, down_mwh * store.charge_efficiency - room_mwh, MWH);
        }
        least_before_mwh = if t + 1 == horizon.periods() { widest.min_mwh } else { store.min_mwh };
        first_mwh = if t == 0 { before_mwh } else { first_mwh };
        if t + 1 == horizon.periods() && results.must_end_within_day(store, period) {
            audit.limit("final level too low", place, store.final_mwh.unwrap_or(first_mwh) - row.level_mwh, MWH);
            audit.limit("final level too high", place, f64::from(store.is_cyclic) * (row.level_mwh - first_mwh), MWH);
        }
        level_mwh = Some(row.level_mwh);
    }
    let matches = level_mwh.zip(own.last.stored_mwh[at]).is_some_and(|(ours, stored)| (ours - stored).abs() < MWH.1);
    audit.forbid(
        "stored final state differs from the schedule",
        Place::new(area, own.units.len() - 1, &store.name),
        !matches,
    );
}
