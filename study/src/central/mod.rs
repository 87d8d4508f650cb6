//! The central method: the same area models joined into one MILP, under the same search as the agents.

mod joined;

use std::num::NonZero;

use tieline_area_agent::data::State;
use tieline_area_agent::model::Formulation;
use tieline_area_agent::optimiser::Optimiser;
use tieline_area_agent::results::Schedule;
use tieline_area_agent::service::Cores;
use tieline_common::Stop;
use tieline_common::border::Day;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::Files;
use tieline_common::search::Tuning;
use tieline_coordinator::{Concluded, Exposure, clear_joined};
use tieline_results::{ClearError, DayOutcome, Observer, Progress, Settings, Traffic, schedule_id, why_only_fallback};
use tieline_verify::Case;

use self::joined::{Joined, Simulated};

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

pub(crate) async fn clear(
    case: &Case,
    horizon: Horizon,
    states: &[State],
    request: Request,
) -> Result<Cleared, ClearError> {
    let (settings, progress) = (&request.settings, Progress::begin(horizon.day(), request.observer.clone()));
    let (day, cores) = (case.day(settings, horizon, states), Cores::new(request.threads));
    let stop = settings.search_stop(&request.stop, request.days_left);

    // Building a large model cannot be stopped, so at the time limit that thread is left to end by itself.
    let building = progress.step("build the model");
    let areas = case.areas.iter().cloned().zip(states.iter().cloned()).collect();
    let (own_day, tuning, own_cores) = (day.clone(), Tuning::without(&settings.switched_off), cores.clone());
    let build =
        tokio::task::spawn_blocking(move || Optimiser::new(Formulation::new(own_day, areas), tuning, own_cores));
    let optimiser = tokio::select! {
        built = build => built.map_err(|_| ClearError::Solver("the central model could not be built".into()))?,
        _ = tokio::time::timeout(stop.time_left(), stop.cancelled()) => {
            return Err(ClearError::stopped_early(&day, stop.is_cancelled()));
        }
    };
    let joined = Joined::new(optimiser, &cores)?;
    drop(building);

    // What two searches find depends on which is faster, and a work limit asks for a run that repeats.
    let highs_stop = stop.child();
    let has_room = settings.work_limit.is_none() && cores.count() > 1;
    let beside = has_room.then(|| joined.search_beside(settings.gap, &cores, highs_stop.clone())).flatten();
    let concluded = clear_joined(&joined, &day, settings, &progress, &stop, beside).await;
    highs_stop.cancel();
    let concluded = concluded?;
    let best = joined.simulated(concluded.commitment, Exposure::Report).await?;
    let gap = settings.gap;
    let pricing = tokio::task::spawn_blocking(move || priced(day, best, &concluded, gap, &progress));
    pricing.await.map_err(|_| ClearError::Solver("the central prices could not be worked out".into()))?
}

/// The prices are the duals of the dispatch.
fn priced(
    day: Day,
    best: Simulated,
    concluded: &Concluded,
    gap: f64,
    progress: &Progress,
) -> Result<Cleared, ClearError> {
    let (Simulated { plan, offers, schedules, checked }, step) = (best, progress.step("prices and results"));
    let id = schedule_id([(&plan, &offers[..])]);
    let priced = schedules[0].pricing(&offers).map_err(|error| ClearError::Solver(error.to_string()))?;
    let files = schedules.iter().map(|schedule| schedule.files(&id, &checked.surroundings, &priced)).collect();
    drop(step);

    let status = checked.status(concluded.reason, concluded.bound, gap);
    let by_area = || day.market.areas.iter().cloned().zip(&schedules);
    let outcome = DayOutcome {
        whole_market: day.market.clone(),
        prices: by_area().map(|(area, one)| (area, one.terminal_prices(&priced))).collect(),
        exposures: by_area().filter_map(|(area, one)| Some((area, one.exposure(&checked.surroundings)?))).collect(),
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
        bound: concluded.bound,
        wall_seconds: progress.seconds(),
        iterations: progress.iterations(),
        traffic: Traffic::default(),
    };
    Ok(Cleared { outcome, files, states: schedules.iter().map(Schedule::final_state).collect() })
}
