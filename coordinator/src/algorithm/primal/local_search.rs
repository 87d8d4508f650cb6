//! Changes to the best agreement, each kept only if the dispatched total falls.

use std::collections::HashSet;

use tieline_common::exchange::{CommitmentId, Effort, Task};
use tieline_common::search::Mechanism;
use tieline_results::{ClearError, Phase};

use super::commit::repair;
use super::dispatch::{Agreement, Dispatched, Trial};
use super::switching::{Extent, Switching};
use super::{curves, pair};
use crate::algorithm::consensus::Consensus;
use crate::algorithm::coupling::Coupling;
use crate::algorithm::hub::Hub;
use crate::algorithm::round::{Request, Suggestion, Worker};

/// The moves, in the order in which they are tried. Each time that all have failed, they try harder: that is their *level*.
const MOVES: [Mechanism; 5] = [
    Mechanism::RecommitAtPrices,
    Mechanism::RecommitAgainstCurves,
    Mechanism::SwitchDay,
    Mechanism::SwitchBlock,
    Mechanism::Pair,
];
/// By level, the [allowance](Switching::sweep) of a switch for the day. One for a block has three times as much.
const ALLOWANCES: [f64; 2] = [0.1, 0.8];
/// A gain of this share of a notable one keeps the search from ending.
const SLIGHT: f64 = 0.01;

pub(in crate::algorithm) struct LocalSearch {
    /// How many moves have been made since the last notable gain, counted from the start of the list.
    position: usize,
    seed: u32,
    switching: Switching,
    /// The sets of commitments that the proof has suggested.
    followed: HashSet<Vec<CommitmentId>>,
}

impl LocalSearch {
    /// `relaxed` is the relaxation's state near the agreement.
    pub fn new(relaxed: Consensus) -> Self {
        Self { position: 0, seed: 0, switching: Switching::new(relaxed), followed: HashSet::new() }
    }

    fn level(&self) -> u32 {
        (self.position / MOVES.len()) as u32
    }

    /// Whether some move has yet to fail since the last notable gain.
    pub fn is_gaining(&self) -> bool {
        self.level() == 0
    }

    pub fn is_exhausted(&self, hub: &Hub) -> bool {
        self.level() >= hub.coupling.tuning.levels
    }

    /// After a notable gain the list starts again, but for its first move, whose outcome would be much the same.
    fn note_gain(&mut self, hub: &Hub, gain: f64) {
        if gain > hub.notable() {
            self.position = 1;
        } else if gain > SLIGHT * hub.notable() && self.level() > 2 {
            self.position -= MOVES.len();
        }
    }

    /// Whether the next move has anything to change in this market.
    fn has_use(&self, coupling: &Coupling) -> bool {
        match MOVES[self.position % MOVES.len()] {
            next if !coupling.tuning.uses(next) => false,
            Mechanism::SwitchDay | Mechanism::SwitchBlock => coupling.terms().iter().any(|term| term.is_binary()),
            Mechanism::Pair => self.level() > 0 && !coupling.terms().is_empty(),
            _ => true,
        }
    }

    /// Tries the next move everywhere.
    pub async fn take_next(&mut self, hub: &Hub<'_>) -> Result<(), ClearError> {
        let (worker, tuning) = (hub.worker(0), hub.coupling.tuning);
        while !self.is_exhausted(hub) && !self.has_use(hub.coupling) {
            self.position += 1;
        }
        let Some(from) = hub.best().filter(|_| !self.is_exhausted(hub) && !worker.stop.is_due()) else { return Ok(()) };
        let (chosen, level, before) = (MOVES[self.position % MOVES.len()], self.level(), from.cost());
        self.position += 1;
        let step = hub.coupling.progress.step(chosen.name());
        self.seed += 1;
        let (effort, allowance) = (hub.effort(self.seed), ALLOWANCES[usize::from(level > 0)]);
        let found = match chosen {
            Mechanism::SwitchDay => self.switching.sweep(&worker, from, Extent::Horizon, allowance, effort).await?,
            Mechanism::SwitchBlock => {
                self.switching.sweep(&worker, from, Extent::Block, 3.0 * allowance, effort).await?
            }
            Mechanism::Pair => {
                pair::change_pairs(&worker, from, &self.switching.relaxed, level * tuning.pairs_per_level, effort)
                    .await?
            }
            Mechanism::RecommitAtPrices | Mechanism::RecommitAgainstCurves => {
                self.recommit_all(&worker, from, chosen, effort, tuning.most_sweeps.min(2 + level)).await?
            }
            other => unreachable!("{other} is no move"),
        };
        tracing::debug!(%chosen, level, gain = (before - found.cost()).round(), t = hub.coupling.progress.seconds() as f32, "moved");
        if hub.offer(&worker, step.name, Some(found)).await? {
            self.note_gain(hub, before - hub.cost());
        }
        Ok(())
    }

    /// Each area commits again: at the relaxation's prices, as if its neighbours would follow, or against what they can deliver
    /// as they are committed.
    async fn recommit_all(
        &self,
        worker: &Worker<'_>,
        best: Agreement,
        chosen: Mechanism,
        effort: Effort,
        sweeps: u32,
    ) -> Result<Agreement, ClearError> {
        let (coupling, whole) = (worker.coupling, Trial::of(worker.coupling, &best));
        let (is_at_prices, mut requests) = (chosen == Mechanism::RecommitAtPrices, Vec::new());
        for area in coupling.areas() {
            let offers = if is_at_prices {
                let mut offers = curves::limits(worker, &whole, area).await?;
                let terms = offers.iter_mut().zip(&coupling.held[area]);
                for (offer, &term) in terms.filter(|(_, term)| coupling.terms()[**term].is_dispatched()) {
                    *offer = self.switching.relaxed.penalised(coupling, term, area, whole.spans[term], 1.0);
                }
                offers
            } else {
                curves::offers_for_move(worker, &whole, area).await?
            };
            let task = Task::Commit { effort: Effort { start: Some(best.commitments[area]), ..effort }, sweeps };
            requests.push(Request { area, task, offers, bidding: None });
        }
        let round = worker.within_share(coupling.tuning.commitment_time).round(requests).await?;
        coupling.progress.round(Phase::Improve, None);
        let found = coupling.areas().into_iter().filter_map(|area| Some((area, round.commitment(area)?)));
        swap_in(worker, best, found.collect(), is_at_prices).await
    }

    /// Whether the proof suggests commitments that have not been tried together.
    pub fn is_new(&self, suggestions: &[Suggestion]) -> bool {
        !suggestions.is_empty() && !self.followed.contains(&commitments(suggestions))
    }

    /// Tries what the proof suggests: all of it if that agrees on other binaries than the best agreement, and else those
    /// commitments that keep its binaries.
    pub async fn follow(&mut self, hub: &Hub<'_>, suggestions: &[Suggestion]) -> Result<(), ClearError> {
        let (coupling, worker, before) = (hub.coupling, hub.worker(0), hub.cost());
        let is_new = !suggestions.is_empty() && self.followed.insert(commitments(suggestions));
        if !is_new || (before.is_finite() && !coupling.tuning.uses(Mechanism::FollowProof)) {
            return Ok(());
        }
        let (step, best) = (coupling.progress.step(Mechanism::FollowProof.name()), hub.best());
        let mut consensus = best.as_ref().map_or(&self.switching.relaxed, |best| &best.consensus).clone();
        for (term, on) in suggestions.iter().flat_map(|one| binaries(coupling, one)) {
            consensus.centres[term] = on.round();
        }
        let keeps = |one: &Suggestion, values: &[f64]| {
            binaries(coupling, one).all(|(term, on)| (on - values[term]).abs() < 0.5)
        };
        let all_keep = |values: &[f64]| suggestions.iter().all(|one| keeps(one, values));
        let agree = suggestions.len() == coupling.subproblems.len() && all_keep(&consensus.centres);
        let found = match best {
            Some(best) if !agree || all_keep(&best.consensus.centres) => {
                let fitting = suggestions.iter().filter(|one| keeps(one, &best.consensus.centres));
                let found = fitting.map(|one| (one.area, one.commitment)).collect();
                Some(swap_in(&worker, best, found, true).await?)
            }
            _ if agree => {
                let (commitments, costs) = (commitments(suggestions), vec![0.0; suggestions.len()]);
                let draft = Agreement { commitments, costs, shedding: Vec::new(), consensus };
                repair(&worker, Trial::of(coupling, &draft), hub.effort(0)).await?
            }
            _ => None,
        };
        if hub.offer(&worker, step.name, found).await? {
            self.note_gain(hub, before - hub.cost());
        }
        Ok(())
    }
}

/// Tries new commitments, which keep the agreement's binaries, one area at a time. Those that were made at prices may pay only
/// `together`, so that is then tried first.
async fn swap_in(
    worker: &Worker<'_>,
    mut best: Agreement,
    mut found: Vec<(usize, CommitmentId)>,
    together: bool,
) -> Result<Agreement, ClearError> {
    found.retain(|&(area, id)| id != best.commitments[area]);
    let all = Some(&found[..]).filter(|all| together && all.len() > 1);
    for group in all.into_iter().chain(found.chunks(1)) {
        let mut trial = Trial::around(worker.coupling, &best, &group.iter().map(|&(area, _)| area).collect::<Vec<_>>());
        group.iter().for_each(|&(area, id)| trial.draft.commitments[area] = id);
        if trial.draft.commitments != best.commitments
            && let Dispatched::Agreed(better) = trial.dispatch(worker, Phase::Improve, best.cost()).await?
        {
            best = better;
        }
    }
    Ok(best)
}

fn commitments(suggestions: &[Suggestion]) -> Vec<CommitmentId> {
    suggestions.iter().map(|one| one.commitment).collect()
}

fn binaries(coupling: &Coupling, suggestion: &Suggestion) -> impl Iterator<Item = (usize, f64)> {
    let values = coupling.held[suggestion.area].iter().copied().zip(suggestion.values.iter().copied());
    values.filter(|&(term, _)| coupling.terms()[term].is_binary())
}
