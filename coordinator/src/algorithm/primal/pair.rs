//! A change that pays only if two areas make it together, such as one stopping a unit that the other replaces.
//!
//! One area leads: for a stretch of the day it is offered prices that its neighbour would not give as things stand.
//! The neighbour follows by committing against the leader's new curves, and the leader then takes back whatever was
//! not followed.

use std::ops::Range;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::exchange::{Effort, Task};

use super::commit::recommit;
use super::curves;
use super::dispatch::{Agreement, Dispatched, Trial};
use crate::algorithm::consensus::Consensus;
use crate::algorithm::parameters::local_search::{MARGIN_HOURS, SHIFTS, TRIES};
use crate::algorithm::subproblems::{Coupling, Lane, Request};
use crate::{ClearError, Phase};

const REACH: u32 = 2;

/// The periods in which units may change for the sake of `stretch`; `None` if that is the whole horizon.
pub(super) fn window_around(coupling: &Coupling, stretch: &Range<usize>) -> Option<(usize, usize)> {
    let horizon = &coupling.day.horizon;
    let margin = horizon.periods_in(MARGIN_HOURS);
    let window = (stretch.start.saturating_sub(margin), (stretch.end + margin).min(horizon.periods()));
    Some(window).filter(|&window| window != (0, horizon.periods()))
}

/// Returns `best`, or a cheaper agreement. `relaxed` holds the relaxation's prices, and `effort` a seed.
pub(super) async fn change_together(
    lane: &Lane<'_>,
    best: Agreement,
    relaxed: &Consensus,
    effort: Effort,
) -> Result<Agreement, ClearError> {
    let (coupling, mut random) = (lane.coupling, ChaCha8Rng::seed_from_u64(u64::from(effort.seed)));
    let Some(link) = coupling.day.market.links.choose(&mut random) else { return Ok(best) };
    let (leader, follower) = if random.random() { (link.from, link.to) } else { (link.to, link.from) };
    let mut trial = Trial::around(coupling, &best, &[leader, follower]);
    let usual = curves::offers(lane, &trial, leader).await?;

    let periods = coupling.day.horizon.periods();
    for _ in 0..TRIES {
        // Ends beyond the day make a stretch that starts or ends with the day as likely as others.
        let ends = [(); 2].map(|()| random.random_range(0..periods * 3 / 2).saturating_sub(periods / 4));
        let stretch = if random.random_bool(0.2) { 0..periods } else { ends[0].min(ends[1])..ends[0].max(ends[1]) + 1 };
        let [for_flow, for_rest] = [(); 2].map(|()| SHIFTS[random.random_range(0..SHIFTS.len())]);
        let mut offers = usual.clone();
        for (offer, &term) in offers.iter_mut().zip(&coupling.held[leader]) {
            let spec = &coupling.terms()[term];
            if coupling.across(term, leader) == follower && stretch.contains(&spec.periods.start) {
                let shift = relaxed.worth(coupling, term) * if spec.is_flow() { for_flow } else { for_rest };
                *offer = relaxed.priced(coupling, term, leader, trial.spans[term]);
                offer.price += coupling.sign(term, leader) * shift;
            }
        }
        let effort =
            Effort { start: Some(best.commitments[leader]), window: window_around(coupling, &stretch), ..effort };
        let task = Task::Commit { effort, reach: REACH };
        let round = lane.round([Request { area: leader, task, offers, bidding: None }]).await?;
        if let Some(commitment) = round.commitment(leader).filter(|&id| id != best.commitments[leader]) {
            trial.draft.commitments[leader] = commitment;
            for area in [follower, leader] {
                recommit(lane, &mut trial, area, effort, REACH).await?;
            }
            if trial.draft.commitments != best.commitments
                && let Dispatched::Agreed(better) = trial.dispatch(lane, Phase::Improve, best.cost()).await?
            {
                return Ok(better);
            }
            break;
        }
    }
    Ok(best)
}
