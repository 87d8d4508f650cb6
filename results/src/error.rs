//! Why a day has no result.

use jiff::civil::Date;
use tieline_common::border::Day;
use tieline_common::exchange::Shortfall;
use tieline_common::output::WriteError;
use tieline_input::Faults;

/// More than this many shortfalls are counted, not listed.
const LISTED: usize = 8;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClearError {
    #[error(transparent)]
    Faults(#[from] Faults),
    /// The request or the set-up is wrong.
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Write(#[from] WriteError),
    #[error("the agent of area {area:?} failed: {cause}")]
    Agent { area: String, cause: String },
    #[error("the agent of area {area:?} is away: {cause}")]
    Away { area: String, cause: String },
    #[error("the agent of area {area:?} is too slow: {cause}")]
    Slow { area: String, cause: String },
    /// The agent and the coordinator do not accept each other, or its data does not fit the request.
    #[error("area {area:?}: {cause}")]
    Refused { area: String, cause: String },
    #[error("the agent of area {area:?} cannot go on with the attempt: {cause}")]
    Restart { area: String, cause: String },
    #[error("{0}")]
    Solver(String),
    #[error("no schedule for {day}: {cause}")]
    NoSchedule { day: Date, cause: String },
    #[error("no schedule for {day}: none was found in time; raise --time-limit")]
    OutOfTime { day: Date },
}

impl ClearError {
    /// Whether the user's input is at fault, rather than the day or the run.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Faults(_) | Self::Usage(_) | Self::Write(_) | Self::Refused { .. })
    }

    /// The message without the area's name.
    pub fn cause(&self) -> String {
        match self {
            Self::Agent { cause, .. }
            | Self::Away { cause, .. }
            | Self::Refused { cause, .. }
            | Self::Slow { cause, .. }
            | Self::Restart { cause, .. } => cause.clone(),
            other => other.to_string(),
        }
    }

    /// `shortfalls` come with their areas, and hold under the `condition` that introduces them.
    pub fn short(day: &Day, condition: &str, mut shortfalls: Vec<(usize, Shortfall)>) -> Self {
        shortfalls.sort_by_key(|(area, shortfall)| (shortfall.period, *area, shortfall.limit));
        let line = |(area, shortfall): &(usize, Shortfall)| {
            format!(
                "\n  area {:?} cannot meet, at {}, {shortfall}",
                day.market.areas[*area],
                day.horizon.label(shortfall.period)
            )
        };
        let mut cause: String =
            std::iter::once(condition.to_owned()).chain(shortfalls.iter().take(LISTED).map(line)).collect();
        if shortfalls.len() > LISTED {
            cause += &format!("\n  and {} more", shortfalls.len() - LISTED);
        }
        Self::NoSchedule { day: day.horizon.day(), cause }
    }

    /// The search has ended without a schedule, and no limit was found that falls short.
    pub fn unexplained(day: &Day, has_tightened: bool) -> Self {
        let cause = if has_tightened {
            "no commitment that was tried kept every nadir within its limit in simulation"
        } else {
            "the search found none, and could not tell which limit falls short"
        };
        Self::NoSchedule { day: day.horizon.day(), cause: cause.into() }
    }

    pub fn stopped_early(day: &Day, interrupted: bool) -> Self {
        let day = day.horizon.day();
        if interrupted {
            Self::NoSchedule { day, cause: "the run was interrupted before it had one".into() }
        } else {
            Self::OutOfTime { day }
        }
    }
}
