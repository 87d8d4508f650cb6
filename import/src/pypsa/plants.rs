//! PyPSA's generators, storage units and stores.

use super::component::Component;
use crate::system::{Profiled, Store, System, Unit};

/// The size in MW that stands for one without a limit.
const UNLIMITED_MW: f64 = 1e6;

pub(super) fn add_generator(system: &mut System, one: &Component) {
    let (name, bus, technology) = (one.name(), one.bus(system, "bus"), one.text("carrier").to_owned());
    let (size_mw, hours) = (one.size(system, "p_nom"), system.hours());
    if size_mw > UNLIMITED_MW {
        system.notes.about("sizes were cut to a million MW", name);
    }
    let size_mw = size_mw.min(UNLIMITED_MW);
    let [most, least] =
        [("p_max_pu", 1.0), ("p_min_pu", 0.0)].map(|(column, usual)| one.series(system, column, usual).times(size_mw));
    if one.number("sign", 1.0) != 1.0 || most.most() < 0.0 {
        return system.notes.about("generators that consume, or whose sign is not 1, were left out", name);
    } else if least.least() < 0.0 {
        system.notes.about("a negative least output became zero", name);
    }
    let (committable, energy_cost) = (one.flag("committable", false), one.steady(system, "marginal_cost", 0.0));
    let limit = |share: f64| Some(share * size_mw).filter(|mw| mw.is_finite());
    let ramps_mw =
        ["ramp_limit_up", "ramp_limit_down"].map(|column| limit(one.steady(system, column, f64::NAN) / hours));
    if !committable && energy_cost == 0.0 && ramps_mw == [None; 2] {
        return system.renewables.push(Profiled {
            name: name.into(),
            bus,
            technology,
            power: most,
            least: Some(least),
            cost: None,
        });
    } else if least.varies() {
        system.notes.about("a least output that varies became its lowest", name);
    }
    let mut unit = Unit {
        name: name.into(),
        bus,
        technology,
        min_mw: least.least().max(0.0).min(most.most()),
        max_mw: most.most(),
        ramps_mw,
        energy_cost,
        must_run: !committable,
        available: most.varies().then_some(most),
        ..Unit::default()
    };
    if unit.available.is_some() && (ramps_mw[1].is_some() || committable) {
        system.notes.about("a loss of availability overrides the ramp down and the minimum up time", name);
    }
    let initial_mw = Some(one.number("p_init", f64::NAN)).filter(|mw| mw.is_finite());
    if committable {
        unit.switching_limits_mw =
            ["ramp_limit_start_up", "ramp_limit_shut_down"].map(|column| limit(one.number(column, f64::NAN)));
        [unit.min_up_h, unit.min_down_h] =
            ["min_up_time", "min_down_time"].map(|column| hours * one.number(column, 0.0));
        [unit.startup_cost, unit.shutdown_cost] =
            ["start_up_cost", "shut_down_cost"].map(|column| one.number(column, 0.0));
        unit.no_load_cost = one.steady(system, "stand_by_cost", 0.0);
        let (up, down) = (one.number("up_time_before", 1.0), one.number("down_time_before", 0.0));
        // A unit that has been neither up nor down is off, and free to start.
        unit.initial_h = Some(if up > 0.0 {
            up * hours
        } else if down > 0.0 {
            -down * hours
        } else {
            -unit.min_down_h.max(hours)
        });
    } else {
        unit.initial_h = initial_mw.map(|_| hours);
    }
    unit.initial_mw = initial_mw;
    system.units.push(unit);
}

pub(super) fn add_storage_unit(system: &mut System, one: &Component) {
    let size_mw = one.size(system, "p_nom");
    let store = Store {
        power_mw: [-one.steady(system, "p_min_pu", -1.0), one.steady(system, "p_max_pu", 1.0)]
            .map(|share| share.max(0.0) * size_mw),
        efficiencies: ["efficiency_store", "efficiency_dispatch"]
            .map(|column| one.steady(system, column, 1.0).max(0.01)),
        max_mwh: size_mw * one.number("max_hours", 1.0),
        inflow: Some(one.series(system, "inflow", 0.0)),
        energy_cost: one.steady(system, "marginal_cost", 0.0),
        ..Store::default()
    };
    finish(system, one, store, ["cyclic_state_of_charge", "state_of_charge_initial"]);
}

pub(super) fn add_store(system: &mut System, one: &Component) {
    let size_mwh = one.size(system, "e_nom").min(UNLIMITED_MW);
    let [min_mwh, max_mwh] = [("e_min_pu", 0.0), ("e_max_pu", 1.0)]
        .map(|(column, usual)| size_mwh * one.steady(system, column, usual).max(0.0));
    let store =
        Store { power_mw: [max_mwh / system.hours(); 2], efficiencies: [1.0; 2], min_mwh, max_mwh, ..Store::default() };
    finish(system, one, store, ["e_cyclic", "e_initial"]);
}

fn finish(system: &mut System, one: &Component, mut store: Store, [cyclic, initial]: [&'static str; 2]) {
    (store.name, store.bus, store.technology) = (one.name().into(), one.bus(system, "bus"), one.text("carrier").into());
    store.standing_loss = one.steady(system, "standing_loss", 0.0);
    // PyPSA takes no standing loss off the initial level.
    let initial_mwh = one.number(initial, 0.0) / (1.0 - store.standing_loss).powf(system.hours());
    if !one.flag(cyclic, false) {
        if initial_mwh > store.max_mwh || initial_mwh < store.min_mwh {
            system.notes.about("an initial level was brought within the store's limits", one.name());
        }
        (store.initial_mwh, store.final_mwh) = (Some(initial_mwh.min(store.max_mwh).max(store.min_mwh)), Some(0.0));
    }
    system.stores.push(store);
}
