//! PyPSA's storage units and stores.

use super::component::Component;
use super::snapshots::Weights;
use crate::system::{Figures, Series, Store, System};

/// A store's energy, in PyPSA's own MWh.
struct Levels {
    least: Series,
    most: Series,
    set: Option<Series>,
    /// `None` for a cyclic one.
    initial: Option<f64>,
}

impl Levels {
    fn read(
        system: &mut System,
        one: &Component,
        [least, most]: [Series; 2],
        [set, cyclic, initial, extendable]: [&'static str; 4],
    ) -> Self {
        let initial = Some(one.number(initial, 0.0)).filter(|_| !one.flag(cyclic, false));
        let mut set = one.set_point(system, set);
        // The source may count on a size that is yet to be built.
        if let Some(set) = set.as_mut().filter(|_| one.flag(extendable, false))
            && set.mw().zip(most.mw()).any(|(set, most)| set > most)
        {
            system.notes.differ_in("set levels were cut to the present size of an extendable store", &one.name);
            *set = set.with(&most, |set, most| if set > most { most } else { set });
        }
        Self { least, most, set, initial }
    }
}

pub(super) fn add_storage_unit(system: &mut System, one: &Component, weights: &Weights) {
    let whole_mw = one.finite_size(system, ["p_nom", "p_nom_extendable"]);
    let range_mw = [0.0, whole_mw].map(|mw| system.constant(mw));
    let size_mw = one.within_reason(system, range_mw)[1].most();
    one.leave_out(system, &[("spill_cost", 0.0), ("p_dispatch_set", f64::NAN), ("p_store_set", f64::NAN)]);
    let mut figures = vec![
        ("charge_mw", within(system, one, ("p_min_pu", -1.0), [f64::NEG_INFINITY, 0.0]).times(-size_mw)),
        ("discharge_mw", within(system, one, ("p_max_pu", 1.0), [0.0, f64::INFINITY]).times(size_mw)),
        ("charge_efficiency", within(system, one, ("efficiency_store", 1.0), [0.01, 1.0])),
        ("discharge_efficiency", within(system, one, ("efficiency_dispatch", 1.0), [0.01, 1.0])),
        ("simultaneous", system.constant(1.0)),
    ];
    figures.push(("energy_cost", cost(system, one, weights)));
    let limits = [0.0, (whole_mw * one.number("max_hours", 1.0)).min(1e9)].map(|mwh| system.constant(mwh));
    let columns = ["state_of_charge_set", "cyclic_state_of_charge", "state_of_charge_initial", "p_nom_extendable"];
    let levels = Levels::read(system, one, limits, columns);
    let inflow = within(system, one, ("inflow", 0.0), [0.0, f64::INFINITY]);
    if size_mw > 0.0 || levels.set.is_some() {
        let pairing = one.becomes(system, "storage", &one.name).same("p_dispatch", "discharge_mw");
        pairing.same("p_store", "charge_mw").scaled("state_of_charge", "level_mwh", weights.mean_of_stores(), 0.0);
        add(system, one, Store { inflow: Some(inflow), figures, ..Store::default() }, levels, weights);
    } else {
        system.notes.remark_on("stores of size zero were left out", &one.name);
    }
}

pub(super) fn add_store(system: &mut System, one: &Component, weights: &Weights) {
    let size_mwh = one.finite_size(system, ["e_nom", "e_nom_extendable"]);
    let limits =
        [("e_min_pu", 0.0), ("e_max_pu", 1.0)].map(|(column, usual)| one.series(system, column, usual).times(size_mwh));
    // The range counts from the first level, which may be far from zero.
    let first_mwh = one.number("e_initial", 0.0);
    let limits = one
        .within_reason(system, limits.map(|limit| limit.map(|mwh| mwh - first_mwh)))
        .map(|limit| limit.map(|mwh| mwh + first_mwh));
    let (mut levels, cost) = (
        Levels::read(system, one, limits, ["e_set", "e_cyclic", "e_initial", "e_nom_extendable"]),
        cost(system, one, weights),
    );
    // Levels count from the lowest, where that is below zero.
    let lowest_mwh = levels.least.least().min(levels.initial.unwrap_or(0.0)).min(0.0);
    if lowest_mwh < 0.0 {
        system.notes.remark_on("a store's levels count from its lowest, which was negative", &one.name);
        one.leave_out(system, &[("standing_loss", 0.0)]);
        for series in [&mut levels.least, &mut levels.most].into_iter().chain(&mut levels.set) {
            *series = series.map(|mwh| mwh - lowest_mwh);
        }
        levels.initial = levels.initial.map(|mwh| mwh - lowest_mwh);
    }
    // It has no limit on its power, so this lets it fill or empty in one period.
    let power_mw = levels.most.most().max(levels.initial.unwrap_or(0.0)) / weights.stores.least() / system.hours();
    let figures: Figures = vec![("charge_cost", cost.times(-1.0)), ("energy_cost", cost)];
    if power_mw > 0.0 {
        one.becomes(system, "storage", &one.name).scaled("e", "level_mwh", weights.mean_of_stores(), lowest_mwh);
        add(
            system,
            one,
            Store { power_mw: [power_mw; 2], efficiencies: [1.0; 2], figures, ..Store::default() },
            levels,
            weights,
        );
    } else {
        system.notes.remark_on("stores of size zero were left out", &one.name);
    }
}

fn cost(system: &System, one: &Component, weights: &Weights) -> Series {
    one.series(system, "marginal_cost", 0.0).with(&weights.costs, |cost, weight| cost * weight)
}

fn within(
    system: &mut System,
    one: &Component,
    (column, usual): (&'static str, f64),
    [least, most]: [f64; 2],
) -> Series {
    let series = one.series(system, column, usual);
    if series.least() < least || series.most() > most {
        system.notes.differ_in(format!("{column} was brought within {least} to {most}"), &one.name);
    }
    series.map(|value| value.clamp(least, most))
}

fn add(system: &mut System, one: &Component, mut store: Store, levels: Levels, weights: &Weights) {
    (store.name, store.bus, store.technology) = (one.name.clone(), one.bus(system, "bus"), one.text("carrier"));
    one.leave_out(system, &[("sign", 1.0), ("marginal_cost_quadratic", 0.0), ("marginal_cost_storage", 0.0)]);
    // A weighting other than the period's length is the same as another unit of energy.
    let weight = weights.mean_of_stores();
    if weights.stores.varies() {
        system.notes.differ_in("the stores' snapshot weighting varies, and became its mean", &one.name);
    } else if !weights.stores.is_always(1.0) {
        system
            .notes
            .remark(format!("levels are PyPSA's over {weight}, its weighting for stores over the period's hours"));
    }
    let [least, most] = [&levels.least, &levels.most].map(|limit| limit.times(weight.recip()));
    (store.min_mwh, store.max_mwh, store.initial_mwh) =
        (least.least(), most.most(), levels.initial.map(|mwh| mwh / weight));
    let starts_outside = store.initial_mwh.is_some_and(|mwh| mwh < store.min_mwh || mwh > store.max_mwh);
    let limits = [("min_mwh", least), ("max_mwh", most)].into_iter().filter(|limit| limit.1.varies() || starts_outside);
    store.figures.extend(limits.chain(levels.set.map(|set| ("set_mwh", set.times(weight.recip())))));
    store.figures.extend(one.set_point(system, "p_set").map(|set| ("set_mw", set)));
    // PyPSA takes no standing loss off an initial level.
    let losses = within(system, one, ("standing_loss", 0.0), [0.0, 1.0]);
    let loss = |(t, loss): (usize, f64)| {
        if t == 0 && levels.initial.is_some() { 0.0 } else { 1.0 - (1.0 - loss).powf(weight) }
    };
    store.figures.push(("standing_loss", Series::new(losses.mw().enumerate().map(loss))));
    store.final_mwh = levels.initial.map(|_| 0.0);
    store.figures.extend(levels.initial.is_none().then(|| ("cyclic", system.constant(1.0))));
    one.becomes(system, "storage", &one.name).same("p", "discharge_mw").opposite("p", "charge_mw");
    system.stores.push(store);
}
