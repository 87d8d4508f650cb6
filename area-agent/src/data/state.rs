//! What units, stores and links carry from one day into the next.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use jiff::{Timestamp, Zoned};
use tieline_common::market::Flows;
use tieline_common::market::calendar::rfc3339;
use tieline_common::output::{Csv, figure};
use tieline_input::{Columns, Fault, Faults, Findings, Range, Row, Table, as_number};

use super::{Area, Bottleneck, Generator, Start, Store, congestion};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UnitState {
    pub online: bool,
    /// How long the unit has been on, or off.
    pub hours: f64,
    /// `None` lets the first period have any output.
    pub output_mw: Option<f64>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct State {
    /// `None` leaves a unit's first period free, and charges no start for it.
    pub units: Vec<Option<UnitState>>,
    /// By store; `None` leaves the level to the clearing.
    pub stored_mwh: Vec<Option<f64>>,
    /// By the name of each link whose flow is known.
    pub flows_mw: Flows,
    /// The line limits that bound on the day before.
    pub bottlenecks: BTreeSet<Bottleneck>,
}

const COLUMNS: [&str; 6] = ["time", "kind", "name", "initial_h", "initial_mw", "initial_mwh"];
/// Stands for an output that is not known.
const ANY: &str = "any";
/// What rounding to the decimals of a result file may add.
const ROUNDING_MW: f64 = 1e-3;

impl UnitState {
    /// An output from before the unit got its present limits is taken to be at them.
    pub(super) fn in_row(row: &Row, unit: &Generator, start: Start) -> Option<Self> {
        let any = row.text("initial_mw").eq_ignore_ascii_case(ANY);
        let output = if any { None } else { row.optional_number("initial_mw", Range::NonNegative) };
        let Some(hours) = row.optional_number("initial_h", Range::Any) else {
            if output.is_some() {
                row.fault("initial_h", "is blank although initial_mw is given; give both or neither");
            }
            return None;
        };
        let (min_mw, max_mw) = if start == Start::Stored { (0.0, f64::INFINITY) } else { (unit.min_mw, unit.max_mw) };
        match output {
            _ if hours == 0.0 => {
                row.fault("initial_h", "must be positive (hours on) or negative (hours off), but is 0")
            }
            None if hours > 0.0 && !any => {
                row.fault("initial_mw", "is blank although the unit is on; give its last output, or \"any\"")
            }
            Some(mw) if hours < 0.0 && mw > 0.0 => {
                row.fault("initial_mw", format!("is {mw}, but initial_h says that the unit is off"))
            }
            Some(mw) if hours > 0.0 && min_mw <= max_mw && (mw < min_mw - ROUNDING_MW || mw > max_mw + ROUNDING_MW) => {
                row.fault("initial_mw", format!("is {mw}, but a unit that is on gives from {min_mw} to {max_mw}"));
            }
            _ => {}
        }
        let output_mw = if hours > 0.0 { output.map(|mw| mw.min(unit.max_mw).max(unit.min_mw)) } else { Some(0.0) };
        Some(Self { online: hours > 0.0, hours: hours.abs(), output_mw })
    }
}

impl State {
    /// The file in an area's results that holds the state before their first period.
    pub const INITIAL_FILE: &str = "initial.csv";
    /// In results that were continued, the one that holds the state from which the last run started.
    pub const LAST_START_FILE: &str = "last_start.csv";
    /// The file that holds the state after their last period.
    pub const FINAL_FILE: &str = "state.csv";

    pub(crate) fn to_csv(&self, area: &Area, time: &Zoned) -> Vec<u8> {
        let mut table = Csv::new(&COLUMNS);
        let mut add = |kind: &str, name: &str, cells: [String; 3]| {
            table.row(&[[rfc3339(time), kind.into(), name.into()], cells].concat())
        };
        for (unit, state) in area.generators.iter().zip(&self.units) {
            let hours = state.map(|state| figure(if state.online { state.hours } else { -state.hours }));
            let output = state.map(|state| state.output_mw.map_or(ANY.into(), figure));
            add("generator", &unit.name, [hours, output, None].map(Option::unwrap_or_default));
        }
        for (store, level) in area.stores.iter().zip(&self.stored_mwh) {
            add("store", &store.name, [None, None, level.map(figure)].map(Option::unwrap_or_default));
        }
        for (link, &flow_mw) in &self.flows_mw {
            add("link", link, [String::new(), figure(flow_mw), String::new()]);
        }
        table.into_bytes()
    }

    /// The time at which the state in a file stands.
    pub fn time_in(path: &Path) -> Option<Timestamp> {
        let findings = Findings::default();
        Table::read(path, Columns::exactly(&COLUMNS), &findings)?.rows().next()?.text("time").parse().ok()
    }

    /// The state at `time` from an area's results: where they ended, or, for a day that is cleared
    /// again, where they began.
    pub fn stored_in(results: &Path, area: &Area, time: &Zoned) -> Result<Self, Faults> {
        let mut starts = [Self::INITIAL_FILE, Self::LAST_START_FILE].into_iter().map(|file| results.join(file));
        let begun = starts.find(|file| Self::time_in(file) == Some(time.timestamp()));
        Self::carried_over(&begun.unwrap_or_else(|| results.join(Self::FINAL_FILE)), area, time)
    }

    /// The state in which a day starts, from a file that may be about another fleet. A unit or store that has joined
    /// starts as the area's data says, and an output beyond a unit's new limits is taken to be at them.
    pub fn carried_over(path: &Path, area: &Area, time: &Zoned) -> Result<Self, Faults> {
        let bottlenecks = congestion::read(path.parent().unwrap_or(path), area, time.time_zone(), time.timestamp());
        Ok(Self { bottlenecks, ..Self::read_for(path, area, time, Start::Stored)? })
    }

    /// Reads one of the two files, which must hold the state of this fleet at `time`.
    pub fn read(path: &Path, area: &Area, time: &Zoned) -> Result<Self, Faults> {
        Self::read_for(path, area, time, Start::Tables)
    }

    fn read_for(path: &Path, area: &Area, time: &Zoned, start: Start) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let table = Table::read(path, Columns::exactly(&COLUMNS), findings)?;

            if let Some(row) =
                table.rows().find(|row| !row.possible_times("time", time.time_zone()).contains(&time.timestamp()))
            {
                row.fault(
                    "time",
                    format!("this is the state at {}, but the day starts at {}", row.text("time"), rfc3339(time)),
                );
                return None;
            }
            let mut rows: BTreeMap<(&str, String), Row> = BTreeMap::new();
            for row in table.rows() {
                if !["generator", "store", "link"].contains(&row.text("kind")) {
                    row.fault("kind", format!("must be generator, store or link, but is {:?}", row.text("kind")));
                } else if rows.insert((row.text("kind"), row.text("name").to_owned()), row).is_some() {
                    row.fault("name", format!("duplicate name {:?}", row.text("name")));
                }
            }
            let mut take = |kind: &'static str, name: &str| {
                let row = rows.remove(&(kind, name.to_owned())).or_else(|| rows.remove(&(kind, as_number(name)?)));
                match (row, start) {
                    (None, Start::Tables) => {
                        findings.add(Fault::in_file(path, format!("has no row for {kind} {name:?}")))
                    }
                    (None, Start::Stored) => {
                        tracing::warn!(area = area.name, "{kind} {name:?} has joined, and starts as its table says")
                    }
                    (Some(_), _) => {}
                }
                row
            };
            let unit = |(unit, own): (&Generator, &Option<UnitState>)| {
                take("generator", &unit.name).map_or(*own, |row| UnitState::in_row(&row, unit, start))
            };
            let units = area.generators.iter().zip(&area.initial.units).map(unit).collect();
            let level = |store: &Store| {
                let Some(row) = take("store", &store.name) else { return store.initial_mwh };
                Some(row.optional_number("initial_mwh", Range::NonNegative)?.max(store.min_mwh).min(store.max_mwh))
            };
            let stored_mwh = area.stores.iter().map(level).collect();
            for (kind, name) in rows.keys().filter(|(kind, _)| *kind != "link" && start == Start::Stored) {
                tracing::warn!(area = area.name, "{kind} {name:?} has left");
            }
            let links = table.rows().filter(|row| row.text("kind") == "link");
            Some(Self {
                units,
                stored_mwh,
                flows_mw: links
                    .map(|row| (row.text("name").to_owned(), row.number("initial_mw", Range::Any)))
                    .collect(),
                bottlenecks: BTreeSet::new(),
            })
        })
    }
}
