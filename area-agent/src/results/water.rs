//! Water is kept while there is room for it.
//!
//! Where a horizon has no use for more water, spilling it costs nothing, and a solver may do so at any time. So the spill of a
//! solution is put off for as long as the limits allow. That changes no dispatch and no cost.

use tieline_common::dynamics::Deviation;
use tieline_common::market::calendar::Horizon;

use super::period::Period;
use crate::data::Area;

/// The space that a store keeps free for its downward reserve.
fn reserved_mwh(area: &Area, at: usize, period: &Period) -> f64 {
    let store = &area.stores[at];
    let offers = area.fast_offers.iter().zip(&period.fast_mw);
    let own = offers.filter(|(offer, _)| offer.store == Some(at) && offer.direction.opposes(Deviation::Rise));
    let of_droop = period.inverters[at].map_or(0.0, |held_mw| held_mw[Deviation::Rise as usize] * store.response_h);
    store.charge_efficiency * (of_droop + own.map(|(offer, mw)| mw * offer.hours_in(store)).sum::<f64>())
}

/// By period, how much higher the level may end. What is carried on must still be able to leave as later spill.
fn room_mwh(area: &Area, horizon: &Horizon, at: usize, periods: &[Period]) -> Vec<f64> {
    let (mut rooms, mut later_mwh) = (vec![0.0; periods.len()], f64::INFINITY);
    for (t, period) in periods.iter().enumerate().rev() {
        let (store, now) = (area.store_in(&area.stores[at], horizon, t), period.stores[at]);
        let is_end = t + 1 == horizon.delivered() || t + 1 == periods.len();
        let reserved = periods[t..].iter().take(2).map(|one| reserved_mwh(area, at, one)).fold(0.0, f64::max);
        let is_set = store.set_mwh.is_some() || (is_end && store.is_cyclic);
        rooms[t] = if is_set { 0.0 } else { (store.max_mwh - reserved - now.level_mwh).min(later_mwh).max(0.0) };
        later_mwh = rooms[t] + (area.inflow_mw(&store, horizon, t) - now.spill_mw) * horizon.hours_of(t);
    }
    rooms
}

pub(super) fn keep(area: &Area, horizon: &Horizon, at: usize, periods: &mut [Period]) {
    if periods.iter().all(|period| period.stores[at].spill_mw == 0.0) {
        return;
    }
    let (rooms, mut kept_mwh) = (room_mwh(area, horizon, at, periods), 0.0);
    for (t, (period, room_mwh)) in periods.iter_mut().zip(rooms).enumerate() {
        let (now, hours) = (&mut period.stores[at], horizon.hours_of(t));
        let spare_mwh = area.store_in(&area.stores[at], horizon, t).retention(hours) * kept_mwh + now.spill_mw * hours;
        kept_mwh = spare_mwh.min(room_mwh);
        now.level_mwh += kept_mwh;
        now.spill_mw = (spare_mwh - kept_mwh) / hours;
    }
}
