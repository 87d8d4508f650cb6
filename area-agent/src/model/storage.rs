//! Stores: batteries, pumped hydro and reservoirs.
//!
//! ```text
//! level_t = retention × level_{t−1} + hours × (η_in × charge − drawn / η_out + inflow − spill)
//! ```
//!
//! What is drawn is the store's own discharge and the output of the units that it feeds. It may
//! charge and discharge in one period, but as a rule only one after the other, which needs no binary.

use good_lp::{Expression, Variable};
use tieline_common::exchange::Limit;

use super::{Draft, Fleet, LimitRow};

/// The columns of one store in one period.
#[derive(Debug, Clone, Copy)]
pub(crate) struct StoreColumns {
    pub charge: usize,
    pub discharge: usize,
    pub spill: usize,
    pub level: usize,
}

/// By store and period, the power that it gives to the network and its columns.
pub(super) fn add(draft: &mut Draft, fleet: &Fleet) -> Vec<Vec<(Expression, StoreColumns)>> {
    (0..draft.area.stores.len()).map(|at| add_store(draft, fleet, at)).collect()
}

fn add_store(draft: &mut Draft, fleet: &Fleet, at: usize) -> Vec<(Expression, StoreColumns)> {
    let (area, horizon) = (draft.area, &draft.day.horizon);
    let (store, hours) = (&area.stores[at], horizon.hours());
    let first = draft.start.stored_mwh[at];
    let first = draft.builder.continuous(first.unwrap_or(store.min_mwh), first.unwrap_or(store.max_mwh));
    let fed: Vec<usize> = (0..area.generators.len()).filter(|&i| area.generators[i].reservoir == Some(at)).collect();
    let (mut before, mut periods) = (first, Vec::new());
    for t in draft.periods() {
        let store = &*area.store_in(store, horizon, t);
        let inflow_mw = area.inflow_mw(store, horizon, t);
        let [charge, discharge, spill] =
            [store.charge_mw, store.discharge_mw, inflow_mw].map(|most| draft.builder.continuous(0.0, most));
        let level = draft.builder.continuous(store.min_mwh.min(store.max_mwh), store.max_mwh);
        draft.builder.charge(store.energy_cost * hours * discharge + store.charge_cost * hours * charge);
        for (value, set) in [(discharge - charge, store.set_mw), (level.into(), store.set_mwh)] {
            if let Some(set) = set {
                draft.builder.require(value.eq(set));
            }
        }
        let drawn = fed.iter().map(|&i| fleet.output(area, i, t)).sum::<Expression>() + discharge;
        let gained = store.charge_efficiency * charge - drawn / store.discharge_efficiency + inflow_mw - spill;
        let row = draft.builder.require((store.retention(hours) * before + hours * gained).eq(level));
        draft.limits.push(LimitRow { row, limit: Limit::Energy, period: t, sign: 1.0 });
        if store.takes_turns() {
            draft.builder.require((discharge + store.discharge_mw / store.charge_mw * charge).leq(store.discharge_mw));
        }
        if let Some((_, held)) = fleet.reserves.inverters[at].get(draft.block_of(t)) {
            hold(draft, store, held, discharge - charge, [before, level]);
        }
        let [charge_at, discharge_at, spill, level_at] =
            [charge, discharge, spill, level].map(|one| draft.builder.column(one));
        periods.push((
            discharge - charge,
            StoreColumns { charge: charge_at, discharge: discharge_at, spill, level: level_at },
        ));
        before = level;
    }
    let least: Expression = store.final_mwh.filter(|_| !store.is_cyclic).map_or(first.into(), Into::into);
    draft.limit(Limit::Energy, horizon.periods() - 1, least.leq(before));
    if store.is_cyclic {
        draft.limit(Limit::Energy, horizon.periods() - 1, Expression::from(before).leq(first));
    }
    periods
}

/// The power for a reserve, and the energy for it at both ends of the period.
fn hold(draft: &mut Draft, store: &crate::data::Store, held: &Expression, net: Expression, levels: [Variable; 2]) {
    let energy = store.response_h * held.clone();
    draft.builder.require((net.clone() + held).leq(store.discharge_mw));
    for level in levels {
        draft.builder.require((energy.clone() / store.discharge_efficiency + store.min_mwh).leq(level));
    }
    if draft.day.market.secure_pole_loss {
        draft.builder.require((held.clone() - net).leq(store.charge_mw));
        for level in levels {
            draft.builder.require((energy.clone() * store.charge_efficiency + level).leq(store.max_mwh));
        }
    }
}
