//! Which unit holds how much of each spinning reserve.

use tieline_common::market::calendar::Horizon;
use tieline_common::output::figure;

use super::Schedule;
use super::period::{UnitPeriod, stated_mw};
use crate::model::AreaModel;

/// One requirement in one period.
#[derive(Debug, Clone, Default)]
pub(super) struct SpinningPeriod {
    /// Each unit that holds some.
    holdings_mw: Vec<(usize, f64)>,
    /// What is paid for. A requirement that must be met has none.
    pub shortfall_mw: f64,
}

impl SpinningPeriod {
    fn held_mw(&self) -> f64 {
        self.holdings_mw.iter().fold(0.0, |sum, held| sum + held.1)
    }
}

/// By reserve. The units of a group all divide their reserve in the same way.
pub(super) fn divide(
    model: &AreaModel,
    horizon: &Horizon,
    values: &[f64],
    units: &[UnitPeriod],
    t: usize,
) -> Vec<SpinningPeriod> {
    let mut reserves = vec![SpinningPeriod::default(); model.area.spinning.len()];
    for group in &model.spinning {
        let whole_mw: f64 = group.units.iter().map(|&unit| units[unit].spinning_mw).sum();
        for (at, &reserve) in group.reserves.iter().enumerate().filter(|_| whole_mw > 0.0) {
            let share = group.parts.get(t).map_or(1.0, |parts| (values[parts[at]] / whole_mw).clamp(0.0, 1.0));
            let holdings = group.units.iter().map(|&unit| (unit, share * units[unit].spinning_mw));
            reserves[reserve].holdings_mw.extend(holdings.filter(|held| held.1 > 0.0));
        }
    }
    for (now, reserve) in
        reserves.iter_mut().zip(&model.area.spinning).filter(|(_, reserve)| reserve.shortfall_cost.is_some())
    {
        now.shortfall_mw = stated_mw(model.area.spinning_mw(reserve, horizon, t) - now.held_mw());
    }
    reserves
}

impl Schedule {
    pub(super) fn reserves_table(&self) -> Vec<u8> {
        let (area, horizon) = (self.area(), &self.day().horizon);
        self.table(&["reserve", "required_mw", "held_mw", "shortfall_mw"], |t, period| {
            let rows = area.spinning.iter().zip(&period.spinning).filter_map(|(reserve, now)| {
                let figures = [area.spinning_mw(reserve, horizon, t), now.held_mw(), now.shortfall_mw].map(figure);
                Some([reserve.name.clone()?].into_iter().chain(figures).collect())
            });
            rows.collect()
        })
    }

    pub(super) fn holdings_table(&self) -> Vec<u8> {
        let area = self.area();
        self.table(&["reserve", "generator", "held_mw"], |_, period| {
            let named =
                area.spinning.iter().zip(&period.spinning).filter_map(|(one, now)| Some((one.name.as_ref()?, now)));
            let rows = named.flat_map(|(name, now)| {
                now.holdings_mw
                    .iter()
                    .map(|&(unit, mw)| vec![name.clone(), area.generators[unit].name.clone(), figure(mw)])
            });
            rows.collect()
        })
    }
}
