//! Prices from the LP that remains once all integers are fixed.

use tieline_common::exchange::{Limit, Offer};
use tieline_solver::Kept;

use super::Schedule;
use crate::model::{AreaModel, LimitRow};
use crate::optimiser::{Dispatched, OptimiserError};

/// The LPs that prices are read from. They serve every area of one formulation.
pub struct Pricing {
    pub(super) energy: Dispatched,
    /// `None` without frequency limits, or if a row among fixed columns alone holds only to the MILP's looser tolerance.
    pub(super) frequency: Option<Dispatched>,
}

fn reserve_rows(model: &AreaModel) -> impl Iterator<Item = &LimitRow> {
    model.limits.iter().filter(|row| matches!(row.limit, Limit::IncidentReserve | Limit::PoleReserve))
}

impl Schedule {
    pub fn pricing(&self, offers: &[Offer]) -> Result<Pricing, OptimiserError> {
        let mut kept = Kept::default();
        for model in &self.optimiser.formulation().areas {
            kept.rows.extend(reserve_rows(model).map(|limit| limit.row));
            kept.rows.extend(model.limits.iter().filter(|row| row.limit == Limit::NonSynchronous).map(|row| row.row));
            if let Some(frequency) = &model.frequency {
                kept.rows.extend(frequency.rows.clone());
                kept.columns.extend(frequency.free_inertia.iter().chain(&frequency.free_droop));
            }
        }
        let solve = |kept: &Kept| {
            self.optimiser.dispatch_afresh(self.plan().commitment, offers, kept, self.basis.as_deref().cloned())
        };
        let frequency = (!kept.rows.is_empty()).then(|| solve(&kept).ok()).flatten();
        Ok(Pricing { energy: solve(&Kept::default())?, frequency })
    }

    /// The price per MWh by period and node: its island's dual, and those of the line limits and ties that it moves.
    pub(super) fn prices(&self, Pricing { energy: dispatched, .. }: &Pricing) -> Vec<Vec<f64>> {
        // Where all load is shed, or a unit is at a limit, the dual is not unique and may be any higher figure.
        let ceiling = self.area().loads.iter().map(|load| load.cost).reduce(f64::max).unwrap_or(f64::INFINITY);
        let (network, horizon) = (&self.model().network, &self.day().horizon);
        let mut congestion = network.grid.as_ref().map(|(at, _)| dispatched.congestion(*at));
        for tie in &network.tie_rows {
            let nodes = congestion.iter_mut().flat_map(|worth| &mut worth[tie.period]);
            nodes.zip(&tie.factors).for_each(|(worth, factor)| *worth += dispatched.dual(tie.row) * factor);
        }
        let price = |t: usize, node: usize| {
            let energy = dispatched.dual(network.balances[t][network.island(t, node)]);
            ((energy + congestion.as_ref().map_or(0.0, |worth| worth[t][node])) / horizon.hours()).min(ceiling)
        };
        (0..horizon.periods()).map(|t| (0..self.area().nodes()).map(|node| price(t, node)).collect()).collect()
    }

    /// By period, what one more MW·s/Hz of inertia and one more MW/Hz of droop would save in an hour.
    ///
    /// That droop has the fleet's mean turbine fraction, and holds its share of the reserve at no cost.
    pub(super) fn frequency_prices(&self, pricing: &Pricing) -> Vec<[f64; 2]> {
        let (model, horizon) = (self.model(), &self.day().horizon);
        let Some(dispatched) = &pricing.frequency else { return vec![[f64::NAN; 2]; horizon.periods()] };
        let mut prices = Vec::new();
        for block in horizon.blocks(self.day().market.reserve_block_hours) {
            let of_reserve: f64 = reserve_rows(model)
                .filter(|limit| block.contains(&limit.period))
                .map(|limit| -dispatched.dual(limit.row))
                .sum();
            for t in block.clone() {
                let [inertia, droop] = model.frequency.as_ref().map_or([0.0; 2], |rows| {
                    [rows.free_inertia[t], rows.free_droop[t]].map(|free| -dispatched.reduced_cost(free))
                });
                let droop = droop + of_reserve * self.periods[t].level_hz;
                prices.push(
                    [inertia / horizon.step_of(t).len() as f64, droop / block.len() as f64]
                        .map(|saving| saving.max(0.0) / horizon.hours()),
                );
            }
        }
        prices
    }
}
