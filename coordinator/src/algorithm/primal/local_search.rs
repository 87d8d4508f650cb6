//! Changes to an agreement, each kept only if the dispatched total falls.

use tieline_common::border::Term;
use tieline_common::exchange::{CommitmentId, Effort, FULL_REACH};
use tieline_results::{ClearError, Phase};

use super::commit::repair;
use super::dispatch::{Agreement, Dispatched, Trial};
use super::switching::{Extent, Switching};
use super::{curves, pair};
use crate::algorithm::consensus::Consensus;
use crate::algorithm::parameters::local_search::{LATE_MOVES, SLIGHT};
use crate::algorithm::parameters::{Tolerances, time};
use crate::algorithm::subproblems::{Coupling, Lane, Request, Suggestion};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Move {
    /// Each area commits again, within this reach.
    Recommit(u32, Against),
    /// Support or polarity changes on one border, within this [allowance](Switching::sweep).
    Switch(Extent, f64),
    /// One area leads and a neighbour follows.
    Pair,
}

impl Move {
    fn name(self) -> &'static str {
        match self {
            Self::Recommit(_, Against::Curves) => "recommit against curves",
            Self::Recommit(_, Against::Prices) => "recommit against prices",
            Self::Switch(..) => "switch a border",
            Self::Pair => "change a pair",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Against {
    /// What the neighbours can deliver as they are committed.
    Curves,
    /// The relaxation's prices, as if the neighbours would follow.
    Prices,
}

/// The moves in the order in which they are tried. After a notable gain the order starts
/// again, but for the first move, whose outcome would be the same.
const MOVES: [Move; 10] = [
    Move::Recommit(1, Against::Prices),
    Move::Recommit(1, Against::Curves),
    Move::Switch(Extent::Horizon, 0.1),
    Move::Switch(Extent::Block, 0.3),
    Move::Recommit(2, Against::Prices),
    Move::Recommit(2, Against::Curves),
    Move::Switch(Extent::Horizon, 1.0),
    Move::Recommit(FULL_REACH, Against::Prices),
    Move::Recommit(FULL_REACH, Against::Curves),
    Move::Switch(Extent::Block, 2.0),
];
/// The same for small fleets, whose every search leaves nothing out.
const SMALL_MOVES: [Move; 10] = [
    Move::Recommit(FULL_REACH, Against::Prices),
    Move::Recommit(FULL_REACH, Against::Curves),
    Move::Switch(Extent::Horizon, 0.1),
    Move::Switch(Extent::Block, 0.3),
    Move::Pair,
    Move::Pair,
    Move::Switch(Extent::Horizon, 1.0),
    Move::Pair,
    Move::Switch(Extent::Block, 2.0),
    Move::Pair,
];
/// The moves that come before any proof.
const QUICK_MOVES: usize = 3;

pub(in crate::algorithm) struct LocalSearch {
    tolerances: Tolerances,
    /// The place of the next move in the order.
    next: usize,
    /// That of the last one.
    last: usize,
    sweeps: u32,
    switching: Switching,
}

impl LocalSearch {
    /// `relaxed` is the relaxation's state near the agreement.
    pub fn new(tolerances: Tolerances, relaxed: Consensus) -> Self {
        Self { tolerances, next: 0, last: 0, sweeps: 0, switching: Switching::new(relaxed) }
    }

    pub fn has_quick_moves(&self) -> bool {
        self.next < QUICK_MOVES
    }

    pub fn is_exhausted(&self) -> bool {
        self.next >= MOVES.len() + LATE_MOVES
    }

    /// Takes up the work again, on an agreement from elsewhere.
    pub fn restart(&mut self) {
        self.next = 1;
    }

    /// Goes on as if the last sweep had gained nothing, as when its schedule has failed the simulation.
    pub fn discard_gain(&mut self) {
        self.next = self.last + 1;
    }

    fn next_move(&self, coupling: &Coupling) -> Move {
        let (is_small, has_links) = (coupling.all(|agent| agent.small_fleet), !coupling.terms().is_empty());
        match if is_small { SMALL_MOVES.get(self.next) } else { MOVES.get(self.next) } {
            Some(Move::Switch(..)) if is_small && has_links && !coupling.terms().iter().any(Term::is_binary) => {
                Move::Pair
            }
            Some(&listed) if has_links || listed != Move::Pair => listed,
            None if has_links && (is_small || !self.next.is_multiple_of(5)) => Move::Pair,
            _ => Move::Recommit(2, Against::Curves),
        }
    }

    /// Tries the next move everywhere, and returns its name, with a cheaper agreement if it finds one.
    pub async fn sweep(
        &mut self,
        lane: &Lane<'_>,
        from: &Agreement,
    ) -> Result<(&'static str, Option<Agreement>), ClearError> {
        let chosen = self.next_move(lane.coupling);
        if self.is_exhausted() {
            return Ok((chosen.name(), None));
        }
        let _step = lane.coupling.progress.step(chosen.name());
        (self.sweeps, self.last) = (self.sweeps + 1, self.next);
        let (best, effort) = (from.clone(), self.tolerances.effort(None, self.sweeps));
        let swept = match chosen {
            Move::Recommit(reach, against) => self.recommit_all(lane, best, reach, against).await?,
            Move::Switch(extent, allowance) => self.switching.sweep(lane, best, extent, allowance, effort).await?,
            Move::Pair => pair::change_together(lane, best, &self.switching.relaxed, effort).await?,
        };
        let (gain, t) = (from.cost() - swept.cost(), lane.coupling.progress.seconds() as f32);
        tracing::debug!(?chosen, gain = gain.round(), cost = swept.cost().round(), t, "swept");
        self.next = if gain > self.tolerances.notable {
            // Another sweep of a large fleet has other windows.
            if lane.coupling.has_large_fleet() { self.next.min(1) } else { 1 }
        } else if gain > SLIGHT * self.tolerances.notable {
            (self.next + 1).min(MOVES.len())
        } else {
            self.next + 1
        };
        Ok((chosen.name(), Some(swept).filter(|_| gain > 0.0)))
    }

    async fn recommit_all(
        &self,
        lane: &Lane<'_>,
        best: Agreement,
        reach: u32,
        against: Against,
    ) -> Result<Agreement, ClearError> {
        let (coupling, whole) = (lane.coupling, Trial::of(lane.coupling, &best));
        let mut requests = Vec::new();
        for area in coupling.areas() {
            let offers = match against {
                // It has room enough of its own, and would spend a sweep on what curves promise and neighbours do not deliver.
                Against::Curves if coupling.subproblems[area].abilities().large_fleet => best.as_agreed(coupling, area),
                Against::Curves => curves::offers(lane, &whole, area).await?,
                Against::Prices => {
                    let mut offers = curves::reaches(lane, &whole, area).await?;
                    let terms = offers.iter_mut().zip(&coupling.held[area]);
                    for (offer, &term) in terms.filter(|(_, term)| coupling.terms()[**term].is_dispatched()) {
                        *offer = self.switching.relaxed.penalised(coupling, term, area, whole.spans[term], 1.0);
                    }
                    offers
                }
            };
            let task = self.tolerances.commit(Some(best.commitments[area]), reach, self.sweeps);
            requests.push(Request { area, task, offers, bidding: None });
        }
        let round = lane.within_share(time::COMMITMENT).round(requests).await?;
        coupling.progress.round(Phase::Improve, None);
        let found: Vec<_> =
            coupling.areas().into_iter().filter_map(|area| Some((area, round.commitment(area)?))).collect();
        swap_in(lane, best, &found, against).await
    }
}

/// Tries new commitments, which keep the agreement's binaries, one area at a time. Those that were
/// made against prices may pay only together, so that is then tried first.
async fn swap_in(
    lane: &Lane<'_>,
    mut best: Agreement,
    found: &[(usize, CommitmentId)],
    against: Against,
) -> Result<Agreement, ClearError> {
    let changed: Vec<_> = found.iter().copied().filter(|&(area, id)| id != best.commitments[area]).collect();
    let together = Some(&changed[..]).filter(|all| against == Against::Prices && all.len() > 1);
    for group in together.into_iter().chain(changed.chunks(1)) {
        let mut trial = Trial::around(lane.coupling, &best, &group.iter().map(|&(area, _)| area).collect::<Vec<_>>());
        group.iter().for_each(|&(area, id)| trial.draft.commitments[area] = id);
        if trial.draft.commitments != best.commitments
            && let Dispatched::Agreed(better) = trial.dispatch(lane, Phase::Improve, best.cost()).await?
        {
            best = better;
        }
    }
    Ok(best)
}

/// An agreement that uses what the proof suggests: all of it if that agrees on other binaries than `best`, and else
/// those commitments that keep its binaries. `relaxed` stands in for the prices of `best`.
pub(in crate::algorithm) async fn follow(
    lane: &Lane<'_>,
    best: Option<&Agreement>,
    relaxed: &Consensus,
    suggestions: &[Suggestion],
    effort: Effort,
) -> Result<Option<Agreement>, ClearError> {
    let coupling = lane.coupling;
    let keeps =
        |one: &Suggestion, values: &[f64]| binaries(coupling, one).all(|(term, on)| (on - values[term]).abs() < 0.5);
    let mut consensus = best.map_or(relaxed, |best| &best.consensus).clone();
    suggestions
        .iter()
        .flat_map(|one| binaries(coupling, one))
        .for_each(|(term, on)| consensus.centres[term] = on.round());
    let all_keep = |values: &[f64]| suggestions.iter().all(|one| keeps(one, values));
    let agree = suggestions.len() == coupling.subproblems.len() && all_keep(&consensus.centres);
    match best {
        Some(best) if !agree || all_keep(&best.consensus.centres) => {
            let fitting = suggestions.iter().filter(|one| keeps(one, &best.consensus.centres));
            let found: Vec<_> = fitting.map(|one| (one.area, one.commitment)).collect();
            swap_in(lane, best.clone(), &found, Against::Prices).await.map(Some)
        }
        _ if agree => {
            let commitments = suggestions.iter().map(|one| one.commitment).collect();
            let draft = Agreement { commitments, costs: vec![0.0; suggestions.len()], shedding: Vec::new(), consensus };
            repair(lane, Trial::of(coupling, &draft), effort).await
        }
        _ => Ok(None),
    }
}

fn binaries(coupling: &Coupling, suggestion: &Suggestion) -> impl Iterator<Item = (usize, f64)> {
    let values = coupling.held[suggestion.area].iter().copied().zip(suggestion.values.iter().copied());
    values.filter(|&(term, _)| coupling.terms()[term].is_binary())
}
