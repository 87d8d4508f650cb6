//! Phase 0: each area by itself, from a commitment that needs no relaxation. It is what is published if nothing
//! better comes in time.

use super::commit::{fall_back, first_commit};
use super::consensus::Consensus;
use super::may_overlap;
use super::secure::{Secured, if_secure};
use super::table::Seat;
use crate::{ClearError, Settings};

pub(super) async fn schedule(seat: &Seat<'_>) -> Result<Option<Secured>, ClearError> {
    let Some(agreement) = fall_back(seat, &Consensus::new(seat.table), |_| first_commit(None, 0)).await? else {
        return Ok(None);
    };
    if_secure(seat.table, agreement).await
}

/// Improves that schedule in the second lane, until `is_over`. Where there are links, their relaxation
/// needs the cores more.
pub(super) async fn keep_improving(
    seat: &Seat<'_>,
    settings: &Settings,
    first: &mut Option<Secured>,
    is_over: impl Fn() -> bool,
) -> Result<(), ClearError> {
    let Some(best) = first.as_mut().filter(|_| seat.table.terms().is_empty() && may_overlap(seat.table, settings))
    else {
        return Ok(());
    };
    let seat = Seat { lane: 1, ..seat.clone() };
    for seed in (0..).take_while(|_| !is_over()) {
        let task = |area: usize| first_commit(Some(best.agreement.commitments[area]), seed);
        let Some(found) = fall_back(&seat, &best.agreement.consensus, task).await? else { break };
        if found.cost() < best.agreement.cost()
            && let Some(better) = if_secure(seat.table, found).await?
        {
            *best = better;
        }
    }
    Ok(())
}
