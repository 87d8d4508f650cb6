//! The MILPs: a search near the relaxation for a commitment, and the whole problem for a bound.

use tieline_common::Stop;
use tieline_common::exchange::{Answer, Effort, FULL_REACH, Offer};
use tieline_solver::{MipOptions, News, Program, solve_mip};

use super::sweep::Sweep;
use super::{Interim, Optimiser, OptimiserError, Tell, WarmStarts, lock, neighbourhood, objective};

/// A start this far above the relaxation is a poor one.
const POOR_START: f64 = 0.003;
/// In a large fleet, a new dive may well beat a start that is still this far above it after a sweep.
const HOPELESS_START: f64 = 0.03;

impl Optimiser {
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
        let (mut whole, relaxed) = (self.whole(offers), self.relax(lane, offers, true, stop)?);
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
            if serves(&best) || stop.is_due() || (reach + 1 == FULL_REACH && best.proposal.is_some()) {
                return Ok(Answer { bound: relaxed.bound, ..best });
            }
        }
        let mut answer = self.search(&whole, &options, offers, stop, tell)?;
        if answer.proposal.is_none() && !stop.is_due() {
            (options.max_nodes, options.confirm_infeasible, options.lean) = (None, true, false);
            answer = self.search(&whole, &options, offers, stop, tell)?;
        }
        Ok(Answer { bound: answer.bound.max(relaxed.bound), ..answer })
    }

    /// Improves the start by a sweep of windows. Without a start that comes near the relaxation, it dives.
    fn commit_large_fleet(&self, lane: &mut WarmStarts, sweep: &Sweep, tell: Tell) -> Result<Answer, OptimiserError> {
        if let Some(start) = sweep.effort.start {
            let improved = sweep.run(lane, start, tell)?;
            let (cost, relaxed) = (objective(&improved, sweep.offers), sweep.relaxed.objective(sweep.offers));
            if cost - relaxed <= HOPELESS_START * relaxed.abs() || sweep.stop.is_due() {
                return Ok(improved);
            }
            let dived = self.dive_from_relaxation(lane, sweep.offers, sweep.stop)?;
            return Ok(if objective(&dived, sweep.offers) < cost { dived } else { improved });
        }
        self.dive_from_relaxation(lane, sweep.offers, sweep.stop)
    }

    pub(super) fn prove(
        &self,
        effort: Effort,
        enough_bound: Option<f64>,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let options = MipOptions {
            enough_bound,
            confirm_infeasible: true,
            lean: effort.start.is_some(),
            ..self.options(effort)?
        };
        let mut program = self.offered.under(offers);
        effort.start.into_iter().for_each(|start| program.expect(&self.pool_of(start)));
        self.search(&program, &options, offers, stop, tell)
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
