//! Solving a [`Program`]: LPs from a warm basis, MILPs afresh.

use std::ffi::CString;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::Program;
use super::highs::{Event, Highs, Status};

#[derive(Debug, Clone, thiserror::Error)]
#[error("the solver failed to {0}")]
pub struct SolverError(pub &'static str);

/// When work must end: at a deadline, or once anyone who holds a copy cancels it.
#[derive(Debug, Clone, Default)]
pub struct Stop {
    deadline: Option<Instant>,
    cancelled: Arc<AtomicBool>,
    parent: Option<Arc<Stop>>,
}

impl Stop {
    /// The same stop, but no later than `seconds` from now.
    pub fn within(&self, seconds: f64) -> Self {
        let wait = std::time::Duration::try_from_secs_f64(seconds.min(self.seconds_left()).max(0.0)).ok();
        Self { deadline: wait.and_then(|wait| Instant::now().checked_add(wait)), ..self.clone() }
    }

    /// A stop that follows this one, but can also be cancelled by itself.
    pub fn child(&self) -> Self {
        Self { deadline: self.deadline, cancelled: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed) || self.parent.as_ref().is_some_and(|parent| parent.is_cancelled())
    }

    pub fn seconds_left(&self) -> f64 {
        self.deadline.map_or(f64::INFINITY, |deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64())
    }

    pub fn is_due(&self) -> bool {
        self.is_cancelled() || self.seconds_left() <= 0.0
    }
}

#[derive(Debug, Clone)]
pub struct LpSolution {
    pub objective: f64,
    pub values: Vec<f64>,
    pub reduced_costs: Vec<f64>,
    pub duals: Vec<f64>,
}

#[derive(Debug, Clone)]
pub enum LpOutcome {
    Optimal(LpSolution),
    Infeasible,
    Stopped,
}

/// An LP solver that keeps its basis for as long as it is given programs with the same matrix.
/// It ignores integrality.
#[derive(Default)]
pub struct Lp(Option<(Highs, Program)>);

impl Lp {
    pub fn solve(&mut self, program: &Program, stop: &Stop) -> Result<LpOutcome, SolverError> {
        if program.columns.iter().any(|column| column.span.lower > column.span.upper) {
            return Ok(LpOutcome::Infeasible);
        }
        if stop.is_due() {
            return Ok(LpOutcome::Stopped);
        }
        let mut highs = match self.0.take() {
            Some((mut highs, old))
                if Arc::ptr_eq(&old.entries, &program.entries) && old.columns.len() == program.columns.len() =>
            {
                let columns = || program.columns.iter().zip(&old.columns).enumerate();
                highs.set_costs(
                    columns().filter(|(_, (new, old))| new.cost != old.cost).map(|(at, (new, _))| (at, new.cost)),
                )?;
                highs.set_spans(
                    false,
                    columns().filter(|(_, (new, old))| new.span != old.span).map(|(at, (new, _))| (at, new.span)),
                )?;
                highs.set_spans(
                    true,
                    program.rows.iter().copied().enumerate().filter(|&(at, new)| new != old.rows[at]),
                )?;
                highs
            }
            _ => {
                let mut highs = Highs::load(program, false)?;
                // Devex pricing: exact edge weights cost more than the few iterations of a re-solve save.
                highs.set("simplex_dual_edge_weight_strategy", 1)?;
                highs
            }
        };
        let run = |highs: &mut Highs| highs.run(stop.seconds_left(), &mut |_| stop.is_cancelled());
        let mut status = run(&mut highs)?;
        if status == Status::Unknown {
            highs.forget_basis();
            status = run(&mut highs)?;
        }
        let outcome = match status {
            Status::Optimal => {
                let [values, reduced_costs, duals] = highs.solution();
                LpOutcome::Optimal(LpSolution { objective: program.cost_of(&values), values, reduced_costs, duals })
            }
            Status::Infeasible => LpOutcome::Infeasible,
            Status::Stopped => LpOutcome::Stopped,
            Status::Unknown => return Err(SolverError("solve a linear program")),
        };
        self.0 = Some((highs, program.clone()));
        Ok(outcome)
    }
}

#[derive(Debug, Clone, Default)]
pub struct MipOptions {
    /// Stop once the best solution is proven within this much of the optimum.
    pub absolute_gap: f64,
    /// The same as a fraction of the best solution's objective.
    pub relative_gap: f64,
    /// Stop once the bound has reached this.
    pub enough_bound: Option<f64>,
    pub max_nodes: Option<u32>,
    /// Values of the integer columns to start from.
    pub start: Vec<(usize, f64)>,
    /// Leave out restarts and the costly heuristics, because the start is good or the program is small.
    pub lean: bool,
    /// Whether infeasibility will be taken as proof, and so is worth confirming.
    pub confirm_infeasible: bool,
    pub seed: u32,
    /// One by default. HiGHS keeps the count of a thread's first solve for all its later ones.
    pub threads: Option<std::num::NonZero<usize>>,
}

#[derive(Debug, Clone)]
pub struct Solution {
    pub objective: f64,
    pub values: Vec<f64>,
}

#[derive(Debug, Clone)]
pub struct MipOutcome {
    pub best: Option<Solution>,
    /// No solution is below this. It is infinite if there is none at all.
    pub bound: f64,
}

/// What a MILP has to show while it runs.
#[derive(Debug, Clone, Copy)]
pub enum News<'a> {
    /// A better solution.
    Solution { objective: f64, values: &'a [f64] },
    /// The bound so far.
    Bound(f64),
}

pub fn solve_mip(
    program: &Program,
    options: &MipOptions,
    stop: &Stop,
    tell: &mut (dyn FnMut(News) + Send),
) -> Result<MipOutcome, SolverError> {
    let nothing = |bound| Ok(MipOutcome { best: None, bound });
    let empty = program.columns.iter().any(|column| column.span.lower > column.span.upper);
    if empty || stop.is_due() || program.integer_columns().next().is_none() {
        // HiGHS reports a bound of zero after a pure LP.
        return match Lp::default().solve(program, stop)? {
            LpOutcome::Optimal(LpSolution { objective, values, .. }) => {
                tell(News::Solution { objective, values: &values });
                Ok(MipOutcome { best: Some(Solution { objective, values }), bound: objective })
            }
            LpOutcome::Infeasible => nothing(f64::INFINITY),
            LpOutcome::Stopped => nothing(f64::NEG_INFINITY),
        };
    }
    let mut attempt = |presolve: &'static str| {
        let mut highs = configured(program, options)?;
        highs.set("presolve", presolve)?;
        let status = highs.run(stop.seconds_left(), &mut |event| match event {
            Event::Improved { objective, values } => {
                tell(News::Solution { objective, values });
                false
            }
            Event::Poll { bound } => {
                bound.into_iter().filter(|bound| bound.is_finite()).for_each(|bound| tell(News::Bound(bound)));
                stop.is_due() || bound.zip(options.enough_bound).is_some_and(|(bound, enough)| bound >= enough)
            }
        })?;
        Ok::<_, SolverError>((highs, status))
    };
    let (mut highs, mut status) = attempt("on")?;
    // Presolve now and then calls a feasible program infeasible.
    if status == Status::Unknown || (status == Status::Infeasible && options.confirm_infeasible) {
        (highs, status) = attempt("off")?;
    }
    match status {
        Status::Infeasible => nothing(f64::INFINITY),
        Status::Unknown => Err(SolverError("solve a mixed-integer program")),
        Status::Optimal | Status::Stopped => {
            let best = highs.has_solution().then(|| {
                let [values, ..] = highs.solution();
                Solution { objective: program.cost_of(&values), values }
            });
            // A run that was stopped before it had a bound leaves the field at zero.
            let reported = Some(highs.mip_bound())
                .filter(|&bound| status == Status::Optimal || (bound != 0.0 && bound < f64::INFINITY));
            let bound =
                reported.unwrap_or(f64::NEG_INFINITY).min(best.as_ref().map_or(f64::INFINITY, |best| best.objective));
            Ok(MipOutcome { best, bound })
        }
    }
}

fn configured(program: &Program, options: &MipOptions) -> Result<Highs, SolverError> {
    let mut highs = Highs::load(program, true)?;
    highs.set("mip_abs_gap", options.absolute_gap.max(1e-6))?;
    highs.set("mip_rel_gap", options.relative_gap)?;
    highs.set("random_seed", (options.seed >> 1) as i32)?;
    if let Some(threads) = options.threads {
        highs.set("threads", threads.get().min(1024) as i32)?;
        highs.set("parallel", "on")?;
    }
    if let Some(nodes) = options.max_nodes {
        highs.set("mip_max_nodes", nodes.min(i32::MAX as u32) as i32)?;
    }
    if options.lean {
        for heuristic in [
            "mip_heuristic_run_rins",
            "mip_heuristic_run_rens",
            "mip_heuristic_run_root_reduced_cost",
            "mip_heuristic_run_feasibility_jump",
            "mip_allow_restart",
        ] {
            highs.set(heuristic, false)?;
        }
        highs.set("mip_allow_cut_separation_at_nodes", false)?;
        highs.set("mip_pscost_minreliable", 2)?;
    }
    let allowed = |&(column, value): &(usize, f64)| program.columns[column].span.contains(value, 0.0);
    if !options.start.is_empty() && options.start.iter().all(allowed) {
        highs.set_start(&options.start)?;
    }
    Ok(highs)
}

/// Writes a program for other solvers. The path must end in `.mps`.
pub fn write_mps(program: &Program, path: &Path) -> Result<(), SolverError> {
    let path = CString::new(path.as_os_str().as_encoded_bytes()).map_err(|_| SolverError("write to that path"))?;
    Highs::load(program, true)?.write(&path)
}
