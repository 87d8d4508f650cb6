//! How far a clearing must look beyond its day for this area's sake.

use tieline_common::market::Market;
use tieline_common::market::look_ahead::Foresight;

use super::{Area, Generator};

const MOST_HOURS: f64 = 48.0;
/// A store is planned over one more day at the most. Beyond that, its `final_mwh` or `final_value` speaks for it.
const MOST_STORE_HOURS: f64 = 24.0;
/// A look-ahead has about so many units times periods, within these numbers of periods.
const STATUSES: usize = 400;
const PERIODS: [usize; 2] = [6, 48];

/// How long what a unit does in the day's last period still binds it afterwards.
fn binding_hours(unit: &Generator, period_h: f64) -> f64 {
    let is_switched = !unit.must_run && !unit.gains_nothing_by_stopping(period_h);
    let minimum_h = if is_switched { unit.min_up_h.max(unit.min_down_h) } else { 0.0 };
    let ramping_h = (unit.max_mw - unit.min_mw) / unit.ramp_up_mw_per_h.min(unit.ramp_down_mw_per_h);
    [minimum_h, ramping_h].into_iter().filter(|hours| hours.is_finite()).map(|hours| (hours - period_h).max(0.0)).sum()
}

impl Area {
    pub fn foresight(&self, market: &Market) -> Foresight {
        let period_h = f64::from(market.commitment_minutes.max(60)) / 60.0;
        let of_units = self.generators.iter().map(|unit| binding_hours(unit, period_h));
        // Any other ends each day where it began.
        let has_free_store = self.stores.iter().any(|store| store.carries_energy() && store.final_mwh.is_some());
        let hours = of_units.fold(if has_free_store { MOST_STORE_HOURS } else { 0.0 }, f64::max).min(MOST_HOURS);
        let most_periods = (STATUSES / self.generators.len().max(1)).clamp(PERIODS[0], PERIODS[1]);
        Foresight { hours: (hours - 1e-9).ceil() as u32, most_periods: most_periods as u32 }
    }
}
