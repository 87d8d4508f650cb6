//! A change that pays only if two areas make it together, such as one stopping a unit that the
//! other replaces.
//!
//! One area leads: for a random stretch of the day it is offered a price that its neighbour would
//! not give as things stand. The neighbour follows by committing against the leader's new curves,
//! and the leader then takes back whatever was not followed.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::commit::{Care, recommit};
use super::consensus::Consensus;
use super::curves;
use super::settle::{Agreement, Settled, Trial};
use super::table::{Ask, Seat};
use crate::{ClearError, Phase};

/// The shifts of price that tempt the leader, as shares of a term's worth.
const TEMPTATIONS: [f64; 7] = [-3.0, -0.7, -0.15, 0.0, 0.15, 0.7, 3.0];
/// How many temptations are tried before the leader is taken to be content.
const TRIES: usize = 4;
const REACH: u32 = 2;

/// Returns `best`, or a cheaper agreement. `relaxed` holds the relaxation's prices.
pub(super) async fn lead(
    seat: &Seat<'_>,
    best: Agreement,
    relaxed: &Consensus,
    care: Care,
    seed: u32,
) -> Result<Agreement, ClearError> {
    let (table, mut random) = (seat.table, ChaCha8Rng::seed_from_u64(u64::from(seed)));
    let Some(link) = table.day.market.links.choose(&mut random) else { return Ok(best) };
    let (leader, follower) = if random.random() { (link.from, link.to) } else { (link.to, link.from) };
    let mut trial = Trial::around(table, &best, &[leader, follower]);
    let usual = curves::offers(seat, &trial, leader).await?;

    let periods = table.day.horizon.periods();
    for _ in 0..TRIES {
        // Ends beyond the day make a stretch that starts or ends with the day as likely as others.
        let ends = [(); 2].map(|()| random.random_range(0..periods * 3 / 2).saturating_sub(periods / 4));
        let stretch = if random.random_bool(0.2) { 0..=periods } else { ends[0].min(ends[1])..=ends[0].max(ends[1]) };
        let [for_flow, for_rest] = [(); 2].map(|()| TEMPTATIONS[random.random_range(0..TEMPTATIONS.len())]);
        let mut offers = usual.clone();
        for (offer, &term) in offers.iter_mut().zip(&table.held[leader]) {
            let spec = &table.terms()[term];
            if table.across(term, leader) == follower && stretch.contains(&spec.periods.start) {
                *offer = relaxed.priced(table, term, leader, trial.spans[term]);
                offer.price += table.sign(term, leader)
                    * relaxed.worth(table, term)
                    * if spec.is_flow() { for_flow } else { for_rest };
            }
        }
        let task = care.commit(Some(best.commitments[leader]), REACH, seed);
        let round = seat.round([Ask { area: leader, task, offers }]).await?;
        if let Some(commitment) = round.commitment(leader).filter(|&id| id != best.commitments[leader]) {
            trial.draft.commitments[leader] = commitment;
            for area in [follower, leader] {
                recommit(seat, &mut trial, area, care, REACH).await?;
            }
            if trial.draft.commitments != best.commitments
                && let Settled::Agreed(better) = trial.settle(seat, Phase::Improve, care.accuracy, best.cost()).await?
            {
                return Ok(better);
            }
            break;
        }
    }
    Ok(best)
}
