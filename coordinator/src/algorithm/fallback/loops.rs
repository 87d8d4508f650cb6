//! The flows and angles at ties in loops, for the fallback.
//!
//! No member could hold those by itself at figures that were fixed beforehand. So each commits with its ties near the market
//! file's flows and at any angle, and one dispatch then finds the power flow that these commitments have in common.
//!
//! The same is done for the other ties of a member that cannot take the ramp-down of its links by itself.

use std::collections::BTreeMap;

use tieline_common::Span;
use tieline_common::exchange::{Answer, CommitmentId, Effort, Offer, Task};
use tieline_results::{ClearError, Phase};

use super::commit::repair;
use super::dispatch::{Agreement, Trial};
use crate::algorithm::consensus::{Consensus, Goal, agree};
use crate::algorithm::parameters::{accuracy, commit};
use crate::algorithm::subproblems::{Coupling, Lane};

/// Has every area answer `task` for its fallback. Where members agree on their ties, that becomes the coupling's fallback, and
/// is returned by area as a commitment with its cost. The other answers come as they are.
pub(super) async fn commit_and_agree(
    lane: &Lane<'_>,
    task: Task,
) -> Result<(Vec<Answer>, BTreeMap<usize, (CommitmentId, f64)>), ClearError> {
    let coupling = lane.coupling;
    let mut open: Vec<bool> = coupling.terms().iter().map(|term| term.kind.is_of_loop(&coupling.day.market)).collect();
    let (mut answers, mut agreement) = with_open_terms(lane, &task, &open).await?;

    let mut wider = open.clone();
    for area in coupling.areas().into_iter().filter(|&area| answers[area].proposal.is_none()) {
        for &term in &coupling.held[area] {
            wider[term] |= coupling.terms()[term].kind.loop_label(&coupling.day.market).is_some();
        }
    }
    // Under full security such members commit together instead, which moves their services too.
    if wider != open
        && !coupling.day.market.is_full()
        && let found @ (_, Some(_)) = with_open_terms(lane, &task, &wider).await?
    {
        ((answers, agreement), open) = (found, wider);
    }
    let Some(Agreement { commitments, costs, consensus, .. }) = agreement else {
        return Ok((answers, BTreeMap::new()));
    };
    let areas = holders(coupling, &open);
    coupling.agree_on_fallback(consensus.centres, &areas);
    Ok((answers, areas.into_iter().map(|area| (area, (commitments[area], costs[area]))).collect()))
}

fn holders(coupling: &Coupling, open: &[bool]) -> Vec<usize> {
    coupling.areas().into_iter().filter(|&area| coupling.held[area].iter().any(|&term| open[term])).collect()
}

/// Every area's answer, and what the holders of the `open` terms agree on.
async fn with_open_terms(
    lane: &Lane<'_>,
    task: &Task,
    open: &[bool],
) -> Result<(Vec<Answer>, Option<Agreement>), ClearError> {
    let coupling = lane.coupling;
    let mut consensus = Consensus::new(coupling);
    consensus.centres = coupling.fallback_values();
    let span = |term: usize| if open[term] { coupling.terms()[term].span } else { Span::at(consensus.centres[term]) };
    let spans: Vec<Span> = (0..open.len()).map(span).collect();
    let offer = |term: usize, area: usize| match coupling.terms()[term].is_flow() {
        true => consensus.l1_penalised(coupling, term, area, spans[term], commit::LOOP_SLOPE),
        false => Offer::within(spans[term]),
    };
    let request = |area| coupling.request(area, task.clone(), |term| offer(term, area));
    let round = lane.round(coupling.areas().into_iter().map(request)).await?;
    coupling.progress.round(Phase::Fallback, None);
    let answers: Vec<Answer> = round.answers().map(|(_, answer)| answer.clone()).collect();

    let areas = holders(coupling, open);
    if areas.is_empty() || areas.iter().any(|&area| round.commitment(area).is_none()) {
        return Ok((answers, None));
    }
    let mut trial = Trial { areas: areas.clone(), ..Trial::near(coupling, &consensus, spans) };
    for &area in &areas {
        trial.draft.commitments[area] = round.commitment(area).unwrap_or(CommitmentId(0));
    }
    let outcome = agree(lane, &mut consensus, &mut trial.problem(Phase::Fallback), Goal::new(accuracy::LOOPS)).await?;
    let agreement = match outcome.agreed {
        Some(agreed) => Some(trial.draft.with(agreed, consensus)),
        None => repair(lane, trial, Effort { max_nodes: Some(1), ..Effort::default() }).await?,
    };
    Ok((answers, agreement))
}
