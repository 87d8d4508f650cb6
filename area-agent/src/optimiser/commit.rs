//! The MILPs: a search near the relaxation for a commitment, and the whole problem for a bound.

use tieline_common::exchange::{Answer, Effort, FULL_REACH, Offer};
use tieline_common::solver::{MipOptions, News, Program, Stop, solve_mip};

use super::{Lane, Optimiser, OptimiserError, Interim, Tell, neighbourhood};

/// How many runners-up an answer names.
const OTHERS: usize = 3;

impl Optimiser {
    /// Searches ever wider until there is a commitment. The bound is the relaxation's, unless the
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
        for reach in reach..FULL_REACH {
            let near = neighbourhood::around(&self.formulation, &whole, &values, &options.start, reach, effort.seed);
            let answer = self.search(&near, &options, offers, stop, tell)?;
            if answer.proposal.is_some() || stop.is_due() {
                return Ok(Answer { bound: relaxed.bound, ..answer });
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
            start: effort.start.map(|id| self.recall(id)).transpose()?.unwrap_or_default(),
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
        let mut met = Vec::new();
        let began = std::time::Instant::now();
        let outcome = solve_mip(program, options, stop, &mut |news| match news {
            News::Solution { values, .. } => {
                let id = self.remember(values);
                met.push(id);
                tell(Interim::Found(id));
            }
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
            answer.others = met.into_iter().rev().filter(|&other| other != id).take(OTHERS).collect();
        }
        Ok(answer)
    }
}
