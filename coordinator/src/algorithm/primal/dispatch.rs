//! With commitments fixed, the border values that cost least.

use tieline_common::Span;
use tieline_common::exchange::{CommitmentId, Offer, Plan, Task};
use tieline_common::search::Accuracy;
use tieline_results::{ClearError, Phase};

use crate::algorithm::consensus::{Agreed, Consensus, Goal, Problem, agree};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::Worker;

/// Its name in the statistics.
pub(in crate::algorithm) const STEP: &str = "dispatch together";

/// A commitment for every area, and the border values that go with them. Journals hold it.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(in crate::algorithm) struct Agreement {
    pub commitments: Vec<CommitmentId>,
    /// Each area's own cost.
    pub costs: Vec<f64>,
    /// The areas that shed load.
    pub shedding: Vec<usize>,
    /// Its centres are the agreed values.
    pub consensus: Consensus,
}

/// Commitments that have yet to be dispatched.
#[derive(Debug, Clone)]
pub(in crate::algorithm) struct Trial {
    pub draft: Agreement,
    /// The areas that may move. The others keep their values and costs.
    pub areas: Vec<usize>,
    /// With every binary fixed.
    pub spans: Vec<Span>,
    pub accuracy: Accuracy,
}

pub(in crate::algorithm) enum Dispatched {
    Agreed(Agreement),
    /// By area, the scaled size of the mismatches on its terms.
    Incompatible(Vec<f64>),
    /// The total cannot be below the cutoff, or time is up.
    Dropped,
}

impl Agreement {
    pub fn cost(&self) -> f64 {
        self.costs.iter().sum()
    }

    pub fn plan(&self, coupling: &Coupling, area: usize) -> Plan {
        Plan {
            commitment: self.commitments[area],
            values: coupling.held[area].iter().map(|&term| self.consensus.centres[term]).collect(),
        }
    }

    /// Offers that hold an area to the agreed values.
    pub fn as_agreed(&self, coupling: &Coupling, area: usize) -> Vec<Offer> {
        self.plan(coupling, area).values.into_iter().map(|value| Offer::within(Span::at(value))).collect()
    }

    /// The same commitments with other values, which go with the prices of `consensus`.
    pub fn with(&self, agreed: Agreed, mut consensus: Consensus) -> Self {
        let mut costs = self.costs.clone();
        agreed.costs.into_iter().for_each(|(area, cost)| costs[area] = cost);
        consensus.centres = agreed.values;
        Self { commitments: self.commitments.clone(), costs, shedding: agreed.shedding, consensus }
    }
}

impl Trial {
    /// All areas, free to move from `agreement` under its binaries.
    pub fn of(coupling: &Coupling, agreement: &Agreement) -> Self {
        Self::around(coupling, agreement, &coupling.areas())
    }

    /// All areas, near values whose binaries are fixed by `spans`. They have yet to commit.
    pub fn near(coupling: &Coupling, consensus: &Consensus, spans: Vec<Span>) -> Self {
        let areas = coupling.areas();
        let (commitments, costs) = (vec![CommitmentId(0); areas.len()], vec![0.0; areas.len()]);
        Self {
            draft: Agreement { commitments, costs, shedding: Vec::new(), consensus: consensus.clone() },
            areas,
            spans,
            accuracy: coupling.tuning.dispatch_accuracy,
        }
    }

    /// The same for `areas` and their neighbours alone, so that a trial's work does not grow with the market.
    pub fn around(coupling: &Coupling, agreement: &Agreement, areas: &[usize]) -> Self {
        let (areas, values) = (coupling.with_neighbours(areas), &agreement.consensus.centres);
        let spans = coupling.confined(coupling.day.border.with_binaries_of(values), &areas, values);
        Self { draft: agreement.clone(), spans, areas, accuracy: coupling.tuning.dispatch_accuracy }
    }

    pub fn problem(&self, phase: Phase) -> Problem {
        let tasks = self.areas.iter().map(|&area| (area, Task::Dispatch(self.draft.commitments[area])));
        Problem { phase, tasks: tasks.collect(), spans: self.spans.clone() }
    }

    /// The cost of the areas that do not move.
    fn outside_cost(&self) -> f64 {
        self.draft.costs.iter().enumerate().filter(|(area, _)| !self.areas.contains(area)).map(|(_, cost)| cost).sum()
    }

    pub async fn dispatch(&self, worker: &Worker<'_>, phase: Phase, cutoff: f64) -> Result<Dispatched, ClearError> {
        let _step = worker.coupling.progress.step(STEP);
        // The draft's own prices may have run up to a limit that the new commitments do not have.
        let mut consensus = self.draft.consensus.at_relaxed_prices(worker.coupling);
        let goal = Goal::new(self.accuracy).below(cutoff - self.outside_cost());
        let outcome = agree(worker, &mut consensus, &mut self.problem(phase), goal).await?;
        Ok(match (outcome.agreed, outcome.mismatches) {
            (Some(agreed), _) if agreed.cost() < goal.cutoff => Dispatched::Agreed(self.draft.with(agreed, consensus)),
            (None, Some(mismatches)) => Dispatched::Incompatible(mismatches),
            _ => Dispatched::Dropped,
        })
    }
}
