//! `lines.csv`, and the buses that it defines.

use std::collections::HashMap;
use std::path::Path;

use tieline_common::input::{Columns, Findings, Range, Row, Table, unknown};

#[derive(Debug, Clone)]
pub struct Line {
    pub name: String,
    pub from: usize,
    pub to: usize,
    pub reactance_pu: f64,
    /// Infinite for a line without a limit.
    pub capacity_mw: f64,
    /// The limit after the loss of another line.
    pub emergency_mw: f64,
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

    pub fn into_names(self) -> Vec<String> {
        self.names
    }
}

/// A connected network has at most one bus more than this.
const MOST_LINES: usize = 10_000;
const COLUMNS: Columns = Columns {
    optional: &["emergency_mw"],
    ..Columns::exactly(&["name", "from_bus", "to_bus", "reactance_pu", "capacity_mw"])
};

pub(super) fn read(path: &Path, findings: &Findings) -> (Vec<Line>, Buses) {
    let mut buses = Buses::default();
    let Some(table) = Table::exists(path).then(|| Table::read_at_most(MOST_LINES, path, COLUMNS, findings)).flatten()
    else {
        return (Vec::new(), buses);
    };
    table.require_unique("name");
    let line = |row: Row| {
        let (from, to) = (buses.in_cell(&row, "from_bus"), buses.in_cell(&row, "to_bus"));
        if row.text("from_bus") == row.text("to_bus") && !row.text("to_bus").is_empty() {
            row.fault("to_bus", format!("a line joins two buses, but both ends are {:?}", row.text("to_bus")));
        }
        let reactance_pu = row.number("reactance_pu", Range::Positive);
        let capacity_mw = if row.text("capacity_mw").eq_ignore_ascii_case("none") {
            f64::INFINITY
        } else {
            row.number("capacity_mw", Range::NonNegative)
        };
        let emergency_mw = row.optional_number("emergency_mw", Range::NonNegative).unwrap_or(capacity_mw);
        Line { name: row.text("name").to_owned(), from, to, reactance_pu, capacity_mw, emergency_mw }
    };
    let lines: Vec<Line> = table.rows().map(line).collect();
    buses.closed = !buses.names.is_empty();
    if buses.closed {
        let joined = joined_to_first(lines.iter(), buses.names.len());
        if let Some((row, line)) = table.rows().zip(&lines).find(|(_, line)| !joined[line.from]) {
            let (cut, first) = (&buses.names[line.from], &buses.names[0]);
            row.fault(
                "from_bus",
                format!("bus {cut:?} is cut off from bus {first:?}, but an area is one synchronous network"),
            );
        }
    }
    (lines, buses)
}

pub(super) fn joined_to_first<'a>(lines: impl Iterator<Item = &'a Line>, buses: usize) -> Vec<bool> {
    let mut adjacent = vec![Vec::new(); buses];
    for line in lines {
        adjacent[line.from].push(line.to);
        adjacent[line.to].push(line.from);
    }
    let (mut joined, mut pending) = (vec![false; buses], vec![0]);
    while let Some(bus) = pending.pop() {
        if !std::mem::replace(&mut joined[bus], true) {
            pending.extend(&adjacent[bus]);
        }
    }
    joined
}
