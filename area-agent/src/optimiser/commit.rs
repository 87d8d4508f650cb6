//! The MILPs: a search near the relaxation for a commitment, and the whole problem for a bound.

use std::num::NonZero;

use tieline_common::Stop;
use tieline_common::exchange::{Answer, CommitmentId, Effort, FULL_REACH, Offer};
use tieline_solver::{MipOptions, News, Program, solve_mip};

use super::sweep::Sweep;
use super::{Interim, Margins, Optimiser, OptimiserError, Relaxed, Tell, WarmStarts, neighbourhood, objective};

/// A start this far above the relaxation is a poor one.
const POOR_START: f64 = 0.003;
/// In a large fleet, a new dive may well beat a start that is still this far above it after a sweep.
const POOR_AFTER_SWEEP: f64 = 0.03;
/// The share of the time that is left which a first dive may take, so that the priority list can follow.
const DIVE_TIME: f64 = 0.6;

/// A search that leaves no unit out takes this many times the nodes. They are cheap ones, without cuts.
const CHEAP_NODES: u32 = 4;
/// Where a search ends this far above the relaxation, that is a poor guide to which units matter.
const WEAK_RELAXATION: f64 = 0.015;
const WINDOW_HOURS: f64 = 8.0;

fn by_cheap_nodes(options: MipOptions) -> MipOptions {
    MipOptions {
        restricted: true,
        max_nodes: options.max_nodes.map(|nodes| nodes.saturating_mul(CHEAP_NODES)),
        ..options
    }
}

impl Optimiser {
    /// Searches all units: for changes that last all day, and then in windows that sweep it.
    fn search_widely(
        &self,
        whole: &Program,
        mut best: Answer,
        effort: Effort,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let horizon = &self.formulation.day.horizon;
        let (length, stride) = (horizon.periods_in(WINDOW_HOURS), horizon.periods_in(WINDOW_HOURS / 2.0));
        let windows = (0..horizon.periods().saturating_sub(stride).max(1))
            .step_by(stride)
            .map(|first| Some(first..first + length));
        for window in [None].into_iter().chain(windows) {
            let Some(start) =
                best.proposal.as_ref().and_then(|proposal| proposal.commitment).filter(|_| !stop.is_due())
            else {
                break;
            };
            let options = by_cheap_nodes(self.options(Effort { start: Some(start), ..effort })?);
            let (near, options) = match window {
                Some(window) => (neighbourhood::within(&self.formulation, whole, &options.start, window), options),
                None => {
                    let (near, start) = neighbourhood::all_day(&self.formulation, whole, &options.start);
                    (near, MipOptions { start, ..options })
                }
            };
            let answer = self.search(&near, &options, offers, stop, tell)?;
            if objective(&answer, offers) < objective(&best, offers) {
                best = answer;
            }
        }
        Ok(best)
    }

    /// The bound is the relaxation's, if that was solved, unless the whole problem was searched.
    pub(super) fn commit(
        &self,
        lane: &mut WarmStarts,
        effort: Effort,
        reach: u32,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let whole = self.whole(offers);
        if let Some(answer) = self.search_every_unit(&whole, effort, offers, stop, tell)? {
            return Ok(Answer { bound: f64::NEG_INFINITY, ..answer });
        }
        let relaxed = self.relax(lane, offers, Margins::Kept, stop)?;
        if relaxed.answer.proposal.is_none() {
            return Ok(relaxed.answer);
        }
        let sweep = Sweep { optimiser: self, offers, whole: &whole, relaxed: &relaxed, effort, reach, stop };
        if self.sieve.is_some() {
            let answer = self.commit_large_fleet(lane, &sweep, tell)?;
            if answer.proposal.is_some() || stop.is_due() {
                return Ok(Answer { bound: relaxed.answer.bound, ..answer });
            }
        }
        self.search_ever_wider(lane, &sweep, tell)
    }

    /// Where the statuses in question are few, as in a window or a small fleet, no relaxation need choose among them.
    /// `None` if they are many, or if this finds nothing.
    fn search_every_unit(
        &self,
        whole: &Program,
        effort: Effort,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Option<Answer>, OptimiserError> {
        let (options, has_start) = (by_cheap_nodes(self.options(effort)?), effort.start.is_some());
        let window = effort.window.filter(|_| self.sieve.is_none() && has_start);
        let within =
            window.map(|(first, end)| neighbourhood::within(&self.formulation, whole, &options.start, first..end));
        let is_few = self.is_small || (self.has_few_statuses && has_start);
        for program in within.iter().chain(is_few.then_some(whole)) {
            let answer = self.search(program, &options, offers, stop, tell)?;
            if answer.proposal.is_some() || stop.is_due() {
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }

    /// Searches near the relaxation, and ever wider until there is a commitment that sheds no needless load.
    fn search_ever_wider(&self, lane: &mut WarmStarts, sweep: &Sweep, tell: Tell) -> Result<Answer, OptimiserError> {
        let &Sweep { offers, effort, reach, stop, relaxed: Relaxed { answer: relaxed, values, pool, .. }, .. } = sweep;
        let (mut whole, mut options) = (sweep.whole.clone(), self.options(effort)?);
        whole.expect(pool);
        let objective = |answer: &Answer| objective(answer, offers);
        // Load that the relaxation serves is usually shed only because the unit for it was left out.
        let shed_mwh = |answer: &Answer| answer.proposal.as_ref().map_or(f64::INFINITY, |proposal| proposal.shed_mwh);
        let serves = |answer: &Answer| shed_mwh(answer) <= shed_mwh(relaxed) + 1e-3;
        let mut best = Answer::bare(relaxed.bound);
        if let Some(start) = effort.start {
            let kept = self.dispatch(lane, start, offers, stop)?;
            // A wide search from a poor start spends its nodes on the way to where a narrow one begins.
            if reach == 0 || sweep.excess(&kept) > POOR_START {
                let near = neighbourhood::around(&self.formulation, &whole, values, &[], 0, effort.seed, false);
                best = self.search(&near, &options, offers, stop, tell)?;
            }
            match best.proposal.as_ref().and_then(|proposal| proposal.commitment) {
                Some(found) if objective(&best) < objective(&kept) => options.start = self.start_from(found)?,
                // A dispatch does not check the margins.
                _ if self.memory.lock().margins.is_empty() => best = kept,
                _ => {}
            }
            if reach == 0 && serves(&best) {
                return Ok(Answer { bound: relaxed.bound, ..best });
            }
        }
        for reach in reach..FULL_REACH {
            let shedding = best.proposal.is_some() && !serves(&best);
            let near =
                neighbourhood::around(&self.formulation, &whole, values, &options.start, reach, effort.seed, shedding);
            best = sweep.cheaper(best, self.search(&near, &options, offers, stop, tell)?);
            if reach == 0 && (!serves(&best) || sweep.excess(&best) > WEAK_RELAXATION) {
                // A dive solves its LP again as it rounds, and so starts whichever unit that calls for.
                best = sweep.cheaper(best, self.dive_from_relaxation(lane, offers, stop)?);
            }
            if effort.start.is_some() && sweep.excess(&best) > WEAK_RELAXATION {
                best = self.search_widely(&whole, best, effort, offers, stop, tell)?;
            }
            if serves(&best) || stop.is_due() || (reach + 1 == FULL_REACH && best.proposal.is_some()) {
                return Ok(Answer { bound: relaxed.bound, ..best });
            }
        }
        let mut answer = self.search(&whole, &options, offers, stop, tell)?;
        if answer.proposal.is_none() && !stop.is_due() {
            (options.max_nodes, options.is_proof, options.lean) = (None, true, false);
            answer = self.search(&whole, &options, offers, stop, tell)?;
        }
        Ok(Answer { bound: answer.bound.max(relaxed.bound), ..answer })
    }

    /// Improves a start by a sweep of windows. If that does not come near the relaxation, it dives.
    fn commit_large_fleet(&self, lane: &mut WarmStarts, sweep: &Sweep, tell: Tell) -> Result<Answer, OptimiserError> {
        let start = match sweep.effort.start {
            // Without links, the caller has the list's commitment already.
            None if !sweep.offers.is_empty() => self.first_start(lane, sweep)?,
            start => start,
        };
        let improved =
            start.map(|start| sweep.run(lane, start, tell)).transpose()?.unwrap_or(Answer::bare(f64::NEG_INFINITY));
        if sweep.excess(&improved) <= POOR_AFTER_SWEEP || sweep.stop.is_due() {
            return Ok(improved);
        }
        Ok(sweep.cheaper(improved, self.dive_from_relaxation(lane, sweep.offers, sweep.stop)?))
    }

    /// A dive's commitment or, if that is poor, the priority list's. Windows seldom mend a wrong choice of large units.
    fn first_start(&self, lane: &mut WarmStarts, sweep: &Sweep) -> Result<Option<CommitmentId>, OptimiserError> {
        let stop = sweep.stop.within(DIVE_TIME * sweep.stop.seconds_left());
        let mut best = self.dive_from_relaxation(lane, sweep.offers, &stop)?;
        if sweep.excess(&best) > WEAK_RELAXATION {
            best = sweep.cheaper(best, self.listed_commitment(lane, sweep.offers, sweep.stop)?);
        }
        Ok(best.proposal.and_then(|proposal| proposal.commitment))
    }

    pub(super) fn prove(
        &self,
        effort: Effort,
        enough_bound: Option<f64>,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let options =
            MipOptions { enough_bound, is_proof: true, lean: effort.start.is_some(), ..self.options(effort)? };
        self.search(&self.unrestricted(effort, offers), &options, offers, stop, tell)
    }

    /// The same with restarts, cuts at nodes and sub-MIPs, and on several threads. Those pay on a whole market, which
    /// is solved once.
    pub fn prove_in_full(
        &self,
        effort: Effort,
        offers: &[Offer],
        threads: Option<NonZero<usize>>,
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        if self.is_power_flow {
            return Ok(self.only_commitment(&mut WarmStarts::default(), offers, Margins::Ignored, stop)?);
        }
        let options = MipOptions {
            lean: false,
            threads: threads.filter(|threads| threads.get() > 1),
            is_proof: true,
            ..self.options(effort)?
        };
        self.search(&self.unrestricted(effort, offers), &options, offers, stop, tell)
    }

    /// The program of a proof, which has no margins.
    fn unrestricted(&self, effort: Effort, offers: &[Offer]) -> Program {
        let mut program = self.offered.under(offers);
        effort.start.into_iter().for_each(|start| program.expect(&self.pool_of(start)));
        program
    }

    fn options(&self, effort: Effort) -> Result<MipOptions, OptimiserError> {
        Ok(MipOptions {
            absolute_gap: effort.tolerance,
            max_nodes: effort.max_nodes,
            start: effort.start.map(|id| self.start_from(id)).transpose()?.unwrap_or_default(),
            lean: true,
            seed: effort.seed,
            ..MipOptions::default()
        })
    }

    fn search(
        &self,
        program: &Program,
        options: &MipOptions,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let began = std::time::Instant::now();
        let outcome = solve_mip(program, options, stop, &mut |news| match news {
            News::Solution(found) => tell(Interim::Found(self.remember(&found.values, found.pool.clone()))),
            News::Bound(bound) => tell(Interim::Bound(bound)),
        })?;
        tracing::debug!(
            area = self.formulation.areas[0].area.name,
            free = program.integer_columns().filter(|&column| !program.columns[column].span.is_point()).count(),
            objective = outcome.best.as_ref().map(|best| best.objective.round()),
            bound = outcome.bound.round(),
            seconds = began.elapsed().as_secs_f32(),
            "searched"
        );
        let found = outcome.best.map(|best| self.found(offers, &best.values, best.pool));
        Ok(Answer { proposal: found.and_then(|found| found.proposal), ..Answer::bare(outcome.bound) })
    }
}
