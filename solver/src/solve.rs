//! Solving LPs from a warm basis.

use std::sync::Arc;

use tieline_common::Stop;

use super::basis::BasisStatus;
use super::highs::{EdgeWeights, Scaling, Solved, Status};
use super::working_set::{Placed, Start, WorkingSet};
use super::{Basis, LimitPool, LineLimit, Program};

#[derive(Debug, Clone, thiserror::Error)]
#[error("the solver failed to {0}")]
pub struct SolverError(pub &'static str);

#[derive(Debug, Clone)]
pub struct LpSolution {
    pub objective: f64,
    pub values: Vec<f64>,
    pub reduced_costs: Vec<f64>,
    pub duals: Vec<f64>,
    /// The line limits that bind or nearly so, each with its grid's position and its dual.
    pub limits: Vec<((usize, LineLimit), f64)>,
}

impl LpSolution {
    /// Whether a line limit has given way because its dual has reached the grid's ceiling.
    pub fn is_capped(&self, program: &Program) -> bool {
        let of_grid = |grid: &crate::AttachedGrid| self.values[grid.overload] > 0.0 && grid.is_capped_at(&self.values);
        program.grids.iter().any(of_grid)
    }

    pub fn pool(&self) -> LimitPool {
        self.limits.iter().map(|&((_, limit), _)| limit).collect()
    }
}

#[derive(Debug, Clone)]
pub enum LpOutcome {
    Optimal(LpSolution),
    Infeasible,
    Stopped,
}

/// A lazy column is added if it would save more than this per unit.
const LEAST_SAVING: f64 = 1e-7;
/// How many columns are added at once, at least. Each further time it is as many as there are by then.
const ADDED_AT_ONCE: usize = 200;
/// This many limits that no longer bind are carried along before they are dropped.
const SPARE_LIMITS: usize = 150;

/// About what it costs to compute exact weights.
const DEVEX_ITERATIONS: usize = 300;
/// Most re-solves take far fewer.
const UNPERTURBED_ITERATIONS: usize = 700;
const PERTURBATION: &str = "dual_simplex_cost_perturbation_multiplier";

/// An LP solver that keeps its basis for as long as it is given programs with the same matrix.
/// It ignores integrality.
#[derive(Default)]
pub struct Lp {
    loaded: Option<(WorkingSet, Program)>,
    /// Where the next solve starts, if not from what is loaded.
    start: Option<Basis>,
    iterations: usize,
}

impl Lp {
    pub fn starting_at(basis: Option<Basis>) -> Self {
        Self { start: basis, ..Self::default() }
    }

    /// One that starts cold but without presolve, and so can go on after it has been stopped.
    pub fn resumable() -> Self {
        Self::starting_at(Some(Basis::default()))
    }

    /// That of the last solve.
    pub fn basis(&self) -> Option<Basis> {
        self.start.clone().or_else(|| Some(self.loaded.as_ref()?.0.basis()))
    }

    /// The simplex iterations since this was last asked.
    pub fn take_iterations(&mut self) -> usize {
        std::mem::take(&mut self.iterations)
    }

    pub fn solve(&mut self, program: &Program, stop: &Stop) -> Result<LpOutcome, SolverError> {
        self.solve_below(program, f64::INFINITY, stop)
    }

    /// It may call a program infeasible as soon as its objective, with the columns that are loaded, is known to be above `cutoff`.
    pub(super) fn solve_below(
        &mut self,
        program: &Program,
        cutoff: f64,
        stop: &Stop,
    ) -> Result<LpOutcome, SolverError> {
        if program.columns.iter().any(|column| column.span.lower > column.span.upper) {
            return Ok(LpOutcome::Infeasible);
        }
        if stop.is_due() {
            return Ok(LpOutcome::Stopped);
        }
        let (mut set, mut added) = (self.prepare(program)?, 0);
        let outcome = loop {
            set.highs.set("objective_bound", cutoff)?;
            let (outcome, mut gains) = match run(&mut set, &mut self.iterations, stop)? {
                Status::Optimal => {
                    let solved = set.highs.solution();
                    let values = set.contents.values(program, &solved.values);
                    let broken = broken(&set, program, &values, &solved.values);
                    if !broken.is_empty() {
                        set.show(program, broken)?;
                        continue;
                    }
                    let solution = solution(&set, program, values, solved);
                    let gains =
                        set.contents.left_out().map(|column| (column, -solution.reduced_costs[column])).collect();
                    (LpOutcome::Optimal(solution), gains)
                }
                Status::Infeasible if cutoff < f64::INFINITY => {
                    self.loaded = Some((set, program.clone()));
                    return Ok(LpOutcome::Infeasible);
                }
                Status::Infeasible => (LpOutcome::Infeasible, remedies(&mut set, program)),
                Status::Stopped => break LpOutcome::Stopped,
                Status::Unknown => return Err(SolverError("solve a linear program")),
            };
            gains.retain(|&(column, gain)| gain > LEAST_SAVING && program.columns[column].span.upper > 0.0);
            if gains.is_empty() {
                break outcome;
            }
            let worth = |&(column, gain): &(usize, f64)| gain * program.columns[column].span.upper;
            gains.sort_by(|a, b| worth(b).total_cmp(&worth(a)));
            gains.truncate(ADDED_AT_ONCE.max(added));
            added += gains.len();
            let mut basis = set.basis();
            gains.into_iter().for_each(|(column, _)| basis.columns[column] = BasisStatus::Lower);
            set = WorkingSet::load_at(program, &basis)?;
        };
        let is_spent = match &outcome {
            LpOutcome::Optimal(solution) => set.contents.shown() > 2 * solution.limits.len() + SPARE_LIMITS,
            // To find a ray HiGHS may have solved with other costs.
            LpOutcome::Infeasible => set.contents.left_out().next().is_some(),
            LpOutcome::Stopped => false,
        };
        if is_spent {
            self.start = Some(set.basis());
        } else {
            self.loaded = Some((set, program.clone()));
        }
        Ok(outcome)
    }

    fn prepare(&mut self, program: &Program) -> Result<WorkingSet, SolverError> {
        let fits = |(set, old): &(WorkingSet, Program)| {
            Arc::ptr_eq(&old.entries, &program.entries)
                && old.columns.len() == program.columns.len()
                && set.contents.left_out().all(|column| program.columns[column].may_be_left_out())
        };
        match (self.start.take(), self.loaded.take().filter(fits)) {
            (Some(basis), _) => WorkingSet::load_at(program, &basis),
            (None, Some((mut set, old))) => {
                let columns = || {
                    set.contents.loaded().map(|(column, place)| (place, program.columns[column], old.columns[column]))
                };
                let costs: Vec<_> =
                    columns().filter(|(_, new, old)| new.cost != old.cost).map(|(at, new, _)| (at, new.cost)).collect();
                let spans: Vec<_> =
                    columns().filter(|(_, new, old)| new.span != old.span).map(|(at, new, _)| (at, new.span)).collect();
                set.highs.set_costs(costs.into_iter())?;
                set.highs.set_spans(false, spans.into_iter())?;
                set.highs.set_spans(
                    true,
                    program.rows.iter().copied().enumerate().filter(|&(row, span)| span != old.rows[row]),
                )?;
                Ok(set)
            }
            (None, None) => {
                let mut set = WorkingSet::load(program, false, |_| false)?;
                set.show_pool(program, &program.pool)?;
                Ok(set)
            }
        }
    }
}

/// Exact edge weights take far fewer iterations, but for a new basis or new rows they first cost a solve for each
/// row. So a re-solve that lacks them starts with Devex weights, and turns to exact ones if it goes on.
///
/// HiGHS perturbs the costs anew for each solve, which sends an optimal basis all over a face of equal cost, as among units
/// with one price of reserve. So a re-solve is perturbed only once it may be stalling.
fn run(set: &mut WorkingSet, count: &mut usize, stop: &Stop) -> Result<Status, SolverError> {
    let mut attempt = |edge_weights: EdgeWeights, iterations: Option<usize>| {
        set.highs.price_by(edge_weights)?;
        set.highs.set(PERTURBATION, f64::from(iterations.is_none()))?;
        set.highs
            .set("simplex_iteration_limit", iterations.and_then(|most| most.try_into().ok()).unwrap_or(i32::MAX))?;
        let status = set.highs.run(stop.seconds_left(), &mut |_| stop.is_cancelled());
        *count += set.highs.simplex_iterations();
        status
    };
    let (mut status, start) = (Status::Stopped, set.start);
    if start == Start::Warm {
        status = attempt(EdgeWeights::Devex, Some(DEVEX_ITERATIONS))?;
    }
    for iterations in (start != Start::Cold).then_some(Some(UNPERTURBED_ITERATIONS)).into_iter().chain([None]) {
        if status == Status::Stopped && !stop.is_due() {
            status = attempt(EdgeWeights::Exact, iterations)?;
            set.start = if start == Start::Cold { Start::Warm } else { Start::Weighted };
        }
    }
    // A basis may be too ill-conditioned to go on from, and presolve may leave one that cannot be cleaned up.
    for (presolve, scaling) in [("on", Scaling::Largest), ("on", Scaling::Equilibrated), ("off", Scaling::Equilibrated)]
    {
        if status == Status::Unknown {
            set.highs.forget_basis();
            set.highs.scale_by(scaling)?;
            set.highs.set("presolve", presolve)?;
            set.highs.set(PERTURBATION, 1.0)?;
            set.highs.set("simplex_iteration_limit", i32::MAX)?;
            status = set.highs.run(stop.seconds_left(), &mut |_| stop.is_cancelled())?;
        }
    }
    Ok(status)
}

fn broken(set: &WorkingSet, program: &Program, values: &[f64], solved: &[f64]) -> Vec<Placed> {
    let grids = program.grids.iter().enumerate();
    grids
        .flat_map(|(at, grid)| set.contents.overlooked(at, grid.screen(values, 0.0), grid.weight_in(values), solved))
        .collect()
}

fn solution(set: &WorkingSet, program: &Program, values: Vec<f64>, solved: Solved) -> LpSolution {
    let (duals, limits) = set.contents.by_row(solved.duals);
    let near = limits.into_iter().zip(set.contents.nearly_binding(&solved.activities));
    let limits: Vec<_> = near.filter(|&((_, dual), near)| near || dual != 0.0).map(|(limit, _)| limit).collect();
    let mut reduced_costs = set.contents.by_column(&solved.reduced_costs);
    if set.contents.left_out().next().is_some() {
        let earnings = program.earnings(duals.iter().copied().enumerate(), &limits);
        set.contents
            .left_out()
            .for_each(|column| reduced_costs[column] = program.columns[column].cost - earnings[column]);
    }
    LpSolution { objective: program.cost_of(&values), values, reduced_costs, duals, limits }
}

/// Each column that is left out, with how much it would do against the proof of infeasibility.
fn remedies(set: &mut WorkingSet, program: &Program) -> Vec<(usize, f64)> {
    let ray = set.contents.left_out().next().is_some().then(|| set.highs.dual_ray()).flatten();
    let earnings = ray.map(|ray| {
        let largest = ray.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let (rows, limits) = set.contents.by_row(ray.into_iter().map(|value| value / largest).collect());
        program.earnings(rows.into_iter().enumerate(), &limits)
    });
    set.contents.left_out().map(|column| (column, earnings.as_ref().map_or(1.0, |earnings| earnings[column]))).collect()
}
