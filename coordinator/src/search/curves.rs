//! What an area's neighbours can deliver with their commitments fixed, and at what price.
//!
//! The neighbours are asked how far they would move at a few higher and lower prices. Their answers
//! become the steps of a penalty, so an area that commits against it sees their supply curves.

use tieline_common::exchange::{Offer, Penalty, Step, Task};

use super::consensus::range;
use super::settle::Trial;
use super::table::Seat;
use crate::ClearError;

/// The changes of price that are tried, as shares of a term's worth.
const OFFSETS: [f64; 4] = [0.03, 0.12, 0.5, 20.0];
/// The slope beyond the neighbours' reach. It is finite, so that two areas can approach each other in turn.
const BEYOND: f64 = 1e4;
/// A light penalty spreads a move over parallel links.
const SPREADING: f64 = 0.02;

/// Offers for `area` that stand for its neighbours in `trial`.
pub(super) async fn offers(seat: &Seat<'_>, trial: &Trial, area: usize) -> Result<Vec<Offer>, ClearError> {
    let (table, consensus) = (seat.table, &trial.draft.consensus);
    let neighbours: Vec<usize> =
        table.day.market.neighbours(area).into_iter().filter(|other| trial.areas.contains(other)).collect();
    // A positive offset draws every flow towards `area`.
    let towards = |term: usize| table.sign(term, area);
    let probe = |offset: f64| {
        let ask = move |&neighbour: &usize| {
            table.ask(neighbour, Task::Dispatch(trial.draft.commitments[neighbour]), |term| {
                let shared = table.across(term, neighbour) == area;
                let offer = consensus.penalised(
                    table,
                    term,
                    neighbour,
                    trial.spans[term],
                    if shared { SPREADING } else { 1.0 },
                );
                let price = if table.terms()[term].is_flow() { offer.price } else { 0.0 };
                Offer {
                    price: price - f64::from(shared) * towards(term) * offset * consensus.worth(table, term),
                    ..offer
                }
            })
        };
        seat.round(neighbours.iter().map(ask))
    };
    let mut sides = [Vec::new(), Vec::new()];
    for (side, direction) in sides.iter_mut().zip([1.0, -1.0]) {
        for offset in OFFSETS {
            side.push(probe(direction * offset).await?);
        }
    }

    let offer = |&term: &usize| {
        let (spec, worth) = (&table.terms()[term], consensus.worth(table, term));
        let mut offer = consensus.priced(table, term, area, trial.spans[term]);
        if offer.span.is_point() {
            return offer;
        }
        let reached = |side: usize| {
            sides[side].iter().filter_map(|round| round.value(term, table.across(term, area))).collect::<Vec<_>>()
        };
        let (up, down) = if towards(term) > 0.0 { (reached(0), reached(1)) } else { (reached(1), reached(0)) };
        // The agreed value may be one that the neighbour cannot deliver.
        let (most, least) =
            (up.last().copied().unwrap_or(f64::INFINITY), down.last().copied().unwrap_or(f64::NEG_INFINITY));
        let centre = offer.span.nearest(consensus.centres[term].min(most).max(least));
        let steps = |values: &[f64], direction: f64| {
            let (mut distance, mut lower_offset) = (0.0, 0.0);
            let mut steps = Vec::new();
            for (value, offset) in values.iter().zip(OFFSETS) {
                let width = (direction * (value - centre) - distance).max(0.0);
                let slope = if spec.is_flow() { (lower_offset + offset.min(4.0)) / 2.0 * worth } else { 0.0 };
                steps.push(Step { width, slope });
                (distance, lower_offset) = (distance + width, offset);
            }
            steps.push(Step { width: range(spec), slope: BEYOND * worth });
            steps
        };
        offer.penalty = Some(Penalty { centre, above: steps(&up, 1.0), below: steps(&down, -1.0) });
        Offer { price: if spec.is_flow() { offer.price } else { 0.0 }, ..offer }
    };
    Ok(table.held[area].iter().map(offer).collect())
}
