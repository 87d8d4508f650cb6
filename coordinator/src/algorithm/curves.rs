//! What an area's neighbours can deliver with their commitments fixed, and at what price.
//!
//! The neighbours are asked how far they would move at a few prices around the relaxation's, with
//! their other borders held. Their answers become the steps of a penalty, so an area that commits
//! against it sees their supply curves.

use tieline_common::exchange::{Offer, Penalty, Step, Task};

use super::consensus::range;
use super::settle::Trial;
use super::table::{Round, Seat};
use crate::ClearError;

/// The changes of price that are tried, as shares of a term's worth.
const OFFSETS: [f64; 4] = [0.04, 0.15, 0.6, 20.0];
/// What the last of them is taken to cost on average.
const LAST_SLOPE: f64 = 2.0;
/// The slope beyond the neighbours' reach. It is finite, so that two areas can approach each other in turn.
const BEYOND: f64 = 1e4;
/// A light penalty spreads a move over parallel links.
const SPREADING: f64 = 0.02;
/// The kink that holds a neighbour's other borders.
const HOLDING: f64 = 200.0;

/// Offers for `area` that stand for its neighbours in `trial`.
pub(super) async fn offers(seat: &Seat<'_>, trial: &Trial, area: usize) -> Result<Vec<Offer>, ClearError> {
    trace(seat, trial, area, &OFFSETS).await
}

/// The same with only how far they can go, which is all that matters of a take-back.
pub(super) async fn reaches(seat: &Seat<'_>, trial: &Trial, area: usize) -> Result<Vec<Offer>, ClearError> {
    trace(seat, trial, area, &OFFSETS[OFFSETS.len() - 1..]).await
}

async fn trace(seat: &Seat<'_>, trial: &Trial, area: usize, offsets: &[f64]) -> Result<Vec<Offer>, ClearError> {
    let table = seat.table;
    // Where commitments are tight a settled price may be anything up to the value of lost load.
    let consensus = &trial.draft.consensus.at_relaxed_prices(table);
    let neighbours: Vec<usize> =
        table.day.market.neighbours(area).into_iter().filter(|other| trial.areas.contains(other)).collect();
    // A positive offset draws every flow towards `area`.
    let probe = |offset: f64| {
        let offer = move |term: usize, neighbour: usize| {
            if table.across(term, neighbour) != area {
                return consensus.kinked(table, term, neighbour, trial.spans[term], HOLDING);
            }
            let offer = consensus.penalised(table, term, neighbour, trial.spans[term], SPREADING);
            Offer { price: offer.price - table.sign(term, area) * offset * consensus.worth(table, term), ..offer }
        };
        let ask = move |&neighbour: &usize| {
            table.ask(neighbour, Task::Dispatch(trial.draft.commitments[neighbour]), |term| offer(term, neighbour))
        };
        seat.round(neighbours.iter().map(ask))
    };
    let (middle, mut sides) = (probe(0.0).await?, [Vec::new(), Vec::new()]);
    for (side, direction) in sides.iter_mut().zip([1.0, -1.0]) {
        for offset in offsets {
            side.push(probe(direction * offset).await?);
        }
    }

    let offer = |&term: &usize| {
        let (spec, worth, neighbour) = (&table.terms()[term], consensus.worth(table, term), table.across(term, area));
        let offer = consensus.priced(table, term, area, trial.spans[term]);
        let centre = offer.span.nearest(middle.value(term, neighbour).unwrap_or(consensus.centres[term]));
        let steps = |rounds: &[Round], direction: f64| {
            let (mut distance, mut lower_offset, mut steps) = (0.0, 0.0, Vec::new());
            for (round, &offset) in rounds.iter().zip(offsets) {
                let width = (direction * (round.value(term, neighbour).unwrap_or(centre) - centre) - distance).max(0.0);
                // Within its limits, a take-back costs a neighbour with a fixed commitment nothing.
                let slope =
                    if spec.is_flow() { f64::midpoint(lower_offset, offset).min(LAST_SLOPE) * worth } else { 0.0 };
                steps.push(Step { width, slope });
                (distance, lower_offset) = (distance + width, offset);
            }
            steps.push(Step { width: range(spec), slope: BEYOND * worth });
            steps
        };
        let [up, down] = if table.sign(term, area) > 0.0 { [&sides[0], &sides[1]] } else { [&sides[1], &sides[0]] };
        let penalty =
            (!offer.span.is_point()).then(|| Penalty { centre, above: steps(up, 1.0), below: steps(down, -1.0) });
        Offer { penalty, ..offer }
    };
    Ok(table.held[area].iter().map(offer).collect())
}
