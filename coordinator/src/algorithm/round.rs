//! Rounds of requests to the subproblems, and their answers by term.

use std::time::Duration;

use futures::future::try_join_all;
use tieline_common::Stop;
use tieline_common::bids::Bidding;
use tieline_common::exchange::{Answer, CommitmentId, Offer, Proposal, Question, Task};
use tieline_results::ClearError;

use super::coupling::Coupling;

const POLL: Duration = Duration::from_millis(50);

/// One line of work, with its own warm starts in every agent and its own deadline.
#[derive(Clone)]
pub(super) struct Worker<'a> {
    pub coupling: &'a Coupling<'a>,
    pub index: usize,
    pub stop: Stop,
}

/// A question for one area.
#[derive(Clone)]
pub(super) struct Request {
    pub area: usize,
    pub task: Task,
    pub offers: Vec<Offer>,
    pub bidding: Option<Bidding>,
}

/// A commitment that is good at the proof's prices, with its area's border values.
pub(super) struct Suggestion {
    pub area: usize,
    pub commitment: CommitmentId,
    pub values: Vec<f64>,
}

/// The answers of one round, by area.
pub(super) struct Round<'a> {
    coupling: &'a Coupling<'a>,
    answers: Vec<Option<Answer>>,
}

impl<'a> Worker<'a> {
    /// The same worker, with only this share of the time that is left.
    pub fn within_share(&self, share: f64) -> Self {
        Self { stop: self.stop.within(share * self.stop.seconds_left()), ..self.clone() }
    }

    /// Puts all questions at once. An answer that is not there in time is one that knows nothing.
    pub async fn round(&self, requests: impl IntoIterator<Item = Request>) -> Result<Round<'a>, ClearError> {
        let coupling = self.coupling;
        let put = |Request { area, task, offers, bidding }| async move {
            let question = Question { worker: self.index, task, offers, bidding };
            let answer = match self.stop.is_due() {
                true => Answer::bare(f64::NEG_INFINITY),
                false => tokio::select! {
                    answer = coupling.subproblems[area].solve(&question, &self.stop) => answer?,
                    () = self.overdue(area) => Answer::bare(f64::NEG_INFINITY),
                },
            };
            if matches!(question.task, Task::Relax | Task::RelaxInHours) {
                coupling.note_relaxation(area, &answer);
            }
            Ok::<_, ClearError>((area, answer))
        };
        let mut answers = vec![None; coupling.subproblems.len()];
        for (area, answer) in try_join_all(requests.into_iter().map(put)).await? {
            answers[area] = Some(answer);
        }
        coupling.note_round(answers.iter().flatten().map(|answer| answer.seconds).fold(0.0, f64::max));
        Ok(Round { coupling, answers })
    }

    /// Asks one area for a commitment, in a share of the time that is left.
    pub async fn commit(&self, area: usize, task: Task, offers: Vec<Offer>) -> Result<Round<'a>, ClearError> {
        self.within_share(self.coupling.tuning.milp_time).round([Request { area, task, offers, bidding: None }]).await
    }

    /// An agent that is away is waited for, so that it is decoupled rather than taken to be slow.
    async fn overdue(&self, area: usize) {
        while !self.stop.is_cancelled() {
            let was_due = self.stop.is_due();
            tokio::time::sleep(if was_due { self.coupling.grace } else { POLL }).await;
            if was_due && !self.coupling.subproblems[area].is_away() {
                break;
            }
        }
    }
}

impl Coupling<'_> {
    pub(super) fn request(&self, area: usize, task: Task, offer: impl Fn(usize) -> Offer) -> Request {
        Request { area, task, offers: self.held[area].iter().map(|&term| offer(term)).collect(), bidding: None }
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

    /// Each area's commitment, or the weightiest part of its blend.
    pub fn suggestions(&self) -> Vec<Suggestion> {
        let of_area = |(area, answer): (usize, &Answer)| {
            let (commitment, values) = match answer.parts.iter().max_by(|a, b| a.weight.total_cmp(&b.weight)) {
                Some(part) => (part.commitment, &part.values),
                None => (self.commitment(area)?, &self.proposal(area)?.values),
            };
            Some(Suggestion { area, commitment, values: values.clone() })
        };
        self.answers().filter_map(of_area).collect()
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

    /// The prices and penalties in the objective of the proposal that answers `request`.
    pub fn charges(&self, request: &Request) -> f64 {
        self.proposal(request.area).map_or(0.0, |proposal| {
            request.offers.iter().zip(&proposal.values).map(|(offer, &value)| offer.charge(value)).sum()
        })
    }

    pub fn value(&self, term: usize, area: usize) -> Option<f64> {
        Some(self.proposal(area)?.values[self.coupling.slot(term, area)])
    }

    /// Both holders' values, if both have proposed one.
    pub fn values(&self, term: usize) -> Option<[f64; 2]> {
        let [first, second] = self.coupling.terms()[term].holders;
        Some([self.value(term, first)?, self.value(term, second)?])
    }

    /// Both holders' marginal costs, after a round of LPs.
    pub fn marginals(&self, term: usize) -> Option<[f64; 2]> {
        let [first, second] = self.coupling.terms()[term].holders;
        let marginal = |area| self.proposal(area)?.marginals.get(self.coupling.slot(term, area)).copied();
        Some([marginal(first)?, marginal(second)?])
    }
}
