//! Generators, stores and price-sensitive loads.

use tieline_input::unknown;

use super::json::Object;
use super::{Reserves, bus, per_hour, steady};
use crate::system::{Profiled, Series, Store, System, Unit};

pub(super) fn add_generator(one: &Object, reserves: &Reserves, system: &mut System) {
    let Some(bus) = bus(system, one, "Bus") else { return };
    match one.text("Type").unwrap_or("thermal").to_lowercase().as_str() {
        "thermal" => {
            let Some(unit) = thermal(one, bus, system) else { return };
            system.units.push(unit);
            offer_reserves(one, reserves, system);
        }
        "profiled" => add_profiled(one, bus, system),
        other => one.fault("Type", format!("must be Thermal or Profiled, but is {other:?}")),
    }
}

fn thermal(one: &Object, bus: usize, system: &mut System) -> Option<Unit> {
    let hours = system.hours();
    let mut unit = Unit {
        name: one.name.into(),
        bus,
        ramps_mw: ["Ramp up limit (MW)", "Ramp down limit (MW)"].map(|key| Some(one.amount(key)? / hours)),
        switching_limits_mw: ["Startup limit (MW)", "Shutdown limit (MW)"].map(|key| one.amount(key)),
        min_up_h: one.amount("Minimum uptime (h)").unwrap_or(1.0),
        min_down_h: one.amount("Minimum downtime (h)").unwrap_or(1.0),
        shutdown_cost: one.amount("Shutdown cost ($)").unwrap_or(0.0),
        ..Unit::default()
    };
    let costs = one.numbers("Startup costs ($)").unwrap_or(vec![0.0]);
    let delays = one.numbers("Startup delays (h)").unwrap_or(vec![1.0]);
    if costs.len() != delays.len() || !delays.is_sorted() {
        one.fault("Startup delays (h)", "must be ascending, with one for each of the startup costs");
    }
    unit.set_starts(&delays.into_iter().zip(costs).collect::<Vec<_>>(), &mut system.notes);
    let most_mw = set_curve(one, &mut unit, system)?;
    // That tool raises such a limit to the minimum, and its ramps hold from the minimum at a start and down to it at a stop.
    for (limit_mw, ramp_mw) in unit.switching_limits_mw.iter_mut().zip(unit.ramps_mw) {
        let limits =
            limit_mw.map(|mw| mw.max(unit.min_mw)).into_iter().chain(ramp_mw.map(|mw| unit.min_mw + mw * hours));
        *limit_mw = limits.reduce(f64::min);
    }
    set_statuses(one, &mut unit, most_mw, system);
    set_initial_state(one, &mut unit, system);
    Some(unit)
}

/// Takes the curve of the period with the most capacity. Returns the capacity by period.
fn set_curve(one: &Object, unit: &mut Unit, system: &mut System) -> Option<Vec<f64>> {
    let keys = ["Production cost curve (MW)", "Production cost curve ($)"];
    let [Some(mw), Some(cost)] = keys.map(|key| one.required(key, |one, key| one.curve(key, system.periods))) else {
        return None;
    };
    let is_ascending = (0..system.periods).all(|t| mw.is_sorted_by_key(|point| point[t]));
    if mw.is_empty() || mw.len() != cost.len() || !is_ascending || mw[0].iter().any(|&mw| mw < 0.0) {
        one.fault(keys[0], "must be ascending from zero or more, with one point for each of the curve's costs");
        return None;
    }
    let most_mw = mw[mw.len() - 1].clone();
    let widest = (0..system.periods).max_by(|&a, &b| most_mw[a].total_cmp(&most_mw[b]).then(b.cmp(&a)))?;
    let points = |t: usize| mw.iter().zip(&cost).map(move |(mw, cost)| (mw[t], cost[t]));
    unit.set_curve(
        &points(widest).map(|(mw, cost)| (mw, cost / system.hours())).collect::<Vec<_>>(),
        &mut system.notes,
    );
    (unit.min_mw, unit.max_mw) = (mw[0][widest], most_mw[widest]);
    let lies_on_it =
        |(mw, cost): (f64, f64)| (unit.running_cost(mw) * system.hours() - cost).abs() <= 1e-6 * cost.abs().max(1.0);
    let is_alike = |t: usize| points(t).eq(points(widest)) || (mw[0][t] == unit.min_mw && points(t).all(lies_on_it));
    if !(0..system.periods).all(is_alike) {
        system.notes.differ_in(
            "a cost curve or a minimum that varies with time became that of the hour with the most capacity",
            one.name,
        );
    }
    Some(most_mw)
}

/// A status that is fixed off becomes an outage. One that is fixed on must be so in all other periods.
fn set_statuses(one: &Object, unit: &mut Unit, mut most_mw: Vec<f64>, system: &mut System) {
    let [must_run, fixed] = ["Must run?", "Commitment status"]
        .map(|key| one.flags(key, system.periods).unwrap_or(vec![None; system.periods]));
    let is_on = |t: usize| must_run[t] == Some(true) || fixed[t] == Some(true);
    most_mw.iter_mut().zip(&fixed).filter(|(_, fixed)| **fixed == Some(false)).for_each(|(mw, _)| *mw = 0.0);
    unit.must_run = (0..system.periods).any(is_on) && (0..system.periods).all(|t| is_on(t) || fixed[t] == Some(false));
    if !unit.must_run && (0..system.periods).any(is_on) {
        system.notes.differ_in("a unit that must run in some periods only was left free in them", one.name);
    }
    if fixed.contains(&Some(false)) {
        system
            .notes
            .differ_in("a status that is fixed off became an outage, which also ends a minimum uptime", one.name);
    }
    unit.available = most_mw.iter().any(|&mw| mw < unit.max_mw).then(|| Series::new(most_mw));
}

fn set_initial_state(one: &Object, unit: &mut Unit, system: &mut System) {
    let (hours, mw) = (one.number("Initial status (h)"), one.amount("Initial power (MW)"));
    match (hours, mw) {
        (Some(0.0), _) => {
            one.fault("Initial status (h)", "must be positive (hours on) or negative (hours off), but is 0")
        }
        (None, Some(_)) => one.fault("Initial status (h)", "is missing although the initial power is given"),
        (Some(hours), Some(mw)) => {
            let possible_mw = if hours > 0.0 { mw.clamp(unit.min_mw, unit.max_mw) } else { 0.0 };
            if (possible_mw - mw).abs() > 1e-3 {
                system
                    .notes
                    .differ_in("an initial power that the unit cannot have became the nearest that it can", one.name);
            }
            unit.initial_mw = Some(possible_mw);
        }
        (_, None) => {}
    }
    unit.initial_h = hours;
}

/// Of the unit that was added last.
fn offer_reserves(one: &Object, reserves: &Reserves, system: &mut System) {
    let provides = one.flags("Provides spinning reserves?", system.periods).unwrap_or_default();
    if provides.contains(&Some(false)) && provides.contains(&Some(true)) {
        system.notes.differ_in("a unit that provides reserve in some periods only provides none", one.name);
    }
    let mut offered: Vec<usize> = reserves.common.filter(|_| !provides.contains(&Some(false))).into_iter().collect();
    for name in one.names("Reserve eligibility").unwrap_or_default() {
        match reserves.named.get(name) {
            Some(reserve) => offered.extend(reserve),
            None => one.fault("Reserve eligibility", unknown("reserve", name, reserves.named.keys().copied())),
        }
    }
    offered.sort_unstable();
    offered.dedup();
    offered.into_iter().for_each(|reserve| system.reserves[reserve].providers.push(system.units.len() - 1));
}

/// A unit that is always on, has no minimum and no ramps, and so is a plain offer.
fn offer(name: String, bus: usize, power: Series, energy_cost: f64, no_load_cost: f64) -> Unit {
    let (max_mw, available) = (power.most(), power.varies().then_some(power));
    Unit { name, bus, max_mw, available, energy_cost, no_load_cost, must_run: true, ..Unit::default() }
}

/// A cost that no decision changes, as a unit of no size.
fn add_fixed_cost(name: String, bus: usize, total: f64, system: &mut System) {
    if total != 0.0 {
        system.notes.remark_on("costs and revenues that no decision changes became units of 0 MW", &name);
        let per_hour = total / system.periods as f64 / system.hours();
        system.units.push(offer(name, bus, system.constant(0.0), 0.0, per_hour));
    }
}

/// One without a cost is a renewable. Of another, the minimum is one, and the rest is a unit.
fn add_profiled(one: &Object, bus: usize, system: &mut System) {
    let [most, cost] =
        ["Maximum power (MW)", "Cost ($/MW)"].map(|key| one.required(key, |one, key| one.series(key, system.periods)));
    let least = one.series("Minimum power (MW)", system.periods).unwrap_or(system.constant(0.0));
    let (Some(most), Some(cost)) = (most, cost) else { return };
    if least.least() < 0.0 || least.mw().zip(most.mw()).any(|(least, most)| least > most) {
        return one.fault("Minimum power (MW)", "must lie between zero and the maximum power");
    }
    let renewable = |name: String, power: Series| Profiled {
        name,
        bus,
        technology: String::new(),
        power,
        least: Some(least.clone()),
        cost: None,
    };
    if cost.mw().all(|cost| cost == 0.0) {
        return system.renewables.push(renewable(one.name.into(), most));
    }
    if least.most() > 0.0 {
        system.renewables.push(renewable(format!("{} minimum", one.name), least.clone()));
        add_fixed_cost(
            format!("{} minimum cost", one.name),
            bus,
            least.mw().zip(cost.mw()).map(|(mw, cost)| mw * cost).sum(),
            system,
        );
    }
    let (rest, cost) = (
        Series::new(most.mw().zip(least.mw()).map(|(most, least)| most - least)),
        per_hour(system, Some(cost), one.name),
    );
    system.units.push(offer(one.name.into(), bus, rest, cost.unwrap_or(0.0), 0.0));
}

/// It becomes a load that is shed at its revenue, and the revenue of its whole demand is credited.
pub(super) fn add_bid(one: &Object, system: &mut System) {
    let [demand, revenue] =
        ["Demand (MW)", "Revenue ($/MW)"].map(|key| one.required(key, |one, key| one.series(key, system.periods)));
    let (Some(bus), Some(power), Some(cost)) = (bus(system, one, "Bus"), demand, per_hour(system, revenue, one.name))
    else {
        return;
    };
    if power.least() < 0.0 || cost < 0.0 {
        return one.fault("", "has a negative demand or revenue");
    }
    system.notes.remark_on("price-sensitive loads became loads that are shed at their revenue", one.name);
    add_fixed_cost(format!("{} revenue", one.name), bus, -cost * system.hours() * power.mw().sum::<f64>(), system);
    // The loads of the buses bear the buses' names.
    let name = if system.bus(one.name).is_ok() { format!("{} bid", one.name) } else { one.name.into() };
    system.loads.push(Profiled { name, bus, technology: String::new(), power, least: None, cost: Some(cost) });
}

pub(super) fn add_store(one: &Object, system: &mut System) {
    let (Some(bus), hours) = (bus(system, one, "Bus"), system.hours()) else { return };
    let mut figure = |key: &str, default: Option<f64>| {
        let series = |one: &Object, key: &str| one.series(key, system.periods);
        let series = if default.is_some() { series(one, key) } else { one.required(key, series) };
        steady(system, series, one.name).or(default).unwrap_or(0.0)
    };
    let (min_mwh, max_mwh) = (figure("Minimum level (MWh)", Some(0.0)), figure("Maximum level (MWh)", None));
    let store = Store {
        name: one.name.into(),
        bus,
        power_mw: ["Maximum charge rate (MW)", "Maximum discharge rate (MW)"].map(|key| figure(key, None)),
        efficiencies: ["Charge efficiency", "Discharge efficiency"].map(|key| figure(key, Some(1.0))),
        min_mwh,
        max_mwh,
        standing_loss: 1.0 - (1.0 - figure("Loss factor", Some(0.0))).powf(1.0 / hours),
        initial_mwh: Some(figure("Initial level (MWh)", Some(0.0))),
        final_mwh: Some(figure("Last period minimum level (MWh)", Some(min_mwh))),
        energy_cost: figure("Discharge cost ($/MW)", None) / hours,
        ..Store::default()
    };
    let lacking = [
        ("Charge cost ($/MW)", 0.0),
        ("Minimum charge rate (MW)", 0.0),
        ("Minimum discharge rate (MW)", 0.0),
        ("Last period maximum level (MWh)", max_mwh),
    ];
    let lacking: Vec<&str> =
        lacking.into_iter().filter(|&(key, none)| figure(key, Some(none)) != none).map(|one| one.0).collect();
    lacking.into_iter().for_each(|key| system.notes.differ_in(format!("a store's {key:?} was left out"), one.name));
    one.flags("Allow simultaneous charging and discharging", system.periods);
    system.notes.differ_in("a store may charge and discharge in one period, but only one after the other", one.name);
    system.stores.push(store);
}
