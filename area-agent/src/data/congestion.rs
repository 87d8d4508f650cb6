//! The line limits that bound on an earlier day, from its results. They are the first that a solver is shown.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use jiff::Timestamp;
use jiff::civil::Time;
use jiff::tz::TimeZone;
use tieline_input::{Columns, Findings, Table};

use super::Area;

/// A limit at a time of day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bottleneck {
    pub time: Time,
    pub line: usize,
    pub contingency: Option<usize>,
    pub forward: bool,
}

pub(crate) const FILE: &str = "congestion.csv";

/// Those of the 24 hours before `until`. They change no optimum, so a file that is missing or a line that
/// has gone is no fault.
pub(super) fn read(results: &Path, area: &Area, zone: &TimeZone, until: Timestamp) -> BTreeSet<Bottleneck> {
    let (findings, path) = (Findings::default(), results.join(FILE));
    let columns = Columns { open: true, ..Columns::exactly(&["time", "line", "outage", "flow_mw"]) };
    let Some(table) = Table::exists(&path).then(|| Table::read(&path, columns, &findings)).flatten() else {
        return BTreeSet::new();
    };
    let lines: HashMap<&str, usize> = area.lines.iter().zip(0..).map(|(line, at)| (line.name.as_str(), at)).collect();
    let outages: HashMap<&str, usize> =
        area.contingencies.iter().zip(0..).map(|(one, at)| (one.name.as_str(), at)).collect();
    let bottlenecks = table.rows().filter_map(|row| {
        let time: Timestamp = row
            .text("time")
            .parse()
            .ok()
            .filter(|time| (1..=24).contains(&(until.duration_since(*time).as_mins() + 59).div_euclid(60)))?;
        Some(Bottleneck {
            time: zone.to_datetime(time).time(),
            line: *lines.get(row.text("line"))?,
            contingency: if row.text("outage").is_empty() { None } else { Some(*outages.get(row.text("outage"))?) },
            forward: !row.text("flow_mw").starts_with('-'),
        })
    });
    bottlenecks.collect()
}
