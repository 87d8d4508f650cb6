//! Raising the Lagrangian bound's prices by a proximal bundle method.
//!
//! The bundle is a pool of commitments per area. Blending them with their dispatches left free
//! models the dual function far better than one cut per answer would. New commitments come from
//! quick searches, so the dual's value here is an estimate from above. Only small fleets are searched in full, which
//! gives a bound on the way.

use tieline_common::Span;
use tieline_common::exchange::{CommitmentId, Effort, Task};
use tieline_results::{ClearError, Phase};

use crate::algorithm::consensus::{Anchor, Consensus, Goal, Problem, iterate};
use crate::algorithm::parameters::Tolerances;
use crate::algorithm::parameters::bundle::{FIRST_STEP, POOL, ROUNDS};
use crate::algorithm::parameters::tree::NODES;
use crate::algorithm::subproblems::{Coupling, Lane, Round};

#[derive(Debug, Clone)]
pub(super) struct Bundle {
    /// Its prices are the best found.
    pub consensus: Consensus,
    /// By area, the most useful commitment first, each with its place in the order of arrival.
    pools: Vec<Vec<(usize, CommitmentId)>>,
    step: f64,
    /// By area, whether its relaxation stands in for it. That of a large fleet is nearly as tight as its MILP and far quicker,
    /// so it does while other areas have more to add.
    relaxed: Vec<bool>,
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
    /// What has been proven on the way.
    pub bound: f64,
}

/// The outcome of a search for better commitments.
pub(super) struct Enriched {
    /// Whether every area has one.
    pub is_complete: bool,
    /// Minus infinity unless all were searched in full.
    pub bound: f64,
}

impl Valued {
    pub fn total(&self) -> f64 {
        self.objectives.iter().sum()
    }
}

impl Bundle {
    pub fn new(coupling: &Coupling, consensus: Consensus) -> Self {
        let has_others = !coupling.all(|agent| agent.large_fleet);
        let relaxed = coupling.subproblems.iter().map(|area| has_others && area.abilities().large_fleet).collect();
        Self { consensus, pools: vec![Vec::new(); coupling.subproblems.len()], step: FIRST_STEP, relaxed }
    }

    pub fn is_relaxed(&self, area: usize) -> bool {
        self.relaxed[area]
    }

    pub fn has_stand_ins(&self) -> bool {
        self.relaxed.contains(&true)
    }

    /// Lets no relaxation stand in any more. Returns whether one did.
    pub fn unrelax(&mut self) -> bool {
        std::mem::replace(&mut self.relaxed, vec![false; self.pools.len()]).contains(&true)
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
    pub async fn value(&self, lane: &Lane<'_>, prices: &Consensus, spans: &[Span]) -> Result<Valued, ClearError> {
        let areas = self.pools.len();
        let mut valued = Valued { objectives: vec![f64::INFINITY; areas], commitments: vec![None; areas] };
        let stocked = (0..areas).filter(|&area| self.relaxed[area] || !self.pools[area].is_empty());
        let round =
            lane.round(stocked.map(|area| prices.lagrangian(lane.coupling, spans, area, self.blend(area)))).await?;
        for (area, answer) in round.answers().filter(|(_, answer)| answer.proposal.is_some()) {
            valued.objectives[area] = answer.bound;
            valued.commitments[area] =
                answer.parts.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)).map(|part| part.commitment);
        }
        Ok(valued)
    }

    /// In the order of arrival, so that an agent keeps its basis while the pool has the same members.
    fn blend(&self, area: usize) -> Task {
        if self.relaxed[area] {
            return Task::Relax;
        }
        let mut pool = self.pools[area].clone();
        pool.sort_unstable();
        Task::Blend(pool.into_iter().map(|(_, commitment)| commitment).collect())
    }

    /// Searches for better commitments at `prices`.
    pub async fn enrich(
        &mut self,
        lane: &Lane<'_>,
        prices: &Consensus,
        spans: &[Span],
        effort: Effort,
    ) -> Result<Enriched, ClearError> {
        let (coupling, known) = (lane.coupling, self.value(lane, prices, spans).await?);
        let request = |area: usize| {
            let effort = Effort { start: known.commitments[area], ..effort };
            let task = if self.relaxed[area] {
                Task::Relax
            } else if coupling.subproblems[area].abilities().small_fleet {
                Task::Prove {
                    effort: Effort { tolerance: effort.tolerance / 4.0, max_nodes: Some(NODES.0), ..effort },
                    enough: None,
                }
            } else {
                Task::Commit { effort, reach: 0 }
            };
            prices.lagrangian(coupling, spans, area, task)
        };
        let round = lane.round(coupling.areas().into_iter().map(request)).await?;
        self.add_found(&round);
        let is_proof =
            (0..self.pools.len()).all(|area| self.relaxed[area] || coupling.subproblems[area].abilities().small_fleet);
        let bound = if is_proof { round.bound() } else { f64::NEG_INFINITY };
        Ok(Enriched { is_complete: round.is_complete(), bound })
    }

    /// Moves the prices to the model's best nearby, and stays there if the dual has risen.
    pub async fn step<'a>(
        &mut self,
        lane: &Lane<'a>,
        spans: &[Span],
        tolerances: Tolerances,
        seed: u32,
    ) -> Result<Stepped<'a>, ClearError> {
        let coupling = lane.coupling;
        let problem = Problem {
            phase: Phase::Prove,
            tasks: coupling.areas().into_iter().map(|area| (area, self.blend(area))).collect(),
            spans: spans.to_vec(),
        };
        let before = self.value(lane, &self.consensus, spans).await?;
        let mut trial = self.consensus.clone();
        trial.reset_weights();
        let (goal, anchor) =
            (Goal::new((tolerances.accuracy, ROUNDS)), Anchor { prices: &self.consensus.prices, step: self.step });
        let (_, blend) = iterate(lane, &mut trial, &problem, goal, Some(&anchor)).await?;
        let promised = self.value(lane, &trial, spans).await?.total() - before.total();
        self.consensus.centres.clone_from(&trial.centres);

        let used = blend
            .iter()
            .flat_map(Round::answers)
            .flat_map(|(area, answer)| answer.parts.iter().map(move |part| (area, part.commitment)));
        let best = before.commitments.iter().enumerate().filter_map(|(area, id)| Some((area, (*id)?)));
        used.chain(best).for_each(|(area, id)| self.add(area, id));
        if promised.is_nan() || promised <= 0.0 {
            self.step /= 2.0;
            return Ok(Stepped { promised: 0.0, valued: before, blend, bound: f64::NEG_INFINITY });
        }
        let bound = self.enrich(lane, &trial, spans, tolerances.effort(None, seed)).await?.bound;
        let (here, there) = (self.value(lane, &self.consensus, spans).await?, self.value(lane, &trial, spans).await?);
        let kept = (there.total() - here.total()) / promised;
        tracing::debug!(
            here = here.total().round(),
            there = there.total().round(),
            promised = promised.round(),
            step = self.step,
            t = coupling.progress.seconds() as f32,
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
        Ok(Stepped { promised, valued: if kept > 0.0 { there } else { here }, blend, bound })
    }
}
