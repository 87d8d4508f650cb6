//! Prices from the LP that remains once all integers are fixed.

use tieline_common::exchange::{Limit, Offer};

use super::Schedule;
use crate::optimiser::{OptimiserError, Pinned};

impl Schedule {
    /// The price per MWh by period and node: the balance's dual.
    pub(super) fn prices(&self, pricing: &[Offer]) -> Result<Vec<Vec<f64>>, OptimiserError> {
        let dispatched = self.optimiser.dispatch_afresh(self.plan().commitment, pricing, &Pinned::default())?;
        // Where all load is shed, or a unit is at a limit, the dual is not unique and may be any higher figure.
        let ceiling = self.area().loads.iter().map(|load| load.cost).reduce(f64::max).unwrap_or(f64::INFINITY);
        let price = |&row: &usize| (dispatched.dual(row) / self.day().horizon.hours()).min(ceiling);
        Ok(self.model().network.balances.iter().map(|nodes| nodes.iter().map(price).collect()).collect())
    }

    /// By period, what one more MW·s/Hz of inertia and one more MW/Hz of droop would save in an hour.
    ///
    /// That droop has the fleet's mean turbine fraction, and holds its share of the reserve at no cost.
    pub(super) fn frequency_prices(&self, pricing: &[Offer]) -> Result<Vec<[f64; 2]>, OptimiserError> {
        let (model, horizon) = (self.model(), &self.day().horizon);
        let reserves =
            model.limits.iter().filter(|row| matches!(row.limit, Limit::IncidentReserve | Limit::PoleReserve));
        let mut pinned = Pinned { rows: reserves.clone().map(|limit| limit.row).collect(), columns: Vec::new() };
        if let Some(frequency) = &model.frequency {
            pinned.rows.extend(frequency.rows.clone());
            pinned.columns.extend(frequency.free_inertia.iter().chain(&frequency.free_droop));
        }
        let dispatched = match self.optimiser.dispatch_afresh(self.plan().commitment, pricing, &pinned) {
            // A row among fixed columns alone may be kept only to within the MILP's looser tolerance.
            Err(OptimiserError::Undeliverable) => return Ok(vec![[f64::NAN; 2]; horizon.periods()]),
            outcome => outcome?,
        };
        let mut prices = Vec::new();
        for block in horizon.blocks(self.day().market.reserve_block_hours) {
            let of_reserve: f64 = reserves
                .clone()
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
        Ok(prices)
    }
}
