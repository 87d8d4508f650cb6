//! An exact agreement among agents that do not bid.
//!
//! ADMM only approaches one. It is followed by rounds under a penalty with a kink at the centre: a holder stays exactly
//! there unless the centre is beyond one of its own limits or kinks, and then the centre moves to where that holder
//! went. That forces agreement, but not optimality.

use tieline_common::bids::Sparse;
use tieline_common::exchange::Task;

use super::admm::iterate;
use super::problem::{Agreed, Goal, Outcome, Problem};
use super::state::Consensus;
use crate::ClearError;
use crate::algorithm::parameters::admm::BEST_ACCURACY;
use crate::algorithm::parameters::forcing::{GENTLE_ROUNDS, KINK, STAGES, STEEP_ROUNDS, STIFFENING};
use crate::algorithm::subproblems::{Lane, Round};

/// Two values this close are the same.
const SAME: f64 = 1e-7;

enum Forced {
    Agreed(Agreed),
    Mismatched(Sparse),
    OutOfTime,
}

pub(super) async fn agree(
    lane: &Lane<'_>,
    consensus: &mut Consensus,
    problem: &mut Problem,
    mut goal: Goal,
) -> Result<Outcome, ClearError> {
    let (coupling, mut best) = (lane.coupling, Outcome::UNKNOWN);
    let accuracy = goal.accuracy.max(BEST_ACCURACY);
    goal.accuracy = accuracy;
    for stage in 1..=STAGES {
        consensus.reset_weights();
        let mut reached = iterate(lane, consensus, problem, goal, None).await?.0;
        if reached.bound < goal.cutoff && problem.direct(coupling, 0..consensus.centres.len(), &consensus.centres) {
            reached = iterate(lane, consensus, problem, goal, None).await?.0;
        }
        if reached.bound.max(reached.estimate) >= goal.cutoff || !reached.estimate.is_finite() {
            return Ok(Outcome { agreed: best.agreed, ..reached });
        }
        let rounds = if stage == STAGES && best.agreed.is_none() { STEEP_ROUNDS } else { GENTLE_ROUNDS };
        best = Outcome { agreed: best.agreed, ..reached };
        match force(lane, consensus.clone(), problem, rounds).await? {
            Forced::Agreed(agreed) => {
                let is_close = Goal { accuracy: 2.0 * accuracy, ..goal }.is_met(agreed.cost(), best.estimate);
                best.agreed = best.agreed.into_iter().chain([agreed]).min_by(|a, b| a.cost().total_cmp(&b.cost()));
                if is_close {
                    break;
                }
            }
            Forced::Mismatched(terms) => best.mismatches = Some(consensus.worth_by_area(coupling, &terms)),
            Forced::OutOfTime => break,
        }
        goal.accuracy /= 10.0;
    }
    Ok(best)
}

/// Rounds under an ever steeper kink, until the holders agree.
async fn force(
    lane: &Lane<'_>,
    mut consensus: Consensus,
    problem: &Problem,
    rounds: i32,
) -> Result<Forced, ClearError> {
    let (coupling, mut mismatches) = (lane.coupling, Sparse::new());
    let mut stiffening = vec![1.0_f64; coupling.terms().len()];
    for done in 0..rounds {
        let kink = KINK.0 * KINK.1.powi(done);
        let request = |(area, task): &(usize, Task)| {
            coupling.request(*area, task.clone(), |term| {
                consensus.kinked(coupling, term, *area, problem.spans[term], kink * stiffening[term])
            })
        };
        let round = lane.round(problem.tasks.iter().map(request)).await?;
        if !round.is_complete() {
            return Ok(Forced::OutOfTime);
        }
        mismatches = recentre(&mut consensus, &round);
        for &(term, _) in mismatches.iter().filter(|_| done >= STIFFENING.0) {
            stiffening[term] = (2.0 * stiffening[term]).min(STIFFENING.1);
        }
        if mismatches.is_empty() {
            let proposals = || round.answers().filter_map(|(area, answer)| Some((area, answer.proposal.as_ref()?)));
            return Ok(Forced::Agreed(Agreed {
                values: consensus.centres,
                costs: proposals().map(|(area, proposal)| (area, proposal.cost)).collect(),
                shedding: proposals().filter(|(_, one)| one.shed_mwh > Agreed::SHED_MWH).map(|one| one.0).collect(),
                burning: Vec::new(),
            }));
        }
    }
    Ok(Forced::Mismatched(mismatches))
}

/// Moves each centre that a holder has left, and returns the terms on which the holders differ.
fn recentre(consensus: &mut Consensus, round: &Round) -> Sparse {
    let mut mismatches = Sparse::new();
    for (term, centre) in consensus.centres.iter_mut().enumerate() {
        let Some(values) = round.values(term) else { continue };
        *centre = match values.map(|value| (value - *centre).abs() > SAME) {
            [false, false] => continue,
            [true, false] => values[0],
            [false, true] => values[1],
            [true, true] => f64::midpoint(values[0], values[1]),
        };
        mismatches.extend(Some((term, (values[0] - values[1]).abs())).filter(|mismatch| mismatch.1 > SAME));
    }
    mismatches
}
