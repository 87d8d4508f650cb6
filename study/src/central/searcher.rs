//! The steps of the central solve, on one thread with its own warm starts.

use std::num::NonZero;
use std::sync::mpsc;
use std::time::Duration;

use futures::FutureExt;
use tieline_area_agent::optimiser::{Interim, OptimiserError, WarmStarts};
use tieline_area_agent::service::Cores;
use tieline_common::exchange::{Answer, CommitmentId, Effort, Offer, Task};
use tieline_common::{Span, Stop};
use tieline_coordinator::{Diver, Fractional, Projection, first_commit, is_good_start, until_secure};
use tieline_results::Phase;

use super::incumbent::{Incumbent, Shared, Step, within};

const POLL: Duration = Duration::from_millis(10);
/// The node limit of a search for a commitment.
const SEARCH_NODES: u32 = 200;
/// The share of the gap that such a search may leave.
const SEARCH_TOLERANCE: f64 = 0.2;
/// The lengths of a window, taken in turn.
const WINDOW_HOURS: [f64; 3] = [6.0, 8.0, 12.0];
/// A relaxation that has taken longer than these seconds is not solved again for each step of a dive.
const SLOW_S: f64 = 20.0;

const FIRST: Step = ("priority list", Phase::Fallback);
const RELAXATION: Step = ("relaxation", Phase::Price);
const COMMIT: Step = ("commit near the relaxation", Phase::Commit);
const IMPROVE: Step = ("search near the best", Phase::Improve);
const PROVE: Step = ("branch and bound", Phase::Prove);

/// The relaxation's solution within limits on the terms.
#[derive(Clone)]
pub(super) struct Relaxed {
    spans: Vec<Span>,
    values: Vec<f64>,
    cost: f64,
}

impl Fractional for Relaxed {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn values(&self) -> &[f64] {
        &self.values
    }

    fn cost(&self) -> f64 {
        self.cost
    }
}

pub(super) struct Searcher<'a> {
    shared: &'a Shared<'a>,
    starts: WarmStarts,
    seed: u32,
}

fn commitment(answer: Answer) -> Option<CommitmentId> {
    answer.proposal?.commitment
}

/// The steps that both methods share are asynchronous, but here they wait for nothing.
fn at_once<T>(step: impl Future<Output = T>) -> T {
    step.now_or_never().expect("a step without agents never waits")
}

impl<'a> Searcher<'a> {
    pub fn new(shared: &'a Shared<'a>) -> Self {
        Self { shared, starts: WarmStarts::default(), seed: 0 }
    }

    fn solve(&mut self, task: &Task, offers: &[Offer]) -> Result<Answer, OptimiserError> {
        let answer = self.shared.optimiser.solve(&mut self.starts, task, offers, &self.shared.stop(), &mut |_| {});
        answer.or_else(OptimiserError::into_no_answer)
    }

    fn effort(&self, start: Option<CommitmentId>) -> Effort {
        let scale = Some(self.shared.bound().abs()).filter(|bound| bound.is_finite()).unwrap_or(0.0);
        let tolerance = SEARCH_TOLERANCE * self.shared.gap.min(2e-3) * scale;
        Effort { start, tolerance, max_nodes: Some(SEARCH_NODES), seed: self.seed, window: None }
    }

    /// From a commitment that needs no relaxation. Idle links make it easiest to find, and its dispatch then trades. If an area
    /// cannot do without the others, the flows are open from the start.
    pub fn first_schedule(&mut self) -> Result<(), OptimiserError> {
        let (day, _step) = (self.shared.day(), self.shared.progress.step(FIRST.0));
        let mut borders = vec![day.fallback_spans(), day.border.with_binaries_of(&day.fallback_values())];
        borders.dedup();
        for spans in borders {
            if self.shared.plan().is_none()
                && let Some(first) = commitment(self.solve(&first_commit(None, 0), &within(&spans))?)
            {
                self.shared.offer_if_secure(&mut self.starts, FIRST, first)?;
            }
        }
        Ok(())
    }

    /// Solves the relaxation. Meanwhile, any of `cores` that is idle improves the first schedule.
    pub fn relax(&mut self, cores: Option<&Cores>) -> Result<Option<Relaxed>, OptimiserError> {
        let (shared, is_solved) = (self.shared, self.shared.stop().child());
        let _step = shared.progress.step(RELAXATION.0);
        let answer = std::thread::scope(|scope| {
            let improving = cores.map(|cores| scope.spawn(|| Self::new(shared).improve_first(cores, &is_solved)));
            let relaxed = self.solve(&Task::Relax, &shared.offers(None));
            is_solved.cancel();
            improving
                .map_or(Ok(()), |thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .and(relaxed)
        })?;
        shared.raise_bound(RELAXATION, answer.bound);
        let spans = shared.day().border.spans();
        Ok(answer.proposal.map(|proposal| Relaxed { spans, values: proposal.values, cost: proposal.cost }))
    }

    fn improve_first(&mut self, cores: &Cores, until: &Stop) -> Result<(), OptimiserError> {
        while let Some(plan) = self.shared.plan().filter(|_| !until.is_due()) {
            let Some(_core) = cores.occupy() else {
                std::thread::sleep(POLL);
                continue;
            };
            let found = self.solve(&first_commit(Some(plan.commitment), self.seed), &self.shared.offers(None))?;
            commitment(found).map_or(Ok(()), |id| self.shared.offer_if_secure(&mut self.starts, IMPROVE, id))?;
            self.seed += 1;
        }
        Ok(())
    }

    /// A dive for the border's binaries, and a commitment under them. In a run that must repeat, the clock decides nothing.
    pub fn commit_near(&mut self, root: &Relaxed, may_hurry: bool) -> Result<(), OptimiserError> {
        let shared = self.shared;
        if root.spans.is_empty() && shared.optimiser.has_large_fleet() && is_good_start(shared.objective(), root.cost) {
            return Ok(());
        }
        let relax = async |_: &Relaxed, spans: Vec<Span>| {
            shared.progress.round(Phase::Choose, None);
            let proposal = self.solve(&Task::Relax, &within(&spans))?.proposal;
            Ok::<_, OptimiserError>(proposal.map(|one| Relaxed { spans, values: one.values, cost: one.cost }))
        };
        let (terms, rules): (Vec<usize>, _) = ((0..root.spans.len()).collect(), shared.optimiser.border_rules());
        let projection = Projection::new(shared.day(), [(&terms[..], &rules)]);
        let (step, stop) = (shared.progress.step("round the border"), shared.stop());
        let is_slow = may_hurry && shared.progress.mean_seconds(RELAXATION.0) > SLOW_S;
        let chosen = at_once(Diver { projection: &projection, is_slow, stop: &stop }.dive(root, relax))?;
        drop(step);
        self.search(COMMIT, self.effort(None), 0, &within(&chosen.as_ref().unwrap_or(root).spans)).map(drop)
    }

    /// A search near the best schedule. Unless the fleet is large, that keeps its border's binaries. Returns whether
    /// it has gained more than its tolerance.
    pub fn improve(&mut self) -> Result<bool, OptimiserError> {
        let Some(plan) = self.shared.plan() else { return Ok(false) };
        self.seed += 1;
        let offers = self.shared.offers(Some(&plan).filter(|_| !self.shared.optimiser.has_large_fleet()));
        self.search(IMPROVE, self.effort(Some(plan.commitment)), 1, &offers)
    }

    /// The same, but the border's binaries may change.
    pub fn improve_widely(&mut self) -> Result<bool, OptimiserError> {
        let Some(plan) = self.shared.plan().filter(|_| !self.shared.optimiser.has_large_fleet()) else {
            return Ok(false);
        };
        self.seed += 1;
        self.search(IMPROVE, self.effort(Some(plan.commitment)), 1, &self.shared.offers(None))
    }

    /// Searches until the work has ended: near the relaxation, and in windows that sweep the horizon.
    pub fn keep_improving(&mut self) -> Result<(), OptimiserError> {
        while self.improve()? {}
        let (shared, horizon) = (self.shared, &self.shared.day().horizon);
        for hours in WINDOW_HOURS.into_iter().cycle().take_while(|_| shared.has_work_left()) {
            let length = horizon.periods_in(hours);
            let stride = (length / 2).max(1);
            let starts = (0..horizon.periods().saturating_sub(stride)).step_by(stride);
            let windows = starts.map(|first| Some((first, horizon.periods().min(first + length))));
            for window in windows.filter(|_| !shared.optimiser.has_large_fleet()).chain([None]) {
                self.search_window(window)?;
            }
        }
        Ok(())
    }

    /// The border's binaries may change where they touch the window. Without one, they stay.
    fn search_window(&mut self, window: Option<(usize, usize)>) -> Result<(), OptimiserError> {
        let Some(plan) = self.shared.plan() else {
            std::thread::sleep(POLL);
            return Ok(());
        };
        let (border, (first, end)) = (&self.shared.day().border, window.unwrap_or_default());
        let mut spans = border.spans();
        for (at, term) in border.terms.iter().enumerate() {
            if term.is_binary() && (term.periods.end <= first || term.periods.start >= end) {
                spans[at] = Span::at(plan.values[at].round());
            }
        }
        self.seed += 1;
        self.search(IMPROVE, Effort { window, ..self.effort(Some(plan.commitment)) }, 2, &within(&spans)).map(drop)
    }

    fn search(&mut self, step: Step, effort: Effort, reach: u32, offers: &[Offer]) -> Result<bool, OptimiserError> {
        if !self.shared.has_work_left() {
            return Ok(false);
        }
        let (before, _step) = (self.shared.objective(), self.shared.progress.step(step.0));
        let found = self.solve(&Task::Commit { effort, reach }, offers)?;
        self.adopt(step, commitment(found))?;
        Ok(self.shared.objective() < before - effort.tolerance.max(1e-6))
    }

    /// Branch and bound with all that HiGHS has. A `pass` limits its nodes; without one it ends the work.
    pub fn prove(&mut self, pass: Option<u32>, threads: Option<NonZero<usize>>) -> Result<(), OptimiserError> {
        let (shared, _step) = (self.shared, self.shared.progress.step(PROVE.0));
        let max_nodes = pass.and_then(|pass| 8u32.checked_pow(pass + 1)?.checked_mul(SEARCH_NODES));
        let tolerance = Some(0.99 * (shared.objective() - shared.enough())).filter(|tolerance| tolerance.is_finite());
        let start = shared.plan().map(|plan| plan.commitment);
        let effort = Effort { start, tolerance: tolerance.unwrap_or(0.0), max_nodes, ..Effort::default() };
        let (found, news) = mpsc::channel();
        let proof = std::thread::scope(|scope| {
            scope.spawn(move || {
                let mut starts = WarmStarts::default();
                // Only the newest of those that are waiting is worth a simulation.
                while let Some(id) = news.recv().ok().map(|first| news.try_iter().last().unwrap_or(first)) {
                    drop(shared.offer_if_secure(&mut starts, PROVE, id));
                }
            });
            let mut tell = move |interim| match interim {
                _ if pass.is_some() => {}
                Interim::Found(id) => found.send(id).unwrap_or(()),
                Interim::Bound(bound) => shared.raise_bound(PROVE, bound),
            };
            let proof =
                shared.optimiser.prove_in_full(effort, &shared.offers(None), threads, &shared.stop(), &mut tell);
            proof.or_else(OptimiserError::into_no_answer)
        })?;
        let bound = proof.bound;
        self.adopt(PROVE, commitment(proof))?;
        shared.raise_bound(PROVE, bound);
        if max_nodes.is_none() {
            shared.end();
        }
        Ok(())
    }

    /// Makes a commitment the best one if it is still the cheapest once it is secure.
    fn adopt(&mut self, step: Step, found: Option<CommitmentId>) -> Result<(), OptimiserError> {
        let shared = self.shared;
        let candidate = found.map(|id| shared.simulate(&mut self.starts, id)).transpose()?.flatten();
        let tighten = async |exposed: Incumbent, areas: Vec<usize>| {
            for area in areas {
                exposed.schedules[area].tighten(&exposed.checked.nadirs_hz[area], &exposed.checked.surroundings);
            }
            let task = Task::Commit { effort: self.effort(Some(exposed.plan.commitment)), reach: 1 };
            let tightened = commitment(self.solve(&task, &shared.offers(None))?);
            Ok::<_, OptimiserError>(tightened.map(|id| shared.simulate(&mut self.starts, id)).transpose()?.flatten())
        };
        let secure = at_once(until_secure(shared.day(), shared.progress, candidate, tighten))?;
        secure.into_iter().for_each(|secure| shared.offer(step, secure));
        Ok(())
    }
}
