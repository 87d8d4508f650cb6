//! `lines.csv`, and the network that it defines.

use std::collections::HashMap;

use tieline_grid::{Branch, Graph, PowerFlow, Singular};
use tieline_input::{Columns, Folder, Range, Row, unknown};

pub(super) use super::buses::Buses;
use super::catalogue::Catalogue;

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

/// An area's AC network, and any others beside it.
#[derive(Debug, Clone, Copy)]
pub struct Network<'a> {
    pub buses: &'a [String],
    /// The buses with another carrier than the area's AC, ascending.
    pub side_buses: &'a [usize],
    /// Where lines of other members go on.
    pub tied_buses: &'a [usize],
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

    /// The AC buses that are on no island with a tie or, without ties, not on the one with the most of them, ascending.
    pub(super) fn cut_off(&self, lines_out: &[usize]) -> Vec<usize> {
        let (graph, own) =
            (self.graph(lines_out), (0..self.buses.len()).filter(|bus| self.side_buses.binary_search(bus).is_err()));
        // Islands are numbered by falling size, and none mixes carriers.
        let main = own.clone().map(|bus| graph.islands()[bus]).min();
        let tied = self.tied_buses.iter().map(|&bus| graph.islands()[bus]);
        let live: Vec<usize> = tied.chain(main.filter(|_| self.tied_buses.is_empty())).collect();
        own.filter(|&bus| !live.contains(&graph.islands()[bus])).collect()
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

pub(super) const LINES: Columns = Columns {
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

/// In a market that `has_ties`, the parts of a grid may be joined through its neighbours.
pub(super) fn read(folder: &Folder, profiles: &Catalogue, has_ties: bool) -> (Vec<Line>, Buses) {
    let (mut buses, table) = (Buses::default(), folder.optional("lines"));
    table.iter().for_each(|table| table.require_unique("name"));
    let rows = || table.iter().flat_map(|table| table.rows());
    let lines: Vec<Line> = rows().map(|row| line(&row, &mut buses, profiles)).collect();
    buses.close(folder);
    let Some(table) = table.as_ref().filter(|_| !lines.is_empty() && !buses.names().is_empty()) else {
        return (lines, buses);
    };
    for (row, _) in rows().zip(&lines).filter(|(_, line)| buses.is_side(line.from) != buses.is_side(line.to)) {
        row.fault("to_bus", "a line cannot join the AC network to a bus with another carrier; that takes a converter");
    }
    // Whether there is a power flow does not depend on the base.
    let network =
        Network { buses: buses.names(), side_buses: buses.side(), tied_buses: &[], lines: &lines, base_mva: 1.0 };
    let (graph, mut own) = (network.graph(&[]), (0..network.buses.len()).filter(|&bus| !buses.is_side(bus)));
    let first = own.next().unwrap_or(0);
    if let Some(cut) = own.find(|&bus| !has_ties && graph.islands()[bus] != graph.islands()[first]) {
        let [name, first] = [cut, first].map(|bus| &network.buses[bus]);
        let cause = format!("bus {name:?} is cut off from bus {first:?}, but an area is one synchronous network");
        match rows().zip(&lines).find(|(_, line)| line.from == cut) {
            Some((row, _)) => row.fault("from_bus", cause),
            None => table.fault(cause),
        }
    } else if let Some(cause) = (!folder.findings.has_faults()).then(|| network.cancelling(&[])).flatten() {
        table.fault(cause);
    }
    (lines, buses)
}

fn line(row: &Row, buses: &mut Buses, profiles: &Catalogue) -> Line {
    let ([from, to], reactance_pu) = (buses.line_ends_in(row), row.number("reactance_pu", Range::Any));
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
    let profile = |column: &str, mw: f64| profiles.in_optional_cell(row, column, mw);
    row.require("capacity_mw");
    let mw = row.optional_limit("capacity_mw").unwrap_or(f64::NAN);
    let (normal, mw) =
        (Rating { mw, profile: profile("capacity_profile", mw) }, row.optional_limit("emergency_mw").unwrap_or(mw));
    let emergency = Rating { mw, profile: profile("emergency_profile", mw).or(normal.profile) };
    let is_monitored = row.is_missing("monitored") || row.optional_flag("monitored");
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
