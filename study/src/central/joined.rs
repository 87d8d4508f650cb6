//! All areas as one subproblem. A question without offers leaves the whole border to it.

use std::num::NonZero;
use std::sync::Arc;

use parking_lot::Mutex;
use tieline_area_agent::optimiser::{Interim, Optimiser, OptimiserError, WarmStarts};
use tieline_area_agent::results::Schedule;
use tieline_area_agent::service::{Cores, Workers};
use tieline_common::bids::BorderRules;
use tieline_common::border::Day;
use tieline_common::exchange::{Answer, CommitmentId, Offer, Plan, Question, Shortfall, Task};
use tieline_common::surroundings::Surroundings;
use tieline_common::{Span, Stop};
use tieline_coordinator::{Abilities, Beside, Exposure, Reply, Simulator, Subproblem};
use tieline_results::{Checked, ClearError};
use tieline_solver::{Inbox, MipOptions};
use tokio::sync::watch;

/// How long the cause may be sought when there is no schedule.
const EXPLAIN_SECONDS: f64 = 60.0;

pub(super) struct Joined {
    workers: Workers,
    rules: BorderRules,
    /// The cheapest that has passed its simulation.
    best: Mutex<Option<Simulated>>,
    /// That of HiGHS's own search.
    inbox: Inbox,
}

/// A commitment that has been dispatched and simulated.
#[derive(Clone)]
pub(super) struct Simulated {
    pub plan: Plan,
    /// Those under which its prices are read.
    pub offers: Vec<Offer>,
    pub schedules: Vec<Schedule>,
    pub checked: Checked,
}

fn within(spans: Vec<Span>) -> Vec<Offer> {
    spans.into_iter().map(Offer::within).collect()
}

fn failed(message: &str) -> ClearError {
    ClearError::Solver(message.into())
}

impl Joined {
    pub fn new(optimiser: Optimiser, cores: &Cores) -> Result<Self, ClearError> {
        let rules = optimiser.border_rules();
        let workers = Workers::start(optimiser, cores).map_err(|status| failed(status.message()))?;
        Ok(Self { workers, rules, best: Mutex::default(), inbox: Inbox::default() })
    }

    fn day(&self) -> &Day {
        self.workers.optimiser.formulation().day()
    }

    /// Starts HiGHS's own search on all `cores` but one. It ends once it has proven `gap`, or has been stopped. `None` if
    /// there is no thread for it.
    pub fn search_beside(&self, gap: f64, cores: &Cores, stop: Stop) -> Option<Beside> {
        let (optimiser, offers) = (self.workers.optimiser.clone(), within(self.day().border.spans()));
        let held: Vec<_> = (1..cores.count()).filter_map(|_| cores.occupy()).collect();
        let threads = NonZero::new(held.len()).filter(|threads| threads.get() > 1);
        let mut options = MipOptions { threads, inbox: self.inbox.clone(), ..MipOptions::default() };
        let ((tell_bound, bounds), (tell_commitment, commitments)) =
            (watch::channel(f64::NEG_INFINITY), watch::channel(None));
        let search = move || {
            let _cores = held;
            // Its own gap may not do, if a look-ahead or a margin makes the published one wider.
            for share in [0.98, 0.25, 0.0].into_iter().take_while(|_| !stop.is_due()) {
                options.relative_gap = share * gap;
                let start = *tell_commitment.borrow();
                let mut tell = |interim| match interim {
                    Interim::Found(id) => tell_commitment.send_modify(|latest| *latest = Some(id)),
                    Interim::Bound(bound) => tell_bound.send_modify(|best| *best = best.max(bound)),
                };
                let proof = optimiser.prove_with(start, options.clone(), &offers, &stop, &mut tell);
                let Ok(answer) = proof.or_else(OptimiserError::into_no_answer) else { break };
                tell(Interim::Bound(answer.bound));
                let Some(id) = answer.proposal.and_then(|proposal| proposal.commitment) else { break };
                tell(Interim::Found(id));
            }
        };
        std::thread::Builder::new().spawn(search).ok().map(|_| Beside { bounds, commitments })
    }

    async fn put(&self, question: Question, stop: &Stop) -> Result<Answer, ClearError> {
        self.workers.solve(question, stop.seconds_left()).await.map_err(|status| failed(status.message()))
    }

    /// The answer says nothing of the terms.
    async fn ask(&self, worker: usize, task: Task, spans: Vec<Span>, stop: &Stop) -> Result<Answer, ClearError> {
        let mut answer = self.put(Question { worker, task, offers: within(spans), bidding: None }, stop).await?;
        answer.parts.iter_mut().for_each(|part| part.values.clear());
        if let Some(proposal) = &mut answer.proposal {
            proposal.values.clear();
            proposal.marginals.clear();
        }
        Ok(answer)
    }

    /// Idle links make it easiest to find, and its dispatch then trades. If an area cannot do without the others, the flows are
    /// open from the start.
    async fn first_commitment(&self, worker: usize, stop: &Stop) -> Result<Answer, ClearError> {
        let day = self.day();
        let mut borders = vec![day.fallback_spans(), day.border.with_binaries_of(&day.fallback_values())];
        borders.dedup();
        for spans in borders {
            let answer = self.ask(worker, Task::FirstCommit, spans, stop).await?;
            if let Some(id) = answer.proposal.and_then(|proposal| proposal.commitment) {
                return self.ask(worker, Task::Dispatch(id), day.border.spans(), stop).await;
            }
        }
        Ok(Answer::bare(f64::NEG_INFINITY))
    }

    /// Dispatches and simulates a commitment, unless it is the best one. A new best is handed to HiGHS's own search.
    pub async fn simulated(&self, commitment: CommitmentId, exposure: Exposure) -> Result<Simulated, ClearError> {
        if let Some(best) = self.best.lock().clone().filter(|best| best.plan.commitment == commitment) {
            return Ok(best);
        }
        let optimiser = self.workers.optimiser.clone();
        let job = move |starts: &mut WarmStarts, _: &Stop| Ok(simulate(&optimiser, starts, commitment, exposure)?);
        let simulated =
            self.workers.planner.run(f64::INFINITY, job).await.map_err(|status| failed(status.message()))?;
        let mut best = self.best.lock();
        let is_cheaper = best.as_ref().is_none_or(|best| simulated.checked.objective() < best.checked.objective());
        if is_cheaper && simulated.checked.insecure(self.day()).is_empty() {
            *self.inbox.lock() = self.workers.optimiser.start_from(commitment).unwrap_or_default();
            *best = Some(simulated.clone());
        }
        Ok(simulated)
    }
}

fn simulate(
    optimiser: &Arc<Optimiser>,
    starts: &mut WarmStarts,
    commitment: CommitmentId,
    exposure: Exposure,
) -> Result<Simulated, OptimiserError> {
    let day = optimiser.formulation().day();
    let answer = optimiser.solve(starts, &Task::Dispatch(commitment), &within(day.border.spans()), &Stop::default())?;
    let plan = Plan { commitment, values: answer.proposal.ok_or(OptimiserError::Undeliverable)?.values };
    let offers = Optimiser::as_directed(starts, within(day.border.with_binaries_of(&plan.values)));
    let schedules = Schedule::of(optimiser, &plan)?;
    let assessments: Vec<_> = schedules.iter().map(Schedule::assess).collect();
    let surroundings =
        Surroundings::new(day, assessments.iter().map(|area| area.response.clone()).collect(), &plan.values);
    let nadirs_hz = schedules.iter().map(|schedule| schedule.nadirs_hz(&surroundings)).collect();
    let checked = Checked { assessments, surroundings, nadirs_hz };
    for area in checked.insecure(day).into_iter().filter(|_| exposure == Exposure::Tighten) {
        schedules[area].tighten(&checked.nadirs_hz[area], &checked.surroundings);
    }
    Ok(Simulated { plan, offers, schedules, checked })
}

impl Subproblem for Joined {
    fn abilities(&self) -> Abilities {
        Abilities { bids: false, is_convex: self.workers.optimiser.is_convex() }
    }

    fn rules(&self) -> &BorderRules {
        &self.rules
    }

    fn solve<'a>(&'a self, question: &'a Question, stop: &'a Stop) -> Reply<'a, Answer> {
        let Question { worker, task, offers, .. } = question;
        match task {
            _ if !offers.is_empty() => Box::pin(self.put(question.clone(), stop)),
            Task::FirstCommit => Box::pin(self.first_commitment(*worker, stop)),
            _ => Box::pin(self.ask(*worker, task.clone(), self.day().border.spans(), stop)),
        }
    }

    fn explain<'a>(&'a self, _: &'a [Offer]) -> Reply<'a, Vec<(usize, Shortfall)>> {
        let (optimiser, offers) = (self.workers.optimiser.clone(), within(self.day().border.spans()));
        let explaining =
            self.workers.planner.run(EXPLAIN_SECONDS, move |_, stop| Ok(optimiser.explain(&offers, stop)?));
        Box::pin(async { explaining.await.map_err(|status| failed(status.message())) })
    }
}

impl Simulator for Joined {
    fn simulate<'a>(&'a self, plans: &'a [(usize, Plan)], _: &'a [f64], exposure: Exposure) -> Reply<'a, Checked> {
        Box::pin(async move { Ok(self.simulated(plans[0].1.commitment, exposure).await?.checked) })
    }
}
