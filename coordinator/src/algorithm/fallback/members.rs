//! The fallback of members that cannot all keep to their agreed figures on this day.
//!
//! They then commit together, as one area would while its links ramp down. What each tie carries and each member brings in that
//! schedule is what the others count on if one is lost.

use tieline_common::Span;
use tieline_common::border::{Kind, Service, Term};
use tieline_common::exchange::{Effort, Task};
use tieline_results::ClearError;

use super::{Fallbacks, Lacking, secure_fallbacks};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::primal::commit::in_turns;
use crate::algorithm::primal::dispatch::{Agreement, Trial};
use crate::algorithm::round::Worker;
use crate::algorithm::subproblem::Exposure;

/// Replaces the fallbacks of each synchronous area in which a member has found none, if its members find one together.
pub(super) async fn make_up_for_lacking(worker: &Worker<'_>, fallbacks: &mut Fallbacks) -> Result<(), ClearError> {
    let coupling = worker.coupling;
    for whole in &coupling.day.market.synchronous_areas {
        let members: &Vec<usize> = &whole.areas().collect();
        let is_unable = |&member: &usize| matches!(fallbacks[member], Err(Lacking::Unable));
        if members.len() == 1 || !members.iter().any(is_unable) {
            continue;
        }
        let first = commit_together(worker, members, None).await?;
        let tighten = |exposed, _| commit_together(worker, members, Some(exposed));
        if let Some((values, found)) = secure_fallbacks(coupling, members, first, Exposure::Tighten, tighten).await? {
            coupling.agree_on_fallback(values, members);
            members.iter().zip(found).for_each(|(&member, fallback)| fallbacks[member] = Ok(fallback));
        }
    }
    Ok(())
}

/// In turns, from their `last` agreement if that has failed its simulation.
async fn commit_together(
    worker: &Worker<'_>,
    members: &[usize],
    last: Option<Agreement>,
) -> Result<Option<Agreement>, ClearError> {
    let task = |member: usize| match &last {
        None => Task::FirstCommit,
        Some(last) => {
            Task::Commit { effort: Effort { start: Some(last.commitments[member]), ..Effort::default() }, sweeps: 1 }
        }
    };
    let mut consensus = super::start(worker.coupling);
    if let Some(last) = &last {
        consensus.centres.clone_from(&last.consensus.centres);
    }
    let spans = free_among(worker.coupling, members, &consensus.centres);
    let accuracy = worker.coupling.tuning.fallback_accuracy;
    let trial = Trial { areas: members.to_vec(), accuracy, ..Trial::near(worker.coupling, &consensus, spans) };
    match in_turns(worker, trial, task).await? {
        Some(rounded) if !rounded.is_agreed => rounded.dispatched(worker, Effort::default()).await,
        rounded => Ok(rounded.and_then(|rounded| rounded.agreement())),
    }
}

/// The members may move their ties from `values`, and under full security their services too. All else stays there.
fn free_among(coupling: &Coupling, members: &[usize], values: &[f64]) -> Vec<Span> {
    let market = &coupling.day.market;
    let span = |(term, &value): (&Term, &f64)| match term.kind {
        // The monitor is released from its agreed figures too.
        Kind::Service { service: Service::Fallback, .. } if market.is_full() => Span::at(0.0),
        Kind::Service { .. } if market.is_full() => term.span,
        kind if kind.loop_label(market).is_some() => term.span,
        _ => Span::at(value),
    };
    coupling.confined(coupling.terms().iter().zip(values).map(span).collect(), members, values)
}
