//! The whole MILP, for its bound.

use tieline_common::Stop;
use tieline_common::exchange::{Answer, CommitmentId, Effort, Offer};
use tieline_solver::{MipOptions, News, Solution, solve_mip};

use super::{Optimiser, OptimiserError};

/// What a proof has to show while it runs.
#[derive(Debug, Clone, Copy)]
pub enum Interim {
    /// A better commitment.
    Found(CommitmentId),
    Bound(f64),
}

impl Optimiser {
    /// Restarts, cuts at nodes and sub-MIPs pay only without a start, or on a whole market, whose offers never change.
    pub(super) fn prove(&self, effort: Effort, offers: &[Offer], stop: &Stop) -> Result<Answer, OptimiserError> {
        let is_whole_market = self.formulation.areas.len() == self.formulation.day.market.areas.len();
        let options = MipOptions {
            absolute_gap: effort.tolerance,
            max_nodes: effort.max_nodes,
            lean: effort.start.is_some() && !is_whole_market,
            seed: effort.seed,
            ..MipOptions::default()
        };
        self.prove_with(effort.start, options, offers, stop, &mut |_| {})
    }

    /// The program has no margins, so that its bound holds whatever simulations have asked for.
    pub fn prove_with(
        &self,
        start: Option<CommitmentId>,
        mut options: MipOptions,
        offers: &[Offer],
        stop: &Stop,
        tell: &mut (dyn FnMut(Interim) + Send),
    ) -> Result<Answer, OptimiserError> {
        let mut program = self.offered.under(offers);
        options.is_proof = true;
        if let Some(start) = start {
            options.start = self.start_from(start)?;
            program.expect(&self.pool_of(start));
        }
        let outcome = solve_mip(&program, &options, stop, &mut |news| match news {
            News::Solution(found) => tell(Interim::Found(self.remember_proven(start, found))),
            News::Bound(bound) => tell(Interim::Bound(bound)),
        })?;
        let Some(best) = outcome.best else { return Ok(Answer::bare(outcome.bound)) };
        Ok(Answer {
            bound: outcome.bound,
            ..self.answer_with(offers, &best.values, self.remember_proven(start, &best))
        })
    }

    /// A commitment keeps the line limits with which it was first found, and those decide among its optimal dispatches. A search
    /// may find the same one at the same time, so on a grid a proof gives it a name of its own.
    fn remember_proven(&self, start: Option<CommitmentId>, found: &Solution) -> CommitmentId {
        let (mut spelled, mut memory) = (self.spelled(&found.values), self.memory.lock());
        if let Some(start) = start.filter(|&start| memory.recall(start).is_some_and(|kept| *kept == spelled)) {
            return start;
        }
        if !self.formulation.program.grids.is_empty() {
            spelled += ";proof";
        }
        memory.remember(spelled, found.pool.clone())
    }
}
