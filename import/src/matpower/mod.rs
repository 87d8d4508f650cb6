//! A MATPOWER case in format 2, under a load shape. Columns count from 1, as in its manual.

mod arithmetic;
mod matlab;

use std::path::Path;

use jiff::tz::TimeZone;
use tieline_input::{Columns, Fault, Findings, Header, Range, Table, read_text};

use self::matlab::Rows;
use crate::Options;
use crate::system::{Converter, Line, Series, System, Unit};

/// The fields that are read, and those that no DC optimal power flow depends on.
const READ: [&str; 9] = ["version", "baseMVA", "bus", "gen", "gencost", "genfuel", "gentype", "branch", "dcline"];
const INERT: [&str; 5] = ["bus_name", "gen_name", "branch_name", "areas", "bus_geo"];
/// It stands for no reactance at all.
const LEAST_REACTANCE_PU: f64 = 1e-5;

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
        let number = cell.and_then(|cell| arithmetic::figure(cell)).filter(|number: &f64| !number.is_nan());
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

    /// A limit, which is `most_mw` in size if there is none.
    fn limit(&self, column: usize, most_mw: f64) -> f64 {
        Some(self.number(column)).filter(|mw| mw.is_finite()).unwrap_or_else(|| most_mw.copysign(self.number(column)))
    }

    fn bus(&self, system: &System, column: usize) -> usize {
        system.bus(&self.number(column).to_string()).map_err(|cause| self.fault(column, cause)).unwrap_or(0)
    }
}

pub(crate) fn read(path: &Path, options: &Options, findings: &Findings) -> Option<System> {
    let load_shape = options.load_shape.as_deref();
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
    let mut missing = ["bus", "gen"]
        .into_iter()
        .filter(|field| records(field).is_empty())
        .map(|field| format!("has no table mpc.{field}"));
    let no_shape =
        load_shape.is_none().then(|| "is one snapshot, so it needs --load-shape: a table of time and factor".into());
    let no_costs = match (records("gencost").is_empty(), options.energy_cost) {
        (true, None) => Some("has no table mpc.gencost, so it needs --energy-cost: that of every unit, per MWh".into()),
        (false, Some(_)) => Some("has costs of its own, so --energy-cost does not apply".into()),
        _ => None,
    };
    if let Some(cause) = missing.next().or(no_shape).or(no_costs) {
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
            system.notes.remark_on("isolated buses were left out, with all that is on them", &name);
            isolated.push(at);
            continue;
        }
        for (what, power) in [("load", shape.times(bus.number(3))), ("shunt", system.constant(bus.number(5)))] {
            if power.mw().any(|mw| mw != 0.0) {
                system.add_load(&format!("{what}-{name}"), at, power);
            }
        }
    }
    // No unit and no DC line can have use for more.
    let intake_mw: f64 = records("gen").iter().map(|record| -record.limit(10, 0.0).min(0.0)).sum();
    let most_mw =
        2.0 * (system.loads.iter().chain(&system.renewables).map(|one| one.power.most()).sum::<f64>() + intake_mw);
    let (costs, kinds) = (records("gencost"), [records("genfuel"), records("gentype")]);
    for (at, record) in records("gen").iter().enumerate() {
        let technology: Vec<&str> =
            kinds.iter().filter_map(|kind| Some(kind.get(at)?.cells.first()?.as_str())).collect();
        let unit = Unit {
            name: format!("gen-{}", at + 1),
            bus: record.bus(&system, 1),
            technology: technology.join(" "),
            ..Unit::default()
        };
        if at >= costs.len() && !costs.is_empty() {
            record.fault(1, "mpc.gencost has no row for this generator");
        } else if record.number(8) <= 0.0 {
            system.notes.remark_on("generators that are out of service were left out", &unit.name);
        } else if !isolated.contains(&unit.bus) {
            add_unit(
                &mut system,
                unit,
                [10, 9].map(|column| record.limit(column, most_mw)),
                record,
                costs.get(at),
                options,
            );
        }
    }
    let base_mva = records("baseMVA").first().and_then(|record| record.positive(1)).unwrap_or(Line::BASE_MVA);
    let is_joined =
        |system: &System, record: &Record| [1, 2].iter().all(|&column| !isolated.contains(&record.bus(system, column)));
    for (at, record) in records("branch").iter().enumerate() {
        if is_joined(&system, record) {
            add_line(&mut system, format!("branch-{}", at + 1), record, base_mva);
        }
    }
    for (at, record) in records("dcline").iter().enumerate() {
        if is_joined(&system, record) {
            add_dc_line(&mut system, format!("dcline-{}", at + 1), record, most_mw);
        }
    }
    for field in fields.keys().filter(|field| !READ.contains(&field.as_str())) {
        if INERT.contains(&field.as_str()) {
            system.notes.remark_on("labels that were not read", field);
        } else {
            system.notes.differ_in("fields that were not read", field);
        }
    }
    system.notes.remark("as in a DC optimal power flow, resistance, reactive power and voltages play no part");
    Some(system)
}

fn shape(path: &Path, system: &mut System, findings: &Findings) -> Option<Series> {
    let table = Table::read(path, Columns::SERIES, findings)?;
    let axis = table.time_axis(&TimeZone::UTC)?;
    let holds_figures = |header: &&Header| table.rows().any(|row| row.quantity(&header.written).is_ok());
    let columns = table.columns().filter(|header| !axis.columns.contains(&header.written));
    let (factors, others): (Vec<_>, Vec<_>) = columns.partition(holds_figures);
    others.into_iter().for_each(|header| table.warn_of(header, "holds no number, and is not used"));
    let [Header { written: column, .. }] = factors[..] else {
        table.fault("needs exactly one column of factors beside time");
        return None;
    };
    let timed = axis
        .starts
        .into_iter()
        .zip(table.rows())
        .map(|(time, row)| time.map_err(|cause| row.fault(&axis.column, cause)).ok());
    let times = timed.collect::<Vec<_>>().into_iter().collect::<Option<Vec<_>>>()?;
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

fn add_unit(
    system: &mut System,
    mut unit: Unit,
    [min_mw, max_mw]: [f64; 2],
    record: &Record,
    cost: Option<&Record>,
    options: &Options,
) {
    let intake_mw = (-min_mw).max(0.0);
    if intake_mw > 0.0 {
        system.add_intake(&unit.name, unit.bus, intake_mw);
    }
    (unit.min_mw, unit.max_mw, unit.must_run) =
        (min_mw + intake_mw, max_mw + intake_mw, options.as_opf || intake_mw > 0.0);
    unit.ramps_mw = [record.positive(19).map(|half_hour| 2.0 * half_hour).filter(|_| !options.as_opf); 2];
    // Most cases give the system's base here, so it counts only where there is nothing else.
    unit.rating_mva = record.positive(7).filter(|_| unit.max_mw == 0.0);
    match cost {
        Some(cost) => set_costs(system, &mut unit, cost, intake_mw, options),
        None => unit.energy_cost = options.energy_cost.unwrap_or(0.0),
    }
    if !unit.must_run && (unit.min_mw > 0.0 || unit.no_load_cost > 0.0) {
        system
            .notes
            .differ_in("units may stop, where MATPOWER's optimal power flow and --as-opf keep them on", &unit.name);
    }
    if unit.ramps_mw[0].is_some_and(|mw| mw * system.hours() < unit.max_mw)
        && system.loads.iter().any(|load| load.power.varies())
    {
        system.notes.differ_in(
            "RAMP_30 ties the periods together, unlike in MATPOWER's optimal power flow and with --as-opf",
            &unit.name,
        );
    }
    system.units.push(unit);
}

fn set_costs(system: &mut System, unit: &mut Unit, cost: &Record, intake_mw: f64, options: &Options) {
    (unit.startup_cost, unit.shutdown_cost) = (cost.number(2), cost.number(3));
    let count = (cost.number(4) as usize).min(cost.cells.len());
    match cost.number(1) as i64 {
        1 => {
            let points: Vec<_> =
                (0..count).map(|at| (cost.number(5 + 2 * at) + intake_mw, cost.number(6 + 2 * at))).collect();
            if !points.is_sorted_by_key(|point| point.0) {
                return cost.fault(5, "the outputs of the cost curve must ascend from PMIN to PMAX");
            }
            unit.set_curve(&points, &mut system.notes);
        }
        2 => {
            let factors: Vec<f64> = (0..count).map(|at| cost.number(5 + at)).collect();
            let is_curved = unit.max_mw > unit.min_mw && factors.iter().rev().skip(2).any(|&factor| factor != 0.0);
            let polynomial = |mw: f64| factors.iter().fold(0.0, |sum, factor| sum * (mw - intake_mw) + factor);
            unit.set_polynomial(polynomial, is_curved.then(|| options.segments()), &mut system.notes);
        }
        _ => cost.fault(1, "the cost model must be 1 (piecewise linear) or 2 (polynomial)"),
    }
}

fn add_line(system: &mut System, name: String, record: &Record, base_mva: f64) {
    let mut reactance_pu = record.number(4) * record.positive(9).unwrap_or(1.0) * (Line::BASE_MVA / base_mva);
    if record.number(11) <= 0.0 {
        return system.notes.remark_on("branches that are out of service were left out", &name);
    } else if reactance_pu.abs() < 1e-9 {
        system.notes.differ_in(format!("a reactance of zero became {LEAST_REACTANCE_PU}"), &name);
        reactance_pu = LEAST_REACTANCE_PU;
    }
    let line = Line {
        name,
        ends: [1, 2].map(|column| record.bus(system, column)),
        reactance_pu,
        phase_shift_deg: record.number(10),
        capacity_mw: record.positive(6),
        emergency_mw: record.positive(8),
        ..Line::default()
    };
    // A whole turn or more means no limit, and so does zero for both.
    let degrees = [12, 13].map(|column| if column <= record.cells.len() { record.number(column) } else { 0.0 });
    let limit =
        |at: usize, none: f64| if degrees == [0.0; 2] || degrees[at].abs() >= 360.0 { none } else { degrees[at] };
    system.add_line(line, [limit(0, f64::NEG_INFINITY), limit(1, f64::INFINITY)]);
}

fn add_dc_line(system: &mut System, name: String, record: &Record, most_mw: f64) {
    if record.number(3) <= 0.0 {
        return system.notes.remark_on("DC lines that are out of service were left out", &name);
    }
    let [from, to] = [1, 2].map(|column| record.bus(system, column));
    if record.number(16) != 0.0 {
        system.add_load(&format!("{name} loss"), to, system.constant(record.number(16)));
    }
    // MATPOWER puts a negative limit on the far end.
    let (fixed_loss_mw, efficiency) = (record.number(16), 1.0 - record.number(17));
    let at_near_end = |mw: f64| if mw < 0.0 { (mw + fixed_loss_mw) / efficiency } else { mw };
    let span_mw = [10, 11].map(|column| system.constant(at_near_end(record.limit(column, most_mw))));
    let outputs = vec![(to, system.constant(efficiency))];
    system.converters.push(Converter { name, from, outputs, span_mw, cost: system.constant(0.0), ramps_mw: [None; 2] });
}
