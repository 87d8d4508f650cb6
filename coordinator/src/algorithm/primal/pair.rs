//! A change that pays only if two areas make it together, such as one stopping a unit that the other replaces.
//!
//! One area leads: for a stretch of the day it is offered prices that its neighbour would not give as things stand.
//! The neighbour follows by committing against the leader's new curves, and the leader then takes back whatever was
//! not followed.

use std::ops::Range;

use rand::distr::weighted::WeightedIndex;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::border::Kind;
use tieline_common::exchange::{Effort, Task};
use tieline_results::{ClearError, Phase};

use super::commit::recommit;
use super::curves;
use super::dispatch::{Agreement, Dispatched, Trial};
use crate::algorithm::consensus::Consensus;
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::Worker;

/// The shifts of price that draw a leader away from its commitment, as multiples of a term's scale.
const SHIFTS: [f64; 7] = [-3.0, -0.7, -0.15, 0.0, 0.15, 0.7, 3.0];
/// How many of them one pair tries.
const TRIES: usize = 4;
/// The share of those that last all day, and of those that are short. A long one mixes good hours with bad.
const ALL_DAY: f64 = 0.2;
const SHORT: f64 = 0.35;
/// Units may change for this long around a block or a stretch that changes, to start or stop for it.
const MARGIN_HOURS: f64 = 3.0;

/// The periods in which units may change for the sake of `stretch`; `None` if that is the whole horizon.
pub(super) fn window_around(coupling: &Coupling, stretch: &Range<usize>) -> Option<(usize, usize)> {
    let horizon = &coupling.day.horizon;
    let margin = horizon.periods_in(MARGIN_HOURS);
    let window = (stretch.start.saturating_sub(margin), (stretch.end + margin).min(horizon.periods()));
    Some(window).filter(|&window| window != (0, horizon.periods()))
}

/// The whole horizon, any part of it, or an hour or two beside a jump in the flow, where some unit starts or stops.
fn any_stretch(coupling: &Coupling, flows_mw: &[f64], random: &mut ChaCha8Rng) -> Range<usize> {
    let (periods, draw) = (flows_mw.len(), random.random::<f64>());
    if draw < ALL_DAY {
        0..periods
    } else if let Ok(jumps) = WeightedIndex::new(flows_mw.windows(2).map(|pair| (pair[1] - pair[0]).abs()))
        && draw < ALL_DAY + SHORT
    {
        let (jump, length) =
            (random.sample(jumps) + 1, coupling.day.horizon.periods_in(f64::from(random.random_range(1..=2))));
        if random.random() { jump..jump + length } else { jump.saturating_sub(length)..jump }
    } else {
        // Ends beyond the day make a stretch that starts or ends with the day as likely as others.
        let ends =
            [(); 2].map(|()| random.random_range(0..=periods * 3 / 2).saturating_sub(periods / 4).min(periods - 1));
        ends[0].min(ends[1])..ends[0].max(ends[1]) + 1
    }
}

/// Tries up to this many `pairs`. Returns `best`, or the first agreement that is cheaper. `relaxed` holds the relaxation's prices.
pub(super) async fn change_pairs(
    worker: &Worker<'_>,
    best: Agreement,
    relaxed: &Consensus,
    pairs: u32,
    effort: Effort,
) -> Result<Agreement, ClearError> {
    let mut random = ChaCha8Rng::seed_from_u64(u64::from(effort.seed));
    for _ in (0..pairs).take_while(|_| !worker.stop.is_due()) {
        if let Some(better) = change_pair(worker, &best, relaxed, effort, &mut random).await? {
            return Ok(better);
        }
    }
    Ok(best)
}

async fn change_pair(
    worker: &Worker<'_>,
    best: &Agreement,
    relaxed: &Consensus,
    effort: Effort,
    random: &mut ChaCha8Rng,
) -> Result<Option<Agreement>, ClearError> {
    let coupling = worker.coupling;
    let links = &coupling.day.market.links;
    let (at, is_forward) = (random.random_range(0..links.len()), random.random());
    let (leader, follower) = if is_forward { (links[at].from, links[at].to) } else { (links[at].to, links[at].from) };
    // Any member may take over from another, with or without a tie between them.
    let other_member = coupling.other_members(leader).choose(random).copied();
    let follower = other_member.filter(|_| random.random()).unwrap_or(follower);
    let between = Some(coupling.day.market.monitor(leader))
        .filter(|&monitor| other_member.is_some() && ![leader, follower].contains(&monitor));
    let present = Trial::around(coupling, best, &[leader, follower]);
    let usual = curves::offers(worker, &present, leader).await?;
    let flow = |t: usize| {
        coupling.day.border.find(Kind::Flow { link: at }, t).map_or(0.0, |term| best.consensus.centres[term])
    };
    let flows_mw: Vec<f64> = (0..coupling.day.horizon.periods()).map(flow).collect();
    for _ in 0..TRIES {
        let (mut trial, stretch) = (present.clone(), any_stretch(coupling, &flows_mw, random));
        let [for_flow, for_rest] = [(); 2].map(|()| SHIFTS[random.random_range(0..SHIFTS.len())]);
        let mut offers = usual.clone();
        for (offer, &term) in offers.iter_mut().zip(&coupling.held[leader]) {
            let spec = &coupling.terms()[term];
            let is_towards = [Some(follower), between].contains(&Some(coupling.across(term, leader)));
            let follows_suit = spec.is_dispatched() && !spec.is_flow();
            if is_towards && !follows_suit && stretch.contains(&spec.periods.start) {
                let shift = relaxed.scale(coupling, term) * if spec.is_flow() { for_flow } else { for_rest };
                *offer = relaxed.priced(coupling, term, leader, trial.spans[term]);
                offer.price += coupling.sign(term, leader) * shift;
            }
        }
        let effort =
            Effort { start: Some(best.commitments[leader]), window: window_around(coupling, &stretch), ..effort };
        let round = worker.commit(leader, Task::Commit { effort, sweeps: 1 }, offers).await?;
        if let Some(commitment) = round.commitment(leader).filter(|&id| id != best.commitments[leader]) {
            trial.draft.commitments[leader] = commitment;
            for &term in coupling.held[leader].iter().filter(|&&term| Some(coupling.across(term, leader)) == between) {
                trial.draft.consensus.centres[term] = round.value(term, leader).unwrap_or(best.consensus.centres[term]);
            }
            for area in [follower].into_iter().chain(between).chain([leader]) {
                recommit(worker, &mut trial, area, effort, 1).await?;
            }
            if trial.draft.commitments != best.commitments
                && let Dispatched::Agreed(better) = trial.dispatch(worker, Phase::Improve, best.cost()).await?
            {
                return Ok(Some(better));
            }
        }
    }
    Ok(None)
}
