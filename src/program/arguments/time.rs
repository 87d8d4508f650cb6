//! Days and times on the command line, which mean something only in a market's time zone.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

#[derive(Clone, Copy)]
pub enum FirstDay {
    On(Date),
    Tomorrow,
}

impl FirstDay {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let relative = (text == "tomorrow").then_some(Self::Tomorrow);
        relative
            .or(Date::strptime("%Y-%m-%d", text).ok().map(Self::On))
            .ok_or("it is a date such as 2017-07-01, without a time, or tomorrow")
    }

    pub fn resolve(self, zone: &TimeZone) -> Option<Date> {
        match self {
            Self::On(date) => Some(date),
            Self::Tomorrow => Timestamp::now().to_zoned(zone.clone()).date().tomorrow().ok(),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Deadline {
    Instant(Timestamp),
    Local(DateTime),
    TimeOfDay(Time),
}

impl Deadline {
    /// A bare number or a bare date is more likely a slip than an hour or a midnight.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let local = || text.parse().ok().map(Self::Local);
        let of_day = || text.parse().ok().filter(|_| !text.contains(['+', '-'])).map(Self::TimeOfDay);
        let parsed = text.parse().ok().map(Self::Instant).or_else(local).or_else(of_day);
        parsed
            .filter(|_| text.contains(':'))
            .ok_or("it is a time of day such as 12:45, or an instant such as 2017-06-30T12:45+02:00")
    }

    /// A time of day is the nearest such one, so a job that starts again too late knows that it is late.
    pub fn resolve(self, zone: &TimeZone) -> Option<Timestamp> {
        let now = Timestamp::now();
        match self {
            Self::Instant(instant) => Some(instant),
            Self::Local(time) => zone.to_timestamp(time).ok(),
            Self::TimeOfDay(time) => {
                let days = (-1..=1).filter_map(|days: i32| zone.to_datetime(now).date().checked_add(days.days()).ok());
                let instants = days.filter_map(|day| zone.to_timestamp(day.to_datetime(time)).ok());
                instants.min_by_key(|&instant| now.duration_until(instant).abs())
            }
        }
    }
}
