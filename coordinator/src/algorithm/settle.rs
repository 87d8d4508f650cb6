//! Phase 4: with commitments fixed, border values on which both holders agree exactly.
//!
//! ADMM only approaches agreement. It is followed by rounds under a penalty with a kink at the
//! centre: a holder stays exactly there unless the centre is beyond one of its own limits or kinks,
//! and then the centre moves to where that holder went.

use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::{CommitmentId, Plan, Task};

use super::choose::with_binaries_of;
use super::consensus::{Consensus, Goal, Problem};
use super::table::{Round, Seat, Table};
use crate::{ClearError, Phase};

/// Two values this close are the same, within the solver's own tolerance.
const SAME: f64 = 1e-7;
/// The kink's slope in the first round, as a share of the term's worth, and its growth per round.
const FIRST_KINK: f64 = 0.02;
const KINK_GROWTH: f64 = 1.7;
/// After these rounds, the kink of a term on which the holders still differ grows faster. An area that
/// must give way on one of several terms then stops choosing the one that its neighbour takes back.
const PATIENT_ROUNDS: i32 = 3;
const MOST_STIFFENING: f64 = 16.0;
pub(super) const GENTLE_ROUNDS: i32 = 12;
const STEEP_ROUNDS: i32 = 30;
/// How often ADMM goes on, each time to a tenth of the error, while closing fails or costs too much.
const STAGES: usize = 3;
const ROUNDS: usize = 40;

/// A commitment for every area, and the border values that go with them.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(super) struct Agreement {
    pub commitments: Vec<CommitmentId>,
    /// Each area's own cost.
    pub costs: Vec<f64>,
    /// The areas that shed load.
    pub shedding: Vec<usize>,
    /// Its centres are the agreed values.
    pub consensus: Consensus,
}

/// Commitments that have yet to be settled.
#[derive(Debug, Clone)]
pub(super) struct Trial {
    pub draft: Agreement,
    /// The areas that may move. The others keep their values and costs.
    pub areas: Vec<usize>,
    /// With every binary fixed.
    pub spans: Vec<Span>,
}

pub(super) enum Settled {
    Agreed(Agreement),
    /// By area, the worth of the mismatches on its terms.
    Incompatible(Vec<f64>),
    /// The total cannot be below the cutoff, or time is up.
    Dropped,
}

impl Agreement {
    pub fn cost(&self) -> f64 {
        self.costs.iter().sum()
    }

    pub fn plan(&self, table: &Table, area: usize) -> Plan {
        Plan {
            commitment: self.commitments[area],
            values: table.held[area].iter().map(|&term| self.consensus.centres[term]).collect(),
        }
    }
}

/// Fixes every term that has a holder outside `areas`.
pub(super) fn confined(table: &Table, mut spans: Vec<Span>, areas: &[usize], values: &[f64]) -> Vec<Span> {
    for (term, _) in
        table.terms().iter().enumerate().filter(|(_, term)| !term.holders.iter().all(|holder| areas.contains(holder)))
    {
        spans[term] = Span::at(values[term]);
    }
    spans
}

/// Keeps each flow with losses to the direction of its value. Only then can an LP not burn power by sending it both ways.
pub(super) fn one_way(table: &Table, spans: &[Span], values: &[f64]) -> Vec<Span> {
    let narrowed = |((term, &span), &value): ((&tieline_common::border::Term, &Span), &f64)| match term.kind {
        Kind::Flow { link } if table.day.market.links[link].loss > 0.0 && span.lower < 0.0 && span.upper > 0.0 => {
            if value < 0.0 {
                Span::new(span.lower, 0.0)
            } else {
                Span::new(0.0, span.upper)
            }
        }
        _ => span,
    };
    table.terms().iter().zip(spans).zip(values).map(narrowed).collect()
}

impl Trial {
    /// All areas, free to move from `agreement` under its binaries.
    pub fn of(table: &Table, agreement: &Agreement) -> Self {
        Self::around(table, agreement, &table.areas())
    }

    /// The same for `areas` and their neighbours alone, so that a trial's work does not grow with the market.
    pub fn around(table: &Table, agreement: &Agreement, areas: &[usize]) -> Self {
        let (areas, values) = (table.with_neighbours(areas), &agreement.consensus.centres);
        Self {
            draft: agreement.clone(),
            spans: confined(table, with_binaries_of(table, values), &areas, values),
            areas,
        }
    }

    pub fn problem(&self, phase: Phase) -> Problem {
        let tasks = self.areas.iter().map(|&area| (area, Task::Dispatch(self.draft.commitments[area])));
        Problem { phase, tasks: tasks.collect(), spans: self.spans.clone() }
    }

    /// The cost of the areas that do not move.
    pub fn outside_cost(&self) -> f64 {
        self.draft.costs.iter().enumerate().filter(|(area, _)| !self.areas.contains(area)).map(|(_, cost)| cost).sum()
    }

    /// `accuracy` is a share of the total.
    pub async fn settle(
        &self,
        seat: &Seat<'_>,
        phase: Phase,
        accuracy: f64,
        cutoff: f64,
    ) -> Result<Settled, ClearError> {
        let (table, mut problem) = (seat.table, self.problem(phase));
        // The draft's own prices may have run up to a kink that the new commitments do not have.
        let mut consensus = self.draft.consensus.at_relaxed_prices(table);
        consensus.reset_weights();
        let (mut goal, mut best) =
            (Goal { accuracy, rounds: ROUNDS, cutoff: cutoff - self.outside_cost() }, None::<Agreement>);
        let mut mismatches = None;
        for stage in 1..=STAGES {
            let mut reached = consensus.iterate(seat, &problem, goal, None).await?;
            let directed = one_way(table, &problem.spans, &consensus.centres);
            if directed != problem.spans && reached.bound < goal.cutoff {
                problem.spans = directed;
                reached = consensus.iterate(seat, &problem, goal, None).await?;
            }
            if reached.bound.max(reached.estimate) >= goal.cutoff || reached.round.is_none() {
                mismatches = None;
                break;
            }
            // A steep kink forces agreement at any cost, by shedding load if need be, so it comes last.
            let rounds = if stage == STAGES && best.is_none() { STEEP_ROUNDS } else { GENTLE_ROUNDS };
            match self.close(seat, &problem, consensus.clone(), rounds).await? {
                Settled::Agreed(agreed) => {
                    let excess = agreed.cost() - self.outside_cost() - reached.estimate;
                    tracing::debug!(
                        stage,
                        cost = agreed.cost().round(),
                        excess = excess.round(),
                        t = table.progress.seconds() as f32,
                        "settled"
                    );
                    best = best.into_iter().chain([agreed]).min_by(|a, b| a.cost().total_cmp(&b.cost()));
                    if excess <= 2.0 * accuracy * reached.estimate.abs().max(1.0) {
                        break;
                    }
                }
                Settled::Incompatible(found) => mismatches = Some(found),
                Settled::Dropped => break,
            }
            goal.accuracy /= 10.0;
        }
        Ok(match (best, mismatches) {
            (Some(best), _) if best.cost() < cutoff => Settled::Agreed(best),
            (None, Some(mismatches)) => Settled::Incompatible(mismatches),
            _ => Settled::Dropped,
        })
    }

    /// Rounds under an ever steeper kink, until the holders agree.
    pub async fn close(
        &self,
        seat: &Seat<'_>,
        problem: &Problem,
        mut consensus: Consensus,
        rounds: i32,
    ) -> Result<Settled, ClearError> {
        let (table, mut mismatches) = (seat.table, Vec::new());
        let mut stiffening = vec![1.0_f64; table.terms().len()];
        for done in 0..rounds {
            let kink = FIRST_KINK * KINK_GROWTH.powi(done);
            let ask = |(area, task): &(usize, Task)| {
                table.ask(*area, task.clone(), |term| {
                    consensus.kinked(table, term, *area, problem.spans[term], kink * stiffening[term])
                })
            };
            let round = seat.round(problem.tasks.iter().map(ask)).await?;
            if !round.is_complete() {
                return Ok(Settled::Dropped);
            }
            for (term, stiffening) in stiffening.iter_mut().enumerate().filter(|_| done >= PATIENT_ROUNDS) {
                if round.values(term).is_some_and(|[first, second]| (first - second).abs() > SAME) {
                    *stiffening = (2.0 * *stiffening).min(MOST_STIFFENING);
                }
            }
            mismatches = recentre(table, &mut consensus, &round);
            if mismatches.iter().all(|&mismatch| mismatch == 0.0) {
                let cost = |area: usize| round.proposal(area).map_or(self.draft.costs[area], |proposal| proposal.cost);
                let sheds = |&area: &usize| round.proposal(area).is_some_and(|proposal| proposal.shed_mwh > 1e-3);
                let shedding = table.areas().into_iter().filter(sheds).collect();
                let costs = table.areas().into_iter().map(cost).collect();
                return Ok(Settled::Agreed(Agreement {
                    commitments: self.draft.commitments.clone(),
                    costs,
                    shedding,
                    consensus,
                }));
            }
        }
        tracing::debug!(?mismatches, "incompatible");
        Ok(Settled::Incompatible(mismatches))
    }
}

/// Moves each centre on which the holders differ, and returns the worth of the mismatches by area.
fn recentre(table: &Table, consensus: &mut Consensus, round: &Round) -> Vec<f64> {
    let mut mismatches = vec![0.0; table.parties.len()];
    for (term, spec) in table.terms().iter().enumerate() {
        let (Some(values), centre) = (round.values(term), consensus.centres[term]) else { continue };
        let moved = values.map(|value| (value - centre).abs() > SAME);
        consensus.centres[term] = match moved {
            [false, false] => continue,
            [true, false] => values[0],
            [false, true] => values[1],
            [true, true] => (values[0] + values[1]) / 2.0,
        };
        let mismatch = (values[0] - values[1]).abs();
        if mismatch > SAME {
            spec.holders.iter().for_each(|&area| mismatches[area] += mismatch * consensus.worth(table, term));
        }
    }
    mismatches
}
