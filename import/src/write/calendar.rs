//! The times of a case, and how they fall into clearings.

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use toml::Value;

use crate::Options;
use crate::system::{System, USUAL_FIRST_DAY, Unit};

const MOST_DAYS_PER_CLEARING: usize = 7;
const DAY_S: i64 = 86_400;

pub(super) struct Calendar {
    /// The start of each period, and the end of the last.
    pub times: Vec<Timestamp>,
    pub zone: String,
    /// The market file's entry for the length of a clearing.
    pub length: (&'static str, Value),
}

impl Calendar {
    pub fn of(system: &mut System, options: &Options) -> Result<Self, String> {
        let start = start(system, options)?;
        let (start, zone) = if system.is_one_problem { at_midnight(start, system) } else { (start, "UTC".into()) };
        let step_s = i64::from(system.period_minutes) * 60;
        let times = (0..=system.periods as i64).map(|t| start.checked_add(SignedDuration::from_secs(t * step_s)));
        let times = times.collect::<Result<_, _>>().map_err(|error| error.to_string())?;
        let before_midnight_s = if system.is_one_problem { 0 } else { (-start.as_second()).rem_euclid(DAY_S) };
        Ok(Self { times, zone, length: length(system, (before_midnight_s as usize).div_ceil(step_s as usize))? })
    }
}

fn start(system: &mut System, options: &Options) -> Result<Timestamp, String> {
    let first_day = options.first_day.unwrap_or(USUAL_FIRST_DAY);
    match system.start {
        Some(_) if options.first_day.is_some() => Err("has dates of its own, so --first-day does not apply".into()),
        Some(start) => {
            system.notes.remark("times without an offset were taken as UTC");
            Ok(start)
        }
        None => {
            system.notes.remark(format!("the source has no dates, so it starts on {first_day} in UTC"));
            Ok(first_day.to_zoned(TimeZone::UTC).map_err(|error| error.to_string())?.timestamp())
        }
    }
}

/// A clearing starts at midnight, so this finds a zone in which the source does.
fn at_midnight(start: Timestamp, system: &mut System) -> (Timestamp, String) {
    let since_s = start.as_second().rem_euclid(DAY_S);
    let zone = match since_s / 3600 {
        0 => "UTC".into(),
        hours @ ..=12 => format!("Etc/GMT+{hours}"),
        hours => format!("Etc/GMT-{}", 24 - hours),
    };
    if since_s >= 3600 {
        system.notes.remark(format!("the market's zone is {zone}, in which the first period starts at midnight"));
    }
    if since_s % 3600 > 0 {
        system.notes.remark(format!("all times are {} s earlier, so that the first is a whole hour", since_s % 3600));
    }
    (Timestamp::from_second(start.as_second() - since_s % 3600).unwrap_or(start), zone)
}

/// Of the periods, so many are `early`, before the first midnight.
fn length(system: &mut System, early: usize) -> Result<(&'static str, Value), String> {
    let per_day = (24 * 60 / system.period_minutes) as usize;
    let days = system.periods.saturating_sub(early) / per_day;
    let (spare, is_one_clearing) =
        (system.periods - days * per_day, system.is_one_problem && system.periods <= MOST_DAYS_PER_CLEARING * per_day);
    if is_one_clearing && spare > 0 {
        return Ok(("horizon_hours", (system.periods as f64 * system.hours()).into()));
    } else if days == 0 {
        return Err(format!(
            "has {} periods of {} minutes, which hold no whole day from midnight",
            system.periods, system.period_minutes
        ));
    } else if spare > 0 {
        system.notes.differ(format!("{spare} periods outside whole days are not cleared"));
    }
    if system.is_one_problem && !is_one_clearing {
        let looks_ahead = |unit: &Unit| !unit.must_run || unit.ramps_mw != [None; 2];
        let note = format!("the {days} days are cleared one by one, and all of them with --days {days}");
        if system.stores.is_empty()
            && !system.units.iter().any(looks_ahead)
            && system.links.iter().all(|link| link.ramp_mw_per_h.is_none())
        {
            system.notes.remark(note);
        } else {
            system
                .notes
                .differ(format!("{note}; no day foresees the next, and each store ends each day at its first level"));
        }
        let budgets: Vec<&String> = system.units.iter().flat_map(|unit| &unit.reservoir).collect();
        system
            .stores
            .iter_mut()
            .filter(|store| !budgets.contains(&&store.name))
            .for_each(|store| store.final_mwh = None);
    }
    Ok(("days_per_clearing", (if is_one_clearing { days as i64 } else { 1 }).into()))
}
