//! Commitments from several areas in turns, and their repair.

use std::collections::BTreeSet;

use tieline_common::Span;
use tieline_common::exchange::{Effort, Offer, Task};
use tieline_results::{ClearError, Phase};

use super::curves;
use super::dispatch::{Agreement, Dispatched, Trial};
use crate::algorithm::consensus::{Consensus, Problem, Turns};
use crate::algorithm::round::Worker;

/// The steps' names in the statistics.
pub(in crate::algorithm) const IN_TURNS: &str = "commit in turns";
pub(in crate::algorithm) const ALONE: &str = "each area alone";
/// How often one area commits again in a repair that gains little. Its neighbours' curves are approximate, so once may not do.
const REPAIRS: u32 = 2;

/// Commitments that have been found in turns.
pub(in crate::algorithm) struct Rounded {
    pub trial: Trial,
    /// Whether the trial's draft is an agreement as it stands.
    pub is_agreed: bool,
}

/// Has the areas of `trial` answer in turns near its values, each with its `task`. `None` if one has no commitment.
pub(in crate::algorithm) async fn in_turns(
    worker: &Worker<'_>,
    mut trial: Trial,
    task: impl Fn(usize) -> Task,
) -> Result<Option<Rounded>, ClearError> {
    let (coupling, mut consensus) = (worker.coupling, trial.draft.consensus.clone());
    let _step = coupling.progress.step(IN_TURNS);
    let tasks = trial.areas.iter().map(|&area| (area, task(area))).collect();
    let mut problem = Problem { phase: Phase::Commit, tasks, spans: trial.spans.clone() };
    // With a direction for each flow, no area counts on burning power where its price is negative.
    problem.direct(coupling, 0..trial.spans.len(), &consensus.centres);
    consensus.centres = coupling.projection.nearest(&problem.spans, &consensus.centres, &worker.stop);
    let mut turns = Turns::new(coupling, consensus, problem);
    let agreed = turns.take(worker).await?;
    for &area in &trial.areas {
        let Some(commitment) = turns.commitment(area) else { return Ok(None) };
        trial.draft.commitments[area] = commitment;
    }
    let is_agreed = agreed.is_some();
    trial.draft = match agreed {
        Some(agreed) => trial.draft.with(agreed, turns.consensus),
        None => Agreement { consensus: turns.consensus, ..trial.draft },
    };
    Ok(Some(Rounded { trial, is_agreed }))
}

impl Rounded {
    pub fn agreement(&self) -> Option<Agreement> {
        self.is_agreed.then(|| self.trial.draft.clone())
    }

    /// The same commitments dispatched together, and repaired if need be. If that fails, what was agreed stands.
    pub async fn dispatched(self, worker: &Worker<'_>, effort: Effort) -> Result<Option<Agreement>, ClearError> {
        let (agreed, repaired) = (self.agreement(), repair(worker, self.trial, effort).await?);
        Ok(repaired.into_iter().chain(agreed).min_by(|a, b| a.cost().total_cmp(&b.cost())))
    }
}

/// Dispatches a trial, and has its areas commit again while their commitments are incompatible or shed load.
pub(in crate::algorithm) async fn repair(
    worker: &Worker<'_>,
    trial: Trial,
    effort: Effort,
) -> Result<Option<Agreement>, ClearError> {
    let Some(mut best) = repair_in_turns(worker, trial.clone(), effort).await? else { return Ok(None) };
    // What one area has mended may have moved the shortage to another, which has yet to commit at the flows as they are now.
    let mut has_tried = BTreeSet::new();
    while let Some(&area) = best.shedding.iter().find(|area| !has_tried.contains(*area)) {
        has_tried.insert(area);
        let mut held = Trial { draft: best.clone(), ..trial.clone() };
        commit_against(worker, &mut held, area, best.as_agreed(worker.coupling, area), effort, REPAIRS).await?;
        if held.draft.commitments != best.commitments
            && let Dispatched::Agreed(better) =
                held.dispatch(worker, Phase::Settle, best.cost() - effort.tolerance).await?
        {
            best = better;
            has_tried.retain(|&other| other == area);
        }
    }
    Ok(Some(best))
}

/// One area at a time commits again, against what its neighbours can deliver. It ends with the first turn that does not pay.
async fn repair_in_turns(
    worker: &Worker<'_>,
    mut trial: Trial,
    effort: Effort,
) -> Result<Option<Agreement>, ClearError> {
    let (areas, mut best) = (worker.coupling.areas(), None::<Agreement>);
    let (mut turns, mut was_held) = (vec![0; areas.len()], vec![false; areas.len()]);
    loop {
        let cutoff = best.as_ref().map_or(f64::INFINITY, Agreement::cost);
        let troubles: Vec<f64> = match trial.dispatch(worker, Phase::Settle, cutoff).await? {
            Dispatched::Agreed(agreement) => {
                trial.draft = best.insert(agreement).clone();
                areas.iter().map(|area| f64::from(trial.draft.shedding.contains(area))).collect()
            }
            Dispatched::Incompatible(mismatches) if best.is_none() => mismatches,
            Dispatched::Incompatible(_) | Dispatched::Dropped => return Ok(best),
        };
        // A dispatch may spread one shortage over several areas, and each then mends only its part.
        let is_gaining = best.as_ref().is_some_and(|best| best.cost() < cutoff - effort.tolerance);
        let has_turn = |&area: &usize| troubles[area] > 0.0 && (turns[area] < REPAIRS || is_gaining);
        let candidates = trial.areas.iter().copied().filter(has_turn);
        let Some(area) = candidates.min_by(|&a, &b| turns[a].cmp(&turns[b]).then(troubles[b].total_cmp(&troubles[a])))
        else {
            return Ok(best);
        };
        turns[area] += 1;
        let sweeps = turns[area].min(REPAIRS);
        if best.is_some() && (!std::mem::replace(&mut was_held[area], true) || turns[area] > REPAIRS) {
            // The neighbours deliver all that they can already. Against their curves, so steep there, the MILP would be slow.
            let offers = trial.draft.as_agreed(worker.coupling, area);
            commit_against(worker, &mut trial, area, offers, effort, sweeps).await?;
        } else {
            recommit(worker, &mut trial, area, effort, sweeps).await?;
        }
    }
}

/// Has one area commit again against its neighbours' curves. Returns whether it found a commitment.
pub(super) async fn recommit(
    worker: &Worker<'_>,
    trial: &mut Trial,
    area: usize,
    effort: Effort,
    sweeps: u32,
) -> Result<bool, ClearError> {
    let offers = curves::offers(worker, trial, area).await?;
    commit_against(worker, trial, area, offers, effort, sweeps).await
}

pub(super) async fn commit_against(
    worker: &Worker<'_>,
    trial: &mut Trial,
    area: usize,
    offers: Vec<Offer>,
    effort: Effort,
    sweeps: u32,
) -> Result<bool, ClearError> {
    let task = Task::Commit { effort: Effort { start: Some(trial.draft.commitments[area]), ..effort }, sweeps };
    let round = worker.commit(area, task, offers).await?;
    worker.coupling.progress.round(Phase::Repair, None);
    Ok(round.commitment(area).map(|id| trial.draft.commitments[area] = id).is_some())
}

/// Each area alone, at the values of the fallback. `None` if one of them cannot do without the others.
pub(in crate::algorithm) async fn alone(
    worker: &Worker<'_>,
    consensus: &Consensus,
    task: Task,
) -> Result<Option<Agreement>, ClearError> {
    let (coupling, values) = (worker.coupling, worker.coupling.fallback_values());
    let request = |area| coupling.request(area, task.clone(), |term| Offer::within(Span::at(values[term])));
    let round = worker.round(coupling.areas().into_iter().map(request)).await?;
    coupling.progress.round(Phase::Fallback, None);
    let parts = coupling.areas().into_iter().map(|area| Some((round.commitment(area)?, round.proposal(area)?.cost)));
    let mut consensus = consensus.clone();
    consensus.centres = values;
    Ok(parts.collect::<Option<(Vec<_>, Vec<_>)>>().map(|(commitments, costs)| Agreement {
        commitments,
        costs,
        shedding: Vec::new(),
        consensus,
    }))
}
