//! The MILPs: a search near the relaxation for a commitment, and the whole problem for a bound.

use tieline_common::exchange::{Answer, Effort, FULL_REACH, Offer};
use tieline_common::solver::{MipOptions, News, Program, Stop, solve_mip};

use super::{Interim, Lane, Optimiser, OptimiserError, Tell, lock, neighbourhood};

/// A start this far above the relaxation is a poor one.
const POOR_START: f64 = 0.003;

impl Optimiser {
    /// Searches ever wider until there is a commitment that sheds no needless load. The bound is the relaxation's, unless the
    /// whole problem was searched.
    pub(super) fn commit(
        &self,
        lane: &mut Lane,
        effort: Effort,
        reach: u32,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let mut whole = self.offered.under(offers);
        self.apply_margins(&mut whole, Some);
        let (relaxed, values) = self.relax(lane, offers, true, stop)?;
        if relaxed.proposal.is_none() {
            return Ok(relaxed);
        }
        let mut options = self.options(effort)?;
        let objective = |answer: &Answer| {
            let charges =
                |values: &[f64]| offers.iter().zip(values).map(|(offer, &value)| offer.charge(value)).sum::<f64>();
            answer.proposal.as_ref().map_or(f64::INFINITY, |proposal| proposal.cost + charges(&proposal.values))
        };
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
        self.search(&self.offered.under(offers), &options, offers, stop, tell)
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
            News::Solution { values, .. } => tell(Interim::Found(self.remember(values))),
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
        let mut answer = Answer::bare(outcome.bound);
        if let Some(best) = outcome.best {
            let id = self.remember(&best.values);
            let mut proposal = self.offered.proposal(offers, &best.values, self.shed_mwh(&best.values));
            proposal.commitment = Some(id);
            answer.proposal = Some(proposal);
        }
        Ok(answer)
    }
}
