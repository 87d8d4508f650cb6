//! The first schedule: each area by itself, from a commitment that needs no relaxation. It is what is published if
//! nothing better comes in time.

use tieline_common::exchange::{CommitmentId, Effort, Task};

use super::commit::fall_back;
use super::security::{Incumbent, if_secure};
use crate::ClearError;
use crate::algorithm::consensus::Consensus;
use crate::algorithm::parameters::{commit, time};
use crate::algorithm::subproblems::Lane;

/// Any commitment, or a better one than `start`, before the scale of the costs is known.
pub fn first_commit(start: Option<CommitmentId>, seed: u32) -> Task {
    Task::FirstCommit(Effort { start, max_nodes: Some(1), seed, ..Effort::default() })
}

/// Whether a large fleet's schedule is near enough to its relaxation that improving it is quicker than diving for another.
pub fn is_good_start(cost: f64, relaxed: f64) -> bool {
    cost - relaxed <= commit::GOOD_START * relaxed.abs()
}

pub(in crate::algorithm) async fn schedule(lane: &Lane<'_>) -> Result<Option<Incumbent>, ClearError> {
    let lane = lane.within_share(time::FIRST_SCHEDULE);
    match fall_back(&lane, &Consensus::new(lane.coupling), |_| first_commit(None, 0)).await? {
        Some(agreement) => if_secure(lane.coupling, agreement).await,
        None => Ok(None),
    }
}

/// Improves that schedule until `is_over`.
pub(in crate::algorithm) async fn keep_improving(
    lane: &Lane<'_>,
    best: &mut Incumbent,
    is_over: impl Fn() -> bool,
) -> Result<(), ClearError> {
    for seed in (0..).take_while(|_| !is_over()) {
        let task = |area: usize| first_commit(Some(best.agreement.commitments[area]), seed);
        let Some(found) = fall_back(lane, &best.agreement.consensus, task).await? else { break };
        if found.cost() < best.agreement.cost()
            && let Some(better) = if_secure(lane.coupling, found).await?
        {
            *best = better;
        }
    }
    Ok(())
}
