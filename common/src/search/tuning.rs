//! The settings of the search.

use std::collections::BTreeSet;

use super::Mechanism;

/// When the rounds that solve an LP among the areas end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Accuracy {
    /// The share of the total that may stay uncertain.
    pub share: f64,
    /// The most rounds.
    pub rounds: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Tuning {
    pub switched_off: BTreeSet<Mechanism>,

    // Shares of the time that is left, so that a slow step leaves time for those after it.
    /// For the relaxation.
    pub relaxation_time: f64,
    /// For rounding the border's binaries.
    pub dive_time: f64,
    /// For the commitments that follow, with their dispatch.
    pub commitment_time: f64,
    /// For MILPs whose commitments have yet to be dispatched.
    pub milp_time: f64,
    /// Of the whole time limit, for which local search and the proof wait for each other.
    pub patience: f64,

    // How closely each kind of LP is solved.
    /// An area is slow if its first relaxation takes more [work](crate::exchange::Answer::work) than this.
    pub slow_work: f64,
    /// The day in hours only gives the real periods a start.
    pub hourly_accuracy: Accuracy,
    /// The relaxation gives the first bound. It is refined later, if that would prove the gap.
    pub root_accuracy: Accuracy,
    /// Each such refinement.
    pub refined_accuracy: Accuracy,
    /// Other relaxations only guide.
    pub guide_accuracy: Accuracy,
    /// Between two steps of a dive.
    pub dive_accuracy: Accuracy,
    /// A dispatch decides whether a move has gained.
    pub dispatch_accuracy: Accuracy,
    /// A fallback need not be cheap.
    pub fallback_accuracy: Accuracy,

    // The coordinator's search for schedules.
    /// A dive that raises the relaxation's cost by less than this share needs no second.
    pub good_dive: f64,
    /// How often a schedule that fails its simulation is tightened. Once or twice is usual.
    pub tightenings: usize,
    /// Local search ends once its list of moves has failed this often in a row. Each time they try harder.
    pub levels: u32,
    /// Each of those levels tries this many more pairs.
    pub pairs_per_level: u32,
    /// The most neighbourhoods that an area searches in one move.
    pub most_sweeps: u32,

    // An agent's search.
    /// The node limit of a MILP in a search for a commitment.
    pub commit_nodes: u32,
    /// How many statuses are free in one MILP at first.
    pub free_statuses: f64,
    /// A neighbourhood that gains nothing grows by this factor if its MILPs were solved, and else shrinks.
    pub growth: f64,
    /// A start this far above the relaxation is quicker to replace than to improve.
    pub poor_start: f64,
    /// If a new commitment is this far above the relaxation, another way of building one is tried.
    pub weak_relaxation: f64,

    // The proof.
    /// The node limit of a first proof.
    pub proof_nodes: u32,
    /// The least that a first proof gets, while the prices cannot prove the gap.
    pub least_proof_nodes: u32,
    /// The factor on either limit each time that a node's MILPs get more nodes.
    pub proof_growth: u32,
    /// A node whose prices have had this many steps is split.
    pub bundle_steps: u32,
    /// How many commitments the bundle keeps for each area. A blend's LP grows with them.
    pub bundle_size: usize,
    /// Relaxations are not split into more open leaves than this, since each may need its own MILPs.
    pub most_relaxed_leaves: usize,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            switched_off: BTreeSet::new(),
            relaxation_time: 0.4,
            dive_time: 0.3,
            commitment_time: 0.8,
            milp_time: 0.7,
            patience: 0.03,
            slow_work: 1.5e8,
            hourly_accuracy: Accuracy { share: 1e-3, rounds: 40 },
            root_accuracy: Accuracy { share: 3e-4, rounds: 60 },
            refined_accuracy: Accuracy { share: 1e-9, rounds: 12 },
            guide_accuracy: Accuracy { share: 2e-4, rounds: 25 },
            dive_accuracy: Accuracy { share: 3e-4, rounds: 3 },
            dispatch_accuracy: Accuracy { share: 1e-6, rounds: 40 },
            fallback_accuracy: Accuracy { share: 0.02, rounds: 40 },
            good_dive: 0.003,
            tightenings: 8,
            levels: 7,
            pairs_per_level: 2,
            most_sweeps: 4,
            commit_nodes: 200,
            free_statuses: 300.0,
            growth: 1.4,
            poor_start: 0.03,
            weak_relaxation: 0.015,
            proof_nodes: 300,
            least_proof_nodes: 5,
            proof_growth: 8,
            bundle_steps: 12,
            bundle_size: 8,
            most_relaxed_leaves: 8,
        }
    }
}

impl Tuning {
    pub fn without(switched_off: &BTreeSet<Mechanism>) -> Self {
        Self { switched_off: switched_off.clone(), ..Self::default() }
    }

    pub fn uses(&self, mechanism: Mechanism) -> bool {
        !self.switched_off.contains(&mechanism)
    }
}
