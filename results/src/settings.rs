//! What a run is asked to do.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use tieline_common::market::calendar::{Horizon, rfc3339};
use tieline_common::market::look_ahead::{Foresight, LookAhead};
use tieline_common::market::{Market, Overrides};
use tieline_common::search::Mechanism;
use tieline_common::{Stop, clock};

use crate::ClearError;

/// What is kept of the time before a deadline for writing the files: this share, but no more than these seconds.
const WRITING: (f64, f64) = (0.05, 5.0);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    /// One agent per area, and a coordinator.
    #[default]
    Decomposed,
    /// All areas in one MILP.
    Central,
}
tieline_common::spelled_as_in_files!(Method);

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// By default the first whole day of the profiles or, in a continued run, the day at which the state stands.
    pub first_day: Option<Date>,
    pub days: u32,
    pub overrides: Overrides,
    pub method: Method,
    /// Stop once (cost − lower bound) / cost is this small.
    pub gap: f64,
    /// Wall clock per day, in seconds.
    pub time_limit: f64,
    /// When the last day's result is to be published at the latest.
    pub deadline: Option<Timestamp>,
    /// The most passes of improving and proving after the first schedule.
    pub work_limit: Option<u32>,
    /// Unless this is zero, every day looks exactly so far ahead, in the market's own periods.
    pub look_ahead_hours: u32,
    /// Whether a day otherwise looks as far ahead as the areas' minimum times, ramps and stores need.
    pub fits_look_ahead: bool,
    /// Whether the first day starts from stored results instead of the case's initial state.
    pub continued: bool,
    /// For benchmarks: the mechanisms that the search does without.
    pub switched_off: BTreeSet<Mechanism>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            first_day: None,
            days: 1,
            overrides: Overrides::default(),
            method: Method::default(),
            gap: 0.001,
            time_limit: 300.0,
            deadline: None,
            work_limit: None,
            look_ahead_hours: 0,
            fits_look_ahead: true,
            continued: false,
            switched_off: BTreeSet::new(),
        }
    }
}

impl Settings {
    pub fn has_fitted_look_ahead(&self) -> bool {
        self.fits_look_ahead && self.look_ahead_hours == 0
    }

    /// Whether a day that has ended in `error` is to be cleared again by itself. Tomorrow's trouble must not cost today its
    /// schedule, unless the look-ahead was asked for.
    pub fn drops_look_ahead(&self, horizon: &Horizon, error: &ClearError) -> bool {
        let drops = self.has_fitted_look_ahead()
            && horizon.look_ahead().periods > 0
            && matches!(error, ClearError::NoSchedule { .. });
        if drops {
            tracing::warn!("{error}\nclearing the day again without its look-ahead");
        }
        drops
    }

    /// A day's share of the time until the deadline, if there is one. `days` are still to be cleared, with this one.
    pub fn seconds_to_deadline(&self, days: usize) -> Option<f64> {
        let left = clock::now().duration_until(self.deadline?).as_secs_f64();
        Some((left - (WRITING.0 * left).min(WRITING.1)) / days.max(1) as f64)
    }

    /// When a central search must end, so that simulating and writing its result fit in the time limit and the deadline.
    /// One that is late already has the whole time limit.
    pub fn search_stop(&self, stop: &Stop, days: usize) -> Stop {
        let allowed = self.seconds_to_deadline(days).filter(|&seconds| seconds > 0.0);
        let before_deadline = allowed.map_or(f64::INFINITY, |seconds| seconds - (0.15 * seconds).min(30.0));
        stop.within(before_deadline.min(self.time_limit - (0.03 * self.time_limit).min(10.0)))
    }
}

/// The first day at whose start every area's profiles have begun.
pub fn first_whole_day(market: &Market, profiles: &[Range<Timestamp>]) -> Option<Date> {
    let before = profiles.iter().map(|span| span.start).max()?.checked_sub(SignedDuration::from_secs(1)).ok()?;
    before.to_zoned(market.timezone.clone()).date().tomorrow().ok()
}

/// The day at which most states stand; of equally many, the earlier.
pub fn most_common(days: impl Iterator<Item = Date>) -> Option<Date> {
    let mut counts = std::collections::BTreeMap::<Date, usize>::new();
    days.for_each(|day| *counts.entry(day).or_default() += 1);
    counts.into_iter().rev().max_by_key(|&(_, count)| count).map(|(day, _)| day)
}

/// The horizon of each day of a run, given the time that each area's profiles cover and what it asks of a look-ahead.
pub fn plan_days(
    market: &Market,
    settings: &Settings,
    profiles: &[Range<Timestamp>],
    foresight: &[Foresight],
) -> Result<Vec<Horizon>, ClearError> {
    if market.horizon_minutes.is_some() && settings.days > 1 {
        return Err(ClearError::Usage(
            "a market with horizon_hours is one problem, so --days does not apply; choose its start with --day".into(),
        ));
    }
    let common = profiles
        .iter()
        .cloned()
        .reduce(|a, b| a.start.max(b.start)..a.end.min(b.end))
        .unwrap_or(Timestamp::MIN..Timestamp::MIN);
    let first = settings.first_day.or_else(|| first_whole_day(market, profiles));
    let days = market.clearings(first).take(settings.days.div_ceil(market.days_per_clearing) as usize);
    let look_ahead = match settings.has_fitted_look_ahead() {
        true => LookAhead::fitted(market, foresight),
        false => LookAhead::of_hours(market, settings.look_ahead_hours),
    };
    let plan = |day: Date| {
        let horizon = Horizon::new(market, day)
            .and_then(|alone| {
                Horizon::looking_ahead(market, day, look_ahead.cut_short(market, alone.span().end, common.end))
            })
            .map_err(|error| ClearError::Usage(error.to_string()))?;
        let short = |span: &Range<Timestamp>| span.start > horizon.span().start || span.end < horizon.span().end;
        match profiles.iter().position(short) {
            None => Ok(horizon),
            Some(area) => {
                let [start, end] = [profiles[area].start, profiles[area].end]
                    .map(|time| rfc3339(&time.to_zoned(market.timezone.clone())));
                let name = &market.areas[area];
                Err(ClearError::Usage(format!(
                    "day {day} is outside the profiles of area {name:?}, which run from {start} to {end}"
                )))
            }
        }
    };
    let horizons = days.map(plan).collect::<Result<Vec<_>, _>>()?;
    if horizons.is_empty() { Err(ClearError::Usage("there is no day to clear".into())) } else { Ok(horizons) }
}
