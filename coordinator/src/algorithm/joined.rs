//! The same search on one subproblem that holds all areas, with the solver's own branch and bound beside it.

use futures::future::try_join;
use tieline_common::Stop;
use tieline_common::border::Day;
use tieline_common::exchange::{CommitmentId, Task};
use tieline_common::search::Tuning;
use tieline_results::{ClearError, Phase, Progress, Settings, Status};
use tokio::sync::watch;

use super::consensus::Consensus;
use super::coupling::Coupling;
use super::dual::tree::Tree;
use super::hub::Hub;
use super::primal::commit::{ALONE, alone};
use super::primal::security::if_secure;
use super::subproblem::{Simulator, Subproblem};
use super::{ladder, scheduler};

/// Its name in the statistics.
const STEP: &str = "branch and bound";

/// The latest of what a branch and bound on the whole problem has found. Both channels close when it ends.
pub struct Beside {
    pub bounds: watch::Receiver<f64>,
    pub commitments: watch::Receiver<Option<CommitmentId>>,
}

pub struct Concluded {
    pub commitment: CommitmentId,
    /// Minus infinity if there is none.
    pub bound: f64,
    /// Why the search has stopped.
    pub reason: Status,
}

/// Without a search `beside` it, the proof is made in steps, as for an agent.
pub async fn clear_joined(
    joined: &(impl Subproblem + Simulator),
    day: &Day,
    settings: &Settings,
    progress: &Progress,
    stop: &Stop,
    beside: Option<Beside>,
) -> Result<Concluded, ClearError> {
    // The border lies inside the subproblem.
    let mut day = day.clone();
    day.border.clear();
    let tuning = Tuning::without(&settings.switched_off);
    let coupling = Coupling::new(&day, vec![joined], joined, &tuning, progress);
    let hub = Hub::new(&coupling, settings, stop, None, &|_| Ok(()));
    let reason = match beside {
        Some(beside) => {
            let (reason, ()) = try_join(search(&hub, false), listen(&hub, beside)).await?;
            hub.reason_to_stop().unwrap_or(reason)
        }
        None => search(&hub, true).await?,
    };
    let (best, bound) = hub.conclude(reason).await?;
    Ok(Concluded { commitment: best.agreement.commitments[0], bound, reason })
}

async fn search(hub: &Hub<'_>, proves: bool) -> Result<Status, ClearError> {
    let (coupling, step) = (hub.coupling, hub.coupling.progress.step(ALONE));
    if let Some(first) = alone(&hub.worker(0), &Consensus::new(coupling), Task::FirstCommit).await?
        && let Some(first) = if_secure(coupling, first).await?
    {
        hub.post(ALONE, first);
    }
    drop(step);
    let climbed = ladder::climb(hub, None).await?;
    let tree = proves.then(|| Tree::new(coupling, climbed.root, climbed.ceiling));
    scheduler::improve_and_prove(hub, climbed.guide, tree).await
}

/// Posts what the other search finds, until that ends or the hub does.
async fn listen(hub: &Hub<'_>, Beside { mut bounds, mut commitments }: Beside) -> Result<(), ClearError> {
    let _step = hub.coupling.progress.step(STEP);
    let post_bounds = async {
        while has_changed(hub, &mut bounds).await {
            hub.raise_bound(STEP, Phase::Prove, *bounds.borrow_and_update());
        }
        Ok(())
    };
    let post_commitments = async {
        while has_changed(hub, &mut commitments).await {
            let Some(id) = *commitments.borrow_and_update() else { continue };
            let found = alone(&hub.worker(1), &Consensus::new(hub.coupling), Task::Dispatch(id)).await?;
            hub.offer(&hub.worker(1), STEP, found).await?;
        }
        Ok(())
    };
    try_join(post_bounds, post_commitments).await.map(drop)
}

/// Waits for news, and returns whether any has come in time.
async fn has_changed<T>(hub: &Hub<'_>, channel: &mut watch::Receiver<T>) -> bool {
    hub.end_if_proven();
    let stop = hub.worker(1).stop;
    tokio::select! {
        biased;
        changed = channel.changed() => changed.is_ok(),
        _ = tokio::time::timeout(stop.time_left(), stop.cancelled()) => false,
    }
}
