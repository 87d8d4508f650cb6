//! Solving MILPs, each afresh.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::highs::{Event, Highs, Status};
use super::{Lp, LpOutcome, LpSolution, Program, SolverError, Stop};

/// HiGHS does not look at the clock in every step. A run that is this late is left to end by itself.
const GRACE: Duration = Duration::from_millis(600);
const POLL: Duration = Duration::from_millis(50);
/// A lazy row with less than this share of its width to spare is shown along with those that are broken.
const NEARLY_BROKEN: f64 = 0.04;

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
    /// One by default.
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
    // HiGHS fixes its number of threads at a thread's first solve, so this LP is not solved on the MILP's.
    let shown = first_rows(program, stop)?;
    let (program, options, own_stop) = (program.clone(), options.clone(), stop.clone());
    let (reports, received) = mpsc::channel();
    let work = move || {
        let outcome = branch_and_cut(&program, &options, &own_stop, &reports, shown);
        drop(reports.send(Report::Ended(outcome)));
    };
    let thread = std::thread::Builder::new().name("milp".into()).stack_size(16 << 20).spawn(work);
    let thread = thread.map_err(|_| SolverError("start a thread"))?;

    let (mut known, mut due_since) = (MipOutcome { best: None, bound: f64::NEG_INFINITY }, None);
    while !stop.is_due() || due_since.get_or_insert_with(Instant::now).elapsed() < GRACE {
        match received.recv_timeout(POLL) {
            Ok(Report::Found(solution)) => {
                tell(News::Solution { objective: solution.objective, values: &solution.values });
                known.best = Some(solution);
            }
            Ok(Report::Bound(bound)) => {
                tell(News::Bound(bound));
                known.bound = bound;
            }
            Ok(Report::Ended(outcome)) => return thread.join().map_err(|_| SolverError("end")).and(outcome),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Err(SolverError("solve a mixed-integer program")),
        }
    }
    Ok(known)
}

enum Report {
    Found(Solution),
    Bound(f64),
    Ended(Result<MipOutcome, SolverError>),
}

/// The lazy rows that the relaxation needs.
fn first_rows(program: &Program, stop: &Stop) -> Result<Vec<usize>, SolverError> {
    let lazy: Vec<usize> = (0..program.rows.len()).filter(|&row| program.is_lazy(row)).collect();
    let relaxed = (!lazy.is_empty()).then(|| Lp::default().solve(program, stop)).transpose()?;
    let Some(LpOutcome::Optimal(relaxed)) = relaxed else { return Ok(Vec::new()) };
    let binding = lazy.iter().copied().filter(|&row| relaxed.duals[row] != 0.0);
    Ok(binding.chain(program.broken(&lazy, &relaxed.values, NEARLY_BROKEN)).collect())
}

/// Starts with the lazy rows that are `shown`, and starts again whenever a solution breaks another.
fn branch_and_cut(
    program: &Program,
    options: &MipOptions,
    stop: &Stop,
    reports: &mpsc::Sender<Report>,
    shown: Vec<usize>,
) -> Result<MipOutcome, SolverError> {
    let mut state = Lazy { shown, broken: Vec::new(), best: None };
    let mut bound = f64::NEG_INFINITY;
    loop {
        state.shown.append(&mut state.broken);
        state.shown.sort_unstable();
        state.shown.dedup();
        bound = bound.max(search(program, options, stop, reports, &mut state)?);
        if state.broken.is_empty() || stop.is_due() {
            let most = state.best.as_ref().map_or(f64::INFINITY, |best| best.objective);
            return Ok(MipOutcome { best: state.best, bound: bound.min(most) });
        }
    }
}

/// What the searches of one program have found so far.
struct Lazy {
    shown: Vec<usize>,
    broken: Vec<usize>,
    /// It breaks no row.
    best: Option<Solution>,
}

impl Lazy {
    /// Keeps a solution and returns it, unless it breaks one of the `hidden` rows or is no better.
    fn offer(&mut self, program: &Program, hidden: &[usize], values: &[f64]) -> Option<Solution> {
        let objective = program.cost_of(values);
        if !program.broken(hidden, values, 0.0).is_empty() {
            self.broken.extend(program.broken(hidden, values, NEARLY_BROKEN));
            return None;
        }
        let better = self.best.as_ref().is_none_or(|best| objective <= best.objective);
        better.then(|| self.best.insert(Solution { objective, values: values.to_vec() }).clone())
    }
}

/// One run of HiGHS. Returns its bound.
fn search(
    program: &Program,
    options: &MipOptions,
    stop: &Stop,
    reports: &mpsc::Sender<Report>,
    state: &mut Lazy,
) -> Result<f64, SolverError> {
    let mut attempt = |presolve: &'static str| {
        let (mut highs, mut told) = (configured(program, options, &state.shown)?, f64::NEG_INFINITY);
        let hidden = highs.hidden.clone();
        highs.set("presolve", presolve)?;
        let status = highs.run(stop.seconds_left(), &mut |event| match event {
            Event::Improved { values } => {
                state.offer(program, &hidden, values).is_some_and(|found| reports.send(Report::Found(found)).is_err())
            }
            Event::Poll { bound } => {
                if let Some(bound) = bound.filter(|&bound| bound.is_finite() && bound > told) {
                    told = bound;
                    drop(reports.send(Report::Bound(bound)));
                }
                let enough = bound.zip(options.enough_bound).is_some_and(|(bound, enough)| bound >= enough);
                stop.is_due() || enough || !state.broken.is_empty()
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
        Status::Infeasible => Ok(f64::INFINITY),
        Status::Unknown => Err(SolverError("solve a mixed-integer program")),
        Status::Optimal | Status::Stopped => {
            if highs.has_solution() {
                state.offer(program, &highs.hidden, &highs.solution()[0]);
            }
            // A run that was stopped before it had a bound leaves the field at zero.
            let reported = Some(highs.mip_bound())
                .filter(|&bound| status == Status::Optimal || (bound != 0.0 && bound < f64::INFINITY));
            Ok(reported.unwrap_or(f64::NEG_INFINITY))
        }
    }
}

fn configured(program: &Program, options: &MipOptions, shown: &[usize]) -> Result<Highs, SolverError> {
    let mut highs = Highs::load(program, true)?;
    highs.show(program, shown)?;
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
