//! The areas' subproblems as the method sees them: rounds of requests, and the answers by term.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{BoxFuture, try_join_all};
use parking_lot::{Mutex, MutexGuard};
use tieline_common::bids::{Bidding, BorderRules};
use tieline_common::border::{Day, Term};
use tieline_common::exchange::{Answer, Assessment, CommitmentId, Offer, Plan, Proposal, Question, Shortfall, Task};
use tieline_common::surroundings::Surroundings;
use tieline_common::{Span, Stop};
use tieline_results::{ClearError, Progress, Traffic};

use super::primal::dive::Diver;
use super::primal::projection::Projection;

pub(crate) const GRACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);

pub(crate) type Reply<'a, T> = BoxFuture<'a, Result<T, ClearError>>;

/// All that the method asks of one area. `agent.proto` documents the calls.
pub(crate) trait Subproblem: Sync {
    fn abilities(&self) -> Abilities;
    /// What every solution keeps to among its terms alone.
    fn rules(&self) -> &BorderRules;
    fn solve<'a>(&'a self, question: &'a Question, stop: &'a Stop) -> Reply<'a, Answer>;
    fn explain<'a>(&'a self, offers: &'a [Offer]) -> Reply<'a, Vec<Shortfall>>;
    fn assess<'a>(&'a self, plan: &'a Plan) -> Reply<'a, Assessment>;
    /// By period, the deepest dip.
    fn simulate<'a>(&'a self, plan: &'a Plan, around: &'a Surroundings, exposure: Exposure) -> Reply<'a, Vec<f64>>;
    /// Whether a call is waiting for it to come back.
    fn is_away(&self) -> bool;
}

/// What an agent says of itself.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Abilities {
    pub bids: bool,
    pub large_fleet: bool,
    pub small_fleet: bool,
}

/// What an area does about a nadir that is over its limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Exposure {
    Tighten,
    Report,
}

/// The subproblems, and the terms that tie them together.
pub(crate) struct Coupling<'a> {
    pub day: &'a Day,
    pub subproblems: Vec<&'a dyn Subproblem>,
    pub progress: &'a Progress,
    /// How long after its deadline a solver's answer is still waited for.
    pub grace: Duration,
    /// By area, the terms that it holds.
    pub held: Vec<Vec<usize>>,
    pub projection: Projection<'a>,
    /// By term, its position among each holder's.
    slots: Vec<[usize; 2]>,
    /// Once members have agreed on it together: its value by term, and those members.
    fallback: Mutex<Option<(Vec<f64>, BTreeSet<usize>)>>,
    traffic: Arc<Mutex<Traffic>>,
}

/// One line of work, with its own warm starts in every agent and its own deadline.
#[derive(Clone)]
pub(super) struct Lane<'a> {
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

impl<'a> Coupling<'a> {
    pub fn new(day: &'a Day, subproblems: Vec<&'a dyn Subproblem>, progress: &'a Progress) -> Self {
        let mut coupling = Self::without_rules(day, subproblems, progress);
        let rules = coupling.held.iter().zip(&coupling.subproblems).map(|(held, one)| (&held[..], one.rules()));
        coupling.projection = Projection::new(day, rules);
        coupling
    }

    /// The same areas on their [day in hours](Day::in_hours), for [`Task::RelaxInHours`] alone.
    pub(super) fn in_hours(&self, day: &'a Day) -> Self {
        let hourly = Self::without_rules(day, self.subproblems.clone(), self.progress);
        Self { grace: self.grace, traffic: self.traffic.clone(), ..hourly }
    }

    fn without_rules(day: &'a Day, subproblems: Vec<&'a dyn Subproblem>, progress: &'a Progress) -> Self {
        let mut held = vec![Vec::new(); subproblems.len()];
        let place = |(at, term): (usize, &Term)| {
            term.holders.map(|area| {
                held[area].push(at);
                held[area].len() - 1
            })
        };
        let slots = day.border.terms.iter().enumerate().map(place).collect();
        Self {
            projection: Projection::new(day, []),
            day,
            subproblems,
            progress,
            grace: GRACE,
            held,
            slots,
            fallback: Mutex::default(),
            traffic: Arc::default(),
        }
    }

    pub fn terms(&self) -> &'a [Term] {
        &self.day.border.terms
    }

    fn agreed_fallback(&self) -> MutexGuard<'_, Option<(Vec<f64>, BTreeSet<usize>)>> {
        self.fallback.lock()
    }

    /// By term, its value in the fallback.
    pub fn fallback_values(&self) -> Vec<f64> {
        self.agreed_fallback().as_ref().map_or_else(|| self.day.fallback_values(), |(values, _)| values.clone())
    }

    pub(super) fn agree_on_fallback(&self, values: Vec<f64>, members: &[usize]) {
        let mut agreed = self.agreed_fallback();
        let earlier = agreed.take().map(|(_, members)| members).unwrap_or_default();
        *agreed = Some((values, earlier.into_iter().chain(members.iter().copied()).collect()));
    }

    /// Whether the area's fallback holds only together with other members'.
    pub fn shares_fallback(&self, area: usize) -> bool {
        self.agreed_fallback().as_ref().is_some_and(|(_, members)| members.contains(&area))
            || self.held[area].iter().any(|&term| self.terms()[term].kind.is_of_loop(&self.day.market))
    }

    pub fn has_large_fleet(&self) -> bool {
        !self.all(|agent| !agent.large_fleet)
    }

    pub fn all(&self, holds: impl Fn(Abilities) -> bool) -> bool {
        self.subproblems.iter().all(|subproblem| holds(subproblem.abilities()))
    }

    pub fn areas(&self) -> Vec<usize> {
        (0..self.subproblems.len()).collect()
    }

    /// The areas that hold a term with `area`, in ascending order.
    pub fn neighbours(&self, area: usize) -> Vec<usize> {
        self.held[area].iter().map(|&term| self.across(term, area)).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The other members of an area's synchronous area, if they share frequency limits.
    pub fn other_members(&self, area: usize) -> Vec<usize> {
        self.day
            .market
            .shared_frequency(area)
            .iter()
            .flat_map(|whole| whole.areas())
            .filter(|&one| one != area)
            .collect()
    }

    /// `areas` and their neighbours. Among small fleets also the other members of their synchronous areas, since one unit moves the reserve that all hold.
    pub fn with_neighbours(&self, areas: &[usize]) -> Vec<usize> {
        let other_members =
            areas.iter().flat_map(|&area| self.other_members(area)).filter(|_| self.all(|agent| agent.small_fleet));
        let mut all: Vec<usize> = areas
            .iter()
            .flat_map(|&area| self.neighbours(area))
            .chain(areas.iter().copied())
            .chain(other_members)
            .collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    /// Each term's own limits.
    pub fn spans(&self) -> Vec<Span> {
        self.day.border.spans()
    }

    /// Each term's limits, narrowed to what both holders can do. Where that is nothing, a consensus will say so.
    pub fn reachable(&self) -> Vec<Span> {
        let mut spans = self.spans();
        for (subproblem, held) in self.subproblems.iter().zip(&self.held) {
            for (&term, &reach) in held.iter().zip(&subproblem.rules().spans) {
                spans[term] = spans[term].narrowed_to(reach);
            }
        }
        spans
    }

    /// Fixes every term that has a holder outside `areas`.
    pub fn confined(&self, mut spans: Vec<Span>, areas: &[usize], values: &[f64]) -> Vec<Span> {
        for (at, term) in self.terms().iter().enumerate() {
            if !term.holders.iter().all(|holder| areas.contains(holder)) {
                spans[at] = Span::at(values[at]);
            }
        }
        spans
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

    pub(super) fn request(&self, area: usize, task: Task, offer: impl Fn(usize) -> Offer) -> Request {
        Request { area, task, offers: self.held[area].iter().map(|&term| offer(term)).collect(), bidding: None }
    }

    /// Without its bytes.
    pub fn traffic(&self) -> Traffic {
        *self.traffic.lock()
    }
}

impl<'a> Lane<'a> {
    /// The same lane, with only this share of the time that is left.
    pub fn within_share(&self, share: f64) -> Self {
        Self { stop: self.stop.within(share * self.stop.seconds_left()), ..self.clone() }
    }

    pub fn diver(&self, is_slow: bool) -> Diver<'_> {
        Diver { projection: &self.coupling.projection, is_slow, stop: &self.stop }
    }

    /// The other lane, which can be stopped by itself.
    pub fn beside(&self) -> Self {
        Self { coupling: self.coupling, index: 1, stop: self.stop.child() }
    }

    /// Puts all questions at once. An answer that is not there in time is one that knows nothing.
    pub async fn round(&self, requests: impl IntoIterator<Item = Request>) -> Result<Round<'a>, ClearError> {
        let coupling = self.coupling;
        let put = |Request { area, task, offers, bidding }| async move {
            let question = Question { lane: self.index, task, offers, bidding };
            let nothing = Answer::bare(f64::NEG_INFINITY);
            if self.stop.is_due() {
                return Ok((area, nothing));
            }
            tokio::select! {
                answer = coupling.subproblems[area].solve(&question, &self.stop) => answer.map(|answer| (area, answer)),
                () = self.overdue(area) => Ok((area, nothing)),
            }
        };
        let mut answers = vec![None; coupling.subproblems.len()];
        for (area, answer) in try_join_all(requests.into_iter().map(put)).await? {
            answers[area] = Some(answer);
        }
        let mut traffic = coupling.traffic.lock();
        traffic.rounds += 1;
        traffic.slowest_agent_seconds += answers.iter().flatten().map(|answer| answer.seconds).fold(0.0, f64::max);
        Ok(Round { coupling, answers })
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
