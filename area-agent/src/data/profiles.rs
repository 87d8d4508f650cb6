//! `profiles.csv`: evenly spaced factors without a gap.

use std::collections::{HashMap, HashSet};
use std::ops::Range as Interval;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tieline_common::input::{Columns, Fault, Findings, Range, Row, Table, unknown};
use tieline_common::market::Market;
use tieline_common::market::calendar::{Horizon, rfc3339};

#[derive(Debug, Clone, Default)]
pub struct Profiles {
    path: PathBuf,
    names: Vec<String>,
    /// By name in lower case.
    positions: HashMap<String, usize>,
    span: Interval<Timestamp>,
    step_s: i64,
    /// The lines of the earliest and the latest row.
    lines: [usize; 2],
    /// By row, then by profile.
    factors: Vec<Vec<f64>>,
}

const LONGEST_STEP_S: i64 = 3600;
/// Ten years of quarter-hours.
const MOST_ROWS: usize = 360_000;
const LARGEST_LIKELY_FACTOR: f64 = 3.0;

impl Profiles {
    pub(super) fn read(path: &Path, market: &Market, findings: &Findings) -> Option<Self> {
        let table =
            Table::read_at_most(MOST_ROWS, path, Columns { required: &["time"], optional: &[], open: true }, findings)?;
        let names: Vec<String> = table.series().into_iter().map(str::to_owned).collect();
        let (mut seen, mut rows, times) = (HashSet::new(), Vec::new(), table.times("time", &market.timezone));
        let all_timed = times.iter().all(Option::is_some);
        for (row, time) in table.rows().zip(times) {
            let factors: Vec<f64> = names.iter().map(|name| row.number(name, Range::NonNegative)).collect();
            match time {
                Some(time) if seen.insert(time) => rows.push((time, row, factors)),
                Some(_) => row.fault("time", format!("duplicate time {:?}", row.text("time"))),
                None => {}
            }
        }
        for (at, name) in names.iter().enumerate() {
            if let Some((_, row, factors)) = rows.iter().find(|(.., factors)| factors[at] > LARGEST_LIKELY_FACTOR) {
                row.warn(name, format!("{} is far above 1; a profile is a factor, not MW or per cent", factors[at]));
            }
        }
        rows.sort_by_key(|&(time, ..)| time);
        let (Some(first), Some(last)) = (rows.first(), rows.last()) else {
            if all_timed {
                findings.add(Fault::in_file(table.path(), "has no row with a time"));
            }
            return None;
        };
        let step_s = usual_step(rows.windows(2).map(|pair| pair[1].0.as_second() - pair[0].0.as_second()));
        for pair in rows.windows(2).filter(|_| all_timed) {
            check_spacing(pair[0].0, pair[1].0, &pair[1].1, step_s, &market.timezone);
        }
        Some(Self {
            path: table.path().to_owned(),
            positions: names.iter().enumerate().map(|(at, name)| (name.to_lowercase(), at)).collect(),
            names,
            span: first.0..Timestamp::from_second(last.0.as_second() + step_s).unwrap_or(last.0),
            step_s,
            lines: [first.1.line(), last.1.line()],
            factors: rows.into_iter().map(|(.., factors)| factors).collect(),
        })
    }

    pub(super) fn find(&self, name: &str) -> Result<usize, String> {
        self.positions.get(&name.to_lowercase()).copied().ok_or_else(|| {
            let cause = unknown("profile", name, self.names.iter().map(String::as_str));
            format!("{cause} (profiles are the columns of profiles.csv)")
        })
    }

    pub(super) fn in_optional_cell(&self, row: &Row, column: &str) -> Option<usize> {
        let name = Some(row.text(column)).filter(|name| !name.is_empty())?;
        self.find(name).map_err(|cause| row.fault(column, cause)).ok()
    }

    pub(super) fn in_cell(&self, row: &Row, column: &str) -> usize {
        row.required_text(column);
        self.in_optional_cell(row, column).unwrap_or(0)
    }

    /// The time that the rows cover.
    pub fn span(&self) -> Interval<Timestamp> {
        self.span.clone()
    }

    /// Every profile's name and its factors over a horizon that it covers, as text.
    pub(crate) fn excerpt(&self, horizon: &Horizon) -> String {
        let line = |(at, name): (usize, &String)| {
            let factors: Vec<f64> = (0..horizon.periods()).map(|t| self.mean(at, horizon.interval(t))).collect();
            format!("{name}={}\n", serde_json::json!(factors))
        };
        self.names.iter().enumerate().map(line).collect()
    }

    pub fn require_cover(&self, horizon: &Horizon) -> Result<(), Fault> {
        let early = horizon.span().start < self.span.start;
        if !early && horizon.span().end <= self.span.end {
            return Ok(());
        }
        let [start, end] =
            [self.span.start, self.span.end].map(|time| rfc3339(&time.to_zoned(horizon.start(0).time_zone().clone())));
        let cause = format!("day {} is outside the profiles, which run from {start} to {end}", horizon.day());
        Err(Fault::at(&self.path, self.lines[usize::from(!early)], "time", cause))
    }

    /// A profile's mean over an interval that the rows cover.
    pub(super) fn mean(&self, profile: usize, interval: Interval<Timestamp>) -> f64 {
        let [start, end] = [interval.start, interval.end].map(|time| time.as_second() - self.span.start.as_second());
        let weighted = |row: i64| {
            let overlap = end.min((row + 1) * self.step_s) - start.max(row * self.step_s);
            self.factors[row as usize][profile] * (overlap as f64 / (end - start) as f64)
        };
        (start / self.step_s..=(end - 1) / self.step_s).map(weighted).sum()
    }
}

/// The commonest spacing of at most an hour.
fn usual_step(spacings: impl Iterator<Item = i64>) -> i64 {
    let mut spacings: Vec<i64> = spacings.filter(|step| (1..=LONGEST_STEP_S).contains(step)).collect();
    spacings.sort_unstable_by(|a, b| b.cmp(a));
    spacings.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map_or(LONGEST_STEP_S, |same| same[0])
}

fn check_spacing(before: Timestamp, time: Timestamp, row: &Row, step_s: i64, zone: &TimeZone) {
    let spacing = time.as_second() - before.as_second();
    let local = |time: Timestamp| rfc3339(&time.to_zoned(zone.clone()));
    if spacing > step_s {
        let missing = before + jiff::SignedDuration::from_secs(step_s);
        row.fault("time", format!("gap in the profiles: no row from {} until {}", local(missing), local(time)));
    } else if spacing < step_s {
        row.fault(
            "time",
            format!("{} is {spacing} s after the row before it, but other rows are {step_s} s apart", local(time)),
        );
    }
}
