//! Agreement on the border terms, for any task that is an LP.
//!
//! Where all agents bid, [column generation](master) finds the optimum and its duals exactly. [ADMM](admm) only
//! approaches them, but is quicker on a relaxation with binaries. Without bids, the areas then close the terms [in turns](turns).

mod admm;
mod bidding;
mod master;
mod problem;
mod state;
mod turns;

use tieline_results::ClearError;

pub(super) use self::admm::{Anchor, first_prices, iterate};
pub(super) use self::bidding::TAILING;
pub(super) use self::problem::{Agreed, Goal, Outcome, Problem};
pub(super) use self::state::{Consensus, HOLDING};
pub(super) use self::turns::Turns;
use super::round::Worker;

/// ADMM converges slowly, so it is never asked for a smaller share of the total than this.
const BEST_ACCURACY: f64 = 2e-5;

/// How a relaxation is solved.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Method {
    /// It comes near the optimum soonest, unless no area has anything whole to choose.
    Admm,
    /// If all agents bid.
    Bids,
}

/// Moves `consensus` to the optimum of `problem`, or near it. The holders need not agree exactly.
pub(super) async fn approach(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    problem: &Problem,
    goal: Goal,
    method: Method,
) -> Result<Outcome, ClearError> {
    if method == Method::Bids && problem.is_open_to_bids(worker.coupling) {
        bidding::generate_columns(worker, consensus, problem, goal).await
    } else {
        Ok(admm::iterate(worker, consensus, problem, goal, None).await?.0)
    }
}

/// The same with an exact agreement, if there is one, in which no link carries power both ways. It narrows the
/// problem's limits to the directions that this takes.
pub(super) async fn agree(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    problem: &mut Problem,
    goal: Goal,
) -> Result<Outcome, ClearError> {
    if problem.is_open_to_bids(worker.coupling) {
        bidding::agree(worker, consensus, problem, goal).await
    } else {
        agree_without_bids(worker, consensus, problem, goal).await
    }
}

async fn agree_without_bids(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    problem: &mut Problem,
    goal: Goal,
) -> Result<Outcome, ClearError> {
    let goal = Goal { accuracy: goal.accuracy.max(BEST_ACCURACY), ..goal };
    consensus.reset_weights();
    let mut reached = iterate(worker, consensus, problem, goal, None).await?.0;
    if reached.bound < goal.cutoff && problem.direct(worker.coupling, 0..consensus.centres.len(), &consensus.centres) {
        reached = iterate(worker, consensus, problem, goal, None).await?.0;
    }
    if reached.bound.max(reached.estimate) >= goal.cutoff || !reached.estimate.is_finite() {
        return Ok(reached);
    }
    let mut turns = Turns::new(worker.coupling, consensus.clone(), problem.clone());
    let agreed = turns.take(worker).await?;
    Ok(Outcome { mismatches: turns.misses(), agreed, ..reached })
}
