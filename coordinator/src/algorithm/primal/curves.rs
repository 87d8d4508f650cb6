//! What an area's neighbours can deliver with their commitments fixed, and at what price.
//!
//! The neighbours are asked how far they would move at a few prices around the relaxation's, with
//! their other borders held. Their answers become the steps of a penalty, so an area that commits
//! against it sees their supply curves.

use tieline_common::border::{Kind, Service};
use tieline_common::exchange::{Offer, Penalty, Step, Task};
use tieline_results::ClearError;

use super::dispatch::Trial;
use crate::algorithm::consensus::{Consensus, HOLDING};
use crate::algorithm::round::{Round, Worker};
use crate::algorithm::scale::range;

/// The changes of price that are tried, as multiples of a term's scale.
const OFFSETS: [f64; 4] = [0.04, 0.15, 0.6, 20.0];
/// What the last of them is taken to cost on average.
const LAST_SLOPE: f64 = 2.0;
/// The slope beyond the neighbours' limits. It is finite, so that two areas can approach each other in turn.
const BEYOND: f64 = 1e4;
/// A light penalty spreads a move over parallel links.
const SPREADING: f64 = 0.02;

/// Offers for `area` that stand for its neighbours in `trial`.
pub(super) async fn offers(worker: &Worker<'_>, trial: &Trial, area: usize) -> Result<Vec<Offer>, ClearError> {
    trace(worker, trial, area, &OFFSETS).await
}

/// The same, but a slow area keeps to the draft's values. It has room enough of its own, and would spend its search on what
/// curves promise and neighbours do not deliver.
pub(super) async fn offers_for_move(worker: &Worker<'_>, trial: &Trial, area: usize) -> Result<Vec<Offer>, ClearError> {
    match worker.coupling.is_slow(area) {
        true => Ok(trial.draft.as_agreed(worker.coupling, area)),
        false => offers(worker, trial, area).await,
    }
}

/// The same with only how far they can go, which is all that matters of a take-back.
pub(super) async fn limits(worker: &Worker<'_>, trial: &Trial, area: usize) -> Result<Vec<Offer>, ClearError> {
    trace(worker, trial, area, &OFFSETS[OFFSETS.len() - 1..]).await
}

/// The draft at the relaxation's prices. A member's terms say only what the monitor needs of it, and `area` may lean on the rest.
async fn with_all_that_members_bring(worker: &Worker<'_>, trial: &Trial, area: usize) -> Result<Consensus, ClearError> {
    let (coupling, monitor) = (worker.coupling, worker.coupling.day.market.monitor(area));
    let mut consensus = trial.draft.consensus.at_relaxed_prices(coupling);
    let other_members = coupling
        .other_members(area)
        .into_iter()
        .filter(|one| area != monitor && *one != monitor && trial.areas.contains(one));
    let is_brought = |term: usize| {
        matches!(coupling.terms()[term].kind, Kind::Service { .. }) && !coupling.terms()[term].is_dispatched()
    };
    let offer = |term: usize, other_member: usize| match is_brought(term)
        && coupling.terms()[term].holders[0] == other_member
    {
        true => Offer { price: -consensus.scale(coupling, term), ..Offer::within(trial.spans[term]) },
        false => consensus.l1_penalised(coupling, term, other_member, trial.spans[term], HOLDING),
    };
    let request =
        |one: usize| coupling.request(one, Task::Dispatch(trial.draft.commitments[one]), |term| offer(term, one));
    let requests: Vec<_> = other_members.map(request).collect();
    if !requests.is_empty() {
        let round = worker.round(requests).await?;
        for term in (0..trial.spans.len()).filter(|&term| is_brought(term)) {
            consensus.centres[term] =
                round.value(term, coupling.terms()[term].holders[0]).unwrap_or(consensus.centres[term]);
        }
    }
    Ok(consensus)
}

async fn trace(worker: &Worker<'_>, trial: &Trial, area: usize, offsets: &[f64]) -> Result<Vec<Offer>, ClearError> {
    let coupling = worker.coupling;
    // Where commitments are tight a dispatch's price may be anything up to the value of lost load.
    let consensus = &with_all_that_members_bring(worker, trial, area).await?;
    let neighbours: Vec<usize> =
        coupling.neighbours(area).into_iter().filter(|other| trial.areas.contains(other)).collect();
    // A positive offset draws every flow towards `area`. Without one, the neighbours stay as near to the draft as they can.
    let probe = |offset: Option<f64>| {
        let offer = move |term: usize, neighbour: usize| {
            let Some(offset) = offset.filter(|_| coupling.across(term, neighbour) == area) else {
                return consensus.l1_penalised(coupling, term, neighbour, trial.spans[term], HOLDING);
            };
            let offer = consensus.penalised(coupling, term, neighbour, trial.spans[term], SPREADING);
            Offer { price: offer.price - coupling.sign(term, area) * offset * consensus.scale(coupling, term), ..offer }
        };
        let request = move |&neighbour: &usize| {
            coupling
                .request(neighbour, Task::Dispatch(trial.draft.commitments[neighbour]), |term| offer(term, neighbour))
        };
        worker.round(neighbours.iter().map(request))
    };
    let (held, middle, mut sides) = (probe(None).await?, probe(Some(0.0)).await?, [Vec::new(), Vec::new()]);
    for (side, direction) in sides.iter_mut().zip([1.0, -1.0]) {
        for offset in offsets {
            side.push(probe(Some(direction * offset)).await?);
        }
    }

    let offer = |&term: &usize| {
        let (spec, scale, neighbour) =
            (&coupling.terms()[term], consensus.scale(coupling, term), coupling.across(term, area));
        // The reserve is a product of φ and all members' droop, so neither moves by itself.
        if matches!(spec.kind, Kind::Service { service: Service::Level | Service::Reserve, .. }) {
            return trial.draft.consensus.penalised(coupling, term, area, trial.spans[term], 1.0);
        }
        let offer = consensus.priced(coupling, term, area, trial.spans[term]);
        let centre = offer.span.nearest(middle.value(term, neighbour).unwrap_or(consensus.centres[term]));
        let steps = |rounds: &[Round], direction: f64| {
            let (mut distance, mut lower_offset, mut steps) = (0.0, 0.0, Vec::new());
            for (round, &offset) in rounds.iter().zip(offsets) {
                let away = |round: &Round| direction * (round.value(term, neighbour).unwrap_or(centre) - centre);
                // All terms are drawn the same way at once, so the draft may lie beyond every probe on some.
                let farthest =
                    if offset == OFFSETS[OFFSETS.len() - 1] { away(round).max(away(&held)) } else { away(round) };
                let width = (farthest - distance).max(0.0);
                // Within its limits, a take-back costs a neighbour with a fixed commitment nothing.
                let slope = if spec.is_dispatched() {
                    f64::midpoint(lower_offset, offset).min(LAST_SLOPE) * scale
                } else {
                    0.0
                };
                steps.push(Step { width, slope });
                (distance, lower_offset) = (distance + width, offset);
            }
            steps.push(Step { width: range(spec), slope: BEYOND * scale });
            steps
        };
        let [up, down] = if coupling.sign(term, area) > 0.0 { [&sides[0], &sides[1]] } else { [&sides[1], &sides[0]] };
        let penalty =
            (!offer.span.is_point()).then(|| Penalty { centre, above: steps(up, 1.0), below: steps(down, -1.0) });
        Offer { penalty, ..offer }
    };
    Ok(coupling.held[area].iter().map(offer).collect())
}
