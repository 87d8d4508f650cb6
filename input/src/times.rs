//! Columns of times, in which each row helps to settle what another leaves open.

use std::collections::{BTreeSet, HashSet};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, TimeZone};

use crate::stamp::{self, Readings, Stamp, readings};
use crate::{Row, Table, canonical};

/// A time, or why there is none.
pub(crate) type Resolved = Result<Timestamp, String>;

/// The one of the two readings that every row has, or else the one in which the days of a series follow each other.
fn order(all: &[Readings], is_series: bool) -> Option<usize> {
    let readable = || all.iter().filter(|both| both.iter().any(Option::is_some));
    let count = |order: usize| readable().filter(|both| both[order].is_some()).count();
    let consecutive = |order: usize| {
        let days: BTreeSet<Date> = readable().filter_map(|both| Some(both[order].as_ref()?.local.date())).collect();
        days.iter().zip(days.iter().skip(1)).all(|(day, next)| day.tomorrow().ok() == Some(*next))
    };
    if count(0) != count(1) || readable().all(|both| both[0] == both[1]) {
        Some(usize::from(count(1) > count(0)))
    } else {
        (is_series && consecutive(0) != consecutive(1)).then(|| usize::from(consecutive(1)))
    }
}

/// A cell, with the part of it that is read.
pub(crate) type Cell<'t> = (Row<'t>, &'t str, &'t str);

/// `None` if the day and the month could be either way round.
pub(crate) fn stamps(cells: &[Cell], is_series: bool) -> Option<Vec<Option<Stamp>>> {
    // An offset is the same from row to row, and the end of an interval is not.
    let are_intervals = is_series
        && cells.iter().all(|cell| stamp::before_closing_clock(cell.2).is_some())
        && cells.windows(2).any(|pair| pair[0].2.rsplit('-').next() != pair[1].2.rsplit('-').next());
    let start = |text| stamp::before_closing_clock(text).filter(|_| are_intervals).unwrap_or(text);
    let all: Vec<Readings> = cells.iter().map(|cell| readings(start(cell.2))).collect();
    let with_ends = || {
        let ends = cells.iter().filter_map(|cell| stamp::ends(cell.2)).map(|(_, end)| readings(end));
        order(&all.iter().cloned().chain(ends).collect::<Vec<_>>(), is_series)
    };
    let Some(order) = order(&all, is_series).or_else(with_ends) else {
        let differing = cells.iter().zip(&all).find_map(|(cell, both)| {
            let [one, other] = [both[0].as_ref()?, both[1].as_ref()?].map(|stamp| stamp.local.date());
            (one != other).then_some((cell, one, other))
        });
        let ((row, column, text), one, other) = differing.or_else(|| Some((cells.first()?, Date::MIN, Date::MAX)))?;
        row.fault(
            column,
            format!(
                "{text:?} could be {one} or {other}, and nothing else in the file settles it; write the year first"
            ),
        );
        return None;
    };
    Some(all.into_iter().map(|mut both| both[order].take()).collect())
}

/// A time that the clocks repeat is told by the order of the rows, if they are a series.
pub(crate) fn resolve(cells: &[Cell], stamps: &[Option<Stamp>], zone: &TimeZone, is_series: bool) -> Vec<Resolved> {
    let certain: Vec<Timestamp> =
        stamps.iter().flatten().filter_map(|one| one.candidates(zone).unambiguous().ok()).collect();
    let (rising, falling) = (is_series && certain.is_sorted(), is_series && certain.iter().rev().is_sorted());
    let (mut seen, place) = (HashSet::new(), zone.iana_name().unwrap_or("the market's zone"));
    // A column that says CET throughout names its region, and not winter time.
    let tells_seasons = stamps.iter().flatten().any(|one| !one.is_winter);
    let instant = |(&(_, _, text), time): (&Cell, &Option<Stamp>)| {
        let time = time.as_ref().ok_or_else(|| stamp::unreadable(text))?;
        let candidates = time.candidates(zone);
        let found = match candidates.offset() {
            AmbiguousOffset::Gap { .. } => {
                return Err(format!("{text:?} does not exist in {place}: the clocks skip it"));
            }
            AmbiguousOffset::Fold { .. } if time.is_winter && tells_seasons => candidates.later(),
            AmbiguousOffset::Fold { .. } if !rising && !falling => {
                return Err(format!(
                    "{text:?} occurs twice in {place}, and the rows are in no order that tells which this is; give it an offset"
                ));
            }
            AmbiguousOffset::Fold { .. } if seen.insert(time.local) != rising => candidates.later(),
            _ => candidates.earlier(),
        };
        found.map_err(|_| stamp::unreadable(text))
    };
    cells.iter().zip(stamps).map(instant).collect()
}

impl Table<'_> {
    /// The zone that a column's header names, in brackets or as one of its words.
    pub(crate) fn zone_of(&self, column: &str, usual: &TimeZone) -> TimeZone {
        let Some(header) = self.positions.get(&canonical(column)).map(|&at| &self.headers[at]) else {
            return usual.clone();
        };
        let words =
            header.name.split(['_', ' ']).map(|word| if word.eq_ignore_ascii_case("cest") { "CET" } else { word });
        let named = header.unit.as_deref().into_iter().chain(words).find_map(stamp::zone_named);
        if let Some(unit) =
            header.unit.as_ref().filter(|unit| named.is_none() && unit.len() <= 5 && unit.ends_with('T'))
        {
            self.fault(format!(
                "the zone {unit:?} of column {column:?} is not known; write UTC+1, or a name such as Europe/Paris"
            ));
        }
        named.unwrap_or_else(|| usual.clone())
    }

    fn instants(&self, cells: &[Cell], zone: &TimeZone, is_series: bool) -> Vec<Option<Timestamp>> {
        let zone = cells.first().map_or(zone.clone(), |cell| self.zone_of(cell.1, zone));
        let Some(stamps) = stamps(cells, is_series) else { return vec![None; cells.len()] };
        let noted = |(time, (row, column, _)): (Resolved, &Cell)| time.map_err(|cause| row.fault(column, cause)).ok();
        resolve(cells, &stamps, &zone, is_series).into_iter().zip(cells).map(noted).collect()
    }

    pub(crate) fn cells<'t>(&'t self, column: &'t str) -> Vec<Cell<'t>> {
        self.rows().map(|row| (row, column, row.text(column))).collect()
    }

    /// The instant of each row. A time without an offset is local to `zone`, unless the header names another.
    pub fn times(&self, column: &str, zone: &TimeZone) -> Vec<Option<Timestamp>> {
        self.instants(&self.cells(column), zone, true)
    }

    /// The start and the end of each row, in a table whose rows are in no order. One column may hold both.
    pub fn unordered_times(&self, [start, end]: [&str; 2], zone: &TimeZone) -> [Vec<Option<Timestamp>>; 2] {
        let mut ends = self.cells(end);
        for cell in ends.iter_mut().filter(|_| start == end) {
            cell.2 = stamp::ends(cell.2).map_or("", |ends| ends.1);
        }
        let mut first = self.instants(&[self.cells(start), ends].concat(), zone, false);
        let second = first.split_off(first.len() / 2);
        [first, second]
    }
}

impl Row<'_> {
    /// Each time that a cell could mean, for a reader that knows which times there are.
    pub fn possible_times(&self, column: &str, zone: &TimeZone) -> Vec<Timestamp> {
        let text = self.text(column);
        text.parse().map(|time| vec![time]).unwrap_or_else(|_| {
            readings(text).iter().flatten().filter_map(|stamp| stamp.candidates(zone).unambiguous().ok()).collect()
        })
    }

    /// The same for a day.
    pub fn possible_days(&self, column: &str) -> Vec<Date> {
        readings(self.text(column)).iter().flatten().map(|stamp| stamp.local.date()).collect()
    }
}
