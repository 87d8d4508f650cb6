//! Each requirement for spinning reserve, against what the units hold for it.

use super::{Audit, MW, Place};

pub(super) fn check(audit: &mut Audit, at: usize) {
    let results = audit.results;
    let (area, own) = (&results.case.areas[at], &results.areas[at]);
    for period in results.periods_of(at) {
        let mut left_mw: Vec<f64> = own.units[period].iter().map(|row| row.spinning_mw).collect();
        let mut held_mw = vec![0.0; area.spinning.len()];
        for (&(_, reserve, unit), &mw) in own.holdings_mw.range((period, 0, 0)..(period + 1, 0, 0)) {
            let place = Place::new(at, period, &area.generators[unit].name);
            audit.limit(
                "holds a reserve that it may not provide",
                place,
                mw * f64::from(!area.spinning[reserve].admits(unit)),
                MW,
            );
            held_mw[reserve] += mw;
            left_mw[unit] -= mw;
        }
        for (unit, left_mw) in area.generators.iter().zip(&left_mw).filter(|_| !own.holdings_mw.is_empty()) {
            audit.limit("holdings above its spinning reserve", Place::new(at, period, &unit.name), -left_mw, MW);
        }
        for (position, (reserve, held_mw)) in area.spinning.iter().zip(held_mw).enumerate() {
            // The requirement of `area.toml` has no name, and takes what the others leave.
            let held_mw = if reserve.name.is_some() { held_mw } else { left_mw.iter().sum() };
            let (horizon, t) = results.when(period);
            let short_mw = (area.spinning_mw(reserve, horizon, t) - held_mw).max(0.0);
            let place = Place::new(at, period, reserve.name.as_deref().unwrap_or(""));
            if reserve.shortfall_cost.is_some() {
                let stated_mw = own.shortfalls_mw.get(&(period, position)).unwrap_or(&0.0);
                audit.limit("stated shortfall differs from the holdings", place, (short_mw - stated_mw).abs(), MW);
            } else {
                audit.limit("spinning reserve below the requirement", place, short_mw, MW);
            }
        }
    }
}
