//! Solving MILPs, each afresh.
//!
//! HiGHS takes no rows while it runs. So every solution is screened, and the search starts again with the
//! line limits that it has overlooked.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::highs::{Event, Status};
use super::working_set::{Contents, Placed, TOLERANCE_MW, WorkingSet};
use super::{LimitPool, Lp, LpOutcome, LpSolution, Program, SolverError, Span, Stop};

/// HiGHS does not look at the clock in every step. A run that is this late is left to end by itself.
const GRACE: Duration = Duration::from_millis(600);
const POLL: Duration = Duration::from_millis(50);
/// A limit with less than this share of its rating to spare is shown along with those that are broken.
const NEARLY_BROKEN: f64 = 0.02;
/// A search starts again at once if a solution within this share of the bound breaks a limit. A worse one
/// says little about the limits that matter.
const PROMISING: f64 = 0.01;
/// A restricted search has this many lazy columns for each limit, each with at least this factor.
const RELIEVERS: usize = 5;
const RELIEF: f64 = 0.15;
/// How often a restricted search is started at most.
const RESTRICTED_SEARCHES: usize = 3;
/// HiGHS's mask for one rule of its presolve. After that rule, HiGHS 1.16 can make cuts that remove the optimum.
const SPARSIFY: i32 = 1 << 14;
/// The node limit for completing a start.
const COMPLETING_NODES: u32 = 20;

#[derive(Debug, Clone, Default)]
pub struct MipOptions {
    /// Stop once the best solution is proven within this much of the optimum.
    pub absolute_gap: f64,
    /// The same as a fraction of the best solution's objective.
    pub relative_gap: f64,
    pub max_nodes: Option<u32>,
    /// Values of the integer columns to start from.
    pub start: Vec<(usize, f64)>,
    /// Leave out restarts and the costly heuristics, because the start is good or the program is small.
    pub lean: bool,
    /// Whether the bound will be taken as proof, so that what presolve alone has decided is worth confirming.
    pub is_proof: bool,
    /// Only a solution is wanted. The program's pool is trusted, most lazy columns stay at zero, and cheap nodes
    /// take the place of cuts and strong branching. The bound then proves nothing.
    pub restricted: bool,
    pub seed: u32,
    /// One by default.
    pub threads: Option<std::num::NonZero<usize>>,
    pub inbox: Inbox,
}

/// Where a better solution can be left while a search runs, as the values of all integer columns.
pub type Inbox = Arc<Mutex<Vec<(usize, f64)>>>;

#[derive(Debug, Clone)]
pub struct Solution {
    pub objective: f64,
    pub values: Vec<f64>,
    /// The line limits that bind or nearly so.
    pub pool: LimitPool,
}

#[derive(Debug, Clone)]
pub struct MipOutcome {
    pub best: Option<Solution>,
    /// No solution is below this. It is infinite if there is none at all.
    pub bound: f64,
    /// The line limits that had to be added on the way.
    pub added: LimitPool,
}

/// What a MILP has to show while it runs.
#[derive(Debug, Clone, Copy)]
pub enum News<'a> {
    /// A better solution.
    Solution(&'a Solution),
    /// The bound so far.
    Bound(f64),
}

pub fn solve_mip(
    program: &Program,
    options: &MipOptions,
    stop: &Stop,
    tell: &mut (dyn FnMut(News) + Send),
) -> Result<MipOutcome, SolverError> {
    let nothing = |bound| Ok(MipOutcome { best: None, bound, added: LimitPool::new() });
    let empty = program.columns.iter().any(|column| column.span.lower > column.span.upper);
    if empty || stop.is_due() || program.integer_columns().next().is_none() {
        // HiGHS reports a bound of zero after a pure LP.
        return match Lp::default().solve(program, stop)? {
            LpOutcome::Optimal(solved) => {
                let (pool, LpSolution { objective, values, .. }) = (solved.pool(), solved);
                let best = Solution { objective, values, pool };
                tell(News::Solution(&best));
                Ok(MipOutcome { best: Some(best), bound: objective, added: LimitPool::new() })
            }
            LpOutcome::Infeasible => nothing(f64::INFINITY),
            LpOutcome::Stopped => nothing(f64::NEG_INFINITY),
        };
    }
    // HiGHS fixes its number of threads at a thread's first solve, so this LP is not solved on the MILP's.
    let (mut program, options, own_stop) = (program.clone(), options.clone(), stop.clone());
    if !program.grids.is_empty()
        && !options.restricted
        && let LpOutcome::Optimal(relaxed) = Lp::default().solve(&program, stop)?
    {
        program.expect(&relaxed.pool());
    }
    let (reports, received) = mpsc::channel();
    let work = move || {
        let outcome = branch_and_cut(&program, &options, &own_stop, &reports);
        drop(reports.send(Report::Ended(outcome)));
    };
    let thread = std::thread::Builder::new().name("milp".into()).stack_size(16 << 20).spawn(work);
    let thread = thread.map_err(|_| SolverError("start a thread"))?;

    let (mut known, mut due_since) =
        (MipOutcome { best: None, bound: f64::NEG_INFINITY, added: LimitPool::new() }, None);
    while !stop.is_due() || due_since.get_or_insert_with(Instant::now).elapsed() < GRACE {
        match received.recv_timeout(POLL) {
            Ok(Report::Found(solution)) => {
                tell(News::Solution(&solution));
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
    let options = &MipOptions { start: whole_start(program, options, stop)?, ..options.clone() };
    let (mut state, mut bound) = (Screened::default(), f64::NEG_INFINITY);
    loop {
        state.searches += 1;
        bound = bound.max(search(program, options, stop, reports, &mut state)?);
        let may_restart = state.last_broke_limits && state.may_restart(options);
        if !may_restart || stop.is_due() {
            let most = state.best.as_ref().map_or(f64::INFINITY, |best| best.objective);
            return Ok(MipOutcome {
                best: state.best,
                bound: bound.min(most),
                added: state.limits.iter().map(|placed| placed.1).collect(),
            });
        }
    }
}

/// The start with a value for every integer column, or none. HiGHS would complete a partial one by a restricted search,
/// and report that search's bound as if it were the program's.
fn whole_start(program: &Program, options: &MipOptions, stop: &Stop) -> Result<Vec<(usize, f64)>, SolverError> {
    let mut fixed = program.clone();
    for &(column, value) in &options.start {
        fixed.columns[column].span = program.columns[column].span.meet(Span::at(value));
    }
    let spans = || fixed.integer_columns().map(|column| (column, fixed.columns[column].span));
    if options.start.is_empty() || spans().any(|(_, span)| span.lower > span.upper) {
        return Ok(Vec::new());
    } else if spans().all(|(_, span)| span.is_point()) {
        return Ok(spans().map(|(column, span)| (column, span.lower)).collect());
    }
    let options = MipOptions {
        max_nodes: Some(COMPLETING_NODES),
        lean: true,
        threads: options.threads,
        absolute_gap: options.absolute_gap,
        ..MipOptions::default()
    };
    let ((unheard, _receiver), mut state) = (mpsc::channel(), Screened::default());
    search(&fixed, &options, stop, &unheard, &mut state)?;
    Ok(state.best.iter().flat_map(|best| spans().map(|(column, _)| (column, best.values[column].round()))).collect())
}

/// What the searches of one program have found so far.
#[derive(Default)]
struct Screened {
    /// To be shown to the next search.
    limits: Vec<Placed>,
    last_broke_limits: bool,
    searches: usize,
    /// It keeps every limit that must hold, and pays for all its overloads.
    best: Option<Solution>,
}

impl Screened {
    fn may_restart(&self, options: &MipOptions) -> bool {
        !options.restricted || self.searches < RESTRICTED_SEARCHES
    }

    /// Screens one of the solver's solutions. Returns it if it is the best so far.
    fn offer(&mut self, program: &Program, set: &Contents, solved: &[f64]) -> Option<Solution> {
        let (mut values, mut pool, mut is_feasible) = (set.by_column(solved), LimitPool::new(), true);
        self.last_broke_limits = false;
        for (at, grid) in program.grids.iter().enumerate() {
            let loadings = grid.screen(&values, NEARLY_BROKEN);
            let overlooked = set.overlooked(at, loadings.clone(), 1.0, solved);
            let (slack, over): (Vec<_>, Vec<_>) = loadings.iter().partition(|one| one.excess_mw() <= TOLERANCE_MW);
            let cost = |one: &&super::Loading| one.overload_cost.unwrap_or(0.0) * one.excess_mw();
            values[grid.overload] = over.iter().map(cost).sum();
            is_feasible &= over.iter().all(|one| one.overload_cost.is_some() || set.knows(at, one.limit));
            pool.extend(loadings.iter().map(|one| one.limit));
            if !overlooked.is_empty() {
                self.last_broke_limits = true;
                self.limits.extend(overlooked.into_iter().chain(slack.iter().map(|one| (at, one.limit))));
            }
        }
        let objective = program.cost_of(&values);
        let better = is_feasible && self.best.as_ref().is_none_or(|best| objective <= best.objective);
        better.then(|| self.best.insert(Solution { objective, values, pool }).clone())
    }
}

/// One run of HiGHS. Returns its bound.
fn search(
    program: &Program,
    options: &MipOptions,
    stop: &Stop,
    reports: &mpsc::Sender<Report>,
    state: &mut Screened,
) -> Result<f64, SolverError> {
    let mut attempt = |presolve: &'static str| {
        let WorkingSet { mut highs, contents, .. } = configured(program, options, state)?;
        let (mut told, mut last) = (f64::NEG_INFINITY, f64::INFINITY);
        state.last_broke_limits = false;
        highs.set("presolve", presolve)?;
        // Without this, the root LP is presolved all the same.
        highs.set("mip_root_presolve_only", presolve == "off")?;
        let status = highs.run(stop.seconds_left(), &mut |event| match event {
            Event::Improved { values } => {
                last = program.cost_of(&contents.values(program, values));
                state.offer(program, &contents, values).is_some_and(|found| reports.send(Report::Found(found)).is_err())
            }
            Event::Poll { bound } => {
                if let Some(bound) = bound.filter(|&bound| bound.is_finite() && bound > told) {
                    told = bound;
                    drop(reports.send(Report::Bound(bound)));
                }
                stop.is_due()
                    || (state.last_broke_limits && state.may_restart(options) && last - told <= PROMISING * last.abs())
            }
            Event::Wanted { integers } => {
                let left = std::mem::take(&mut *options.inbox.lock());
                integers.extend(left.into_iter().filter_map(|(column, value)| Some((contents.place(column)?, value))));
                false
            }
        })?;
        Ok::<_, SolverError>((highs, contents, status))
    };
    let (mut highs, mut contents, mut status) = attempt("on")?;
    if status == Status::Unknown || (options.is_proof && rests_on_presolve(status, highs.nodes())) {
        (highs, contents, status) = attempt("off")?;
    }
    match status {
        Status::Infeasible => Ok(f64::INFINITY),
        Status::Unknown => Err(SolverError("solve a mixed-integer program")),
        Status::Optimal | Status::Stopped => {
            if highs.has_solution() {
                state.offer(program, &contents, &highs.solution().values);
            }
            // A run that was stopped before it had a bound leaves the field at zero.
            let reported = Some(highs.mip_bound())
                .filter(|&bound| status == Status::Optimal || (bound != 0.0 && bound < f64::INFINITY));
            Ok(reported.unwrap_or(f64::NEG_INFINITY))
        }
    }
}

/// Presolve now and then calls a feasible program infeasible. Given a start, HiGHS then calls that optimal, with its cost
/// for a bound.
fn rests_on_presolve(status: Status, nodes: i64) -> bool {
    status == Status::Infeasible || (status == Status::Optimal && nodes == 0)
}

/// For each limit that a search is shown, the few lazy columns that relieve it most.
fn relievers(program: &Program, added: &[Placed]) -> HashSet<usize> {
    let pooled = (0..program.grids.len()).flat_map(|grid| program.pool.iter().map(move |&limit| (grid, limit)));
    let of_limit = |(grid, limit): Placed| {
        let (mut terms, _) = program.grids[grid].row(&program.grids[grid].sensitivity(limit)?);
        terms.retain(|&(column, factor)| program.columns[column].may_be_left_out() && factor < -RELIEF);
        let relief = |&(column, factor): &(usize, f64)| factor * factor * program.columns[column].span.upper;
        terms.sort_by(|a, b| relief(b).total_cmp(&relief(a)));
        Some(terms.into_iter().take(RELIEVERS).map(|term| term.0))
    };
    pooled.chain(added.iter().copied()).filter_map(of_limit).flatten().collect()
}

fn configured(program: &Program, options: &MipOptions, state: &Screened) -> Result<WorkingSet, SolverError> {
    let added = options.restricted.then(|| relievers(program, &state.limits));
    let mut set = WorkingSet::load(program, true, |column| added.as_ref().is_none_or(|added| added.contains(&column)))?;
    set.show_pool(program, &program.pool)?;
    set.show(program, state.limits.iter().copied())?;
    let WorkingSet { highs, contents, .. } = &mut set;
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
    if options.is_proof {
        highs.set("presolve_rule_off", SPARSIFY)?;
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
    if options.restricted {
        highs.set("mip_pscost_minreliable", 0)?;
        highs.set("mip_pool_soft_limit", 1)?;
        highs.set("mip_detect_symmetry", false)?;
    }
    let found =
        |best: &Solution| program.integer_columns().map(|column| (column, best.values[column].round())).collect();
    let start: Vec<(usize, f64)> = state.best.as_ref().map_or_else(|| options.start.clone(), found);
    let placed = |&(column, value): &(usize, f64)| {
        Some((contents.place(column).filter(|_| program.columns[column].span.contains(value, 0.0))?, value))
    };
    if let Some(start) = start.iter().map(placed).collect::<Option<Vec<_>>>().filter(|start| !start.is_empty()) {
        highs.set_start(&start)?;
    }
    Ok(set)
}

#[cfg(test)]
mod tests {
    use super::{MipOptions, Screened, Span, configured, rests_on_presolve};
    use crate::{Column, Program};

    #[test]
    fn an_optimum_that_presolve_alone_has_found_is_confirmed_without_it() {
        let mut program = Program::default();
        let both = [3.0, 5.0].map(|cost| (program.add_column(Column::binary(cost)), 1.0));
        program.add_row(Span::new(1.0, 2.0), both);
        let options = MipOptions { start: vec![(0, 0.0), (1, 1.0)], ..MipOptions::default() };
        let rests = ["on", "off"].map(|presolve| {
            let mut highs = configured(&program, &options, &Screened::default()).unwrap().highs;
            highs.set("presolve", presolve).unwrap();
            rests_on_presolve(highs.run(10.0, &mut |_| false).unwrap(), highs.nodes())
        });
        assert_eq!(rests, [true, false]);
    }
}
