//! Raising the Lagrangian bound's prices by a proximal bundle method.
//!
//! The bundle is a pool of commitments per area. Blending them with their dispatches left free
//! models the dual function far better than one cut per answer would. New commitments come from
//! quick searches, so the dual's value here is an estimate from above, and proves nothing.

use tieline_common::Span;
use tieline_common::exchange::{CommitmentId, Task};

use super::commit::Care;
use super::consensus::{Anchor, Consensus, Goal, Problem};
use super::table::{Ask, Round, Seat};
use crate::{ClearError, Phase};

/// Commitments kept per area.
const POOL: usize = 8;
/// In usual penalties; see [`Anchor`].
const FIRST_STEP: f64 = 2.0;
/// The rounds of ADMM that solve the model for one step.
const ROUNDS: usize = 15;

#[derive(Debug, Clone)]
pub(super) struct Bundle {
    /// Its prices are the best found.
    pub consensus: Consensus,
    /// By area, the most useful commitment first, each with its place in the order of arrival.
    pools: Vec<Vec<(usize, CommitmentId)>>,
    step: f64,
}

/// The areas' best known answers to prices without a penalty.
pub(super) struct Valued {
    pub objectives: Vec<f64>,
    pub commitments: Vec<Option<CommitmentId>>,
}

/// The outcome of one step.
pub(super) struct Stepped<'a> {
    /// How much the model promised.
    pub promised: f64,
    pub valued: Valued,
    /// The blend that the model's prices go with.
    pub blend: Option<Round<'a>>,
    pub centres: Vec<f64>,
}

impl Valued {
    pub fn total(&self) -> f64 {
        self.objectives.iter().sum()
    }
}

pub(super) fn lagrangian(seat: &Seat, consensus: &Consensus, spans: &[Span], area: usize, task: Task) -> Ask {
    seat.table.ask(area, task, |term| consensus.priced(seat.table, term, area, spans[term]))
}

impl Bundle {
    pub fn new(consensus: Consensus, areas: usize) -> Self {
        Self { consensus, pools: vec![Vec::new(); areas], step: FIRST_STEP }
    }

    /// The same prices and pools, for a problem with other limits.
    pub fn restarted(&self) -> Self {
        Self { step: self.step.max(FIRST_STEP), ..self.clone() }
    }

    pub fn add(&mut self, area: usize, commitment: CommitmentId) {
        let pool = &mut self.pools[area];
        let newest = (pool.iter().map(|known| known.0 + 1).max().unwrap_or(0), commitment);
        let entry = pool.iter().position(|known| known.1 == commitment).map_or(newest, |at| pool.remove(at));
        pool.insert(0, entry);
        pool.truncate(POOL);
    }

    pub fn add_found(&mut self, round: &Round) {
        round
            .answers()
            .filter_map(|(area, _)| Some((area, round.commitment(area)?)))
            .for_each(|(area, id)| self.add(area, id));
    }

    /// The best of each pool at `prices`; infinite for an area with no commitment within `spans`.
    pub async fn value(&self, seat: &Seat<'_>, prices: &Consensus, spans: &[Span]) -> Result<Valued, ClearError> {
        let areas = self.pools.len();
        let mut valued = Valued { objectives: vec![f64::INFINITY; areas], commitments: vec![None; areas] };
        let stocked = (0..areas).filter(|&area| !self.pools[area].is_empty());
        let round = seat.round(stocked.map(|area| lagrangian(seat, prices, spans, area, self.blend(area)))).await?;
        for (area, answer) in round.answers().filter(|(_, answer)| answer.proposal.is_some()) {
            valued.objectives[area] = answer.bound;
            valued.commitments[area] =
                answer.parts.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)).map(|part| part.commitment);
        }
        Ok(valued)
    }

    /// In the order of arrival, so that an agent keeps its basis while the pool has the same members.
    fn blend(&self, area: usize) -> Task {
        let mut pool = self.pools[area].clone();
        pool.sort_unstable();
        Task::Blend(pool.into_iter().map(|(_, commitment)| commitment).collect())
    }

    /// Searches for better commitments at `prices`. Returns `false` if an area has none at all.
    pub async fn enrich(
        &mut self,
        seat: &Seat<'_>,
        prices: &Consensus,
        spans: &[Span],
        care: Care,
        seed: u32,
    ) -> Result<bool, ClearError> {
        let known = self.value(seat, prices, spans).await?;
        let ask = |area: usize| lagrangian(seat, prices, spans, area, care.commit(known.commitments[area], 0, seed));
        let round = seat.round(seat.table.areas().into_iter().map(ask)).await?;
        self.add_found(&round);
        Ok(round.is_complete())
    }

    /// Moves the prices to the model's best nearby, and stays there if the dual has risen.
    pub async fn step<'a>(
        &mut self,
        seat: &Seat<'a>,
        spans: &[Span],
        care: Care,
        seed: u32,
    ) -> Result<Stepped<'a>, ClearError> {
        let table = seat.table;
        let problem = Problem {
            phase: Phase::Prove,
            tasks: table.areas().into_iter().map(|area| (area, self.blend(area))).collect(),
            spans: spans.to_vec(),
        };
        let before = self.value(seat, &self.consensus, spans).await?;
        let mut trial = self.consensus.clone();
        trial.reset_weights();
        let goal = Goal { accuracy: care.accuracy, rounds: ROUNDS, cutoff: f64::INFINITY };
        let blend = trial
            .iterate(seat, &problem, goal, Some(&Anchor { prices: &self.consensus.prices, step: self.step }))
            .await?
            .round;
        let promised = self.value(seat, &trial, spans).await?.total() - before.total();
        self.consensus.centres.clone_from(&trial.centres);
        let centres = trial.centres.clone();

        let used = blend
            .iter()
            .flat_map(Round::answers)
            .flat_map(|(area, answer)| answer.parts.iter().map(move |part| (area, part.commitment)));
        let best = before.commitments.iter().enumerate().filter_map(|(area, id)| Some((area, (*id)?)));
        used.chain(best).for_each(|(area, id)| self.add(area, id));
        if promised.is_nan() || promised <= 0.0 {
            self.step /= 2.0;
            return Ok(Stepped { promised: 0.0, valued: before, blend, centres });
        }
        self.enrich(seat, &trial, spans, care, seed).await?;
        let (here, there) = (self.value(seat, &self.consensus, spans).await?, self.value(seat, &trial, spans).await?);
        let kept = (there.total() - here.total()) / promised;
        tracing::debug!(
            here = here.total().round(),
            there = there.total().round(),
            promised = promised.round(),
            step = self.step,
            t = table.progress.seconds() as f32,
            "stepped"
        );
        if kept > 0.9 {
            self.step = (self.step * 10.0).min(1e6);
        } else if kept > 0.5 {
            self.step = (self.step * 3.0).min(1e6);
        } else if kept < 0.0 {
            self.step /= 2.0;
        }
        if kept > 0.0 {
            self.consensus = trial;
        }
        Ok(Stepped { promised, valued: if kept > 0.0 { there } else { here }, blend, centres })
    }
}
