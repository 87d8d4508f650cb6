//! Dantzig and Wolfe's column generation, with bids for columns.
//!
//! Each round, an agent moves to the bids that the master has accepted and solves its LP at the master's prices. The
//! first gives a cost and the second a Lagrangian bound. When those meet, the flows are optimal and the prices are
//! true duals. Until then the agent bids again, and some of its bids are in the money.

use std::collections::BTreeMap;

use tieline_common::bids::Bidding;
use tieline_common::exchange::Task;
use tieline_results::ClearError;

use super::master::Master;
use super::problem::{Goal, Outcome, Problem};
use super::state::{Consensus, HOLDING};
use crate::algorithm::round::{Request, Worker};

/// After this many rounds without a better cost or bound, only rounding is left.
const IDLE_ROUNDS: usize = 8;
/// A dispatch that burns power is solved only within this share, which shows the flows' directions.
const BURNING: f64 = 5e-4;
/// Within this many times its accuracy, a dispatch ends after a round that has not halved what was uncertain.
pub(in crate::algorithm) const TAILING: f64 = 60.0;

/// Leaves `consensus` with the best values and the prices of the best bound.
pub(super) async fn generate_columns(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    problem: &Problem,
    goal: Goal,
) -> Result<Outcome, ClearError> {
    consensus.confine(&problem.spans);
    let (coupling, mut outcome) = (worker.coupling, Outcome::UNKNOWN);
    // A relaxation only guides, so the agents need not confirm the master's last step.
    let only_guides = problem.tasks.iter().all(|(_, task)| *task == Task::Relax);
    let (mut master, mut accepted) = (Master::new(coupling, problem, consensus), BTreeMap::new());
    let (mut best_prices, mut idle_rounds, mut uncertain) = (None, 0, f64::INFINITY);
    for round in 0..goal.rounds {
        let request = |(area, task): &(usize, Task)| {
            let offer = |term: usize| match round {
                0 => consensus.l1_penalised(coupling, term, *area, problem.spans[term], HOLDING),
                _ => consensus.priced(coupling, term, *area, problem.spans[term]),
            };
            let bidding = Bidding { round: round as u32, accepted: accepted.remove(area).unwrap_or_default() };
            Request { bidding: Some(bidding), ..coupling.request(*area, task.clone(), offer) }
        };
        let answers = worker.round(problem.tasks.iter().map(request)).await?;
        if answers.is_infeasible() {
            return Ok(Outcome::INFEASIBLE);
        } else if !answers.is_complete() {
            break;
        }
        master.read(&answers)?;
        idle_rounds += 1;
        if round > 0 && answers.bound() > outcome.bound {
            (outcome.bound, best_prices, idle_rounds) = (answers.bound(), Some(consensus.prices.clone()), 0);
        }
        let best_cost = outcome.agreed.as_ref().map_or(f64::INFINITY, |agreed| agreed.cost());
        if let Some(agreed) = master.agreed().filter(|agreed| agreed.cost() < best_cost) {
            (outcome.estimate, outcome.agreed, idle_rounds) = (agreed.cost(), Some(agreed), 0);
        }
        let cost = outcome.agreed.as_ref().map_or(f64::INFINITY, |agreed| agreed.cost());
        let is_tailing = !only_guides && cost - outcome.bound > 0.5 * uncertain;
        let accuracy = goal.accuracy * if is_tailing { TAILING } else { 1.0 };
        let is_proven = cost.is_finite() && Goal { accuracy, ..goal }.is_met(cost, outcome.bound);
        uncertain = cost - outcome.bound;
        // It will start again with other limits, so its last digits do not matter.
        let burns = !only_guides
            && outcome.agreed.as_ref().is_some_and(|agreed| !agreed.burning.is_empty())
            && Goal { accuracy: BURNING, ..goal }.is_met(cost, outcome.bound);
        if is_proven || burns || outcome.bound >= goal.cutoff || idle_rounds >= IDLE_ROUNDS {
            outcome.estimate = outcome.estimate.max(outcome.bound);
            outcome.agreed.iter().for_each(|agreed| consensus.centres.clone_from(&agreed.values));
            break;
        }

        let Some(step) = master.solve(consensus, &worker.stop) else { break };
        let flows = step.mismatches.iter().filter(|mismatch| coupling.terms()[mismatch.0].is_flow());
        let residuals =
            (flows.map(|one| one.1).fold(0.0, f64::max), step.largest_price_change / coupling.day.horizon.hours());
        coupling.progress.round(problem.phase, Some(residuals));
        tracing::trace!(phase = problem.phase.name(), round, bound = outcome.bound, master = step.objective);
        (outcome.estimate, accepted) = (step.objective, step.accepted);
        // Had any bid been lacking at such prices, the agents would have made it.
        if step.is_at_ceiling && outcome.mismatches.is_some() {
            return Ok(Outcome { estimate: f64::INFINITY, ..outcome });
        }
        outcome.mismatches = step.is_at_ceiling.then(|| consensus.scaled_by_area(coupling, &step.mismatches));
        if only_guides && step.mismatches.is_empty() && goal.is_met(step.objective, outcome.bound) {
            break;
        }
    }
    if let Some(prices) = best_prices.filter(|_| !only_guides || goal.is_met(outcome.estimate, outcome.bound)) {
        consensus.prices = prices;
    }
    Ok(outcome)
}

/// Flows that burn power are kept to one direction, first one by one and then all together.
pub(super) async fn agree(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    problem: &mut Problem,
    goal: Goal,
) -> Result<Outcome, ClearError> {
    // A flow that would burn power keeps its direction from the start, since each attempt takes several rounds. Where an
    // area is slow every flow does, as a dispatch seldom reverses one there.
    let is_slow = worker.coupling.has_slow_area();
    let keeps_direction = |&term: &usize| consensus.centres[term] != 0.0 && (is_slow || consensus.prices[term] < 0.0);
    problem.direct(worker.coupling, (0..problem.spans.len()).filter(keeps_direction), &consensus.centres);
    let mut attempts = 0;
    loop {
        let outcome = generate_columns(worker, consensus, problem, goal).await?;
        let Some(agreed) = outcome.agreed.as_ref().filter(|agreed| !agreed.burning.is_empty()) else {
            return Ok(outcome);
        };
        attempts += 1;
        let terms = if attempts < 3 { agreed.burning.clone() } else { problem.open_terms().collect() };
        if outcome.bound >= goal.cutoff || !problem.direct(worker.coupling, terms, &agreed.values) {
            return Ok(Outcome { agreed: None, ..outcome });
        }
        consensus.burning.extend(agreed.burning.iter().map(|&term| (term, problem.spans[term])));
    }
}
