//! Solving MILPs, each afresh.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::highs::{Event, Highs, Status};
use super::{Lp, LpOutcome, LpSolution, Program, SolverError, Stop};

/// HiGHS does not look at the clock in every step. A run that is this late is left to end by itself.
const GRACE: Duration = Duration::from_millis(600);
const POLL: Duration = Duration::from_millis(50);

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
    let (program, options, own_stop) = (program.clone(), options.clone(), stop.clone());
    let (reports, received) = mpsc::channel();
    let work = move || {
        let outcome = branch_and_cut(&program, &options, &own_stop, &reports);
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

fn branch_and_cut(
    program: &Program,
    options: &MipOptions,
    stop: &Stop,
    reports: &mpsc::Sender<Report>,
) -> Result<MipOutcome, SolverError> {
    let attempt = |presolve: &'static str| {
        let (mut highs, mut told) = (configured(program, options)?, f64::NEG_INFINITY);
        highs.set("presolve", presolve)?;
        let status = highs.run(stop.seconds_left(), &mut |event| match event {
            Event::Improved { objective, values } => {
                reports.send(Report::Found(Solution { objective, values: values.to_vec() })).is_err()
            }
            Event::Poll { bound } => {
                if let Some(bound) = bound.filter(|&bound| bound.is_finite() && bound > told) {
                    told = bound;
                    drop(reports.send(Report::Bound(bound)));
                }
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
        Status::Infeasible => Ok(MipOutcome { best: None, bound: f64::INFINITY }),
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
