//! Agreement on the border terms, for any task that is an LP.
//!
//! Where all agents bid, [column generation](master) finds the optimum and its duals exactly. Where one does
//! not, [ADMM](admm) approaches them and [kinks](forcing) then force an agreement.

mod admm;
mod bidding;
mod forcing;
mod master;
mod problem;
mod state;

pub(super) use self::admm::{Anchor, first_prices, iterate};
pub(super) use self::problem::{Agreed, Goal, Outcome, Problem};
pub(super) use self::state::{Consensus, range};
use super::subproblems::Lane;
use crate::ClearError;

/// How a relaxation is solved.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Method {
    /// It comes near the optimum soonest, unless the fleets are small.
    Admm,
    /// If all agents bid.
    Bids,
}

/// Moves `consensus` to the optimum of `problem`, or near it. The holders need not agree exactly.
pub(super) async fn approach(
    lane: &Lane<'_>,
    consensus: &mut Consensus,
    problem: &Problem,
    goal: Goal,
    method: Method,
) -> Result<Outcome, ClearError> {
    if method == Method::Bids && problem.is_open_to_bids(lane.coupling) {
        bidding::generate_columns(lane, consensus, problem, goal).await
    } else {
        Ok(admm::iterate(lane, consensus, problem, goal, None).await?.0)
    }
}

/// The same with an exact agreement, if there is one, in which no link carries power both ways. It narrows the
/// problem's limits to the directions that this takes.
pub(super) async fn agree(
    lane: &Lane<'_>,
    consensus: &mut Consensus,
    problem: &mut Problem,
    goal: Goal,
) -> Result<Outcome, ClearError> {
    if problem.is_open_to_bids(lane.coupling) {
        bidding::agree(lane, consensus, problem, goal).await
    } else {
        forcing::agree(lane, consensus, problem, goal).await
    }
}
