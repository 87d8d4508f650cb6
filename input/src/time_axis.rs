//! When each row of a table of series begins, however its columns say so.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use crate::stamp::{self, Stamp};
use crate::times::{Cell, Resolved, resolve, stamps};
use crate::{Header, Table, canonical};

/// What a column of a time axis holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// A time, or beside a date only its clock.
    Start,
    End,
    Date,
    /// A clock, or a number within the day.
    Hour,
}

fn part(header: &Header) -> Option<Part> {
    let name = canonical(header.name.trim_start_matches('#')).replace(['-', '/'], "_");
    let is_zone = |word: &&str| ["utc", "gmt", "cet", "cest", "local"].contains(word);
    match name.split('_').filter(|word| !is_zone(word)).collect::<String>().as_str() {
        "time" | "timestamp" | "datetime" | "snapshot" | "mtu" | "interval" | "timeinterval" | "start"
        | "starttime" | "startdate" | "from" | "periodstart" | "intervalstart" | "hourbeginning" | "deliverystart"
        | "deliveryperiod" => Some(Part::Start),
        "end" | "endtime" | "enddate" | "to" | "periodend" | "periodending" | "intervalend" | "intervalending"
        | "hourending" | "he" | "deliveryend" => Some(Part::End),
        "date" | "day" | "deliveryday" | "deliverydate" | "settlementdate" => Some(Part::Date),
        "hour" | "hours" | "period" | "settlementperiod" | "quarterhour" | "position" => Some(Part::Hour),
        "" if !name.is_empty() => Some(Part::Start),
        _ => None,
    }
}

pub(crate) fn is_among(headers: &[Header]) -> bool {
    headers.iter().any(|header| part(header).is_some())
}

#[derive(Debug)]
pub struct TimeAxis {
    /// By row; else why it has none, which is not yet noted as a fault.
    pub starts: Vec<Result<Timestamp, String>>,
    /// By row, how long it says that it lasts, if it is an interval.
    pub lengths: Vec<Option<SignedDuration>>,
    /// The column that faults are about.
    pub column: String,
    /// The columns that belong to the axis, as they are written.
    pub columns: Vec<String>,
}

/// The commonest spacing, and the shortest of those.
fn usual_step(times: &[Resolved]) -> SignedDuration {
    let mut counts = BTreeMap::<SignedDuration, usize>::new();
    let mut times: Vec<_> = times.iter().flatten().collect();
    times.sort();
    times.windows(2).for_each(|pair| *counts.entry(pair[0].duration_until(*pair[1])).or_default() += 1);
    counts.remove(&SignedDuration::ZERO);
    counts.into_iter().rev().max_by_key(|entry| entry.1).map_or(SignedDuration::from_hours(1), |entry| entry.0)
}

/// Around a change of the clocks, an end is either the true instant or the start's clock plus one step.
fn starts_before(cells: &[Cell], ends: &[Option<Stamp>], zone: &TimeZone) -> Vec<Resolved> {
    let instants = resolve(cells, ends, zone, true);
    let step = usual_step(&instants);
    let earlier = |end: Resolved| end?.checked_sub(step).map_err(|error| error.to_string());
    let by_instant: Vec<Resolved> = instants.into_iter().map(earlier).collect();
    let by_clock = resolve(cells, &ends.iter().map(|end| end.as_ref()?.moved(-step)).collect::<Vec<_>>(), zone, true);
    let even = |times: &[Resolved]| {
        times.windows(2).filter(|pair| matches!(pair, [Ok(a), Ok(b)] if a.duration_until(*b).abs() == step)).count()
    };
    if even(&by_clock) > even(&by_instant) { by_clock } else { by_instant }
}

/// As in `7`, `H07` or `HE 7`.
fn number(text: &str) -> Option<i32> {
    text.trim_start_matches(['H', 'h', 'E', 'e', ' ']).trim_end_matches(".0").parse::<u8>().ok().map(i32::from)
}

/// As in `13:00`, `13:00 - 14:00` or `13-14`.
fn clock(text: &str) -> Option<SignedDuration> {
    let start = text.split(['-', '–']).next()?.trim();
    stamp::clock(start)
        .filter(|_| !start.is_empty())
        .or_else(|| Some(SignedDuration::from_hours(number(start)?.into())))
}

/// Periods that are numbered within each day, from 0 or from 1. On a day with a change of the clocks the numbers either
/// run on, or follow the clock.
fn numbered(cells: &[Cell], days: &[Option<Stamp>], zone: &TimeZone) -> Vec<Resolved> {
    let numbers: Vec<Option<i32>> = cells.iter().map(|cell| number(cell.2)).collect();
    let first = i32::from(!numbers.contains(&Some(0)));
    let step = SignedDuration::from_mins(match numbers.iter().flatten().max() {
        Some(51..) => 15,
        Some(26..) => 30,
        _ => 60,
    });
    let mut last = BTreeMap::<Date, i32>::new();
    for (day, &number) in days.iter().zip(&numbers).filter_map(|(day, number)| day.as_ref().zip(number.as_ref())) {
        last.entry(day.local.date()).and_modify(|last| *last = number.max(*last)).or_insert(number);
    }
    let by_clock = days.iter().zip(&numbers).map(|(day, &number)| day.as_ref()?.moved(step * (number? - first)));
    let running_on = |day: &Stamp, number: i32| {
        let [start, end] =
            [day.clone(), day.moved(SignedDuration::from_hours(24))?].map(|one| one.candidates(zone).compatible().ok());
        let fills_day = start?.duration_until(end?) == step * (last[&day.local.date()] - first + 1);
        start?.checked_add(step * (number - first)).ok().filter(|_| fills_day)
    };
    let times = resolve(cells, &by_clock.collect::<Vec<_>>(), zone, true).into_iter().zip(days.iter().zip(&numbers));
    times
        .map(|(time, (day, number))| {
            day.as_ref().zip(*number).and_then(|(day, number)| running_on(day, number)).map_or(time, Ok)
        })
        .collect()
}

impl Table<'_> {
    /// A time without an offset is local to `zone`, unless its header names another.
    pub fn time_axis(&self, zone: &TimeZone) -> Option<TimeAxis> {
        let parts = self.parts();
        let of = |part: Part| parts.iter().find(|one| one.0 == part).map(|one| one.1);
        let is_dated =
            |column: &&str| self.rows().any(|row| stamp::readings(row.text(column)).iter().any(Option::is_some));
        let within_day = [Part::Start, Part::Hour, Part::End].into_iter().find_map(|part| Some((part, of(part)?)));
        let (part, column) = within_day.or_else(|| Some((Part::Start, of(Part::Date)?)))?;
        let date = of(Part::Date).filter(|date| *date != column && !is_dated(&column));
        let (cells, zone) =
            (self.cells(column), self.zone_of(column, &date.map_or(zone.clone(), |date| self.zone_of(date, zone))));
        let mut times = stamps(&date.map_or(cells.clone(), |date| self.cells(date)), true)?;
        if let Some((day, _)) = date.iter().flat_map(|date| self.cells(date)).zip(&times).find(|one| one.1.is_none()) {
            day.0.fault(day.1, format!("{:?} is not a date such as 2017-07-01", day.2));
            return None;
        }
        let starts = if date.is_some() && cells.iter().any(|cell| number(cell.2).is_some()) {
            numbered(&cells, &times, &zone)
        } else {
            for (time, cell) in times.iter_mut().zip(&cells).filter(|_| date.is_some()) {
                *time = time.as_ref().and_then(|day| day.moved(clock(cell.2)?));
            }
            if part == Part::End || self.are_ends(&cells, &times) {
                starts_before(&cells, &times, &zone)
            } else {
                resolve(&cells, &times, &zone, true)
            }
        };
        // Beside a whole time, a column such as `hour` is part of the axis only if it holds no plain figures.
        let belongs = |other: &&str| {
            *other == column || Some(*other) == date || self.rows().all(|row| self.figure(row.text(other)).is_err())
        };
        let written = |name: &str| self.headers[self.positions[&canonical(name)]].written.clone();
        let columns = parts.iter().map(|one| one.1).filter(belongs).map(written).collect();
        let lengths = cells.iter().map(|cell| stamp::length(cell.2)).collect();
        Some(TimeAxis { starts, lengths, column: column.into(), columns })
    }

    /// The columns that may belong to the axis, with `time` first.
    fn parts(&self) -> Vec<(Part, &str)> {
        let time = self.positions.get("time").map(|_| (Part::Start, "time"));
        let others = self.columns().filter(|header| self.has(&header.written) && canonical(&header.written) != "time");
        time.into_iter().chain(others.filter_map(|header| Some((part(header)?, header.written.as_str())))).collect()
    }

    /// Whether the days end at 24:00, and so the times are ends. If they only look so, that is in doubt.
    fn are_ends(&self, cells: &[Cell], times: &[Option<Stamp>]) -> bool {
        let is_midnight = |time: &Stamp| time.local.time() == jiff::civil::Time::midnight();
        let midnights = || cells.iter().zip(times).filter(|(_, time)| time.as_ref().is_some_and(is_midnight));
        let is_24 = |cell: &Cell| {
            stamp::ends(cell.2).is_none() && cell.2.split([' ', 'T']).any(|word| word.starts_with("24:00"))
        };
        if midnights().next().is_some() && midnights().all(|(cell, _)| is_24(cell)) {
            return true;
        }
        let local = || times.iter().flatten().filter(|time| time.zone.is_none());
        let [first, last] = [local().min_by_key(|time| time.local), local().max_by_key(|time| time.local)];
        let is_early = |time: &Stamp| !is_midnight(time) && time.local.time() <= jiff::civil::time(1, 0, 0, 0);
        if first.is_some_and(is_early)
            && last.is_some_and(is_midnight)
            && stamp::ends(cells[0].2).is_none()
            && !cells[0].1.to_lowercase().contains("start")
        {
            let cause = "the times look hour-ending, but are read as starts; name the column hour_ending if they are ends, or start if they are not";
            self.doubt(cause);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Columns, Findings};

    /// The hours in UTC at which the rows begin.
    fn hours(header: &str, rows: impl IntoIterator<Item = String>) -> Vec<i64> {
        let (folder, findings) = (tempfile::tempdir().unwrap(), Findings::default());
        let rows: String = rows.into_iter().map(|row| format!("{row},0.5\n")).collect();
        std::fs::write(folder.path().join("a.csv"), format!("{header},load\n{rows}")).unwrap();
        let table = Table::read(&folder.path().join("a.csv"), Columns::SERIES, &findings).unwrap();
        let axis = table.time_axis(&TimeZone::get("Europe/Berlin").unwrap()).unwrap();
        axis.starts.into_iter().map(|time| time.unwrap().as_second() / 3600).collect()
    }

    fn from(start: &str, count: i64) -> Vec<i64> {
        let first = start.parse::<Timestamp>().unwrap().as_second() / 3600;
        (first..first + count).collect()
    }

    #[test]
    fn the_long_day_has_25_hours_however_they_are_labelled() {
        let (day, whole) = ("2024-10-27", from("2024-10-26T22:00Z", 25));
        let clock = || (0..=2).chain(2..24);
        assert_eq!(hours("date,hour", (1..=25).map(|n| format!("{day},{n}"))), whole);
        assert_eq!(hours("Date,Hour", clock().map(|n| format!("{day},{n}"))), whole);
        assert_eq!(hours("date,HE", clock().map(|n| format!("{day},{}", n + 1))), whole);
        assert_eq!(hours("date,time", clock().map(|n| format!("{day},{n:02}:00"))), whole);
        assert_eq!(hours("day,hours", clock().map(|n| format!("{day},{n:02} - {:02}", n + 1))), whole);
        assert_eq!(hours("time", clock().map(|n| format!("{day} {:02}:00", n + 1))), whole);
        assert_eq!(hours("hour_ending", (1..=2).chain(2..=24).map(|n| format!("{day} {n:02}:00"))), whole);
        let interval = |n: i32| format!("27.10.2024 {n:02}:00 - 27.10.2024 {:02}:00", n + 1);
        assert_eq!(hours("MTU (CET/CEST)", clock().map(interval)), whole);
    }

    #[test]
    fn the_short_day_has_23() {
        let (day, whole) = ("2024-03-31", from("2024-03-30T23:00Z", 23));
        assert_eq!(hours("date,period", (1..=23).map(|n| format!("{day},{n}"))), whole);
        assert_eq!(hours("date,hour", (1..=24).filter(|&n| n != 3).map(|n| format!("{day},{n}"))), whole);
        for skipped in [2, 3] {
            assert_eq!(hours("time", (1..=24).filter(|&n| n != skipped).map(|n| format!("{day} {n:02}:00"))), whole);
        }
    }

    #[test]
    fn a_header_can_name_the_zone() {
        for header in ["Time (UTC)", "utc_timestamp", "time [GMT]"] {
            assert_eq!(hours(header, (0..3).map(|n| format!("2024-07-01 0{n}:00"))), from("2024-07-01T00:00Z", 3));
        }
        assert_eq!(hours("", (0..3).map(|n| format!("2024-07-01 0{n}:00"))), from("2024-06-30T22:00Z", 3));
    }
}
