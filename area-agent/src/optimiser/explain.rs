//! Why there is no schedule: the least by which named limits must give way.

use std::collections::BTreeMap;

use tieline_common::exchange::{Limit, Offer, Shortfall};
use tieline_common::market::calendar::Horizon;
use tieline_common::{Span, Stop};
use tieline_solver::{Column, LineLimit, Lp, LpOutcome, MipOptions, Pace, Program, SolverError, dive, solve_mip};

use super::{Optimiser, OptimiserError};
use crate::data::{Generator, UnitState};
use crate::model::{AreaModel, LimitRow};

const NOTICEABLE: f64 = 1e-5;
/// The shortfalls need to be small, not least.
const NODES: u32 = 200;

/// The program in which every limit may give way, and nothing else costs anything.
struct Elastic<'a> {
    program: Program,
    /// Each limit with its area and the column by which it gives way.
    slacks: Vec<(&'a AreaModel, LimitRow, usize)>,
}

impl Optimiser {
    /// Returns each shortfall with its area's position in the market, the earliest first.
    pub fn explain(&self, offers: &[Offer], stop: &Stop) -> Result<Vec<(usize, Shortfall)>, OptimiserError> {
        let stuck: Vec<_> =
            self.formulation.areas.iter().flat_map(|model| stuck_units(model, &self.formulation.day.horizon)).collect();
        if !stuck.is_empty() {
            return Ok(stuck);
        }
        let elastic = self.elastic(offers);
        let Some(values) = self.least_shortfalls(&elastic.program, stop)? else { return Ok(Vec::new()) };
        let mut largest = BTreeMap::new();
        let mut note = |model: &AreaModel, shortfall: Shortfall| {
            let key = (shortfall.period, shortfall.limit, model.area.index, shortfall.object.clone());
            if shortfall.amount > largest.get(&key).map_or(NOTICEABLE, |known: &Shortfall| known.amount) {
                largest.insert(key, shortfall);
            }
        };
        let mut unbalanced = Vec::new();
        for &(model, LimitRow { limit, period, .. }, slack) in &elastic.slacks {
            note(model, Shortfall { limit, period, amount: values[slack], object: None });
            if matches!(limit, Limit::Deficit | Limit::Surplus) && values[slack] > NOTICEABLE {
                unbalanced.push((model.area.index, period));
            }
        }
        for model in &self.formulation.areas {
            let Some((at, grid)) = &model.network.grid else { continue };
            let loadings = elastic.program.grids[*at].screen(&values, 0.0).into_iter();
            // Without a balance there is no power flow.
            for loading in loadings.filter(|one| !unbalanced.contains(&(one.limit.area, one.limit.period))) {
                let LineLimit { period, line, contingency, .. } = loading.limit;
                let name = |at| grid.outage_name(&self.formulation.day.market, &model.area, at);
                let outage = contingency.map_or(String::new(), |at| format!(" without {:?}", name(at)));
                let limit = if contingency.is_some() { Limit::LineOutage } else { Limit::Line };
                let object = Some(format!("line {:?}{outage}", model.area.lines[line].name));
                note(model, Shortfall { limit, period, amount: loading.excess_mw(), object });
            }
        }
        Ok(largest.into_iter().map(|((_, _, area, _), shortfall)| (area, shortfall)).collect())
    }

    fn elastic(&self, offers: &[Offer]) -> Elastic<'_> {
        let strict = self.whole(&offers.iter().map(|offer| Offer::within(offer.span)).collect::<Vec<_>>());
        let (mut program, mut slacks, mut in_row) =
            (Program::default(), Vec::new(), vec![Vec::new(); strict.rows.len()]);
        // Shedding is free here, so no load is less likely to be shed than another.
        program.columns.extend(strict.columns.iter().map(|&column| Column { cost: 0.0, lazy: false, ..column }));
        program.grids.clone_from(&strict.grids);
        for grid in &mut program.grids {
            grid.elastic = Some(weight(Limit::Line));
            program.columns[grid.overload_column()].cost = 1.0;
        }
        for model in &self.formulation.areas {
            let planes = model.frequency.iter().flat_map(|frequency| &frequency.plane_rows);
            let nadirs = planes.map(|(period, rows)| {
                (LimitRow { row: rows.start, limit: Limit::Nadir, period: *period, sign: -1.0 }, rows.len())
            });
            for (limit, rows) in model.limits.iter().map(|&limit| (limit, 1)).chain(nadirs) {
                let slack = program.add_column(Column::continuous(Span::new(0.0, f64::INFINITY), weight(limit.limit)));
                slacks.push((model, limit, slack));
                in_row[limit.row..][..rows].iter_mut().for_each(|terms| terms.push((slack, limit.sign)));
            }
        }
        for (row, slack) in in_row.into_iter().enumerate() {
            program.add_row(strict.rows[row], strict.row(row).chain(slack));
        }
        Elastic { program, slacks }
    }

    /// Where the statuses are too many for one quick MILP, what even the relaxation lacks is cause enough. If it lacks nothing,
    /// a dive gives the MILP a start.
    fn least_shortfalls(&self, elastic: &Program, stop: &Stop) -> Result<Option<Vec<f64>>, SolverError> {
        let mut options = MipOptions { relative_gap: 1e-3, max_nodes: Some(NODES), ..MipOptions::default() };
        let (mut lp, mut dived) = (Lp::default(), None);
        if !self.has_few_statuses(elastic) {
            if let LpOutcome::Optimal(relaxed) = lp.solve(elastic, stop)?
                && relaxed.objective > NOTICEABLE
            {
                return Ok(Some(relaxed.values));
            }
            dived =
                dive(&mut lp, elastic, &self.sizes(elastic, Some), Pace::QUICK, stop)?.map(|solution| solution.values);
            options
                .start
                .extend(dived.iter().flat_map(|values| elastic.integer_columns().map(|at| (at, values[at].round()))));
        }
        Ok(solve_mip(elastic, &options, stop, &mut |_| {})?.best.map(|best| best.values).or(dived))
    }
}

/// The units that must run but cannot start, which no other limit could make up for.
fn stuck_units(model: &AreaModel, horizon: &Horizon) -> Vec<(usize, Shortfall)> {
    let stuck = |(unit, before): (&Generator, &Option<UnitState>)| {
        let amount = Some(unit.min_mw - unit.switching_limits_mw(horizon.hours())[0])
            .filter(|&mw| unit.must_run && mw > NOTICEABLE)?;
        let was_off = |t: usize| {
            if t == 0 { before.is_some_and(|state| !state.online) } else { model.area.is_out(unit, horizon, t - 1) }
        };
        let period = (0..horizon.periods()).find(|&t| was_off(t) && !model.area.is_out(unit, horizon, t))?;
        Some((
            model.area.index,
            Shortfall { limit: Limit::MustRun, period, amount, object: Some(format!("unit {:?}", unit.name)) },
        ))
    };
    model.area.generators.iter().zip(&model.start.units).filter_map(stuck).collect()
}

/// A frequency limit gives way before the balance does, or units would be run into a surplus to meet it.
fn weight(limit: Limit) -> f64 {
    match limit {
        Limit::Deficit | Limit::Surplus => 1000.0,
        Limit::Line | Limit::Energy | Limit::LinkRamp => 100.0,
        _ => 1.0,
    }
}
