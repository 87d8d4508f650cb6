//! The fallback of members that cannot all bring their agreed figures on this day.
//!
//! They then commit together, as one area would while its links ramp down. What each brings in that schedule is what the others
//! count on if it is lost.

use tieline_common::Span;
use tieline_common::border::{Kind, Service, Term};
use tieline_common::exchange::{Effort, Task};
use tieline_results::ClearError;

use super::commit::in_turns;
use super::dispatch::{Agreement, Trial};
use super::first::{Fallback, Fallbacks, Lacking, Part, first_commit, simulate};
use crate::algorithm::consensus::Consensus;
use crate::algorithm::parameters::search::TIGHTENINGS;
use crate::algorithm::parameters::{accuracy, commit};
use crate::algorithm::subproblems::{Coupling, Exposure, Lane};

/// Replaces the fallbacks of each synchronous area in which a member has found none, if its members find one together.
pub(super) async fn make_up_for_lacking(lane: &Lane<'_>, fallbacks: &mut Fallbacks) -> Result<(), ClearError> {
    let market = &lane.coupling.day.market;
    for whole in market.synchronous_areas.iter().filter(|_| market.is_full()) {
        let members: Vec<usize> = whole.areas().collect();
        let is_unable = |&member: &usize| matches!(fallbacks[member], Err(Lacking::Unable));
        if members.len() > 1
            && members.iter().any(is_unable)
            && let Some(found) = commit_together(lane, &members).await?
        {
            for (&member, fallback) in members.iter().zip(found) {
                fallbacks[member] = Ok(fallback);
            }
        }
    }
    Ok(())
}

/// A fallback for each member, in their order.
async fn commit_together(lane: &Lane<'_>, members: &[usize]) -> Result<Option<Vec<Fallback>>, ClearError> {
    let coupling = lane.coupling;
    let effort = Effort { max_nodes: Some(commit::NODES), ..Effort::default() };
    let mut last: Option<Agreement> = None;
    for _ in 0..TIGHTENINGS {
        let task = |member: usize| match &last {
            None => first_commit(None, 0),
            Some(last) => Task::Commit { effort: Effort { start: Some(last.commitments[member]), ..effort }, reach: 1 },
        };
        let values = last.as_ref().map_or_else(|| coupling.fallback_values(), |last| last.consensus.centres.clone());
        let Some(rounded) = in_turns(lane, trial(coupling, members, values), task).await? else { break };
        let agreement = match rounded.agreement() {
            None => rounded.dispatched(lane, effort).await?,
            agreed => agreed,
        };
        let Some(agreement) = agreement else { break };
        let own = |&member: &usize| Part {
            area: member,
            commitment: agreement.commitments[member],
            cost: agreement.costs[member],
        };
        let parts: Vec<Part> = members.iter().map(own).collect();
        let found = simulate(coupling, &parts, &agreement.consensus.centres, Exposure::Tighten).await?;
        let exposed = members.iter().zip(&found).filter(|(_, own)| !own.checked.insecure(coupling.day).is_empty());
        let exposed: Vec<&String> = exposed.map(|(&member, _)| &coupling.day.market.areas[member]).collect();
        if exposed.is_empty() {
            coupling.agree_on_fallback(agreement.consensus.centres, members);
            return Ok(Some(found));
        }
        coupling.progress.tightening(exposed);
        last = Some(agreement);
    }
    Ok(None)
}

/// The members are free to move their ties and services from `values`. The links and all other areas stay there.
fn trial(coupling: &Coupling, members: &[usize], values: Vec<f64>) -> Trial {
    let span = |(term, &value): (&Term, &f64)| match term.kind {
        // The monitor is released from its agreed figures too.
        Kind::Service { service: Service::Fallback, .. } => Span::at(0.0),
        Kind::Service { .. } => term.span,
        kind if kind.loop_label(&coupling.day.market).is_some() => term.span,
        _ => Span::at(value),
    };
    let spans = coupling.confined(coupling.terms().iter().zip(&values).map(span).collect(), members, &values);
    let mut consensus = Consensus::new(coupling);
    consensus.centres = values;
    Trial { areas: members.to_vec(), accuracy: accuracy::LOOPS, ..Trial::near(coupling, &consensus, spans) }
}
