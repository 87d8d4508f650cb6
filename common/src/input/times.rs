//! A column of times, in the usual spellings.

use std::collections::{BTreeSet, HashSet};

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::Table;

/// Spellings that cannot be read another way.
const PLAIN: [&str; 9] =
    ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d.%m.%Y"];
const SHORT_YEAR: [&str; 2] = ["%d.%m.%y", "%d-%b-%y"];
/// The day first, and the month first.
const EITHER_WAY: [[&str; 2]; 3] = [["%d/%m/%Y", "%m/%d/%Y"], ["%d-%m-%Y", "%m-%d-%Y"], ["%d/%m/%y", "%m/%d/%y"]];
const CLOCKS: [&str; 5] = ["%H:%M", "%H:%M:%S%.f", "%I:%M %p", "%I:%M:%S %p", "%H.%M"];

/// A time as it is written.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Written {
    local: DateTime,
    offset: Option<Offset>,
}

/// The date that `text` starts with, and the rest.
fn date<'t>(format: &str, text: &'t str) -> Option<(Date, &'t str)> {
    let (parsed, length) = BrokenDownTime::parse_prefix(format, text).ok()?;
    let (date, rest) = (parsed.to_date().ok().filter(|date| date.year() >= 1900)?, text.get(length..)?);
    (rest.is_empty() || rest.starts_with([' ', 'T', ','])).then(|| (date, rest.trim_start_matches([' ', 'T', ','])))
}

fn written(format: &str, text: &str) -> Option<Written> {
    let (date, rest) = date(format, text)?;
    let (clock, zone) = rest.split_at(rest.find(['+', '-', 'Z', 'U']).unwrap_or(rest.len()));
    let offset = match zone {
        "" => None,
        "Z" | "UTC" => Some(Offset::UTC),
        _ => Some(["%:z", "%z"].iter().find_map(|format| BrokenDownTime::parse(format, zone).ok()?.offset())?),
    };
    let time = match clock.trim() {
        "" => Time::midnight(),
        clock => CLOCKS.iter().find_map(|format| Time::strptime(format, clock).ok())?,
    };
    Some(Written { local: date.to_datetime(time), offset })
}

/// The readings with the day first and with the month first.
fn readings(text: &str) -> [Option<Written>; 2] {
    let iso = || {
        let offset = text
            .parse::<Timestamp>()
            .ok()
            .map(|instant| Written { local: Offset::UTC.to_datetime(instant), offset: Some(Offset::UTC) });
        offset.or_else(|| Some(Written { local: text.parse().ok()?, offset: None }))
    };
    match iso().or_else(|| PLAIN.iter().chain(&SHORT_YEAR).find_map(|format| written(format, text))) {
        Some(time) => [Some(time); 2],
        None => [0, 1].map(|order| EITHER_WAY.iter().find_map(|formats| written(formats[order], text))),
    }
}

/// The one of the two readings that every row has, or else the one in which the days of a series follow each other.
fn settle(all: &[[Option<Written>; 2]], is_series: bool) -> Option<usize> {
    let readable = || all.iter().filter(|both| both.iter().any(Option::is_some));
    let count = |order: usize| readable().filter(|both| both[order].is_some()).count();
    let consecutive = |order: usize| {
        let days: BTreeSet<Date> = readable().filter_map(|both| Some(both[order]?.local.date())).collect();
        days.iter().zip(days.iter().skip(1)).all(|(day, next)| day.tomorrow().ok() == Some(*next))
    };
    if count(0) != count(1) || readable().all(|both| both[0] == both[1]) {
        Some(usize::from(count(1) > count(0)))
    } else {
        (is_series && consecutive(0) != consecutive(1)).then(|| usize::from(consecutive(1)))
    }
}

impl Table<'_> {
    /// The instant of each row. A time without an offset is local to `zone`, and one that the clocks
    /// repeat is told by the order of the rows.
    pub fn times(&self, column: &str, zone: &TimeZone) -> Vec<Option<Timestamp>> {
        self.instants(&[column], zone, true)
    }

    /// The same for two columns in one spelling, in a table whose rows are in no order.
    pub fn unordered_times(&self, columns: [&str; 2], zone: &TimeZone) -> [Vec<Option<Timestamp>>; 2] {
        let mut first = self.instants(&columns, zone, false);
        let second = first.split_off(first.len() / 2);
        [first, second]
    }

    /// Column by column.
    fn instants(&self, columns: &[&str], zone: &TimeZone, is_series: bool) -> Vec<Option<Timestamp>> {
        let cells = || columns.iter().flat_map(|&column| self.rows().map(move |row| (row, column)));
        let all: Vec<_> = cells().map(|(row, column)| readings(row.text(column))).collect();
        let Some(order) = settle(&all, is_series) else {
            if let Some(((row, column), [Some(one), Some(other)])) =
                cells().zip(&all).find(|(_, both)| both[0] != both[1])
            {
                let (text, one, other) = (row.text(column), one.local.date(), other.local.date());
                row.fault(column, format!("{text:?} could be {one} or {other}, and nothing else in the file settles it; write the year first"));
            }
            return vec![None; all.len()];
        };
        let candidates = |time: Written| {
            time.offset.map_or_else(|| zone.clone(), TimeZone::fixed).to_ambiguous_timestamp(time.local)
        };
        let certain: Vec<Timestamp> =
            all.iter().filter_map(|both| candidates(both[order]?).unambiguous().ok()).collect();
        let (rising, falling) = (is_series && certain.is_sorted(), is_series && certain.iter().rev().is_sorted());
        let (mut seen, place) = (HashSet::new(), zone.iana_name().unwrap_or("the market's zone"));
        let mut instant = |text: &str, time: Option<Written>| {
            let unreadable = || format!("{text:?} is not a time such as 2017-07-01T00:00+02:00 or 2017-07-01 00:00");
            let time = time.ok_or_else(unreadable)?;
            let candidates = candidates(time);
            let found = match candidates.offset() {
                AmbiguousOffset::Gap { .. } => {
                    return Err(format!("{text:?} does not exist in {place}: the clocks skip it"));
                }
                AmbiguousOffset::Fold { .. } if !rising && !falling => {
                    return Err(format!(
                        "{text:?} occurs twice in {place}, and the rows are in no order that tells which this is; give it an offset"
                    ));
                }
                AmbiguousOffset::Fold { .. } if seen.insert(time.local) != rising => candidates.later(),
                _ => candidates.earlier(),
            };
            found.map_err(|_| unreadable())
        };
        let of_cell = |((row, column), both): ((super::Row, &str), &[Option<Written>; 2])| {
            instant(row.text(column), both[order]).map_err(|cause| row.fault(column, cause)).ok()
        };
        cells().zip(&all).map(of_cell).collect()
    }
}
