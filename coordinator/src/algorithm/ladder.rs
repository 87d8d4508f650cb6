//! From the fallback to a schedule that trades. Each rung is a whole schedule, and a step that fails leaves the one below.

use tieline_common::exchange::{Effort, Task};
use tieline_common::search::Accuracy;
use tieline_results::{ClearError, Phase, Status};

use super::consensus::Consensus;
use super::explain::explain;
use super::hub::{Checkpoint, Hub};
use super::primal::dispatch::{self, Agreement, Trial};
use super::primal::security::finishing_s;
use super::primal::{commit, dive};
use super::relaxation::{self, Relaxed};

/// Exact prices take about this many times as long as a dispatch.
const PRICING: f64 = 5.0;

/// What the ladder leaves to local search and to the proof.
pub(super) struct Climbed {
    pub root: Relaxed,
    /// The relaxation's state with the border's binaries fixed.
    pub guide: Consensus,
    /// What it costs then. No split of the relaxation takes the bound beyond that.
    pub ceiling: f64,
}

pub(super) async fn climb(hub: &Hub<'_>, resumed: Option<Checkpoint>) -> Result<Climbed, ClearError> {
    let (coupling, worker) = (hub.coupling, hub.worker(0));
    let root = Relaxed::root(&worker).await?;
    if root.is_infeasible() && hub.best().is_none() {
        return Err(explain(coupling, Status::Stalled).await?);
    }
    hub.take_in_relaxation(root.estimate, &root.consensus);
    coupling.progress.proved_by(relaxation::STEP, Phase::Price, root.bound);
    let is_resumed = hub.resume(resumed).await?;

    let step = coupling.progress.step(dive::STEP);
    let chosen = dive::choose_binaries(&worker, coupling.tuning.dive_time, &coupling.areas(), &root).await?;
    drop(step);

    let mut trades = is_resumed;
    if let Some(chosen) = chosen.as_ref().filter(|_| !is_resumed) {
        trades = commit_near(hub, chosen).await?;
    }
    if !trades && !coupling.terms().is_empty() {
        let alone = commit::alone(&worker, &root.consensus, Task::Commit { effort: hub.effort(0), sweeps: 0 }).await?;
        hub.offer(&worker, commit::ALONE, alone).await?;
    }
    // The hub hears of the bound only now, since a schedule that trades is wanted even if the fallback is within the gap.
    hub.raise_bound(relaxation::STEP, Phase::Price, root.bound);
    hub.leave(PRICING * coupling.progress.mean_seconds(dispatch::STEP) + finishing_s(coupling));
    let ceiling = chosen.as_ref().map_or(f64::NEG_INFINITY, |chosen| chosen.estimate);
    Ok(Climbed { guide: chosen.map_or_else(|| root.consensus.clone(), |chosen| chosen.consensus), root, ceiling })
}

/// Has the areas commit near a relaxation whose binaries are whole, and dispatches them together. Returns whether that is the
/// best schedule so far.
async fn commit_near(hub: &Hub<'_>, chosen: &Relaxed) -> Result<bool, ClearError> {
    let (coupling, worker) = (hub.coupling, hub.worker(0));
    let mut trial = Trial::near(coupling, &chosen.consensus, chosen.spans.clone());
    if coupling.has_slow_area() {
        // The last digits can wait for the prices.
        let share = (hub.settings.gap / 50.0).clamp(trial.accuracy.share, 5e-4);
        trial.accuracy = Accuracy { share, ..trial.accuracy };
    }
    // Without terms the first schedule has the same border, and so is a start.
    let first = hub.best().filter(|_| coupling.terms().is_empty());
    let task = |area: usize| {
        let start = first.as_ref().map(|first| first.commitments[area]);
        Task::Commit { effort: Effort { start, ..hub.effort(0) }, sweeps: 0 }
    };

    let committing = worker.within_share(coupling.tuning.commitment_time);
    let Some(rounded) = commit::in_turns(&committing, trial, task).await? else { return Ok(false) };
    let undispatched = rounded.agreement();
    let dispatched = rounded.dispatched(&committing, hub.effort(0)).await?;
    let is_other = undispatched.as_ref().map(Agreement::cost) != dispatched.as_ref().map(Agreement::cost);
    let is_best = hub.offer(&worker, commit::IN_TURNS, dispatched).await?;
    Ok(is_best || (is_other && hub.offer(&worker, commit::IN_TURNS, undispatched).await?))
}
