//! The same search on one subproblem that holds all areas, with the solver's own branch and bound beside it.

use futures::future::try_join;
use tieline_common::Stop;
use tieline_common::border::{Day, Term};
use tieline_common::exchange::{CommitmentId, Offer, Task};
use tieline_common::search::Tuning;
use tieline_results::{ClearError, Phase, Progress, Settings, Status};
use tokio::sync::watch;

use super::consensus::{Consensus, Goal};
use super::coupling::Coupling;
use super::dual::tree::Tree;
use super::hub::Hub;
use super::primal::commit::{ALONE, alone};
use super::primal::dive;
use super::primal::security::if_secure;
use super::projection::Projection;
use super::relaxation::{self, Relaxed};
use super::round::Worker;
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
    let mut without_terms = day.clone();
    without_terms.border.clear();
    let tuning = Tuning::without(&settings.switched_off);
    let coupling = Coupling::new(&without_terms, vec![joined], joined, &tuning, progress);
    let hub = Hub::new(&coupling, settings, stop, None, &|_| Ok(()));
    let reason = match beside {
        Some(beside) => {
            let (reason, ()) = try_join(search(&hub, day, false), listen(&hub, beside)).await?;
            hub.reason_to_stop().unwrap_or(reason)
        }
        None => search(&hub, day, true).await?,
    };
    let (best, bound) = hub.conclude(reason).await?;
    Ok(Concluded { commitment: best.agreement.commitments[0], bound, reason })
}

async fn search(hub: &Hub<'_>, day: &Day, proves: bool) -> Result<Status, ClearError> {
    let (coupling, step) = (hub.coupling, hub.coupling.progress.step(ALONE));
    if let Some(first) = alone(&hub.worker(0), &Consensus::new(coupling), Task::FirstCommit).await?
        && let Some(first) = if_secure(coupling, first).await?
    {
        hub.post(ALONE, first);
    }
    drop(step);
    commit_under_whole_border(hub, day).await?;
    hub.end_if_proven();
    let climbed = ladder::climb(hub, None).await?;
    let tree = proves.then(|| Tree::new(coupling, climbed.root, climbed.ceiling));
    scheduler::improve_and_prove(hub, climbed.guide, tree).await
}

/// The border's binaries are worth more than any unit's, so they are chosen first and by the same dive as among agents. Only this
/// step sees the terms of `day`.
async fn commit_under_whole_border(hub: &Hub<'_>, day: &Day) -> Result<(), ClearError> {
    let (progress, terms) = (hub.coupling.progress, Vec::from_iter(0..day.border.terms.len()));
    if !day.border.terms.iter().any(Term::is_binary) {
        return Ok(());
    }
    let coupling = hub.coupling.on(day, Projection::new(day, [(&terms[..], hub.coupling.subproblems[0].rules())]));
    let worker = Worker { coupling: &coupling, index: 0, stop: hub.worker(0).stop };
    let (step, mut root) =
        (progress.step(relaxation::STEP), Relaxed::unsolved(coupling.spans(), Consensus::new(&coupling)));
    root.advance(&worker, Phase::Price, &[0], Goal::new(coupling.tuning.root_accuracy)).await?;
    progress.proved_by(step.name, Phase::Price, root.bound);
    hub.take_in_relaxation(root.estimate, &Consensus::new(hub.coupling));
    drop(step);
    if !root.estimate.is_finite() {
        return Ok(());
    }

    let step = progress.step(dive::STEP);
    let chosen = dive::choose_binaries(&worker, coupling.tuning.dive_time, &[0], &root).await?;
    drop(step);
    let (step, offers) = (progress.step("commit near the relaxation"), chosen.as_ref().unwrap_or(&root).spans.iter());
    let task = Task::Commit { effort: hub.effort(0), sweeps: 0 };
    if let Some(id) = worker.commit(0, task, offers.copied().map(Offer::within).collect()).await?.commitment(0) {
        offer(hub, 0, step.name, id).await?;
    }
    hub.raise_bound(relaxation::STEP, Phase::Price, root.bound);
    Ok(())
}

/// Dispatches a commitment with this `worker`, and offers it to the hub.
async fn offer(hub: &Hub<'_>, worker: usize, step: &'static str, id: CommitmentId) -> Result<(), ClearError> {
    let found = alone(&hub.worker(worker), &Consensus::new(hub.coupling), Task::Dispatch(id)).await?;
    hub.offer(&hub.worker(worker), step, found).await.map(drop)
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
            offer(hub, 1, STEP, id).await?;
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
