//! What the units carry from one day into the next.

use std::collections::HashMap;
use std::path::Path;

use jiff::{Timestamp, Zoned};
use tieline_common::calendar::rfc3339;
use tieline_common::input::{Columns, Fault, Faults, Findings, Range, Row, Table};
use tieline_common::output::{Csv, figure};

use super::{Area, Generator};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UnitState {
    pub online: bool,
    /// How long the unit has been on, or off.
    pub hours: f64,
    pub output_mw: f64,
}

/// By generator; `None` leaves a unit's first period free, and charges no start for it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct State(pub Vec<Option<UnitState>>);

const COLUMNS: [&str; 4] = ["time", "generator", "initial_h", "initial_mw"];
/// What rounding to the decimals of a result file may add.
const ROUNDING_MW: f64 = 1e-3;

impl UnitState {
    pub(super) fn in_row(row: &Row, unit: &Generator) -> Option<Self> {
        let output = row.optional_number("initial_mw", Range::NonNegative);
        let Some(hours) = row.optional_number("initial_h", Range::Any) else {
            if output.is_some() {
                row.fault("initial_h", "is blank although initial_mw is given; give both or neither");
            }
            return None;
        };
        let (min_mw, max_mw) = (unit.min_mw, unit.max_mw);
        match output {
            _ if hours == 0.0 => {
                row.fault("initial_h", "must be positive (hours on) or negative (hours off), but is 0")
            }
            None if hours > 0.0 => row.fault("initial_mw", "is blank although the unit is on; give its last output"),
            Some(mw) if hours < 0.0 && mw > 0.0 => {
                row.fault("initial_mw", format!("is {mw}, but initial_h says that the unit is off"))
            }
            Some(mw) if hours > 0.0 && min_mw <= max_mw && (mw < min_mw - ROUNDING_MW || mw > max_mw + ROUNDING_MW) => {
                row.fault("initial_mw", format!("is {mw}, but a unit that is on gives from {min_mw} to {max_mw}"));
            }
            _ => {}
        }
        let output_mw = if hours > 0.0 { output.unwrap_or(min_mw).min(max_mw).max(min_mw) } else { 0.0 };
        Some(Self { online: hours > 0.0, hours: hours.abs(), output_mw })
    }
}

impl State {
    /// The file in an area's results that holds the state before their first period.
    pub const INITIAL_FILE: &str = "initial.csv";
    /// The file that holds the state after their last period.
    pub const FINAL_FILE: &str = "state.csv";

    pub(crate) fn to_csv(&self, area: &Area, time: &Zoned) -> Vec<u8> {
        let mut table = Csv::new(&COLUMNS);
        for (unit, state) in area.generators.iter().zip(&self.0) {
            let signed = state.map_or(f64::NAN, |state| if state.online { state.hours } else { -state.hours });
            table.row(&[
                rfc3339(time),
                unit.name.clone(),
                figure(signed),
                figure(state.map_or(f64::NAN, |state| state.output_mw)),
            ]);
        }
        table.into_bytes()
    }

    /// The state at `time` from an area's results: where they ended, or, for a day that is cleared
    /// again, where they began.
    pub fn stored_in(results: &Path, area: &Area, time: &Zoned) -> Result<Self, Faults> {
        let initial = Self::read(&results.join(Self::INITIAL_FILE), area, time);
        initial.or_else(|_| Self::read(&results.join(Self::FINAL_FILE), area, time))
    }

    /// Reads one of the two files, which must hold the state at `time`.
    pub fn read(path: &Path, area: &Area, time: &Zoned) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let table = Table::read(path, Columns::exactly(&COLUMNS), findings)?;
            table.require_unique("generator");
            if let Some(row) =
                table.rows().find(|row| row.text("time").parse::<Timestamp>().ok() != Some(time.timestamp()))
            {
                row.fault(
                    "time",
                    format!("this is the state at {}, but the day starts at {}", row.text("time"), rfc3339(time)),
                );
                return None;
            }
            let rows: HashMap<&str, Row> = table.rows().map(|row| (row.text("generator"), row)).collect();
            // A unit that has left the fleet needs no state; one that has joined it must be given one.
            let state = |unit: &Generator| match rows.get(unit.name.as_str()) {
                Some(row) => UnitState::in_row(row, unit),
                None => {
                    findings.add(Fault::in_file(path, format!("has no row for generator {:?}", unit.name)));
                    None
                }
            };
            Some(Self(area.generators.iter().map(state).collect()))
        })
    }
}
