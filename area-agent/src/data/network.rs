//! `lines.csv`, and the buses that it defines.

use std::collections::HashMap;
use std::path::Path;

use tieline_common::input::{Columns, Findings, Range, Row, Table, unknown};
use tieline_grid::{Branch, Graph, PowerFlow, Singular};

use super::Profiles;

#[derive(Debug, Clone)]
pub struct Line {
    pub name: String,
    pub from: usize,
    pub to: usize,
    /// Negative for a series capacitor, or a leg of a three-winding transformer.
    pub reactance_pu: f64,
    /// Taken off the difference of the angles at its ends.
    pub phase_shift_deg: f64,
    /// In the intact grid, and after the loss of another line.
    pub ratings: [Rating; 2],
    /// Per MW and hour above a rating; `None` if the ratings must hold.
    pub overload_cost: Option<f64>,
}

#[derive(Debug, Clone, Copy)]
pub struct Rating {
    /// Infinite for no limit.
    pub mw: f64,
    pub profile: Option<usize>,
}

/// An area's AC network.
#[derive(Debug, Clone, Copy)]
pub struct Network<'a> {
    pub buses: &'a [String],
    pub lines: &'a [Line],
    /// The power on which reactances are stated.
    pub base_mva: f64,
}

impl Network<'_> {
    /// `lines_out` is ascending.
    pub fn graph(&self, lines_out: &[usize]) -> Graph {
        let in_service = self.lines.iter().enumerate().filter(|(at, _)| lines_out.binary_search(at).is_err());
        Graph::new(self.buses.len(), in_service.map(|(at, line)| (at, [line.from, line.to])))
    }

    /// Its angles are in radians.
    pub(crate) fn power_flow(&self, lines_out: &[usize]) -> Result<PowerFlow, Singular> {
        let branch = |(at, line): (usize, &Line)| {
            let susceptance =
                if lines_out.binary_search(&at).is_ok() { 0.0 } else { self.base_mva / line.reactance_pu };
            Branch {
                ends: [line.from, line.to],
                susceptance,
                shift_mw: -susceptance * line.phase_shift_deg.to_radians(),
            }
        };
        PowerFlow::new(self.buses.len(), self.lines.iter().enumerate().map(branch).collect())
    }

    /// Why there is no power flow without these lines, if there is none.
    pub(super) fn cancelling(&self, lines_out: &[usize]) -> Option<String> {
        let bus = &self.buses[self.power_flow(lines_out).err()?.column];
        Some(format!("the reactances around bus {bus:?} cancel, or differ too much in size, so there is no power flow"))
    }
}

/// Finds the line that a row of another table names.
pub(super) struct LineNames<'a> {
    lines: &'a [Line],
    positions: HashMap<&'a str, usize>,
}

impl<'a> LineNames<'a> {
    pub fn of(lines: &'a [Line]) -> Self {
        Self { lines, positions: lines.iter().enumerate().map(|(at, line)| (line.name.as_str(), at)).collect() }
    }

    pub fn in_cell(&self, row: &Row) -> Option<usize> {
        let found = self.positions.get(row.text("line")).copied();
        if found.is_none() {
            let cause = unknown("line", row.text("line"), self.lines.iter().map(|line| line.name.as_str()));
            row.fault("line", format!("{cause} (lines are the rows of lines.csv)"));
        }
        found
    }
}

/// The buses named so far. Once lines have defined them, no other name is a bus.
#[derive(Debug, Default)]
pub(super) struct Buses {
    names: Vec<String>,
    positions: HashMap<String, usize>,
    closed: bool,
}

impl Buses {
    pub fn find(&mut self, name: &str) -> Result<usize, String> {
        match self.positions.get(name) {
            Some(&position) => Ok(position),
            None if self.closed => Err(format!(
                "{} (buses are the ends of the lines in lines.csv)",
                unknown("bus", name, self.names.iter().map(String::as_str))
            )),
            None => {
                self.positions.insert(name.to_owned(), self.names.len());
                self.names.push(name.to_owned());
                Ok(self.names.len() - 1)
            }
        }
    }

    pub fn in_cell(&mut self, row: &Row, column: &str) -> usize {
        let name = row.name(column);
        let found = if name.is_empty() { Ok(0) } else { self.find(name) };
        found.map_err(|cause| row.fault(column, cause)).unwrap_or(0)
    }

    /// The two ends of the line in a row.
    pub fn ends_in(&mut self, row: &Row) -> [usize; 2] {
        if row.text("from_bus") == row.text("to_bus") && !row.text("to_bus").is_empty() {
            row.fault("to_bus", format!("a line joins two buses, but both ends are {:?}", row.text("to_bus")));
        }
        ["from_bus", "to_bus"].map(|column| self.in_cell(row, column))
    }

    pub fn into_names(self) -> Vec<String> {
        self.names
    }
}

/// A connected network has at most one bus more than this.
const MOST_LINES: usize = 50_000;
const COLUMNS: Columns = Columns {
    optional: &[
        "emergency_mw",
        "capacity_profile",
        "emergency_profile",
        "overload_cost",
        "phase_shift_deg",
        "monitored",
    ],
    ..Columns::exactly(&["name", "from_bus", "to_bus", "reactance_pu", "capacity_mw"])
};
const LEAST_REACTANCE_PU: f64 = 1e-9;
const MOST_SHIFT_DEG: f64 = 360.0;

pub(super) fn read(path: &Path, profiles: Option<&Profiles>, findings: &Findings) -> (Vec<Line>, Buses) {
    let mut buses = Buses::default();
    let Some(table) = Table::exists(path).then(|| Table::read_at_most(MOST_LINES, path, COLUMNS, findings)).flatten()
    else {
        return (Vec::new(), buses);
    };
    table.require_unique("name");
    let lines: Vec<Line> = table.rows().map(|row| line(&row, &mut buses, profiles)).collect();
    buses.closed = !buses.names.is_empty();
    if buses.closed {
        // Whether there is a power flow does not depend on the base.
        let network = Network { buses: &buses.names, lines: &lines, base_mva: 1.0 };
        let graph = network.graph(&[]);
        let is_apart = |line: &Line| graph.islands()[line.from] != graph.islands()[0];
        if let Some((row, line)) = table.rows().zip(&lines).find(|(_, line)| is_apart(line)) {
            let (cut, first) = (&buses.names[line.from], &buses.names[0]);
            row.fault(
                "from_bus",
                format!("bus {cut:?} is cut off from bus {first:?}, but an area is one synchronous network"),
            );
        } else if let Some(cause) = (!findings.has_faults()).then(|| network.cancelling(&[])).flatten() {
            table.fault(cause);
        }
    }
    (lines, buses)
}

fn line(row: &Row, buses: &mut Buses, profiles: Option<&Profiles>) -> Line {
    let ([from, to], reactance_pu) = (buses.ends_in(row), row.number("reactance_pu", Range::Any));
    if reactance_pu.abs() < LEAST_REACTANCE_PU {
        row.fault(
            "reactance_pu",
            format!("must be at least 1e-9 in size, but is {reactance_pu}; give a bus coupler a small one"),
        );
    }
    let phase_shift_deg = row.optional_number("phase_shift_deg", Range::Any).unwrap_or(0.0);
    if phase_shift_deg.abs() > MOST_SHIFT_DEG {
        row.fault("phase_shift_deg", format!("is an angle in degrees, but is {phase_shift_deg}"));
    }
    let limit = |column: &str| {
        let is_none = row.text(column).eq_ignore_ascii_case("none");
        if is_none { Some(f64::INFINITY) } else { row.optional_number(column, Range::NonNegative) }
    };
    let profile = |column: &str| profiles.and_then(|profiles| profiles.in_optional_cell(row, column));
    row.required_text("capacity_mw");
    let normal = Rating { mw: limit("capacity_mw").unwrap_or(f64::NAN), profile: profile("capacity_profile") };
    let emergency = Rating {
        mw: limit("emergency_mw").unwrap_or(normal.mw),
        profile: profile("emergency_profile").or(normal.profile),
    };
    let is_monitored = row.text("monitored").is_empty() || row.optional_flag("monitored");
    Line {
        name: row.text("name").to_owned(),
        from,
        to,
        reactance_pu,
        phase_shift_deg,
        ratings: if is_monitored { [normal, emergency] } else { [Rating { mw: f64::INFINITY, profile: None }; 2] },
        overload_cost: row.optional_number("overload_cost", Range::NonNegative),
    }
}
