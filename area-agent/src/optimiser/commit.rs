//! The MILPs: a search near the relaxation for a commitment, and the whole problem for a bound.

use std::num::NonZero;

use tieline_common::Stop;
use tieline_common::exchange::{Answer, Effort, FULL_REACH, Offer};
use tieline_solver::{MipOptions, News, Program, solve_mip};

use super::sweep::Sweep;
use super::{Interim, Margins, Optimiser, OptimiserError, Tell, WarmStarts, lock, neighbourhood, objective};

/// A start this far above the relaxation is a poor one.
const POOR_START: f64 = 0.003;
/// In a large fleet, a new dive may well beat a start that is still this far above it after a sweep.
const HOPELESS_START: f64 = 0.03;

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

    /// Searches ever wider until there is a commitment that sheds no needless load. The bound is the relaxation's, unless the
    /// whole problem was searched.
    pub(super) fn commit(
        &self,
        lane: &mut WarmStarts,
        effort: Effort,
        reach: u32,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        if let Some(window) = effort.window.filter(|_| self.sieve.is_none() && effort.start.is_some()) {
            let options = self.options(effort)?;
            let within =
                neighbourhood::within(&self.formulation, &self.whole(offers), &options.start, window.0..window.1);
            let answer = self.search(&within, &by_cheap_nodes(options), offers, stop, tell)?;
            if answer.proposal.is_some() || stop.is_due() {
                return Ok(Answer { bound: f64::NEG_INFINITY, ..answer });
            }
        }
        if self.is_small && effort.start.is_some() {
            let answer =
                self.search(&self.whole(offers), &by_cheap_nodes(self.options(effort)?), offers, stop, tell)?;
            if answer.proposal.is_some() || stop.is_due() {
                return Ok(Answer { bound: f64::NEG_INFINITY, ..answer });
            }
        }
        let (mut whole, relaxed) = (self.whole(offers), self.relax(lane, offers, Margins::Kept, stop)?);
        if relaxed.answer.proposal.is_none() {
            return Ok(relaxed.answer);
        }
        if self.sieve.is_some() {
            let sweep = Sweep { optimiser: self, offers, whole: &whole, relaxed: &relaxed, effort, reach, stop };
            let answer = self.commit_large_fleet(lane, &sweep, tell)?;
            if answer.proposal.is_some() || stop.is_due() {
                return Ok(Answer { bound: relaxed.answer.bound, ..answer });
            }
        }
        whole.expect(&relaxed.pool);
        let (values, relaxed, mut options) = (relaxed.values, relaxed.answer, self.options(effort)?);
        let objective = |answer: &Answer| objective(answer, offers);
        // Load that the relaxation serves is usually shed only because the unit for it was left out.
        let shed_mwh = |answer: &Answer| answer.proposal.as_ref().map_or(f64::INFINITY, |proposal| proposal.shed_mwh);
        let serves = |answer: &Answer| shed_mwh(answer) <= shed_mwh(&relaxed) + 1e-3;
        let mut best = Answer::bare(relaxed.bound);
        if let Some(start) = effort.start {
            let kept = self.dispatch(lane, start, offers, stop)?;
            // A wide search from a poor start spends its nodes on the way to where a narrow one begins.
            if reach == 0 || objective(&kept) - objective(&relaxed) > POOR_START * objective(&relaxed).abs() {
                let near = neighbourhood::around(&self.formulation, &whole, &values, &[], 0, effort.seed, false);
                best = self.search(&near, &options, offers, stop, tell)?;
            }
            match best.proposal.as_ref().and_then(|proposal| proposal.commitment) {
                Some(found) if objective(&best) < objective(&kept) => options.start = self.start_from(found)?,
                // A dispatch does not check the margins.
                _ if lock(&self.memory).margins.is_empty() => best = kept,
                _ => {}
            }
            if reach == 0 && serves(&best) {
                return Ok(Answer { bound: relaxed.bound, ..best });
            }
        }
        for reach in reach..FULL_REACH {
            let shedding = best.proposal.is_some() && !serves(&best);
            let near =
                neighbourhood::around(&self.formulation, &whole, &values, &options.start, reach, effort.seed, shedding);
            let answer = self.search(&near, &options, offers, stop, tell)?;
            if objective(&answer) < objective(&best) {
                best = answer;
            }
            if effort.start.is_some()
                && objective(&best) - objective(&relaxed) > WEAK_RELAXATION * objective(&relaxed).abs()
            {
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

    /// Improves the start, or else the priority list, by a sweep of windows. If neither comes near the relaxation, it dives.
    fn commit_large_fleet(&self, lane: &mut WarmStarts, sweep: &Sweep, tell: Tell) -> Result<Answer, OptimiserError> {
        let (offers, relaxed) = (sweep.offers, sweep.relaxed.objective(sweep.offers));
        let is_near = |answer: &Answer| objective(answer, offers) - relaxed <= HOPELESS_START * relaxed.abs();
        let listed = match sweep.effort.start {
            // Without links, the caller has the list's commitment already.
            None if !offers.is_empty() => Some(self.listed_commitment(lane, offers, sweep.stop)?).filter(is_near),
            _ => None,
        };
        let start = sweep.effort.start.or(listed.and_then(|listed| listed.proposal?.commitment));
        let improved =
            start.map(|start| sweep.run(lane, start, tell)).transpose()?.unwrap_or(Answer::bare(f64::NEG_INFINITY));
        if is_near(&improved) || sweep.stop.is_due() {
            return Ok(improved);
        }
        let dived = self.dive_from_relaxation(lane, offers, sweep.stop)?;
        Ok(if objective(&dived, offers) < objective(&improved, offers) { dived } else { improved })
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
