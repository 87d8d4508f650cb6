//! The subproblems, and the terms that tie them together.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use tieline_common::Span;
use tieline_common::border::{Day, Term};
use tieline_common::exchange::Answer;
use tieline_common::search::Tuning;
use tieline_results::{Progress, Traffic};

use super::projection::Projection;
use super::subproblem::{Abilities, Simulator, Subproblem};

pub(crate) const GRACE: Duration = Duration::from_secs(1);

pub(crate) struct Coupling<'a> {
    pub day: &'a Day,
    /// One for each area, or one for all.
    pub subproblems: Vec<&'a dyn Subproblem>,
    pub simulator: &'a dyn Simulator,
    pub tuning: &'a Tuning,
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
    /// By area, what its first relaxation has taken.
    work: Arc<[OnceLock<f64>]>,
    traffic: Arc<Mutex<Traffic>>,
}

impl<'a> Coupling<'a> {
    pub fn new(
        day: &'a Day,
        subproblems: Vec<&'a dyn Subproblem>,
        simulator: &'a dyn Simulator,
        tuning: &'a Tuning,
        progress: &'a Progress,
    ) -> Self {
        let (held, slots) = holdings(day, subproblems.len());
        let rules = held.iter().zip(&subproblems).map(|(held, one)| (&held[..], one.rules()));
        Self {
            projection: Projection::new(day, rules),
            work: subproblems.iter().map(|_| OnceLock::new()).collect(),
            day,
            subproblems,
            simulator,
            tuning,
            progress,
            grace: GRACE,
            held,
            slots,
            fallback: Mutex::default(),
            traffic: Arc::default(),
        }
    }

    /// The same subproblems with the terms of another `day`, such as that [in hours](Day::in_hours).
    pub(super) fn on(&self, day: &'a Day, projection: Projection<'a>) -> Self {
        let (held, slots) = holdings(day, self.subproblems.len());
        let (subproblems, work, traffic) = (self.subproblems.clone(), self.work.clone(), self.traffic.clone());
        Self { day, held, slots, projection, subproblems, work, traffic, fallback: Mutex::default(), ..*self }
    }

    pub fn terms(&self) -> &'a [Term] {
        &self.day.border.terms
    }

    /// By term, its value in the fallback.
    pub fn fallback_values(&self) -> Vec<f64> {
        self.fallback.lock().as_ref().map_or_else(|| self.day.fallback_values(), |(values, _)| values.clone())
    }

    pub(super) fn agree_on_fallback(&self, values: Vec<f64>, members: &[usize]) {
        let mut agreed = self.fallback.lock();
        let earlier = agreed.take().map(|(_, members)| members).unwrap_or_default();
        *agreed = Some((values, earlier.into_iter().chain(members.iter().copied()).collect()));
    }

    /// Whether the area's fallback holds only together with other members'.
    pub fn shares_fallback(&self, area: usize) -> bool {
        self.fallback.lock().as_ref().is_some_and(|(_, members)| members.contains(&area))
            || self.held[area].iter().any(|&term| self.terms()[term].kind.is_of_loop(&self.day.market))
    }

    /// Only the first one counts. One that has run out of time has taken too much.
    pub(super) fn note_relaxation(&self, area: usize, answer: &Answer) {
        let is_finished = answer.proposal.is_some() || answer.is_infeasible();
        self.work[area].get_or_init(|| {
            tracing::debug!(area, work = answer.work, seconds = answer.seconds, "first relaxation");
            if is_finished { answer.work } else { f64::INFINITY }
        });
    }

    /// What an area's first relaxation has taken.
    pub fn work(&self, area: usize) -> f64 {
        self.work[area].get().copied().unwrap_or(0.0)
    }

    /// Whether that is much. The method then asks less of it.
    pub fn is_slow(&self, area: usize) -> bool {
        self.work(area) > self.tuning.slow_work && !self.subproblems[area].abilities().is_convex
    }

    pub fn has_slow_area(&self) -> bool {
        (0..self.subproblems.len()).any(|area| self.is_slow(area))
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
        let members = self.day.market.shared_frequency(area).into_iter().flat_map(|whole| whole.areas());
        members.filter(|&one| one != area && !self.terms().is_empty()).collect()
    }

    /// `areas` and their neighbours. Unless an area is slow, also the other members of their synchronous areas, since one unit
    /// moves the reserve that all hold.
    pub fn with_neighbours(&self, areas: &[usize]) -> Vec<usize> {
        let mut all = BTreeSet::from_iter(areas.iter().copied());
        all.extend(areas.iter().flat_map(|&area| self.neighbours(area)));
        if !self.has_slow_area() {
            all.extend(areas.iter().flat_map(|&area| self.other_members(area)));
        }
        all.into_iter().collect()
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

    pub(super) fn note_round(&self, slowest_s: f64) {
        let mut traffic = self.traffic.lock();
        traffic.rounds += 1;
        traffic.slowest_agent_seconds += slowest_s;
    }

    /// Without its bytes.
    pub fn traffic(&self) -> Traffic {
        *self.traffic.lock()
    }
}

/// By area the terms that it holds, and by term its position among each holder's. A single subproblem holds them all.
fn holdings(day: &Day, areas: usize) -> (Vec<Vec<usize>>, Vec<[usize; 2]>) {
    if areas == 1 {
        let all = 0..day.border.terms.len();
        return (vec![all.clone().collect()], all.map(|term| [term; 2]).collect());
    }
    let mut held = vec![Vec::new(); areas];
    let place = |(at, term): (usize, &Term)| {
        term.holders.map(|area| {
            held[area].push(at);
            held[area].len() - 1
        })
    };
    let slots = day.border.terms.iter().enumerate().map(place).collect();
    (held, slots)
}
