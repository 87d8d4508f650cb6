//! Local search and the proof, side by side.
//!
//! Each takes one step, a *pass*, and sees the other's progress only once both have ended. So the outcome does not depend on which
//! is faster, unless one runs out of [`patience`] and goes on.

use futures::StreamExt;
use futures::future::Either;
use futures::stream::FuturesUnordered;
use tieline_common::Stop;
use tieline_results::{ClearError, Status};

use super::consensus::Consensus;
use super::dual::tree::{Target, Tree};
use super::hub::Hub;
use super::primal::local_search::LocalSearch;
use super::round::Suggestion;

/// A step has the state of its search while it runs, and gives it back at its end.
enum Ended {
    Move(Box<LocalSearch>),
    Proof(Box<Tree>, Vec<Suggestion>),
}

/// The seconds for which one waits for the other. A work limit asks for a run that repeats, and a slow area leaves no time to wait.
fn patience(hub: &Hub) -> f64 {
    match hub.settings.work_limit {
        Some(_) => f64::INFINITY,
        None if hub.coupling.has_slow_area() => 0.0,
        None => hub.coupling.tuning.patience * hub.settings.time_limit,
    }
}

/// `guide` is the relaxation's state near the best schedule. Returns why the search has stopped.
pub(super) async fn improve_and_prove(
    hub: &Hub<'_>,
    guide: Consensus,
    tree: Option<Tree>,
) -> Result<Status, ClearError> {
    let (coupling, mut running) = (hub.coupling, FuturesUnordered::new());
    let (mut idle_moves, mut idle_tree) = (Some(Box::new(LocalSearch::new(guide))), tree.map(Box::new));
    let (mut suggestions, mut passes) = (Vec::new(), 0);
    // A slow area's search for commitments has work for all its cores, and its MILP would take one for long.
    let mut milps_wait = coupling.areas().into_iter().all(|area| coupling.is_slow(area));
    loop {
        hub.note_advance()?;
        hub.end_if_proven();
        let target = Target::of(hub);
        let is_worked_out = target.best.is_some() && hub.settings.work_limit.is_some_and(|limit| passes >= limit);
        let reason = hub.reason_to_stop().or(is_worked_out.then_some(Status::WorkLimit));

        let has_move =
            |moves: &LocalSearch| (target.best.is_some() && !moves.is_exhausted(hub)) || moves.is_new(&suggestions);
        if let Some(moves) = idle_moves.take_if(|moves| reason.is_none() && has_move(moves)) {
            running.push(Either::Left(improve(hub, moves, std::mem::take(&mut suggestions))));
        }
        let is_alone = idle_moves.is_some();
        let is_due = |tree: &Tree| is_alone || !milps_wait || tree.may_refine(coupling, &target);
        if let Some(tree) =
            idle_tree.take_if(|tree| reason.is_none() && tree.has_work(&target, is_alone) && is_due(tree))
        {
            running.push(Either::Right(prove(hub, tree, target, is_alone)));
        }

        let patience = Stop::default().within(patience(hub));
        let Some(first) = running.next().await else { return Ok(reason.unwrap_or(Status::Stalled)) };
        let second = tokio::time::timeout(patience.time_left(), running.next()).await.unwrap_or_default();
        for ended in [first].into_iter().chain(second) {
            match ended? {
                Ended::Move(moves) => {
                    milps_wait &= moves.is_gaining();
                    idle_moves = Some(moves);
                }
                Ended::Proof(tree, found) => (idle_tree, suggestions) = (Some(tree), found),
            }
        }
        passes += 1;
    }
}

async fn improve(
    hub: &Hub<'_>,
    mut moves: Box<LocalSearch>,
    suggestions: Vec<Suggestion>,
) -> Result<Ended, ClearError> {
    let before = hub.cost();
    moves.follow(hub, &suggestions).await?;
    if hub.cost() == before {
        moves.take_next(hub).await?;
    }
    Ok(Ended::Move(moves))
}

/// By itself the proof takes the first worker, which may use all cores.
async fn prove(hub: &Hub<'_>, mut tree: Box<Tree>, target: Target, is_alone: bool) -> Result<Ended, ClearError> {
    let suggestions = tree.advance(hub, &hub.worker(usize::from(!is_alone)), &target).await?;
    Ok(Ended::Proof(tree, suggestions))
}
