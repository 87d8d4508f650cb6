//! A network's components, read so that whatever was not asked for can be listed.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use tieline_input::{Fault, Findings};

use super::frames::{Frame, Frames};
use crate::origins::Pairing;
use crate::system::{Notes, Series, System};

/// The size in MW or MWh that stands for one without a limit.
const UNLIMITED: f64 = 1e6;

/// It stands for an infinite size until the limits are known.
const HUGE: f64 = 1e15;

/// The tables that no dispatch depends on.
const INERT_TABLES: [&str; 9] = [
    "network",
    "carriers",
    "shapes",
    "sub_networks",
    "shunt_impedances",
    "investment_periods",
    "line_types",
    "transformer_types",
    "snapshots",
];

pub(super) struct Network<'a> {
    pub path: &'a Path,
    pub frames: Frames,
    pub findings: &'a Findings,
    /// The frames that something has asked for.
    read: RefCell<BTreeSet<String>>,
}

/// One row of a component's table.
pub(super) struct Component<'a> {
    pub kind: &'a str,
    pub name: String,
    network: &'a Network<'a>,
    frame: &'a Frame,
    row: usize,
    asked: &'a RefCell<BTreeSet<&'static str>>,
}

impl<'a> Network<'a> {
    pub fn new(path: &'a Path, frames: Frames, findings: &'a Findings) -> Self {
        Self { path, frames, findings, read: RefCell::default() }
    }

    /// The first two numbers of the version that wrote it.
    pub fn version(&self) -> Option<(u32, u32)> {
        let version = self.frames.get("network")?.text(0, "pypsa_version");
        let mut numbers = version.split('.').map(|number| number.parse().ok());
        Some((numbers.next()??, numbers.next()??))
    }

    /// Shows `add` each active component of a kind.
    pub fn each(&self, kind: &str, system: &mut System, mut add: impl FnMut(&mut System, &Component)) {
        let Some(frame) = self.frames.get(kind) else { return };
        let (asked, mut names) = (RefCell::new(BTreeSet::from(["name"])), HashSet::new());
        for row in 0..frame.rows {
            let component = Component { kind, name: frame.text(row, "name"), network: self, frame, row, asked: &asked };
            if component.name.is_empty() || !names.insert(component.name.clone()) {
                component.fault("name", &format!("{:?} is blank, or a duplicate name", component.name));
            } else if component.flag("active", true) {
                add(system, &component);
            } else {
                system.notes.remark_on("inactive components were left out", &component.name);
            }
        }
        // Every attribute that bears on a dispatch has been asked for.
        let (asked, prefix) = (asked.into_inner(), format!("{kind}-"));
        for column in frame.columns.keys().filter(|column| !asked.contains(column.as_str())) {
            system.notes.remark_on(format!("columns of {kind}.csv that were not read"), column);
        }
        for (table, attribute) in self.frames.keys().filter_map(|table| Some((table, table.strip_prefix(&prefix)?))) {
            let is_piecewise = attribute.ends_with("pw") || attribute.ends_with("piecewise");
            if !asked.contains(attribute) && !is_piecewise {
                system.notes.remark_on("series that were not read", table);
            }
            self.read.borrow_mut().extend((!is_piecewise).then(|| table.clone()));
        }
        self.read.borrow_mut().insert(kind.into());
    }

    pub fn note_unread(&self, notes: &mut Notes) {
        let is_inert = |table: &str| INERT_TABLES.contains(&table.split('-').next().unwrap_or(table));
        let read = self.read.borrow();
        for (table, _) in
            self.frames.iter().filter(|(table, frame)| frame.rows > 0 && !read.contains(*table) && !is_inert(table))
        {
            notes.differ_in("tables that were not read", table);
        }
    }
}

impl Component<'_> {
    pub fn fault(&self, column: &str, cause: &str) {
        self.network.findings.add(self.frame.fault(self.row, column, format!("{cause} (of {:?})", self.name)));
    }

    /// Notes which row of which results stands for it.
    pub fn becomes<'s>(&'s self, system: &'s mut System, table: &'s str, object: &'s str) -> Pairing<'s> {
        system.origins.pair([self.kind, &self.name], [table, object])
    }

    pub fn text(&self, column: &'static str) -> String {
        self.asked.borrow_mut().insert(column);
        self.frame.text(self.row, column)
    }

    /// An export leaves out what is at its `usual` value.
    pub fn number(&self, column: &'static str, usual: f64) -> f64 {
        self.asked.borrow_mut().insert(column);
        Some(self.frame.number(self.row, column, self.network.findings))
            .filter(|number| !number.is_nan())
            .unwrap_or(usual)
    }

    pub fn flag(&self, column: &'static str, usual: bool) -> bool {
        self.number(column, f64::from(usual)) != 0.0
    }

    pub fn bus(&self, system: &System, column: &'static str) -> usize {
        system.bus(&self.text(column)).map_err(|cause| self.fault(column, &cause)).unwrap_or(0)
    }

    /// A nominal size, which is taken as it stands even where PyPSA could extend it.
    pub fn size(&self, system: &mut System, [size, extendable]: [&'static str; 2]) -> f64 {
        if self.flag(extendable, false) {
            system.notes.differ_in("extendable components keep their present size", &self.name);
        }
        self.number(size, 0.0)
    }

    /// The same where a case needs a finite one.
    pub fn finite_size(&self, system: &mut System, columns: [&'static str; 2]) -> f64 {
        self.size(system, columns).min(HUGE)
    }

    /// Limits that lie far beyond the demand, and beyond each other, are drawn in.
    pub fn within_reason(&self, system: &mut System, [least, most]: [Series; 2]) -> [Series; 2] {
        if least.least() >= -UNLIMITED && most.most() <= UNLIMITED {
            return [least, most];
        }
        let demand: f64 = system.loads.iter().map(|load| load.power.mw().sum::<f64>() * system.hours()).sum();
        let ample = UNLIMITED.max(10.0 * demand).min(1e8);
        let (lowest, highest) = (most.least().min(0.0) - ample, least.most().max(0.0) + ample);
        if least.least() < lowest || most.most() > highest {
            system.notes.remark_on(format!("ranges were cut to {ample:.0}, far beyond the demand"), &self.name);
        }
        [least.map(|one| one.max(lowest)), most.map(|one| one.min(highest))]
    }

    fn own_series(&self, column: &str) -> Option<&Frame> {
        self.network
            .frames
            .get(&format!("{}-{column}", self.kind))
            .filter(|frame| frame.columns.contains_key(&self.name))
    }

    pub fn series(&self, system: &System, column: &'static str, usual: f64) -> Series {
        let (fixed, findings) = (self.number(column, usual), self.network.findings);
        let snapshots = system.periods - system.gap.len();
        let mut values = match self.own_series(column) {
            Some(frame) if frame.rows == snapshots => {
                let values = (0..frame.rows).map(|t| frame.number(t, &self.name, findings));
                values.map(|value| if value.is_nan() { usual } else { value }).collect()
            }
            Some(frame) => {
                findings
                    .add(Fault::in_file(&frame.place, format!("needs one row for each of the {snapshots} snapshots")));
                vec![fixed; snapshots]
            }
            None => vec![fixed; snapshots],
        };
        // In the periods that the source leaves out, nothing is asked of anything.
        if let Some(&before) = system.gap.start.checked_sub(1).and_then(|last| values.get(last)) {
            let idle = match column {
                "p_set" | "e_set" | "state_of_charge_set" | "inflow" | "stand_by_cost" => usual,
                "p_min_pu" => before.min(0.0),
                _ => before,
            };
            values.splice(system.gap.start..system.gap.start, vec![idle; system.gap.len()]);
        }
        Series::new(values)
    }

    /// Its piecewise marginal cost: each share of its size, with the cost of the step that ends there.
    pub fn cost_steps(&self) -> Option<Vec<(f64, f64)>> {
        let table = format!("{}-marginal_cost-pw", self.kind);
        let (frame, findings) = (self.network.frames.get(&table)?, self.network.findings);
        self.network.read.borrow_mut().insert(table);
        let number = |row: usize, attribute: &str| frame.number(row, &format!("{}/{attribute}", self.name), findings);
        let points = (0..frame.rows).map(|row| (number(row, "p_pu"), number(row, "marginal_cost")));
        Some(points.filter(|point| !point.0.is_nan()).collect::<Vec<_>>()).filter(|points| points.len() > 1)
    }

    /// `None` if it has none in any snapshot.
    pub fn set_point(&self, system: &mut System, column: &'static str) -> Option<Series> {
        let series = self.series(system, column, f64::NAN).given()?;
        // Before version 1.0, only a series bound the optimisation.
        let first_binding = if self.own_series(column).is_some() { (0, 22) } else { (1, 0) };
        if column == "p_set" && self.network.version().is_some_and(|version| version < first_binding) {
            system.notes.remark_on(
                "set points were left out, since that version of PyPSA used them in power flows alone",
                &self.name,
            );
            return None;
        }
        Some(series)
    }

    /// A figure that may vary in PyPSA but not in a case.
    pub fn steady(&self, system: &mut System, column: &'static str, usual: f64) -> f64 {
        let series = self.series(system, column, usual);
        let first = series.mw().next().unwrap_or(usual);
        if series.is_always(first) {
            return first;
        }
        system.notes.differ_in(format!("{column} varies, and became its mean"), &self.name);
        series.mw().sum::<f64>() / system.periods as f64
    }

    /// Names each of these attributes that is not at its usual value.
    pub fn leave_out(&self, system: &mut System, attributes: &[(&'static str, f64)]) {
        for &(column, usual) in attributes {
            if !self.series(system, column, usual).is_always(usual) {
                system.notes.differ_in(format!("{column} was left out"), &self.name);
            }
        }
    }
}
