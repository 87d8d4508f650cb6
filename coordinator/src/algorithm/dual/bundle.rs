//! Raising the Lagrangian bound's prices by a proximal bundle method.
//!
//! The bundle is a pool of commitments per area. Blending them with their dispatches left free
//! models the dual function far better than one cut per answer would. The model lies above
//! the dual function, and so is no bound.

use tieline_common::Span;
use tieline_common::exchange::{CommitmentId, Task};
use tieline_common::search::{Accuracy, Mechanism};
use tieline_results::{ClearError, Phase};

use crate::algorithm::consensus::{Anchor, Consensus, Goal, Problem, iterate};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::{Round, Worker};

/// At first a mismatch moves its price by this many usual penalties.
const FIRST_STEP: f64 = 2.0;
/// How closely the model is solved for one step.
const ACCURACY: Accuracy = Accuracy { share: 2e-5, rounds: 15 };

#[derive(Debug, Clone)]
pub(super) struct Bundle {
    /// Its prices are the best found.
    pub consensus: Consensus,
    /// By area, the most useful commitment first, each with its place in the order of arrival.
    pools: Vec<Vec<(usize, CommitmentId)>>,
    step: f64,
    size: usize,
    /// By area, whether its relaxation stands in for it. That of a slow area is nearly as tight as its MILP and far quicker,
    /// so it does while other areas have more to add.
    stand_ins: Vec<bool>,
}

/// The areas' best known answers to prices without a penalty.
pub(super) struct Valued {
    pub objectives: Vec<f64>,
    pub commitments: Vec<Option<CommitmentId>>,
}

/// The model's best prices near the present ones.
pub(super) struct Step<'a> {
    pub prices: Consensus,
    /// The model's value there, and how much that is above the present one.
    pub valued: Valued,
    pub promised: f64,
    /// The blend that goes with those prices.
    pub blend: Option<Round<'a>>,
}

impl Valued {
    pub fn total(&self) -> f64 {
        self.objectives.iter().sum()
    }

    /// Whether every area has an answer.
    pub fn is_complete(&self) -> bool {
        self.total().is_finite()
    }
}

impl Bundle {
    pub fn new(coupling: &Coupling, consensus: Consensus) -> Self {
        let slow: Vec<bool> = coupling.areas().into_iter().map(|area| coupling.is_slow(area)).collect();
        let is_of_use =
            slow.contains(&false) && !coupling.terms().is_empty() && coupling.tuning.uses(Mechanism::StandIn);
        Self {
            consensus,
            pools: vec![Vec::new(); slow.len()],
            step: FIRST_STEP,
            size: coupling.tuning.bundle_size,
            stand_ins: slow.into_iter().map(|is_slow| is_slow && is_of_use).collect(),
        }
    }

    pub fn stands_in(&self, area: usize) -> bool {
        self.stand_ins[area]
    }

    /// Returns whether any relaxation did stand in.
    pub fn end_stand_ins(&mut self) -> bool {
        std::mem::replace(&mut self.stand_ins, vec![false; self.pools.len()]).contains(&true)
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
        pool.truncate(self.size);
    }

    pub fn add_found(&mut self, round: &Round) {
        round
            .answers()
            .filter_map(|(area, _)| Some((area, round.commitment(area)?)))
            .for_each(|(area, id)| self.add(area, id));
    }

    /// The best of each pool at `prices`; infinite for an area with no commitment within `spans`.
    pub async fn value(&self, worker: &Worker<'_>, prices: &Consensus, spans: &[Span]) -> Result<Valued, ClearError> {
        let areas = self.pools.len();
        let mut valued = Valued { objectives: vec![f64::INFINITY; areas], commitments: vec![None; areas] };
        let stocked = (0..areas).filter(|&area| self.stand_ins[area] || !self.pools[area].is_empty());
        let round =
            worker.round(stocked.map(|area| prices.lagrangian(worker.coupling, spans, area, self.blend(area)))).await?;
        for (area, answer) in round.answers().filter(|(_, answer)| answer.proposal.is_some()) {
            valued.objectives[area] = answer.bound;
            valued.commitments[area] =
                answer.parts.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)).map(|part| part.commitment);
        }
        Ok(valued)
    }

    /// In the order of arrival, so that an agent keeps its basis while the pool has the same members.
    fn blend(&self, area: usize) -> Task {
        if self.stand_ins[area] {
            return Task::Relax;
        }
        let mut pool = self.pools[area].clone();
        pool.sort_unstable();
        Task::Blend(pool.into_iter().map(|(_, commitment)| commitment).collect())
    }

    /// Maximises the model, less a penalty for moving the prices.
    pub async fn propose<'a>(&mut self, worker: &Worker<'a>, spans: &[Span]) -> Result<Step<'a>, ClearError> {
        let tasks = worker.coupling.areas().into_iter().map(|area| (area, self.blend(area))).collect();
        let problem = Problem { phase: Phase::Prove, tasks, spans: spans.to_vec() };
        let before = self.value(worker, &self.consensus, spans).await?;
        let (mut prices, anchor) = (self.consensus.clone(), Anchor { prices: &self.consensus.prices, step: self.step });
        prices.reset_weights();
        let (_, blend) = iterate(worker, &mut prices, &problem, Goal::new(ACCURACY), Some(&anchor)).await?;
        let valued = self.value(worker, &prices, spans).await?;
        self.consensus.centres.clone_from(&prices.centres);

        // What is in use stays in the pools.
        for (area, answer) in blend.iter().flat_map(Round::answers) {
            answer.parts.iter().for_each(|part| self.add(area, part.commitment));
        }
        for (area, id) in before.commitments.iter().enumerate() {
            id.iter().for_each(|&id| self.add(area, id));
        }
        let promised = valued.total() - before.total();
        Ok(Step { prices, valued, promised: if promised.is_finite() { promised.max(0.0) } else { 0.0 }, blend })
    }

    /// Moves to the step's prices if the model is still higher there, now that it knows the commitments that they call for.
    /// Returns its value at the prices where it ends.
    pub async fn take_step(
        &mut self,
        worker: &Worker<'_>,
        spans: &[Span],
        step: &Step<'_>,
    ) -> Result<Valued, ClearError> {
        let here = self.value(worker, &self.consensus, spans).await?;
        let there = self.value(worker, &step.prices, spans).await?;
        let kept = if step.promised > 0.0 { (there.total() - here.total()) / step.promised } else { -1.0 };
        let growth = match kept {
            0.9.. => 10.0,
            0.5.. => 3.0,
            0.0.. => 1.0,
            _ => 0.5,
        };
        self.step = (self.step * growth).min(1e6);
        if kept > 0.0 {
            self.consensus = step.prices.clone();
        }
        Ok(if kept > 0.0 { there } else { here })
    }
}
