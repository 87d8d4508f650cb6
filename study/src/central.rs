//! The central solve: the same area models joined into one MILP, with every trick of the
//! decomposed method that applies to it.

use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use tieline_area_agent::data::State;
use tieline_area_agent::model::Formulation;
use tieline_area_agent::optimiser::{Interim, Optimiser, OptimiserError, WarmStarts};
use tieline_area_agent::results::Schedule;
use tieline_area_agent::service::Cores;
use tieline_common::border::Day;
use tieline_common::dynamics::response::Surroundings;
use tieline_common::exchange::{Answer, CommitmentId, Effort, Offer, Plan, Proposal, Task};
use tieline_common::market::calendar::Horizon;
use tieline_common::output::Files;
use tieline_common::{Span, Stop};
use tieline_coordinator::{
    Checked, ClearError, DayOutcome, EAGERNESS, GOOD_DIVE, Phase, Progress, Status, Traffic, dive_step, first_commit,
    fix_binary, is_good_start, schedule_id,
};

use crate::{Case, Run};

const POLL: Duration = Duration::from_millis(10);
const TIGHTENINGS: usize = 8;
const SEARCH_NODES: u32 = 200;
/// The share of the gap that a search near the relaxation may leave.
const SEARCH_TOLERANCE: f64 = 0.2;

pub(crate) struct Cleared {
    pub outcome: DayOutcome,
    /// By area.
    pub files: Vec<Files>,
    pub states: Vec<State>,
}

struct Incumbent {
    plan: Plan,
    schedules: Vec<Schedule>,
    checked: Checked,
}

struct Central<'a> {
    optimiser: Arc<Optimiser>,
    cores: Cores,
    day: &'a Day,
    progress: &'a Progress,
    stop: Stop,
    lane: WarmStarts,
    tolerance: f64,
    best: Option<Incumbent>,
    bound: f64,
}

pub(crate) fn clear(case: &Case, horizon: Horizon, states: Vec<State>, run: &Run) -> Result<Cleared, ClearError> {
    let (progress, stop) = (Progress::begin(horizon.day(), run.observer.clone()), run.settings.search_stop(&run.stop));
    let day = case.day(&run.settings, horizon);
    let (formulation, cores) =
        (Formulation::new(day.clone(), case.areas.iter().cloned().zip(states).collect()), Cores::new(run.threads));
    let (optimiser, _own_core) = (Arc::new(Optimiser::new(formulation, cores.clone())), cores.occupy());
    let mut central = Central {
        optimiser,
        cores,
        day: &day,
        progress: &progress,
        stop,
        lane: WarmStarts::default(),
        tolerance: 0.0,
        best: None,
        bound: f64::NEG_INFINITY,
    };
    let failed = |error: OptimiserError| ClearError::Solver(error.to_string());
    let status = central.search(run).map_err(failed)?;
    let Some(Incumbent { plan, schedules, checked }) = central.best.take() else {
        return Err(match status {
            Status::Stalled => {
                let shortfalls =
                    central.optimiser.explain(&central.offers(None), &Stop::default().within(60.0)).map_err(failed)?;
                if shortfalls.is_empty() {
                    ClearError::unexplained(&day, progress.has_tightened())
                } else {
                    ClearError::short(&day, "even with the areas helping each other,", shortfalls)
                }
            }
            _ => ClearError::stopped_early(&day, run.stop.is_cancelled()),
        });
    };
    let pricing = central.offers(Some(&plan));
    let id = schedule_id([(&plan, &pricing[..])]);
    let priced = schedules[0].pricing(&pricing).map_err(failed)?;
    let files = schedules.iter().map(|schedule| schedule.files(&id, &checked.surroundings, &priced)).collect();
    let (bound, wall_seconds, iterations) = (central.bound, progress.seconds(), progress.iterations());
    let outcome = DayOutcome {
        whole_market: day.market.clone(),
        day,
        id,
        decoupled: [].into(),
        undelivered: [].into(),
        status,
        schedule: checked,
        bound,
        wall_seconds,
        iterations,
        traffic: Traffic::default(),
    };
    Ok(Cleared { outcome, files, states: schedules.iter().map(Schedule::final_state).collect() })
}

fn within(spans: &[Span]) -> Vec<Offer> {
    spans.iter().copied().map(Offer::within).collect()
}

impl Central<'_> {
    /// Every term free, but for the binaries of `plan`.
    fn offers(&self, plan: Option<&Plan>) -> Vec<Offer> {
        let span = |(at, term): (usize, &tieline_common::border::Term)| {
            plan.filter(|_| term.is_binary()).map_or(term.span, |plan| Span::at(plan.values[at]))
        };
        self.day.border.terms.iter().enumerate().map(span).map(Offer::within).collect()
    }

    fn solve(&mut self, task: &Task, offers: &[Offer]) -> Result<Answer, OptimiserError> {
        self.optimiser.solve(&mut self.lane, task, offers, &self.stop, &mut |_| {})
    }

    fn commit(&self, start: Option<CommitmentId>, reach: u32, seed: u32) -> Task {
        Task::Commit { effort: Effort { start, tolerance: self.tolerance, max_nodes: Some(SEARCH_NODES), seed }, reach }
    }

    fn objective(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.checked.objective())
    }

    fn search(&mut self, run: &Run) -> Result<Status, OptimiserError> {
        let (gap, first) = (run.settings.gap, self.first_schedule()?);
        let (relaxed, first) = self.relax(first, run)?;
        (self.bound, self.best) = (relaxed.bound, first);
        self.progress.proved(Phase::Price, self.bound);
        let Some(proposal) = relaxed.proposal else {
            return Ok(Status::of_stop(&self.stop).unwrap_or(Status::Stalled));
        };
        self.tolerance = SEARCH_TOLERANCE * gap.min(2e-3) * proposal.cost.abs();
        let is_alone = self.day.border.terms.is_empty();
        if !(is_alone && self.optimiser.has_large_fleet() && is_good_start(self.objective(), proposal.cost)) {
            self.commit_near(&proposal)?;
        }

        let (mut passes, mut improving) = (0, self.best.is_some());
        loop {
            let enough = self.best.as_ref().map(|best| best.checked.sufficient_bound(gap));
            if enough.is_some_and(|enough| self.bound >= enough) {
                return Ok(Status::Converged);
            } else if let Some(status) = Status::of_stop(&self.stop) {
                return Ok(status);
            } else if enough.is_some() && run.settings.work_limit.is_some_and(|limit| passes >= limit) {
                return Ok(Status::WorkLimit);
            }
            passes += 1;
            let before = (self.objective(), self.bound);
            if improving {
                self.improve(passes)?;
                improving = self.objective() < before.0 - self.tolerance.max(1e-6);
            } else {
                let nodes = run.settings.work_limit.and_then(|_| 8u32.checked_pow(passes)?.checked_mul(SEARCH_NODES));
                self.prove(enough, nodes, run)?;
                let stuck = before == (self.objective(), self.bound) && nodes.is_none() && !self.stop.is_due();
                if stuck || self.bound == f64::INFINITY {
                    return Ok(Status::Stalled);
                }
            }
        }
    }

    /// The relaxation, and the `first` schedule as it has been improved meanwhile.
    fn relax(&mut self, first: Option<Incumbent>, run: &Run) -> Result<(Answer, Option<Incumbent>), OptimiserError> {
        let (optimiser, cores, progress) = (self.optimiser.clone(), self.cores.clone(), self.progress);
        let (stop, is_over) = (self.stop.clone(), self.stop.child());
        std::thread::scope(|scope| {
            let improved = scope.spawn(|| match first {
                Some(first) if may_overlap(&optimiser, run) => {
                    keep_improving(&optimiser, &cores, progress, first, [&stop, &is_over]).map(Some)
                }
                first => Ok(first),
            });
            let relaxed = self.solve(&Task::Relax, &self.offers(None));
            is_over.cancel();
            Ok((relaxed?, joined(improved)?))
        })
    }

    /// A dive for the border's binaries, and a commitment under them.
    fn commit_near(&mut self, proposal: &Proposal) -> Result<(), OptimiserError> {
        let (mut chosen, mut least) = (self.offers(None), f64::INFINITY);
        for eagerness in EAGERNESS {
            if let Some((offers, cost)) = self.dive(proposal.clone(), eagerness)?.filter(|found| found.1 < least) {
                (chosen, least) = (offers, cost);
            }
            if least - proposal.cost <= GOOD_DIVE * proposal.cost.abs() {
                break;
            }
        }
        let first = self.solve(&self.commit(None, 0, 0), &chosen)?;
        self.adopt(&first, Phase::Commit)
    }

    /// From a commitment that needs no relaxation, if that is secure as it stands. Idle links make it easiest to find.
    fn first_schedule(&mut self) -> Result<Option<Incumbent>, OptimiserError> {
        let first = self.solve(&first_commit(None, 0), &within(&vec![Span::at(0.0); self.day.border.terms.len()]))?;
        let trial = first
            .proposal
            .and_then(|proposal| proposal.commitment)
            .map(|id| check(&self.optimiser, &mut self.lane, id));
        let first = trial.transpose()?.flatten().filter(|trial| trial.checked.insecure(self.day).is_empty());
        first.iter().for_each(|first| self.progress.found(Phase::Fallback, first.checked.objective()));
        Ok(first)
    }

    /// Offers that fix the border's binaries near the relaxation's values, and its cost under them.
    fn dive(&mut self, mut relaxed: Proposal, eagerness: f64) -> Result<Option<(Vec<Offer>, f64)>, OptimiserError> {
        let mut spans: Vec<Span> = self.day.border.terms.iter().map(|term| term.span).collect();
        loop {
            let step = dive_step(self.day, &spans, &relaxed.values, eagerness);
            if step.is_empty() {
                return Ok(Some((within(&spans), relaxed.cost)));
            }
            for (term, on) in step {
                if !spans[term].is_point() {
                    fix_binary(self.day, &mut spans, term, on);
                }
            }
            self.progress.round(Phase::Choose, None);
            let Some(proposal) = self.solve(&Task::Relax, &within(&spans))?.proposal else {
                return Ok(None);
            };
            relaxed = proposal;
        }
    }

    /// Two searches at once: one keeps the border's binaries, the other may change them. In a large fleet, that one
    /// has work for all cores by itself.
    fn improve(&mut self, seed: u32) -> Result<(), OptimiserError> {
        let plan = self.best.as_ref().map(|best| &best.plan);
        let (task, kept, free) =
            (self.commit(plan.map(|plan| plan.commitment), 1, seed), self.offers(plan), self.offers(None));
        if self.optimiser.has_large_fleet() {
            let answer = self.solve(&task, &free)?;
            return self.adopt(&answer, Phase::Improve);
        }
        let (optimiser, stop, lane) = (&self.optimiser, &self.stop, &mut self.lane);
        let (near, wide) = std::thread::scope(|scope| {
            let wide = scope.spawn(|| optimiser.solve(&mut WarmStarts::default(), &task, &free, stop, &mut |_| {}));
            let near = optimiser.solve(lane, &task, &kept, stop, &mut |_| {});
            if let Some(proposal) = near.as_ref().ok().and_then(|answer| answer.proposal.as_ref()) {
                show(optimiser, self.progress, proposal.commitment);
            }
            (near, joined(wide))
        });
        [near?, wide?].iter().try_for_each(|answer| self.adopt(answer, Phase::Improve))
    }

    /// Branch and bound, with ever new searches beside it. What those find depends on how long the
    /// proof took, so it counts only if the clock ends the run anyway, or if the two may overlap.
    fn prove(&mut self, enough: Option<f64>, max_nodes: Option<u32>, run: &Run) -> Result<(), OptimiserError> {
        let plan = self.best.as_ref().map(|best| &best.plan);
        let (start, kept, free) = (plan.map(|plan| plan.commitment), self.offers(plan), self.offers(None));
        let tolerance = 0.99 * enough.map_or(self.tolerance, |enough| self.objective() - enough);
        let task = Task::Prove { effort: Effort { start, tolerance, max_nodes, seed: 0 }, enough };
        let (optimiser, stop, progress) = (&self.optimiser, &self.stop, self.progress);
        let (beside, effort) =
            (stop.child(), Effort { start, tolerance: self.tolerance, max_nodes: Some(SEARCH_NODES), seed: 0 });
        let ((found, news), proving, bound) = (mpsc::channel(), stop.child(), Mutex::new(self.bound));
        let counts = || stop.is_due() || may_overlap(optimiser, run);
        let (proof_core, bound) = (self.cores.occupy(), &bound);
        let (proof, searched) = std::thread::scope(|scope| {
            scope.spawn(move || news.into_iter().for_each(|id| drop(show(optimiser, progress, Some(id)))));
            let proof = scope.spawn(|| {
                let proof = optimiser.solve(&mut WarmStarts::default(), &task, &free, &proving, &mut move |interim| {
                    match interim {
                        Interim::Found(id) => found.send(id).unwrap_or(()),
                        Interim::Bound(proven) => {
                            progress.proved(Phase::Prove, proven);
                            bound.lock().iter_mut().for_each(|bound| **bound = bound.max(proven));
                        }
                    }
                });
                beside.cancel();
                drop(proof_core);
                proof
            });
            let (mut effort, mut searched, mut sufficient) = (effort, None, f64::INFINITY);
            while start.is_some() && !beside.is_due() && run.threads.is_none_or(|threads| threads.get() > 1) {
                effort.seed += 1;
                let answer =
                    optimiser.solve(&mut self.lane, &Task::Commit { effort, reach: 2 }, &kept, &beside, &mut |_| {});
                let Some((id, answer)) =
                    answer.ok().and_then(|answer| Some((answer.proposal.as_ref()?.commitment?, answer)))
                else {
                    break;
                };
                if effort.start.replace(id) != Some(id) {
                    sufficient = show(optimiser, progress, Some(id))
                        .map_or(sufficient, |checked| checked.sufficient_bound(run.settings.gap));
                    searched = Some(answer);
                }
                if counts() && bound.lock().is_ok_and(|bound| *bound >= sufficient) {
                    proving.cancel();
                }
            }
            (joined(proof), searched)
        });
        let (proof, searched) = (proof?, searched.filter(|_| counts()));
        self.bound = self.bound.max(proof.bound);
        self.adopt(&proof, Phase::Prove)?;
        self.progress.proved(Phase::Prove, self.bound);
        searched.map_or(Ok(()), |answer| self.adopt(&answer, Phase::Improve))
    }

    /// Makes an answer's commitment the best one if it is still the cheapest once it is secure.
    fn adopt(&mut self, answer: &Answer, phase: Phase) -> Result<(), OptimiserError> {
        let mut candidate = answer.proposal.as_ref().and_then(|proposal| proposal.commitment);
        for _ in 0..TIGHTENINGS {
            let Some(commitment) = candidate else { break };
            let Some(trial) = check(&self.optimiser, &mut self.lane, commitment)?
                .filter(|trial| trial.checked.objective() < self.objective())
            else {
                break;
            };
            let insecure = trial.checked.insecure(self.day);
            if insecure.is_empty() {
                self.progress.found(phase, trial.checked.objective());
                self.best = Some(trial);
                break;
            }
            self.progress.tightening(insecure.iter().map(|&area| &self.day.market.areas[area]));
            insecure.into_iter().for_each(|area| {
                trial.schedules[area].tighten(&trial.checked.nadirs_hz[area], &trial.checked.surroundings)
            });
            let tightened = self.solve(&self.commit(Some(commitment), 1, 0), &self.offers(None))?;
            candidate = tightened.proposal.and_then(|proposal| proposal.commitment);
        }
        Ok(())
    }
}

/// Whether what a second thread finds counts, although that depends on which of the two is faster.
fn may_overlap(optimiser: &Optimiser, run: &Run) -> bool {
    optimiser.has_large_fleet() && run.settings.work_limit.is_none()
}

/// Improves the first schedule on an idle core until `is_over`. Only `stop` cuts a sweep short.
fn keep_improving(
    optimiser: &Arc<Optimiser>,
    cores: &Cores,
    progress: &Progress,
    mut best: Incumbent,
    [stop, is_over]: [&Stop; 2],
) -> Result<Incumbent, OptimiserError> {
    let (day, mut lane, mut seed) = (optimiser.formulation().day(), WarmStarts::default(), 0);
    let offers: Vec<Offer> = day.border.terms.iter().map(|term| Offer::within(term.span)).collect();
    while !is_over.is_due() {
        let Some(_core) = cores.occupy() else {
            std::thread::sleep(POLL);
            continue;
        };
        let answer =
            optimiser.solve(&mut lane, &first_commit(Some(best.plan.commitment), seed), &offers, stop, &mut |_| {})?;
        let found = answer.proposal.and_then(|proposal| proposal.commitment).filter(|&id| id != best.plan.commitment);
        let trial = found.map(|id| check(optimiser, &mut lane, id)).transpose()?.flatten();
        if let Some(better) = trial.filter(|trial| {
            trial.checked.insecure(day).is_empty() && trial.checked.objective() < best.checked.objective()
        }) {
            progress.found(Phase::Improve, better.checked.objective());
            best = better;
        }
        seed += 1;
    }
    Ok(best)
}

fn joined<T>(thread: std::thread::ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Dispatches and simulates a commitment.
fn check(
    optimiser: &Arc<Optimiser>,
    lane: &mut WarmStarts,
    commitment: CommitmentId,
) -> Result<Option<Incumbent>, OptimiserError> {
    let day = optimiser.formulation().day();
    let free: Vec<Offer> = day.border.terms.iter().map(|term| Offer::within(term.span)).collect();
    let answer = optimiser.solve(lane, &Task::Dispatch(commitment), &free, &Stop::default(), &mut |_| {})?;
    let Some(proposal) = answer.proposal else { return Ok(None) };
    let plan = Plan { commitment, values: proposal.values };
    let schedules = Schedule::of(optimiser, &plan)?;
    let assessments: Vec<_> = schedules.iter().map(Schedule::assess).collect();
    let surroundings =
        Surroundings::new(day, assessments.iter().map(|area| area.response.clone()).collect(), &plan.values);
    let nadirs_hz = schedules.iter().map(|schedule| schedule.nadirs_hz(&surroundings)).collect();
    Ok(Some(Incumbent { plan, schedules, checked: Checked { assessments, surroundings, nadirs_hz } }))
}

/// Notes a commitment's cost as soon as it is known, if it could be published.
fn show(optimiser: &Arc<Optimiser>, progress: &Progress, commitment: Option<CommitmentId>) -> Option<Checked> {
    let checked = check(optimiser, &mut WarmStarts::default(), commitment?).ok()??.checked;
    checked.insecure(optimiser.formulation().day()).is_empty().then(|| {
        progress.found(Phase::Improve, checked.objective());
        checked
    })
}
