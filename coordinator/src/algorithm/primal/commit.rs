//! Commitments from several areas at once, their repair, and the fallback.

use std::collections::{BTreeMap, BTreeSet};

use tieline_common::exchange::{CommitmentId, Effort, Offer, Task};

use super::curves;
use super::dispatch::{Agreement, Dispatched, Trial};
use crate::algorithm::consensus::{Consensus, Goal, Method, Problem, approach};
use crate::algorithm::parameters::commit::{FLOW_KINK, REPAIRS, TAKE_BACK_KINK};
use crate::algorithm::parameters::{Tolerances, accuracy, time};
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::subproblems::{Coupling, Lane, Request};
use crate::{ClearError, Phase};

fn held_near(coupling: &Coupling, relaxed: &Relaxed, term: usize, area: usize) -> Offer {
    let kink = if coupling.terms()[term].is_dispatched() { FLOW_KINK } else { TAKE_BACK_KINK };
    relaxed.consensus.kinked(coupling, term, area, relaxed.spans[term], kink)
}

/// Has `areas` commit at once near the relaxation's values, each with its `task`. Returns their commitments, unless
/// one has none.
pub(in crate::algorithm) async fn near_relaxation(
    lane: &Lane<'_>,
    relaxed: &Relaxed,
    areas: &[usize],
    task: impl Fn(usize) -> Task,
) -> Result<Option<Vec<CommitmentId>>, ClearError> {
    let coupling = lane.coupling;
    let request = |&area: &usize| coupling.request(area, task(area), |term| held_near(coupling, relaxed, term, area));
    let round = lane.within_share(time::MILP).round(areas.iter().map(request)).await?;
    coupling.progress.round(Phase::Commit, None);
    Ok(areas.iter().map(|&area| round.commitment(area)).collect())
}

/// An agreement of all areas near a relaxation whose binaries are fixed. Large fleets commit last, since they round finely
/// enough to follow whatever the others' whole units ask of them.
pub(in crate::algorithm) async fn round_relaxation(
    lane: &Lane<'_>,
    relaxed: &Relaxed,
    tolerances: Tolerances,
) -> Result<Option<Agreement>, ClearError> {
    let (coupling, areas, mut relaxed) = (lane.coupling, lane.coupling.areas(), relaxed.clone());
    let leading = lead_large_fleets(lane, &mut relaxed, tolerances).await?;
    let others: Vec<usize> = coupling.areas().into_iter().filter(|area| !leading.contains_key(area)).collect();
    let Some(found) = near_relaxation(lane, &relaxed, &others, |_| tolerances.commit(None, 0, 0)).await? else {
        return Ok(None);
    };
    let commitments = leading.into_iter().chain(others.into_iter().zip(found)).collect::<BTreeMap<_, _>>();
    let commitments = commitments.into_values().collect();
    let (costs, consensus) = (vec![0.0; areas.len()], relaxed.consensus.clone());
    let draft = Agreement { commitments, costs, shedding: Vec::new(), consensus };
    repair(lane, Trial { draft, areas, spans: relaxed.spans.clone() }, tolerances.effort(None, 0)).await
}

/// Has the areas beside a large fleet commit as if it would follow, and solves the others' relaxations again for that. Returns
/// their commitments.
async fn lead_large_fleets(
    lane: &Lane<'_>,
    relaxed: &mut Relaxed,
    tolerances: Tolerances,
) -> Result<BTreeMap<usize, CommitmentId>, ClearError> {
    let coupling = lane.coupling;
    let is_large = |area: usize| coupling.subproblems[area].abilities().large_fleet;
    let leads = |&area: &usize| !is_large(area) && coupling.neighbours(area).into_iter().any(is_large);
    let offer = |term: usize, area: usize| {
        if coupling.terms()[term].is_dispatched() && is_large(coupling.across(term, area)) {
            relaxed.consensus.penalised(coupling, term, area, relaxed.spans[term], 1.0)
        } else {
            held_near(coupling, relaxed, term, area)
        }
    };
    let request = |area| coupling.request(area, tolerances.commit(None, 1, 0), |term| offer(term, area));
    let requests: Vec<Request> = coupling.areas().into_iter().filter(leads).map(request).collect();
    if requests.is_empty() {
        return Ok(BTreeMap::new());
    }
    let round = lane.within_share(time::MILP).round(requests).await?;
    let found: BTreeMap<_, _> = round.answers().filter_map(|(area, _)| Some((area, round.commitment(area)?))).collect();
    let task = |area: usize| (area, found.get(&area).map_or(Task::Relax, |&id| Task::Dispatch(id)));
    let tasks = coupling.areas().into_iter().map(task).collect();
    let problem = Problem { phase: Phase::Commit, tasks, spans: relaxed.spans.clone() };
    approach(lane, &mut relaxed.consensus, &problem, Goal::new(accuracy::GUIDE), Method::Admm).await?;
    Ok(found)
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
