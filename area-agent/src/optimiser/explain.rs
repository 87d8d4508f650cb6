//! Why there is no schedule: the least by which named limits must give way.

use std::collections::BTreeMap;

use tieline_common::exchange::{Limit, Offer, Shortfall};
use tieline_common::solver::{Column, MipOptions, Program, Span, Stop, solve_mip};

use super::{Optimiser, OptimiserError};

const NOTICEABLE: f64 = 1e-5;
/// The shortfalls need to be small, not least.
const NODES: u32 = 200;

impl Optimiser {
    /// Returns each shortfall with its area's position in the market, the earliest first.
    pub fn explain(&self, offers: &[Offer], stop: &Stop) -> Result<Vec<(usize, Shortfall)>, OptimiserError> {
        let limits_only: Vec<Offer> = offers.iter().map(|offer| Offer::within(offer.span)).collect();
        let mut strict = self.offered.under(&limits_only);
        self.apply_margins(&mut strict, Some);

        let mut relaxed = Program::default();
        relaxed.columns.extend(strict.columns.iter().map(|&column| Column { cost: 0.0, ..column }));
        let mut slacks = Vec::new();
        let mut in_row = vec![Vec::new(); strict.rows.len()];
        for model in &self.formulation.areas {
            // The lazy rows of a period are too many for a slack each.
            let mut shared = BTreeMap::new();
            for limit in &model.limits {
                let mut add = || {
                    let slack =
                        relaxed.add_column(Column::continuous(Span::new(0.0, f64::INFINITY), weight(limit.limit)));
                    slacks.push((model.area.index, limit, slack));
                    slack
                };
                let slack = if strict.is_lazy(limit.row) {
                    *shared.entry((limit.period, limit.sign > 0.0)).or_insert_with(add)
                } else {
                    add()
                };
                in_row[limit.row].push((slack, limit.sign));
            }
        }
        for (row, slack) in in_row.into_iter().enumerate() {
            let span = strict.rows[row];
            if !strict.is_lazy(row) {
                relaxed.add_row(span, strict.row(row).chain(slack));
                continue;
            }
            // A shared slack eases one side of its rows, and must not tighten the other.
            for (column, sign) in slack {
                let side = if sign > 0.0 {
                    Span::new(span.lower, f64::INFINITY)
                } else {
                    Span::new(f64::NEG_INFINITY, span.upper)
                };
                relaxed.add_row_as(true, side, strict.row(row).chain([(column, sign)]));
            }
        }

        let options = MipOptions { relative_gap: 1e-3, max_nodes: Some(NODES), ..MipOptions::default() };
        let Some(best) = solve_mip(&relaxed, &options, stop, &mut |_| {})?.best else { return Ok(Vec::new()) };
        let mut largest = BTreeMap::new();
        for (area, limit, slack) in slacks.into_iter().filter(|&(.., slack)| best.values[slack] > NOTICEABLE) {
            let amount: &mut f64 = largest.entry((limit.period, limit.limit, area)).or_default();
            *amount = amount.max(best.values[slack]);
        }
        Ok(largest
            .into_iter()
            .map(|((period, limit, area), amount)| (area, Shortfall { limit, period, amount }))
            .collect())
    }
}

/// A frequency limit gives way before the balance does, or units would be run into a surplus to meet it.
fn weight(limit: Limit) -> f64 {
    match limit {
        Limit::Deficit | Limit::Surplus => 1000.0,
        Limit::Line | Limit::Energy | Limit::LinkRamp => 100.0,
        _ => 1.0,
    }
}
