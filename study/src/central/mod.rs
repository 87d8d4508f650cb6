//! The central solve: the same area models joined into one MILP, with every trick of the
//! decomposed method that applies to it.

mod incumbent;
mod searcher;

use std::num::NonZero;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tieline_area_agent::data::State;
use tieline_area_agent::model::Formulation;
use tieline_area_agent::optimiser::{Optimiser, OptimiserError};
use tieline_area_agent::results::Schedule;
use tieline_area_agent::service::Cores;
use tieline_common::Stop;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::Files;
use tieline_results::{
    ClearError, DayOutcome, Observer, Progress, Settings, Status, Traffic, schedule_id, why_only_fallback,
};
use tieline_verify::Case;

use self::incumbent::{Incumbent, Shared};
use self::searcher::Searcher;

/// How long the cause may be sought when there is no schedule.
const EXPLAIN_SECONDS: f64 = 60.0;
/// How long after its time a search without a schedule is still waited for.
const GRACE_S: f64 = 1.0;

pub(crate) struct Request {
    pub settings: Settings,
    /// With this one.
    pub days_left: usize,
    pub threads: Option<NonZero<usize>>,
    pub stop: Stop,
    pub observer: Observer,
}

pub(crate) struct Cleared {
    pub outcome: DayOutcome,
    /// By area.
    pub files: Vec<Files>,
    pub states: Vec<State>,
}

/// Solves on a thread of its own. Building and presolving a large model cannot be stopped, so if there is no schedule by the
/// time limit, that thread is left to end by itself.
pub(crate) async fn clear(
    case: Case,
    horizon: Horizon,
    states: Vec<State>,
    mut request: Request,
) -> Result<Cleared, ClearError> {
    let (day, has_schedule) = (horizon.day(), Arc::new(AtomicBool::new(false)));
    let (shown, noted) = (request.observer.clone(), has_schedule.clone());
    request.observer = Arc::new(move |now| {
        noted.fetch_or(now.best_cost.is_some(), Ordering::Relaxed);
        shown(now);
    });
    let limit = request.settings.search_stop(&Stop::default(), request.days_left).seconds_left() + GRACE_S;
    let mut solving = tokio::task::spawn_blocking(move || solve(&case, horizon, states, &request));
    let solved =
        match tokio::time::timeout(Duration::try_from_secs_f64(limit).unwrap_or(Duration::MAX), &mut solving).await {
            Ok(solved) => solved,
            Err(_) if has_schedule.load(Ordering::Relaxed) => solving.await,
            Err(_) => return Err(ClearError::OutOfTime { day }),
        };
    solved.map_err(|_| ClearError::Solver("the central solve failed".into()))?
}

fn solve(case: &Case, horizon: Horizon, states: Vec<State>, request: &Request) -> Result<Cleared, ClearError> {
    let (settings, progress) = (&request.settings, Progress::begin(horizon.day(), request.observer.clone()));
    let (day, stop, cores) = (
        case.day(settings, horizon, &states),
        settings.search_stop(&request.stop, request.days_left),
        Cores::new(request.threads),
    );
    let building = progress.step("build the model");
    let formulation = Formulation::new(day.clone(), case.areas.iter().cloned().zip(states).collect());
    let shared =
        Shared::new(Arc::new(Optimiser::new(formulation, cores.clone())), &progress, settings.gap, stop.child());
    drop(building);
    let failed = |error: OptimiserError| ClearError::Solver(error.to_string());

    // What two threads find depends on which is faster, and a work limit asks for a run that repeats.
    let _own_core = cores.occupy();
    if settings.work_limit.is_none() && cores.count() > 1 {
        search_side_by_side(&shared, &cores).map_err(failed)?;
    } else {
        search_in_turn(&shared, settings.work_limit).map_err(failed)?;
    }
    let is_worked_out = settings.work_limit.is_some() && shared.has_work_left();
    let is_late = shared.stop().seconds_left() <= 0.0;
    let reason = Status::of_stop(&stop).or(is_late.then_some(Status::TimeLimit)).unwrap_or(if is_worked_out {
        Status::WorkLimit
    } else {
        Status::Stalled
    });

    let Some(Incumbent { plan, schedules, checked }) = shared.best() else {
        if reason != Status::Stalled {
            return Err(ClearError::stopped_early(&day, request.stop.is_cancelled()));
        }
        let shortfalls = shared.optimiser.explain(&shared.offers(None), &Stop::default().within(EXPLAIN_SECONDS));
        return Err(match shortfalls.map_err(failed)? {
            none if none.is_empty() => ClearError::unexplained(&day, progress.has_tightened()),
            shortfalls => ClearError::short(&day, "even with the areas helping each other,", shortfalls),
        });
    };
    let (pricing, finishing) = (shared.offers(Some(&plan)), progress.step("prices and results"));
    let id = schedule_id([(&plan, &pricing[..])]);
    let priced = schedules[0].pricing(&pricing).map_err(failed)?;
    let files = schedules.iter().map(|schedule| schedule.files(&id, &checked.surroundings, &priced)).collect();
    drop(finishing);
    let status = checked.status(reason, shared.bound(), settings.gap);
    let outcome = DayOutcome {
        whole_market: day.market.clone(),
        prices: day
            .market
            .areas
            .iter()
            .cloned()
            .zip(schedules.iter().map(|one| one.terminal_prices(&priced)))
            .collect(),
        exposures: day
            .market
            .areas
            .iter()
            .zip(&schedules)
            .filter_map(|(area, one)| Some((area.clone(), one.exposure(&checked.surroundings)?)))
            .collect(),
        origin: None,
        is_continued: false,
        fallback: why_only_fallback(&day, plan.values == day.fallback_values(), status),
        steps: progress.steps(),
        midnight: Default::default(),
        day,
        id,
        decoupled: [].into(),
        undelivered: [].into(),
        status,
        schedule: checked,
        has_exact_prices: true,
        bound: shared.bound(),
        wall_seconds: progress.seconds(),
        iterations: progress.iterations(),
        traffic: Traffic::default(),
    };
    Ok(Cleared { outcome, files, states: schedules.iter().map(Schedule::final_state).collect() })
}

/// One thread improves the schedule. The other helps it for as long as that pays, and then proves.
fn search_side_by_side(shared: &Shared, cores: &Cores) -> Result<(), OptimiserError> {
    let (mut searcher, optimiser) = (Searcher::new(shared), &shared.optimiser);
    std::thread::scope(|scope| {
        let prove = || {
            let (mut second, core) = (Searcher::new(shared), cores.occupy());
            if !optimiser.has_small_fleet() && !optimiser.has_large_fleet() {
                while second.improve_widely()? {}
            }
            let proven = second.prove(None, NonZero::new(cores.count() - 1));
            drop(core);
            shared.end();
            proven
        };
        // A small MILP may well be solved before any start could help it.
        let early = optimiser.has_small_fleet().then(|| scope.spawn(prove));
        let started = (|| {
            searcher.first_schedule()?;
            let root = searcher.relax(optimiser.has_large_fleet().then_some(cores))?;
            root.map_or(Ok(()), |root| searcher.commit_near(&root, true))?;
            // A large fleet's search has work for all cores by itself.
            while optimiser.has_large_fleet() && searcher.improve()? {}
            Ok(())
        })();
        let proof = early.unwrap_or_else(|| scope.spawn(prove));
        let searched = started.and_then(|()| searcher.keep_improving()).inspect_err(|_| shared.end());
        searched.and(proof.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Each pass is a search for a better schedule or, once those fail, a proof.
fn search_in_turn(shared: &Shared, passes: Option<u32>) -> Result<(), OptimiserError> {
    let mut searcher = Searcher::new(shared);
    searcher.first_schedule()?;
    searcher.relax(None)?.map_or(Ok(()), |root| searcher.commit_near(&root, passes.is_none()))?;
    let mut is_improving = true;
    for pass in 0.. {
        if !shared.has_work_left() || (shared.best().is_some() && passes.is_some_and(|passes| pass >= passes)) {
            break;
        }
        if is_improving {
            is_improving = searcher.improve()? | searcher.improve_widely()?;
        } else {
            searcher.prove(passes.map(|_| pass), None)?;
        }
    }
    Ok(())
}
