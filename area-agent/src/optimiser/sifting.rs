//! The relaxation of a large fleet, solved over the units that are in question.
//!
//! Most of a large fleet is plainly on or plainly off all day. Those units are *parked*: their
//! binaries are fixed, which takes most of their rows out of the LP. The duals then price each
//! parked unit by itself. One that would gain by moving is released, and what the rest could still
//! gain is taken off the bound, which therefore holds for the whole relaxation.

use tieline_common::exchange::{Answer, Offer};
use tieline_common::solver::{Column, Lp, LpOutcome, LpSolution, Program, Reduction, SolverError, Span, Stop};

use super::offered::Offered;
use super::{Optimiser, unsolved};
use crate::model::{AreaModel, Formulation};

/// A smaller fleet's LP is quick as it is.
const LARGE_FLEET: usize = 300;
/// The share of the capacity, on either side of the net load's range, whose units are never parked.
const MARGIN: f64 = 0.06;
/// Units are released until the rest could gain less than this share of the objective.
const NEGLIGIBLE: f64 = 2e-4;

/// One unit by itself.
#[derive(Debug)]
struct Block {
    columns: Vec<usize>,
    /// The rows that hold only these columns, in terms of their positions in `columns`.
    program: Program,
    /// Its binaries while it is parked.
    parked: Vec<(usize, f64)>,
}

/// The units that may be parked, and the rows that tie them to the rest.
#[derive(Debug)]
pub(super) struct Sieve {
    blocks: Vec<Block>,
    ties: Vec<usize>,
}

pub(super) struct Sifter {
    /// Positions among the sieve's blocks.
    parked: Vec<usize>,
    reduction: Reduction,
    offered: Offered,
    lp: Lp,
    is_sifted: bool,
}

impl Sieve {
    /// `None` if no area is large.
    pub fn new(formulation: &Formulation) -> Option<Self> {
        let program = &formulation.program;
        let mut blocks: Vec<Block> = formulation
            .areas
            .iter()
            .filter(|area| area.units.len() >= LARGE_FLEET)
            .flat_map(|area| parkable(formulation, area))
            .collect();
        let mut places = vec![None; program.columns.len()];
        for (at, block) in blocks.iter_mut().enumerate() {
            for &column in &block.columns {
                places[column] =
                    Some((at, block.program.add_column(Column { integer: false, ..program.columns[column] })));
            }
        }
        let mut ties = Vec::new();
        for row in 0..program.rows.len() {
            let Some((owner, _)) = program.row(row).find_map(|(column, _)| places[column]) else { continue };
            let own = program
                .row(row)
                .map(|(column, value)| places[column].filter(|place| place.0 == owner).map(|place| (place.1, value)));
            match own.collect::<Option<Vec<_>>>() {
                Some(terms) => drop(blocks[owner].program.add_row(program.rows[row], terms)),
                None => ties.push(row),
            }
        }
        (!blocks.is_empty()).then_some(Self { blocks, ties })
    }
}

/// The units that the merit order puts well inside or well outside the net load's range all day.
fn parkable(formulation: &Formulation, model: &AreaModel) -> Vec<Block> {
    let (area, horizon) = (&model.area, &formulation.day.horizon);
    let total =
        |all: &[crate::data::Profiled], t: usize| all.iter().map(|one| area.power_mw(one, horizon, t)).sum::<f64>();
    let net_loads = || (0..horizon.periods()).map(|t| total(&area.loads, t) - total(&area.renewables, t));
    let margin_mw = MARGIN * area.generators.iter().map(|unit| unit.max_mw).sum::<f64>();
    let band =
        Span::new(net_loads().fold(f64::INFINITY, f64::min) - margin_mw, net_loads().fold(0.0, f64::max) + margin_mw);

    let mut order: Vec<usize> = (0..area.generators.len()).collect();
    let mean_cost = |unit: &crate::data::Generator| unit.running_cost(unit.max_mw) / unit.max_mw;
    order.sort_by(|&a, &b| mean_cost(&area.generators[a]).total_cmp(&mean_cost(&area.generators[b])));
    let mut stacked_mw = 0.0;
    let block = |i: usize| {
        stacked_mw += area.generators[i].max_mw;
        let (on, unit) = (stacked_mw < band.lower, &model.units[i]);
        // Only a unit that is there, or can get there at once, can be held on or off without breaking a row of its own.
        let [at_start, at_stop] = area.generators[i].switching_limits_mw(horizon.hours());
        let can_switch = |last_mw: Option<f64>| {
            if on { at_start >= area.generators[i].min_mw } else { last_mw.is_none_or(|mw| mw <= at_stop) }
        };
        let allowed = |&column: &usize| formulation.program.columns[column].span.contains(f64::from(on), 0.0);
        let there = model.start.units[i].is_none_or(|state| state.online == on || can_switch(state.output_mw))
            && unit.online.iter().all(allowed);
        let limited = area.generators[i].daily_energy_mwh.is_some() || area.generators[i].reservoir.is_some();
        let parked = unit
            .online
            .iter()
            .map(|&column| (column, f64::from(on)))
            .chain(unit.responding.iter().map(|&column| (column, 0.0)));
        (there && !limited && !band.contains(stacked_mw, 0.0)).then(|| Block {
            columns: unit.all.clone(),
            program: Program::default(),
            parked: parked.collect(),
        })
    };
    order.into_iter().filter_map(block).collect()
}

impl Optimiser {
    fn sifter(&self, sieve: &Sieve, parked: Vec<usize>) -> Option<Sifter> {
        let mut program = self.formulation.program.clone();
        for &(column, value) in parked.iter().flat_map(|&at| &sieve.blocks[at].parked) {
            program.columns[column].span = Span::at(value);
        }
        // A tie that became a limit on a column would lose its dual.
        let margins = self.formulation.areas.iter().flat_map(|area| area.margins());
        let kept: Vec<usize> = self.offered.terms.iter().chain(margins).copied().collect();
        let mut pinned = sieve.ties.clone();
        pinned.extend(self.formulation.areas.iter().flat_map(|area| &area.limits).map(|limit| limit.row));
        let reduction = Reduction::new(&program, &kept, &pinned)?;
        let terms = self.offered.terms.iter().filter_map(|&column| reduction.column(column)).collect();
        Some(Sifter {
            parked,
            offered: Offered::new(reduction.program.clone(), terms),
            reduction,
            lp: Lp::default(),
            is_sifted: false,
        })
    }

    /// The relaxation's answer, and its values by column of the formulation.
    ///
    /// Pricing takes longer than a re-solve, so it is done the first time and when a `bound` is wanted.
    pub(super) fn sift(
        &self,
        sieve: &Sieve,
        kept: &mut Option<Sifter>,
        offers: &[Offer],
        with_margins: bool,
        bound: bool,
        stop: &Stop,
    ) -> Result<(Answer, Vec<f64>), SolverError> {
        let mut parked: Vec<usize> = (0..sieve.blocks.len()).collect();
        loop {
            if kept.is_none() {
                *kept = self.sifter(sieve, parked).or_else(|| self.sifter(sieve, Vec::new()));
            }
            let Some(sifter) = kept else { return Ok((Answer::bare(f64::INFINITY), Vec::new())) };
            let mut program = sifter.offered.under(offers);
            if with_margins {
                self.apply_margins(&mut program, |column| sifter.reduction.column(column));
            }
            let outcome = sifter.lp.solve(&program, stop)?;
            parked = match &outcome {
                LpOutcome::Infeasible if !sifter.parked.is_empty() => Vec::new(),
                LpOutcome::Infeasible | LpOutcome::Stopped => return Ok((unsolved(&outcome), Vec::new())),
                LpOutcome::Optimal(solution) => {
                    let values = sifter.reduction.restore(&solution.values);
                    let answer = sifter.offered.answer(offers, &outcome, |_| self.shed_mwh(&values));
                    if sifter.is_sifted && !bound && !sifter.parked.is_empty() {
                        return Ok((Answer { bound: f64::NEG_INFINITY, ..answer }, values));
                    }
                    let gains = self.gains(sieve, sifter, solution, &values, stop)?;
                    let (total, negligible) = (gains.iter().sum::<f64>(), NEGLIGIBLE * solution.objective.abs());
                    tracing::debug!(parked = gains.len(), total, objective = solution.objective, "sifted");
                    if total <= negligible || stop.is_due() {
                        sifter.is_sifted = true;
                        return Ok((Answer { bound: answer.bound - total, ..answer }, values));
                    }
                    let content =
                        sifter.parked.iter().zip(&gains).filter(|(_, gain)| **gain <= negligible / gains.len() as f64);
                    content.map(|(&at, _)| at).collect()
                }
            };
            *kept = None;
        }
    }

    /// What each parked unit could gain at the ties' duals; infinite if that is not known in time.
    fn gains(
        &self,
        sieve: &Sieve,
        sifter: &Sifter,
        solution: &LpSolution,
        values: &[f64],
        stop: &Stop,
    ) -> Result<Vec<f64>, SolverError> {
        let program = &self.formulation.program;
        let mut costs: Vec<f64> = program.columns.iter().map(|column| column.cost).collect();
        for &row in &sieve.ties {
            let dual = sifter.reduction.row(row).map_or(0.0, |row| solution.duals[row]);
            program.row(row).for_each(|(column, value)| costs[column] -= dual * value);
        }
        let gain = |&at: &usize| {
            let Block { columns, program, .. } = &sieve.blocks[at];
            let mut priced = program.clone();
            priced.columns.iter_mut().zip(columns).for_each(|(own, &column)| own.cost = costs[column]);
            let present: f64 = columns.iter().map(|&column| costs[column] * values[column]).sum();
            Ok(match Lp::default().solve(&priced, stop)? {
                LpOutcome::Optimal(best) => (present - best.objective).max(0.0),
                LpOutcome::Infeasible | LpOutcome::Stopped => f64::INFINITY,
            })
        };
        sifter.parked.iter().map(gain).collect()
    }
}
