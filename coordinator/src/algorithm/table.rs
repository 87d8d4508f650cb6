//! The agents around one table: rounds of questions, and the answers by term.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use futures::future::try_join_all;
use tieline_common::border::{Day, Term};
use tieline_common::exchange::{Answer, CommitmentId, Offer, Proposal, Question, Task};
use tieline_common::{Span, Stop};

use crate::agents::session::Session;
use crate::{ClearError, Progress, Traffic};

/// How long after its deadline a solver's answer is still waited for.
const GRACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

pub(crate) struct Table<'a> {
    pub day: &'a Day,
    pub parties: &'a [Session<'a>],
    pub progress: &'a Progress,
    /// By area, the terms that it holds.
    pub held: Vec<Vec<usize>>,
    /// By term, its position among each holder's.
    slots: Vec<[usize; 2]>,
    traffic: Mutex<Traffic>,
}

/// One line of work at the table, with its own warm starts in every agent and its own deadline.
#[derive(Clone)]
pub(super) struct Seat<'a> {
    pub table: &'a Table<'a>,
    pub lane: usize,
    pub stop: Stop,
}

/// A question for one area.
#[derive(Clone)]
pub(super) struct Ask {
    pub area: usize,
    pub task: Task,
    pub offers: Vec<Offer>,
}

/// The answers of one round, by area.
pub(super) struct Round<'a> {
    table: &'a Table<'a>,
    answers: Vec<Option<Answer>>,
}

impl<'a> Table<'a> {
    pub fn new(day: &'a Day, parties: &'a [Session<'a>], progress: &'a Progress) -> Self {
        let mut held = vec![Vec::new(); parties.len()];
        let place = |(at, term): (usize, &Term)| {
            term.holders.map(|area| {
                held[area].push(at);
                held[area].len() - 1
            })
        };
        let slots = day.border.terms.iter().enumerate().map(place).collect();
        Self { day, parties, progress, held, slots, traffic: Mutex::default() }
    }

    pub fn terms(&self) -> &'a [Term] {
        &self.day.border.terms
    }

    pub fn has_large_fleet(&self) -> bool {
        self.parties.iter().any(|party| party.has_large_fleet)
    }

    pub fn areas(&self) -> Vec<usize> {
        (0..self.parties.len()).collect()
    }

    /// `areas` and their neighbours.
    pub fn with_neighbours(&self, areas: &[usize]) -> Vec<usize> {
        let mut all: Vec<usize> =
            areas.iter().flat_map(|&area| self.day.market.neighbours(area)).chain(areas.iter().copied()).collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Each term's own limits.
    pub fn spans(&self) -> Vec<Span> {
        self.terms().iter().map(|term| term.span).collect()
    }

    /// The factor on a term's price for one of its holders. The two always cancel.
    pub fn sign(&self, term: usize, area: usize) -> f64 {
        if self.terms()[term].holders[0] == area { -1.0 } else { 1.0 }
    }

    /// The term's other holder.
    pub fn across(&self, term: usize, area: usize) -> usize {
        self.terms()[term].holders.iter().sum::<usize>() - area
    }

    pub fn slot(&self, term: usize, area: usize) -> usize {
        self.slots[term][usize::from(self.terms()[term].holders[0] != area)]
    }

    pub(super) fn ask(&self, area: usize, task: Task, offer: impl Fn(usize) -> Offer) -> Ask {
        Ask { area, task, offers: self.held[area].iter().map(|&term| offer(term)).collect() }
    }

    pub fn traffic(&self) -> Traffic {
        let mut traffic = self.traffic.lock().unwrap_or_else(PoisonError::into_inner);
        traffic.bytes += self.parties.iter().map(|party| party.connection.take_bytes()).sum::<u64>();
        *traffic
    }
}

impl<'a> Seat<'a> {
    /// The same seat, with only this share of the time that is left.
    pub fn hurried(&self, share: f64) -> Self {
        Self { stop: self.stop.within(share * self.stop.seconds_left()), ..self.clone() }
    }

    /// Puts all questions at once. An answer that is not there in time is one that knows nothing.
    pub async fn round(&self, asks: impl IntoIterator<Item = Ask>) -> Result<Round<'a>, ClearError> {
        let table = self.table;
        let put = |Ask { area, task, offers }| async move {
            let question = Question { lane: self.lane, task, offers };
            let nothing = Answer::bare(f64::NEG_INFINITY);
            if self.stop.is_due() {
                return Ok((area, nothing));
            }
            tokio::select! {
                answer = table.parties[area].solve(&question, &self.stop) => answer.map(|answer| (area, answer)),
                () = self.overdue(area) => Ok((area, nothing)),
            }
        };
        let mut answers = vec![None; table.parties.len()];
        for (area, answer) in try_join_all(asks.into_iter().map(put)).await? {
            answers[area] = Some(answer);
        }
        let mut traffic = table.traffic.lock().unwrap_or_else(PoisonError::into_inner);
        traffic.rounds += 1;
        traffic.slowest_agent_seconds += answers.iter().flatten().map(|answer| answer.seconds).fold(0.0, f64::max);
        Ok(Round { table, answers })
    }

    /// An agent that is away is waited for, so that it is decoupled rather than taken to be slow.
    async fn overdue(&self, area: usize) {
        while !self.stop.is_cancelled() {
            let was_due = self.stop.is_due();
            tokio::time::sleep(if was_due { GRACE } else { POLL }).await;
            if was_due && !self.table.parties[area].connection.is_away() {
                break;
            }
        }
    }
}

impl Round<'_> {
    pub fn answers(&self) -> impl Iterator<Item = (usize, &Answer)> {
        self.answers.iter().enumerate().filter_map(|(area, answer)| Some((area, answer.as_ref()?)))
    }

    pub fn answer(&self, area: usize) -> Option<&Answer> {
        self.answers[area].as_ref()
    }

    pub fn proposal(&self, area: usize) -> Option<&Proposal> {
        self.answer(area)?.proposal.as_ref()
    }

    pub fn commitment(&self, area: usize) -> Option<CommitmentId> {
        self.proposal(area)?.commitment
    }

    /// Whether everyone who was asked has a proposal.
    pub fn is_complete(&self) -> bool {
        self.answers().all(|(_, answer)| answer.proposal.is_some())
    }

    pub fn is_infeasible(&self) -> bool {
        self.answers().any(|(_, answer)| answer.is_infeasible())
    }

    /// The sum of the proposals' own costs.
    pub fn cost(&self) -> f64 {
        self.answers().filter_map(|(area, _)| self.proposal(area)).map(|proposal| proposal.cost).sum()
    }

    /// The sum of the answers' bounds; infinite if any task has no solution.
    pub fn bound(&self) -> f64 {
        if self.is_infeasible() { f64::INFINITY } else { self.answers().map(|(_, answer)| answer.bound).sum() }
    }

    /// The prices and penalties in the objective of the proposal that answers `ask`.
    pub fn charges(&self, ask: &Ask) -> f64 {
        self.proposal(ask.area).map_or(0.0, |proposal| {
            ask.offers.iter().zip(&proposal.values).map(|(offer, &value)| offer.charge(value)).sum()
        })
    }

    pub fn value(&self, term: usize, area: usize) -> Option<f64> {
        Some(self.proposal(area)?.values[self.table.slot(term, area)])
    }

    /// Both holders' values, if both have proposed one.
    pub fn values(&self, term: usize) -> Option<[f64; 2]> {
        let [first, second] = self.table.terms()[term].holders;
        Some([self.value(term, first)?, self.value(term, second)?])
    }

    /// Both holders' marginal costs, after a round of LPs.
    pub fn marginals(&self, term: usize) -> Option<[f64; 2]> {
        let [first, second] = self.table.terms()[term].holders;
        let marginal = |area| self.proposal(area)?.marginals.get(self.table.slot(term, area)).copied();
        Some([marginal(first)?, marginal(second)?])
    }
}
