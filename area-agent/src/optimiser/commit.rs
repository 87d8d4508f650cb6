//! The search for a commitment: large-neighbourhood search, guided by the relaxation.
//!
//! It takes the given start, or builds one if that is poor. It then improves that in one [neighbourhood](super::neighbourhood)
//! after another. Where few statuses are in question, one MILP over all of them takes the place of both steps.

use std::collections::HashSet;

use tieline_common::exchange::{Answer, Effort, Offer};
use tieline_common::search::Mechanism;
use tieline_common::{Span, Stop};
use tieline_solver::{Kept, LimitPool, Lp, LpOutcome, MipOptions, Program, Reduction, SolverError, solve_mip};

use super::neighbourhood::{self, NEIGHBOURHOODS};
use super::statistics::Call;
use super::{Margins, Optimiser, OptimiserError, Relaxed, WarmStarts};

/// Less load than this is rounding.
const SHED_MWH: f64 = 1e-3;

/// One search under one set of offers.
pub(super) struct Search<'a> {
    pub optimiser: &'a Optimiser,
    pub offers: &'a [Offer],
    /// The program under those offers, with the margins.
    pub whole: Program,
    pub relaxed: Relaxed,
    pub effort: Effort,
    pub stop: &'a Stop,
}

/// A commitment with its dispatch, by column of the formulation.
pub(super) struct Incumbent {
    pub objective: f64,
    pub values: Vec<f64>,
    /// What the balances and line limits pay.
    pub earnings: Vec<f64>,
    pub pool: LimitPool,
}

/// Values for integer columns, and the line limits that bind then.
pub(super) struct Change {
    pub columns: Vec<(usize, f64)>,
    pub pool: LimitPool,
}

impl Optimiser {
    /// The answer proves nothing, unless there is no commitment at all.
    pub(super) fn commit(
        &self,
        starts: &mut WarmStarts,
        effort: Effort,
        sweeps: u32,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        let whole = self.whole(offers);
        let start = effort.start.map(|id| self.start_from(id)).transpose()?.unwrap_or_default();
        if let Some(answer) = self.search_all_at_once(&whole, effort, &start, offers, stop)? {
            return Ok(answer);
        }
        let relaxed = self.relax(starts, offers, Margins::Kept, stop)?;
        if relaxed.answer.proposal.is_none() {
            return Ok(relaxed.answer);
        }
        let search = Search { optimiser: self, offers, whole, relaxed, effort, stop };
        let mut best = None;
        if let Some(id) = effort.start {
            best = search.dispatch(starts, &Change { columns: start.clone(), pool: self.pool_of(id) })?;
        }
        if search.is_above(best.as_ref(), self.tuning.poor_start) {
            best = search.construct(starts, best, &start)?;
        }
        if best.is_none() {
            let options = MipOptions { absolute_gap: f64::MAX, is_proof: true, ..MipOptions::default() };
            let outcome = solve_mip(&search.whole, &options, stop, &mut |_| {})?;
            let Some(any) = outcome.best else { return Ok(Answer::bare(outcome.bound)) };
            best = search.dispatch(starts, &self.change_to(&any.values, any.pool))?;
        }
        let Some(best) = best else { return Ok(Answer::bare(f64::NEG_INFINITY)) };
        let best = search.improve(starts, best, sweeps)?;
        Ok(self.found(offers, &best.values, best.pool))
    }

    /// One MILP over the effort's window or else over the whole horizon, if so few statuses are open there that no relaxation
    /// need choose among them. `None` if they are many, or if it finds nothing.
    fn search_all_at_once(
        &self,
        whole: &Program,
        effort: Effort,
        start: &[(usize, f64)],
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Option<Answer>, SolverError> {
        let window = effort.window.filter(|_| !start.is_empty());
        let within = window.map(|(first, end)| neighbourhood::within(&self.formulation, whole, start, first..end));
        for program in within.iter().chain([whole]) {
            if self.has_few_statuses(program) {
                let options = MipOptions { start: start.to_vec(), ..self.search_options(effort) };
                if let Some(found) = solve_mip(program, &options, stop, &mut |_| {})?.best {
                    return Ok(Some(self.found(offers, &found.values, found.pool)));
                }
            }
        }
        Ok(None)
    }

    /// Whether one MILP of the search can hold all that are open in `program`.
    pub(super) fn has_few_statuses(&self, program: &Program) -> bool {
        let statuses = self.units().flat_map(|unit| &unit.online);
        let open: HashSet<_> = statuses.filter(|&&column| program.columns[column].is_choice()).collect();
        open.len() as f64 <= self.tuning.free_statuses
    }

    /// For a MILP of which only a solution is wanted.
    pub(super) fn search_options(&self, effort: Effort) -> MipOptions {
        MipOptions {
            absolute_gap: effort.tolerance,
            max_nodes: Some(effort.max_nodes.unwrap_or(self.tuning.commit_nodes)),
            lean: true,
            restricted: true,
            seed: effort.seed,
            ..MipOptions::default()
        }
    }

    /// The commitment of a solution, which is by column of the formulation.
    pub(super) fn change_to(&self, values: &[f64], pool: LimitPool) -> Change {
        Change { columns: self.integers.iter().map(|&column| (column, values[column].round())).collect(), pool }
    }
}

impl Search<'_> {
    /// It leaves time to dispatch what was found.
    pub fn milp_stop(&self) -> Stop {
        self.stop.within(self.optimiser.tuning.milp_time * self.stop.seconds_left())
    }

    fn relaxed_objective(&self) -> f64 {
        self.relaxed.objective(self.offers)
    }

    /// Load that the relaxation serves is usually shed only because the unit for it was left out.
    fn sheds_needlessly(&self, best: &Incumbent) -> bool {
        self.optimiser.shed_mwh(&best.values) > self.optimiser.shed_mwh(&self.relaxed.values) + SHED_MWH
    }

    /// Whether a commitment is missing, or is dearer than the relaxation by more than this share.
    fn is_above(&self, best: Option<&Incumbent>, share: f64) -> bool {
        best.is_none_or(|best| best.objective > self.relaxed_objective() + share * self.relaxed_objective().abs())
    }

    /// Builds commitments in up to three ways, until one is near the relaxation. Returns the cheapest of those and of `best`.
    fn construct(
        &self,
        starts: &mut WarmStarts,
        mut best: Option<Incumbent>,
        start: &[(usize, f64)],
    ) -> Result<Option<Incumbent>, SolverError> {
        let (optimiser, tuning) = (self.optimiser, &self.optimiser.tuning);
        let is_poor = |best: &Option<Incumbent>| self.is_above(best.as_ref(), tuning.weak_relaxation);
        if tuning.uses(Mechanism::AroundRelaxation) {
            let call = optimiser.statistics.begin(Mechanism::AroundRelaxation.name());
            best = self.cheaper(starts, best, self.search_around_relaxation(start)?, call)?;
        }
        // A dive solves its LP again as it rounds, and so starts whichever unit that calls for.
        if tuning.uses(Mechanism::Dive)
            && (is_poor(&best) || best.as_ref().is_some_and(|best| self.sheds_needlessly(best)))
        {
            let call = optimiser.statistics.begin(Mechanism::Dive.name());
            let dived = optimiser.dive_from_relaxation(starts, self.offers, &self.milp_stop())?;
            best = self.cheaper(starts, best, dived, call)?;
        }
        if is_poor(&best) {
            let call = optimiser.statistics.begin("priority list");
            let listed = optimiser.listed_solution(starts, self.offers, self.stop)?;
            best = self.cheaper(starts, best, listed.map(|(values, pool)| optimiser.change_to(&values, pool)), call)?;
        }
        Ok(best)
    }

    /// The cheaper of `best` and of what a `call` has built.
    fn cheaper(
        &self,
        starts: &mut WarmStarts,
        best: Option<Incumbent>,
        built: Option<Change>,
        call: Call,
    ) -> Result<Option<Incumbent>, SolverError> {
        let built = built.map(|built| self.dispatch(starts, &built)).transpose()?.flatten();
        let before = best.as_ref().map(|best| best.objective);
        let best = best.into_iter().chain(built).min_by(|a, b| a.objective.total_cmp(&b.objective));
        call.end(before, best.as_ref().map(|best| best.objective));
        Ok(best)
    }

    /// Searches this many neighbourhoods, and more while load is shed needlessly.
    fn improve(&self, starts: &mut WarmStarts, mut best: Incumbent, sweeps: u32) -> Result<Incumbent, SolverError> {
        for done in 0.. {
            let is_wanted = done < sweeps || (self.sheds_needlessly(&best) && done < NEIGHBOURHOODS.len() as u32);
            let may_gain = best.objective - self.relaxed_objective() > self.effort.tolerance;
            if !is_wanted || !may_gain || self.stop.is_due() {
                break;
            }
            best = self.sweep(starts, best, self.effort.seed.wrapping_mul(64).wrapping_add(done))?;
        }
        Ok(best)
    }

    /// `None` if the commitment has no dispatch under these offers.
    pub fn dispatch(&self, starts: &mut WarmStarts, commitment: &Change) -> Result<Option<Incumbent>, SolverError> {
        let mut program = self.whole.clone();
        program.expect(&commitment.pool);
        for &(column, value) in &commitment.columns {
            if !program.columns[column].span.contains(value, 0.0) {
                return Ok(None);
            }
            program.columns[column].span = Span::at(value);
        }
        let kept = Kept { rows: self.optimiser.balances().collect(), ..Kept::default() };
        let Some(reduction) = Reduction::new(&program, &kept) else { return Ok(None) };
        let mut lp = Lp::starting_at(starts.dispatch_basis.clone().map(|basis| reduction.reduce_basis(basis)));
        let LpOutcome::Optimal(solution) = lp.solve(&reduction.program, self.stop)? else { return Ok(None) };
        starts.dispatch_basis = lp.basis().map(|basis| reduction.restore_basis(basis));
        let duals = kept.rows.iter().filter_map(|&row| Some((row, solution.duals[reduction.row(row)?])));
        Ok(Some(Incumbent {
            objective: solution.objective,
            values: reduction.restore(&solution.values),
            earnings: program.earnings(duals, &solution.limits),
            pool: solution.pool(),
        }))
    }

    /// Tries all changes together. If that is no cheaper, it tries each half of them in the same way.
    pub fn join(&self, starts: &mut WarmStarts, best: Incumbent, changes: &[Change]) -> Result<Incumbent, SolverError> {
        if changes.is_empty() {
            return Ok(best);
        }
        let (mut values, mut pool) = (best.values.clone(), best.pool.clone());
        for change in changes {
            change.columns.iter().for_each(|&(column, value)| values[column] = value);
            pool.extend(&change.pool);
        }
        match self.dispatch(starts, &self.optimiser.change_to(&values, pool))? {
            Some(joined) if joined.objective < best.objective => Ok(joined),
            _ if changes.len() == 1 => Ok(best),
            _ => {
                let (earlier, later) = changes.split_at(changes.len() / 2);
                let best = self.join(starts, best, earlier)?;
                self.join(starts, best, later)
            }
        }
    }
}
