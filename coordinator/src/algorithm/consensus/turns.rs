//! An exact agreement from values on which the areas only nearly agree.
//!
//! The areas answer in turns, the best connected last. An area chooses the terms that it shares with later ones, near the
//! consensus, and so closes them. It must take the terms that are closed already, but may miss one at a steep price. The
//! other holder then has another turn, in which that term is dearer still, so a miss moves on until some area can absorb it.

use std::collections::{BTreeMap, BTreeSet};

use tieline_common::border::Kind;
use tieline_common::exchange::{CommitmentId, Effort, Offer, Proposal, Task};
use tieline_results::ClearError;

use super::problem::{Agreed, Problem};
use super::state::{Consensus, HOLDING, SAME};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::Worker;

/// The slope of the ℓ1 penalty that holds an area near the consensus on a flow that it may choose. Under a square it would
/// round a part-committed unit down, and count on its neighbour for the rest.
const FLOW_SLOPE: f64 = 2.0;
/// The price of missing a closed term starts below that of lost load, and grows by this factor with each miss.
const FIRST_MISS: f64 = 30.0;
const MISS_GROWTH: f64 = 4.0;
/// An area commits again after every so many turns, since a miss that keeps coming back needs other units.
const RECOMMIT: u32 = 3;
/// By then a miss costs more than anything that an area could do about it.
const MOST_TURNS: u32 = 10;

pub(in crate::algorithm) struct Turns<'a> {
    coupling: &'a Coupling<'a>,
    /// Its centres are the values so far.
    pub consensus: Consensus,
    /// An area's task is that of its first turn. In most later ones it dispatches the commitment that it has found.
    problem: Problem,
    /// By term, the price of missing it, as a multiple of its scale; `None` while it is open.
    closed: Vec<Option<f64>>,
    /// The areas that are still to answer.
    waiting: BTreeSet<usize>,
    answered: BTreeMap<usize, Answered>,
    /// The terms that were missed when the areas gave up, and by how much.
    missed: Vec<(usize, f64)>,
}

struct Answered {
    proposal: Proposal,
    turns: u32,
}

impl<'a> Turns<'a> {
    /// The centres of `consensus` should keep the border's rules. A link that lands in a member concerns three or four areas,
    /// so its terms are closed from the start.
    pub fn new(coupling: &'a Coupling<'a>, mut consensus: Consensus, problem: Problem) -> Self {
        consensus.confine(&problem.spans);
        let is_passed_on = |kind: Kind| match kind {
            Kind::Flow { link } | Kind::Landing { link, .. } => {
                let link = &coupling.day.market.links[link];
                link.lands_in != [link.from, link.to]
            }
            _ => false,
        };
        let closed = coupling.terms().iter().map(|term| is_passed_on(term.kind).then_some(FIRST_MISS)).collect();
        let waiting = problem.tasks.iter().map(|task| task.0).collect();
        Self { coupling, consensus, problem, closed, waiting, answered: BTreeMap::new(), missed: Vec::new() }
    }

    /// `None` if an area has no answer, or the misses do not end.
    pub async fn take(&mut self, worker: &Worker<'_>) -> Result<Option<Agreed>, ClearError> {
        let order = self.order();
        while !self.waiting.is_empty() {
            let areas = self.next_areas(&order);
            let searching = worker.within_share(self.coupling.tuning.milp_time);
            let mut answers = self.ask(&searching, &areas, |area| self.task(area)).await?;
            // A MILP's values hold only to its looser tolerance.
            let searched: Vec<usize> =
                answers.iter().filter(|one| one.1.marginals.is_empty()).map(|one| *one.0).collect();
            let found = |area: usize| answers[&area].commitment.map_or(Task::Relax, Task::Dispatch);
            answers.extend(self.ask(worker, &searched, found).await?);
            if answers.len() < areas.len() {
                return Ok(None);
            }
            let missed: Vec<_> = answers.into_iter().flat_map(|(area, proposal)| self.accept(area, proposal)).collect();
            tracing::debug!(?areas, missed = missed.len(), t = self.coupling.progress.seconds() as f32, "took a turn");
            if self.waiting.iter().any(|area| self.answered.get(area).is_some_and(|own| own.turns >= MOST_TURNS)) {
                self.missed = missed;
                return Ok(None);
            }
        }
        let proposals = || self.answered.iter().map(|(&area, own)| (area, &own.proposal));
        Ok(Some(Agreed {
            values: self.consensus.centres.clone(),
            costs: proposals().map(|(area, proposal)| (area, proposal.cost)).collect(),
            shedding: proposals().filter(|(_, one)| one.shed_mwh > Agreed::SHED_MWH).map(|one| one.0).collect(),
            burning: Vec::new(),
        }))
    }

    pub fn commitment(&self, area: usize) -> Option<CommitmentId> {
        self.answered.get(&area)?.proposal.commitment
    }

    /// If the areas have given up: by area, the scaled size of the last misses on its terms.
    pub fn misses(&self) -> Option<Vec<f64>> {
        (!self.missed.is_empty()).then(|| self.consensus.scaled_by_area(self.coupling, &self.missed))
    }

    /// It is built from the last area backwards, so that every area has an open flow to a later one where that can be.
    /// Monitors and slow areas come late, since they can follow what the others' whole units ask of them.
    fn order(&self) -> Vec<usize> {
        let (coupling, mut left, mut order) = (self.coupling, self.waiting.clone(), Vec::new());
        let mut room_mw = vec![0.0; coupling.subproblems.len()];
        loop {
            let rank = |&area: &usize| {
                let is_monitor = coupling.day.market.monitor(area) == area && !coupling.other_members(area).is_empty();
                (room_mw[area] > 0.0, is_monitor, coupling.is_slow(area), room_mw[area] as u64)
            };
            let Some(area) = left.iter().copied().max_by_key(rank) else { break };
            for &term in coupling.held[area].iter().filter(|&&term| coupling.terms()[term].is_flow()) {
                if self.closed[term].is_none() {
                    room_mw[coupling.across(term, area)] += self.problem.spans[term].width();
                }
            }
            left.remove(&area);
            order.push(area);
        }
        order.reverse();
        order
    }

    /// Those that wait for no earlier neighbour. No two of them share a term, so they answer at once.
    fn next_areas(&self, order: &[usize]) -> Vec<usize> {
        let (mut next, mut blocked) = (Vec::new(), BTreeSet::new());
        for &area in order.iter().filter(|area| self.waiting.contains(area)) {
            if !blocked.contains(&area) {
                next.push(area);
            }
            blocked.extend(self.coupling.neighbours(area));
        }
        next
    }

    fn task(&self, area: usize) -> Task {
        let first = self.problem.tasks.iter().find(|task| task.0 == area).map_or(Task::Relax, |task| task.1.clone());
        let turns = self.answered.get(&area).map_or(0, |own| own.turns);
        match (first, self.commitment(area)) {
            (Task::Commit { effort, sweeps }, start @ Some(_)) if turns.is_multiple_of(RECOMMIT) => {
                Task::Commit { effort: Effort { start, ..effort }, sweeps: sweeps.max(1) }
            }
            (first, found) => found.map_or(first, Task::Dispatch),
        }
    }

    /// The proposals of those that have one.
    async fn ask(
        &self,
        worker: &Worker<'_>,
        areas: &[usize],
        task: impl Fn(usize) -> Task,
    ) -> Result<BTreeMap<usize, Proposal>, ClearError> {
        if areas.is_empty() {
            return Ok(BTreeMap::new());
        }
        let request = |&area: &usize| self.coupling.request(area, task(area), |term| self.offer(term, area));
        let round = worker.round(areas.iter().map(request)).await?;
        self.coupling.progress.round(self.problem.phase, None);
        Ok(areas.iter().filter_map(|&area| Some((area, round.proposal(area)?.clone()))).collect())
    }

    fn offer(&self, term: usize, area: usize) -> Offer {
        let (coupling, consensus, span) = (self.coupling, &self.consensus, self.problem.spans[term]);
        let slope = match self.closed[term] {
            Some(miss) => miss * (consensus.prices[term].abs() / consensus.scale(coupling, term)).max(1.0),
            None if !coupling.terms()[term].is_dispatched() => HOLDING,
            None => FLOW_SLOPE,
        };
        consensus.l1_penalised(coupling, term, area, span, slope)
    }

    /// Closes the area's terms at its values. Returns those that it has missed, and by how much.
    fn accept(&mut self, area: usize, proposal: Proposal) -> Vec<(usize, f64)> {
        let mut missed = Vec::new();
        self.waiting.remove(&area);
        for (&term, &value) in self.coupling.held[area].iter().zip(&proposal.values) {
            let (distance, was_closed) = ((value - self.consensus.centres[term]).abs(), self.closed[term].is_some());
            let price = self.closed[term].get_or_insert(FIRST_MISS);
            if distance > SAME {
                self.consensus.centres[term] = value;
                if was_closed {
                    *price *= MISS_GROWTH;
                    self.waiting.insert(self.coupling.across(term, area));
                    missed.push((term, distance));
                }
            }
        }
        let turns = self.answered.get(&area).map_or(1, |own| own.turns + 1);
        self.answered.insert(area, Answered { proposal, turns });
        missed
    }
}
