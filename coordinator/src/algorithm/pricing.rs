//! The prices of the final commitments.
//!
//! Each agent reads its bus prices from its dispatch, with every continuous term free at its price. If those are true
//! duals, the schedule is optimal in each of these LPs, and their duals together are the whole market's.

use tieline_common::border::Kind;
use tieline_common::exchange::{Offer, Task};
use tieline_common::search::Accuracy;
use tieline_results::{ClearError, Phase, Settings};

use super::consensus::{Consensus, Goal, HOLDING, Problem, TAILING, agree};
use super::primal::dispatch::{Agreement, Trial};
use super::primal::security::{Incumbent, if_secure};
use super::round::Worker;

/// Prices are true duals if their bound is within this share of the dispatch's cost.
const TRUE_DUALS: f64 = 1e-8;
const ACCURACY: Accuracy = Accuracy { share: 1e-11, rounds: 75 };
/// With a slow area the last digits take many slow rounds, so those stop once they tail off at true duals.
const SLOW_ACCURACY: Accuracy = Accuracy { share: 0.9 * TRUE_DUALS / TAILING, ..ACCURACY };
/// Of the prices' time, for the exact ones.
const EXACT_TIME: f64 = 0.85;
/// With a slow area, exact prices can take hundreds of rounds and still fail. They then get as long as the search has had, or
/// these seconds if that is more.
const SLOW_S: f64 = 90.0;
/// The slope of the ℓ1 penalty that keeps an indifferent area from running a link to its limit.
const SLIGHTEST: f64 = 1e-8;
/// A slope that is too slight grows by this factor.
const SLOPE_GROWTH: f64 = 8.0;
/// An area this far from an agreed value has left it.
const AWAY: f64 = 1e-3;

pub(crate) struct Priced {
    /// By area, the offers under which it reads its prices.
    pub offers: Vec<Vec<Offer>>,
    /// Whether they are proven to be true duals.
    pub are_exact: bool,
}

/// Solves the dispatch of `best` to the end, and replaces it if that is cheaper and as secure. If that takes too long,
/// it makes do with approximate prices.
pub(super) async fn price(
    worker: &Worker<'_>,
    best: &mut Incumbent,
    settings: &Settings,
) -> Result<Priced, ClearError> {
    let coupling = worker.coupling;
    let goal = Goal::new(if coupling.has_slow_area() { SLOW_ACCURACY } else { ACCURACY });
    if coupling.terms().is_empty() {
        return Ok(Priced { offers: vec![Vec::new(); coupling.subproblems.len()], are_exact: true });
    }
    let step = coupling.progress.step("prices");
    let is_optimal = |cost: f64, bound: f64| Goal { accuracy: TRUE_DUALS, ..goal }.is_met(cost, bound);
    let mut exactly = worker.within_share(EXACT_TIME);
    if coupling.has_slow_area() && settings.work_limit.is_none() {
        exactly.stop = exactly.stop.within(SLOW_S.max(coupling.progress.seconds()));
    }
    let mut whole = Trial::of(coupling, &best.agreement).problem(Phase::Settle);
    for &(term, direction) in &best.agreement.consensus.burning {
        whole.spans[term] = whole.spans[term].narrowed_to(direction);
    }
    let (mut problem, mut consensus) = (whole.clone(), best.agreement.consensus.clone());
    let mut outcome = agree(&exactly, &mut consensus, &mut problem, goal).await?;
    let has_stopped = |&term: &usize| {
        let is_kept = problem.spans[term] != whole.spans[term] && consensus.burning.iter().all(|one| one.0 != term);
        is_kept && consensus.centres[term] == 0.0 && best.agreement.consensus.centres[term] != 0.0
    };
    let stopped: Vec<usize> = (0..whole.spans.len()).filter(has_stopped).collect();
    if !stopped.is_empty() {
        // A flow that was kept to its direction has fallen to zero, and might go on to reverse.
        stopped.into_iter().for_each(|term| problem.spans[term] = whole.spans[term]);
        outcome = agree(&exactly, &mut consensus, &mut problem, goal).await?;
    }
    if problem.spans != whole.spans && !exactly.stop.is_due() && !is_optimal(outcome.estimate, best.agreement.cost()) {
        // The flows that would burn power have been kept to worse directions than the schedule's.
        (problem, consensus) = (whole, best.agreement.consensus.clone());
        problem.direct(coupling, 0..consensus.centres.len(), &consensus.centres);
        outcome = agree(&exactly, &mut consensus, &mut problem, goal).await?;
    }
    let is_within = |values: &[f64]| problem.spans.iter().zip(values).all(|(span, &value)| span.contains(value, 0.0));
    let is_better = |cost: f64| {
        let (present, values) = (best.agreement.cost(), &best.agreement.consensus.centres);
        cost < present || (is_optimal(cost, present) && !is_within(values))
    };
    if let Some(agreed) = outcome.agreed.take().filter(|agreed| is_better(agreed.cost()))
        && let Some(polished) = if_secure(coupling, best.agreement.with(agreed, consensus.clone())).await?
    {
        coupling.progress.found_by(step.name, Phase::Simulate, polished.checked.objective());
        *best = polished;
    }
    let agreement = &best.agreement;
    if !problem.is_open_to_bids(coupling) {
        // ADMM's bound is not that of its prices.
        let request =
            |(area, task): &(usize, Task)| consensus.lagrangian(coupling, &problem.spans, *area, task.clone());
        outcome.bound = worker.round(problem.tasks.iter().map(request)).await?.bound();
    }
    let are_exact = is_within(&agreement.consensus.centres) && is_optimal(best.checked.objective(), outcome.bound);
    consensus.centres.clone_from(&agreement.consensus.centres);
    let slopes = if are_exact {
        price_unbought_services(worker, &mut consensus, &problem).await?;
        vec![SLIGHTEST; problem.spans.len()]
    } else {
        problem = Trial::of(coupling, agreement).problem(Phase::Settle);
        problem.direct(coupling, 0..consensus.centres.len(), &consensus.centres);
        holding_slopes(worker, agreement, &consensus, &problem).await?
    };
    let offers = |area: usize| {
        let offer = |&term: &usize| consensus.l1_penalised(coupling, term, area, problem.spans[term], slopes[term]);
        coupling.held[area].iter().map(offer).collect()
    };
    Ok(Priced { offers: coupling.areas().into_iter().map(offers).collect(), are_exact })
}

/// Where a member brings none of a service, any price from what it is worth to the monitor upwards is a true dual. Payments rest
/// on that price, so it is lowered to that worth.
async fn price_unbought_services(
    worker: &Worker<'_>,
    consensus: &mut Consensus,
    problem: &Problem,
) -> Result<(), ClearError> {
    let coupling = worker.coupling;
    let is_unbought = |&term: &usize| {
        matches!(coupling.terms()[term].kind, Kind::Service { .. })
            && consensus.centres[term] <= problem.spans[term].lower
    };
    let unbought: Vec<usize> = problem.open_terms().filter(is_unbought).collect();
    if unbought.is_empty() {
        return Ok(());
    }
    let request = |(area, task): &(usize, Task)| consensus.lagrangian(coupling, &problem.spans, *area, task.clone());
    let round = worker.round(problem.tasks.iter().map(request)).await?;
    for term in unbought {
        if let Some([_, of_monitor]) = round.marginals(term) {
            consensus.prices[term] = consensus.prices[term].min(-of_monitor);
        }
    }
    Ok(())
}

/// By term, the least ℓ1 slope at which both holders keep to the agreement. Each area's prices then fit its own
/// schedule, and the ends of a link differ by no more than they must.
async fn holding_slopes(
    worker: &Worker<'_>,
    agreement: &Agreement,
    consensus: &Consensus,
    problem: &Problem,
) -> Result<Vec<f64>, ClearError> {
    let (coupling, mut slopes) = (worker.coupling, vec![1e-5; problem.spans.len()]);
    loop {
        let request = |(area, task): &(usize, Task)| {
            let offer = |term: usize| consensus.l1_penalised(coupling, term, *area, problem.spans[term], slopes[term]);
            coupling.request(*area, task.clone(), offer)
        };
        let round = worker.round(problem.tasks.iter().map(request)).await?;
        if !round.is_complete() {
            return Ok(vec![HOLDING; slopes.len()]);
        }
        let has_left = |&term: &usize| {
            let is_away = |value: &f64| (value - agreement.consensus.centres[term]).abs() > AWAY;
            slopes[term] < HOLDING && round.values(term).is_some_and(|values| values.iter().any(is_away))
        };
        let left: Vec<usize> = problem.open_terms().filter(has_left).collect();
        if left.is_empty() {
            return Ok(slopes);
        }
        left.into_iter().for_each(|term| slopes[term] *= SLOPE_GROWTH);
    }
}
