//! A MATPOWER case in format 2, under a load shape. Columns count from 1, as in its manual.

use std::path::Path;

use jiff::tz::TimeZone;
use tieline_common::input::{Columns, Fault, Findings, Range, Table, read_text};

use crate::matlab::{self, Rows};
use crate::system::{Line, Link, Series, System, Unit};

/// The chords that stand for a polynomial cost.
const SEGMENTS: usize = 8;

struct Record<'a> {
    path: &'a Path,
    line: usize,
    cells: &'a [String],
    findings: &'a Findings,
}

impl Record<'_> {
    fn fault(&self, column: usize, cause: impl Into<String>) {
        self.findings.add(Fault::at(self.path, self.line, column, cause));
    }

    fn number(&self, column: usize) -> f64 {
        let cell = self.cells.get(column - 1);
        let number = cell.and_then(|cell| cell.parse().ok()).filter(|number: &f64| !number.is_nan());
        number.unwrap_or_else(|| {
            self.fault(
                column,
                cell.map_or("the row ends before this column".into(), |cell| format!("{cell:?} is not a number")),
            );
            0.0
        })
    }

    /// A figure for which zero, or no column at all, means that there is none.
    fn positive(&self, column: usize) -> Option<f64> {
        (column <= self.cells.len()).then(|| self.number(column)).filter(|&number| number > 0.0 && number.is_finite())
    }

    fn bus(&self, system: &System, column: usize) -> usize {
        system.bus(&self.number(column).to_string()).map_err(|cause| self.fault(column, cause)).unwrap_or(0)
    }
}

pub(crate) fn read(path: &Path, load_shape: Option<&Path>, findings: &Findings) -> Option<System> {
    let fields = matlab::fields(&findings.absorb(read_text(path))?);
    let fields =
        fields.map_err(|(line, cause)| findings.add(Fault { line: Some(line), ..Fault::in_file(path, cause) })).ok()?;
    let none = Rows::new();
    let records = |field: &str| -> Vec<Record> {
        fields
            .get(field)
            .unwrap_or(&none)
            .iter()
            .map(|(line, cells)| Record { path, line: *line, cells, findings })
            .collect()
    };
    let mut missing = ["bus", "gen", "gencost"]
        .into_iter()
        .filter(|field| records(field).is_empty())
        .map(|field| format!("has no table mpc.{field}"));
    let no_shape =
        load_shape.is_none().then(|| "is one snapshot, so it needs --load-shape: a table of time and factor".into());
    if let Some(cause) = missing.next().or(no_shape) {
        findings.add(Fault::in_file(path, cause));
        return None;
    }
    let mut system = System::new("USD", 60.0);
    let shape = shape(load_shape?, &mut system, findings)?;
    let mut isolated = Vec::new();
    for bus in records("bus") {
        let (name, at) = (bus.number(1).to_string(), system.buses.len());
        if system.bus(&name).is_ok() {
            bus.fault(1, format!("duplicate bus {name}"));
        }
        system.add_bus(&name, &bus.number(7).to_string());
        if bus.number(2) == 4.0 {
            system.notes.about("isolated buses were left out, with all that is on them", &name);
            isolated.push(at);
            continue;
        }
        for (what, power) in [("load", shape.times(bus.number(3))), ("shunt", system.constant(bus.number(5)))] {
            if power.mw().any(|mw| mw != 0.0) {
                system.add_load(&format!("{what}-{name}"), at, power);
            }
        }
    }
    let (costs, kinds) = (records("gencost"), [records("genfuel"), records("gentype")]);
    for (at, record) in records("gen").iter().enumerate() {
        let technology: Vec<&str> = kinds.iter().filter_map(|kind| Some(kind.get(at)?.cells[0].as_str())).collect();
        match costs.get(at) {
            Some(cost) => add_unit(&mut system, format!("gen-{}", at + 1), technology.join(" "), record, cost),
            None => record.fault(1, "mpc.gencost has no row for this generator"),
        }
    }
    records("branch")
        .iter()
        .enumerate()
        .for_each(|(at, record)| add_line(&mut system, format!("branch-{}", at + 1), record));
    records("dcline")
        .iter()
        .enumerate()
        .for_each(|(at, record)| add_link(&mut system, format!("dcline-{}", at + 1), record));
    system.units.retain(|unit| !isolated.contains(&unit.bus));
    system.lines.retain(|line| !line.ends.iter().any(|end| isolated.contains(end)));
    system.links.retain(|link| !link.ends.iter().any(|end| isolated.contains(end)));
    let known = ["version", "baseMVA", "bus", "gen", "gencost", "genfuel", "gentype", "branch", "dcline"];
    fields
        .keys()
        .filter(|field| !known.contains(&field.as_str()))
        .for_each(|field| system.notes.about("fields that were not read", field));
    system.notes.add("resistance, reactive power, voltages and angle limits were not read");
    system.notes.add("units may start and stop in any period, have no minimum times, and are free in the first period");
    Some(system)
}

fn shape(path: &Path, system: &mut System, findings: &Findings) -> Option<Series> {
    let table = Table::read(path, Columns { required: &["time"], optional: &[], open: true }, findings)?;
    let [column] = table.series()[..] else {
        table.fault("needs exactly one column of factors beside time");
        return None;
    };
    let times = table.times("time", &TimeZone::UTC).into_iter().collect::<Option<Vec<_>>>()?;
    let mut rows: Vec<_> = times.into_iter().zip(table.rows()).collect();
    rows.sort_by_key(|row| row.0);
    let steps = || rows.windows(2).map(|pair| (pair[1].0.as_second() - pair[0].0.as_second(), pair[1].1));
    let step_s = steps().next().map_or(3600, |step| step.0);
    if let Some((_, row)) = steps().find(|step| step.0 != step_s || ![900, 1800, 3600].contains(&step_s)) {
        row.fault("time", "the rows must be evenly 15, 30 or 60 minutes apart");
        return None;
    }
    (system.start, system.periods, system.period_minutes) =
        (rows.first().map(|row| row.0), rows.len(), step_s as u32 / 60);
    Some(Series::new(rows.iter().map(|(_, row)| row.number(column, Range::NonNegative))))
}

fn add_unit(system: &mut System, name: String, technology: String, record: &Record, cost: &Record) {
    let (max_mw, min_mw) = (record.number(9), record.number(10));
    if record.number(8) <= 0.0 || (max_mw <= 0.0 && min_mw < 0.0) {
        return system.notes.about("generators that are out of service, and dispatchable loads, were left out", &name);
    } else if min_mw < 0.0 {
        system.notes.about("a negative least output became zero", &name);
    }
    let ramp_mw = record.positive(19).map(|half_hour| 2.0 * half_hour);
    let mut unit = Unit {
        name,
        bus: record.bus(system, 1),
        technology,
        min_mw: min_mw.max(0.0),
        max_mw,
        ramps_mw: [ramp_mw; 2],
        startup_cost: cost.number(2),
        shutdown_cost: cost.number(3),
        // Most cases give the system's base here, so it counts only where there is nothing else.
        rating_mva: record.positive(7).filter(|_| max_mw == 0.0),
        ..Unit::default()
    };
    let count = (cost.number(4) as usize).min(cost.cells.len());
    let points: Vec<(f64, f64)> = match cost.number(1) as i64 {
        1 => (0..count).map(|at| (cost.number(5 + 2 * at), cost.number(6 + 2 * at))).collect(),
        2 => {
            let factors: Vec<f64> = (0..count).map(|at| cost.number(5 + at)).collect();
            let is_curved = factors.iter().rev().skip(2).any(|&factor| factor != 0.0);
            if is_curved {
                system.notes.about(format!("a polynomial cost became {SEGMENTS} chords"), &unit.name);
            }
            let segments = if is_curved { SEGMENTS } else { 1 };
            let outputs = (0..=segments).map(|at| unit.min_mw + (max_mw - unit.min_mw) * at as f64 / segments as f64);
            outputs.map(|mw| (mw, factors.iter().fold(0.0, |sum, factor| sum * mw + factor))).collect()
        }
        _ => return cost.fault(1, "the cost model must be 1 (piecewise linear) or 2 (polynomial)"),
    };
    if !points.is_sorted_by_key(|point| point.0) {
        return cost.fault(5, "the outputs of the cost curve must ascend from PMIN to PMAX");
    }
    unit.set_curve(&points, &mut system.notes);
    system.units.push(unit);
}

fn add_line(system: &mut System, name: String, record: &Record) {
    let reactance_pu = record.number(4) * record.positive(9).unwrap_or(1.0);
    if record.number(11) <= 0.0 {
        return system.notes.about("branches that are out of service were left out", &name);
    } else if reactance_pu <= 0.0 {
        system.notes.about("a reactance that is not positive became its size, and at least 0.00001", &name);
    }
    if record.number(10) != 0.0 {
        system.notes.about("phase shifts were left out", &name);
    }
    let (ends, reactance_pu) = (
        [1, 2].map(|column| record.bus(system, column)),
        if reactance_pu > 0.0 { reactance_pu } else { (-reactance_pu).max(1e-5) },
    );
    system.lines.push(Line {
        name,
        ends,
        reactance_pu,
        capacity_mw: record.positive(6),
        emergency_mw: record.positive(8),
        ..Line::default()
    });
}

fn add_link(system: &mut System, name: String, record: &Record) {
    let (least_mw, most_mw) = (record.number(10), record.number(11));
    if record.number(3) <= 0.0 {
        return system.notes.about("DC lines that are out of service were left out", &name);
    } else if least_mw > 0.0 || most_mw < 0.0 || record.number(16) != 0.0 {
        system.notes.about("a DC line's least flow and constant loss were left out", &name);
    }
    let (ends, capacity) = (
        [1, 2].map(|column| record.bus(system, column)),
        [most_mw, -least_mw].map(|mw| system.constant(mw.max(0.0) + 0.0)),
    );
    system.links.push(Link { name, ends, capacity, loss: record.number(17), is_lcc: false, ramp_mw_per_h: None });
}
