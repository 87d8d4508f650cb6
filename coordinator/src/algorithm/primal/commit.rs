//! Commitments from several areas in turns, their repair, and the fallback.

use std::collections::BTreeSet;

use tieline_common::exchange::{Effort, Offer, Task};
use tieline_results::{ClearError, Phase};

use super::curves;
use super::dispatch::{Agreement, Dispatched, Trial};
use crate::algorithm::consensus::{Consensus, Problem, Turns};
use crate::algorithm::parameters::commit::REPAIRS;
use crate::algorithm::parameters::time;
use crate::algorithm::subproblems::{Lane, Request};

/// The step's name in the statistics.
pub(in crate::algorithm) const IN_TURNS: &str = "commit in turns";

/// Commitments that have been found in turns.
pub(in crate::algorithm) struct Rounded {
    pub trial: Trial,
    /// Whether the trial's draft is an agreement as it stands.
    pub is_agreed: bool,
}

/// Has the areas of `trial` answer in turns near its values, each with its `task`. `None` if one has no commitment.
pub(in crate::algorithm) async fn in_turns(
    lane: &Lane<'_>,
    mut trial: Trial,
    task: impl Fn(usize) -> Task,
) -> Result<Option<Rounded>, ClearError> {
    let (coupling, mut consensus) = (lane.coupling, trial.draft.consensus.clone());
    let _step = coupling.progress.step(IN_TURNS);
    let tasks = trial.areas.iter().map(|&area| (area, task(area))).collect();
    let mut problem = Problem { phase: Phase::Commit, tasks, spans: trial.spans.clone() };
    // With a direction for each flow, no area counts on burning power where its price is negative.
    problem.direct(coupling, 0..trial.spans.len(), &consensus.centres);
    consensus.centres = coupling.projection.nearest(&problem.spans, &consensus.centres, &lane.stop);
    let mut turns = Turns::new(coupling, consensus, problem);
    let agreed = turns.take(lane).await?;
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
    pub async fn dispatched(self, lane: &Lane<'_>, effort: Effort) -> Result<Option<Agreement>, ClearError> {
        let (agreed, repaired) = (self.agreement(), repair(lane, self.trial, effort).await?);
        Ok(repaired.into_iter().chain(agreed).min_by(|a, b| a.cost().total_cmp(&b.cost())))
    }
}

/// Dispatches a trial, and has its areas commit again while their commitments are incompatible or shed load.
pub(in crate::algorithm) async fn repair(
    lane: &Lane<'_>,
    trial: Trial,
    effort: Effort,
) -> Result<Option<Agreement>, ClearError> {
    let Some(mut best) = repair_in_turns(lane, trial.clone(), effort).await? else { return Ok(None) };
    // What one area has mended may have moved the shortage to another, which has yet to commit at the flows as they are now.
    let mut has_tried = BTreeSet::new();
    while let Some(&area) = best.shedding.iter().find(|area| !has_tried.contains(*area)) {
        has_tried.insert(area);
        let mut held = Trial { draft: best.clone(), ..trial.clone() };
        commit_against(lane, &mut held, area, best.as_agreed(lane.coupling, area), effort, REPAIRS).await?;
        if held.draft.commitments != best.commitments
            && let Dispatched::Agreed(better) =
                held.dispatch(lane, Phase::Settle, best.cost() - effort.tolerance).await?
        {
            best = better;
            has_tried.retain(|&other| other == area);
        }
    }
    Ok(Some(best))
}

/// One area at a time commits again, against what its neighbours can deliver. It ends with the first turn that does not pay.
async fn repair_in_turns(lane: &Lane<'_>, mut trial: Trial, effort: Effort) -> Result<Option<Agreement>, ClearError> {
    let (areas, mut best) = (lane.coupling.areas(), None::<Agreement>);
    let (mut turns, mut was_held) = (vec![0; areas.len()], vec![false; areas.len()]);
    loop {
        let cutoff = best.as_ref().map_or(f64::INFINITY, Agreement::cost);
        let troubles: Vec<f64> = match trial.dispatch(lane, Phase::Settle, cutoff).await? {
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
        let reach = turns[area].min(REPAIRS);
        if best.is_some() && (!std::mem::replace(&mut was_held[area], true) || turns[area] > REPAIRS) {
            // The neighbours deliver all that they can already. Against their curves, so steep there, the MILP would be slow.
            let offers = trial.draft.as_agreed(lane.coupling, area);
            commit_against(lane, &mut trial, area, offers, effort, reach).await?;
        } else {
            recommit(lane, &mut trial, area, effort, reach).await?;
        }
    }
}

/// Has one area commit again against its neighbours' curves. Returns whether it found a commitment.
pub(super) async fn recommit(
    lane: &Lane<'_>,
    trial: &mut Trial,
    area: usize,
    effort: Effort,
    reach: u32,
) -> Result<bool, ClearError> {
    let offers = curves::offers(lane, trial, area).await?;
    commit_against(lane, trial, area, offers, effort, reach).await
}

async fn commit_against(
    lane: &Lane<'_>,
    trial: &mut Trial,
    area: usize,
    offers: Vec<Offer>,
    effort: Effort,
    reach: u32,
) -> Result<bool, ClearError> {
    let task = Task::Commit { effort: Effort { start: Some(trial.draft.commitments[area]), ..effort }, reach };
    let round = lane.within_share(time::MILP).round([Request { area, task, offers, bidding: None }]).await?;
    lane.coupling.progress.round(Phase::Repair, None);
    Ok(round.commitment(area).map(|id| trial.draft.commitments[area] = id).is_some())
}

/// Each area alone, at the values of the fallback. `None` if one of them cannot do without the others.
pub(in crate::algorithm) async fn fall_back(
    lane: &Lane<'_>,
    consensus: &Consensus,
    task: impl Fn(usize) -> Task,
) -> Result<Option<Agreement>, ClearError> {
    let coupling = lane.coupling;
    let request = |area| super::first::alone(coupling, area, task(area));
    let round = lane.round(coupling.areas().into_iter().map(request)).await?;
    coupling.progress.round(Phase::Fallback, None);
    let parts = coupling.areas().into_iter().map(|area| Some((round.commitment(area)?, round.proposal(area)?.cost)));
    let mut consensus = consensus.clone();
    consensus.centres = coupling.fallback_values();
    Ok(parts.collect::<Option<(Vec<_>, Vec<_>)>>().map(|(commitments, costs)| Agreement {
        commitments,
        costs,
        shedding: Vec::new(),
        consensus,
    }))
}
