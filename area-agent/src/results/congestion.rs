//! What the grid carries: flows, the limits that bind, and what overloads cost.

use std::collections::BTreeMap;

use tieline_common::output::figure;
use tieline_solver::{AttachedGrid, LineLimit, Loading};

use super::period::stated_mw;
use super::{Pricing, Schedule};

/// A flow within this share of its rating is at it.
const AT_RATING: f64 = 1e-7;

/// By period, each line that is at a limit or over it, with its worst outage.
pub(super) fn binding(grid: &AttachedGrid, values: &[f64]) -> Vec<Vec<Loading>> {
    let mut binding = vec![Vec::new(); grid.watched.end];
    grid.screen(values, AT_RATING).into_iter().for_each(|loading| binding[loading.limit.period].push(loading));
    binding
}

/// What is paid for. A limit that must hold has none.
pub(super) fn overload_mw(loading: &Loading) -> f64 {
    loading.overload_cost.map_or(0.0, |_| stated_mw(loading.excess_mw()))
}

impl Schedule {
    /// The limits of one period that bind or have a price, each with its price per MW and hour.
    fn priced_limits(&self, pricing: &Pricing, t: usize) -> Vec<(Loading, f64)> {
        let period = &self.periods[t];
        let mut limits: BTreeMap<LineLimit, (Loading, f64)> =
            period.binding.iter().map(|&one| (one.limit, (one, 0.0))).collect();
        let Some((at, grid)) = &self.model().network.grid else { return Vec::new() };
        let priced =
            pricing.energy.limits().iter().filter(|&&((of, limit), dual)| of == *at && limit.period == t && dual < 0.0);
        for &((_, limit), dual) in priced {
            let Some(sensitivity) = tieline_solver::Grid::sensitivity(&**grid, limit) else { continue };
            limits.entry(limit).or_insert_with(|| (sensitivity.at(&period.injections_mw), 0.0)).1 =
                -dual / self.day().horizon.hours();
        }
        limits.into_values().collect()
    }

    pub(super) fn congestion_table(&self, pricing: &Pricing) -> Vec<u8> {
        let (area, market) = (self.area(), &self.day().market);
        let grid = self.model().network.grid.as_ref().map(|(_, grid)| grid);
        self.table(&["line", "outage", "flow_mw", "limit_mw", "overload_mw", "price"], |t, _| {
            let row = |(loading, price): (Loading, f64)| {
                let LineLimit { line, contingency, forward, .. } = loading.limit;
                let outage =
                    contingency.zip(grid).map_or(String::new(), |(at, grid)| grid.outage_name(market, area, at));
                let flow_mw = if forward { loading.flow_mw } else { -loading.flow_mw };
                let figures = [flow_mw, loading.rating_mw, overload_mw(&loading), price].map(figure);
                [area.lines[line].name.clone(), outage].into_iter().chain(figures).collect()
            };
            self.priced_limits(pricing, t).into_iter().map(row).collect()
        })
    }
}
