//! The prices of the final commitments.
//!
//! Each agent reads its bus prices with every flow free at its price, so a link with room shows that
//! price at both ends. That fails where the price is slightly off an area's flat marginal cost: the
//! area then runs the link to a limit. ADMM only approaches such a price, so it is snapped to it.
//! Where the ends' prices truly differ, the schedule's flow is taken all the way to the link's limit.

use tieline_common::Span;
use tieline_common::exchange::{Offer, Task};

use super::bundle::lagrangian;
use super::consensus::Goal;
use super::settle::{Agreement, GENTLE_ROUNDS, Settled, Trial, one_way};
use super::table::Seat;
use crate::{ClearError, Phase};

const GOAL: Goal = Goal { accuracy: 1e-8, rounds: 25, cutoff: f64::INFINITY };
/// Each run of ADMM starts from the usual penalties, since a grown one hides small differences of price.
const RUNS: usize = 3;
const SNAPS: usize = 12;
/// A flow this far from the schedule's has left it.
const AWAY_MW: f64 = 0.5;

pub(super) struct Priced {
    /// By area, the offers under which it reads its prices.
    pub offers: Vec<Vec<Offer>>,
    /// By term.
    pub prices: Vec<f64>,
    /// The same commitments with the flows that go with those prices, if that is cheaper.
    pub polished: Option<Agreement>,
}

pub(super) async fn price(seat: &Seat<'_>, agreement: &Agreement) -> Result<Priced, ClearError> {
    let (table, agreed) = (seat.table, &agreement.consensus.centres);
    let trial = Trial::of(table, agreement);
    let mut problem = trial.problem(Phase::Settle);
    problem.spans = one_way(table, &problem.spans, agreed);
    let (flows, others): (Vec<usize>, Vec<usize>) = (0..agreed.len()).partition(|&term| table.terms()[term].is_flow());
    others.iter().for_each(|&term| problem.spans[term] = Span::at(agreed[term]));
    let mut consensus = agreement.consensus.clone();
    for _ in 0..RUNS {
        consensus.reset_weights();
        consensus.iterate(seat, &problem, GOAL, None).await?;
    }

    let (mut filled, mut has_run) = (agreed.clone(), vec![[false; 2]; agreed.len()]);
    for _ in 0..SNAPS {
        let ask = |(area, task): &(usize, Task)| lagrangian(seat, &consensus, &problem.spans, *area, task.clone());
        let (round, mut snapped) = (seat.round(problem.tasks.iter().map(ask)).await?, false);
        for &term in &flows {
            let (Some(values), Some([first, second])) = (round.values(term), round.marginals(term)) else { continue };
            if (values[0] - values[1]).abs() < 1e-9
                && (first + second).abs() > 1e-5
                && (values[0] - agreed[term]).abs() > 1e-6
            {
                // The link is full at the optimum, though ADMM has not got there.
                (consensus.centres[term], filled[term]) = (values[0], values[0]);
            }
            let (ends, price) = ([first, -second], &mut consensus.prices[term]);
            let ran =
                [0, 1].map(|end| (values[end] - agreed[term]).abs() > AWAY_MW && (ends[end] - *price).abs() > 1e-5);
            *price = match ran {
                [false, false] => continue,
                // Each end runs at the other's price, so the price lies between them.
                [true, false] if has_run[term][1] => f64::midpoint(ends[0], *price),
                [false, true] if has_run[term][0] => f64::midpoint(ends[1], *price),
                [true, false] => ends[0],
                [false, true] => ends[1],
                [true, true] => f64::midpoint(ends[0], ends[1]),
            };
            (has_run[term], snapped) = (ran, true);
        }
        if !snapped {
            break;
        }
    }

    let offer = |term: usize, area: usize| {
        if table.terms()[term].is_flow() {
            // The slightest kink keeps an indifferent area from running the link to a limit.
            consensus.kinked(table, term, area, problem.spans[term], 1e-6)
        } else {
            Offer::within(Span::new(agreed[term] - 1e-6, agreed[term] + 1e-6))
        }
    };
    let offers = table
        .held
        .iter()
        .enumerate()
        .map(|(area, held)| held.iter().map(|&term| offer(term, area)).collect())
        .collect();
    // Filling a link may gain less than the noise in ADMM's other flows costs, so it is also tried alone.
    let (mut polished, mut closing) = (None::<Agreement>, problem.clone());
    closing.spans = one_way(table, &trial.spans, agreed);
    for centres in [filled, consensus.centres.clone()] {
        consensus.centres = centres;
        if let Settled::Agreed(closed) = trial.close(seat, &closing, consensus.clone(), GENTLE_ROUNDS).await?
            && closed.cost() < polished.as_ref().unwrap_or(agreement).cost()
        {
            polished = Some(closed);
        }
    }
    Ok(Priced { offers, prices: consensus.prices, polished })
}
