//! Stores: batteries, pumped hydro and reservoirs.
//!
//! ```text
//! level_t = retention × level_{t−1} + hours × (η_in × charge − drawn / η_out + inflow − spill)
//! ```
//!
//! What is drawn is the store's own discharge and the output of the units that it feeds. It may
//! charge and discharge in one period, but as a rule only one after the other, which needs no binary.

use good_lp::{Expression, Variable};
use tieline_common::dynamics::Deviation;
use tieline_common::exchange::Limit;

use super::reserves::Held;
use super::{Draft, Fleet, LimitRow};
use crate::data::Store;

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
    let (store, known_mwh) = (&area.stores[at], draft.start.stored_mwh[at]);
    let first = draft.builder.continuous(known_mwh.unwrap_or(store.min_mwh), known_mwh.unwrap_or(store.max_mwh));
    let fed: Vec<usize> = (0..area.generators.len()).filter(|&i| area.generators[i].reservoir == Some(at)).collect();
    let (mut before, mut least_before_mwh, mut periods) = (first, store.min_mwh, Vec::new());
    for t in draft.periods() {
        let (store, hours) = (&*area.store_in(store, horizon, t), horizon.hours_of(t));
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
        let reserve = Reserve::of(draft, fleet, at, &fed, t);
        reserve.hold(draft, store, discharge - charge, [before, level], least_before_mwh);
        least_before_mwh = store.min_mwh;
        let [charge_at, discharge_at, spill, level_at] =
            [charge, discharge, spill, level].map(|one| draft.builder.column(one));
        periods.push((
            discharge - charge,
            StoreColumns { charge: charge_at, discharge: discharge_at, spill, level: level_at },
        ));
        before = level;
        // With no level of its own to aim at, it would borrow from a look-ahead that is never delivered.
        if t + 1 == horizon.periods() || (t + 1 == horizon.delivered() && store.final_mwh.is_none()) {
            let least: Expression = store.final_mwh.map_or(first.into(), Into::into);
            draft.limit(Limit::Energy, t, least.leq(level));
            if store.is_cyclic {
                draft.limit(Limit::Energy, t, Expression::from(level).leq(first));
            }
        }
    }
    if store.final_value != 0.0 {
        draft.builder.charge(store.final_value * (first - before));
    }
    periods
}

/// By deviation, what a store holds: the power, and the energy behind that.
#[derive(Default)]
struct Reserve {
    power_mw: [Option<Expression>; 2],
    energy_mwh: [Option<Expression>; 2],
}

impl Reserve {
    /// Its droop and its own fast reserves. Under full security, the reserve of the units that it feeds needs its water too.
    fn of(draft: &Draft, fleet: &Fleet, at: usize, fed: &[usize], t: usize) -> Self {
        let (store, reserves, block) = (&draft.area.stores[at], &fleet.reserves, draft.block_of(t));
        let mut all = Self::default();
        let mut add = |deviation: Deviation, mw: Expression, hours: f64| {
            *all.energy_mwh[deviation as usize].get_or_insert_default() += hours * mw.clone();
            *all.power_mw[deviation as usize].get_or_insert_default() += mw;
        };
        if let Some(Held { up, down, .. }) = reserves.inverters[at].get(block) {
            add(Deviation::Fall, up.clone(), store.response_h);
            down.iter().for_each(|down| add(Deviation::Rise, down.clone(), store.response_h));
        }
        let offers = draft.area.fast_offers.iter().zip(&reserves.holding.fast);
        for (offer, volumes) in offers.filter(|(offer, _)| offer.store == Some(at)) {
            for deviation in Deviation::BOTH.into_iter().filter(|&one| offer.direction.opposes(one)) {
                add(deviation, volumes[t].into(), offer.hours_in(store));
            }
        }
        for held in fed.iter().filter(|_| draft.day.market.is_full()).filter_map(|&i| reserves.units[i].get(block)) {
            *all.energy_mwh[Deviation::Fall as usize].get_or_insert_default() += store.response_h * held.up.clone();
        }
        all
    }

    /// The energy must be there at both ends of the period.
    fn hold(self, draft: &mut Draft, store: &Store, net: Expression, levels: [Variable; 2], least_before_mwh: f64) {
        let Self { power_mw: [up_mw, down_mw], energy_mwh: [up_mwh, down_mwh] } = self;
        if let Some(up_mw) = up_mw {
            draft.builder.require((net.clone() + up_mw).leq(store.discharge_mw));
        }
        if let Some(down_mw) = down_mw {
            draft.builder.require((down_mw - net).leq(store.charge_mw));
        }
        for (level, least_mwh) in levels.into_iter().zip([least_before_mwh, store.min_mwh]) {
            if let Some(mwh) = &up_mwh {
                draft.builder.require((mwh.clone() / store.discharge_efficiency + least_mwh).leq(level));
            }
            if let Some(mwh) = &down_mwh {
                draft.builder.require((mwh.clone() * store.charge_efficiency + level).leq(store.max_mwh));
            }
        }
    }
}
