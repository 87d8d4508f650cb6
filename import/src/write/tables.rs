//! The tables of one area.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use tieline_common::output::Csv;

use crate::system::{Converter, Figures, Line, Notes, Reserve, Series, Store, System, Unit};
use crate::{Options, dynamics};

type Cells = Vec<(&'static str, String)>;

/// With as many digits as the source is likely to have had.
fn number(value: f64) -> String {
    if value.is_nan() {
        return String::new();
    }
    let rounded = if value.abs() < 1e6 { (value * 1e10).round() / 1e10 } else { value };
    (rounded + 0.0).to_string()
}

fn optional(value: Option<f64>) -> String {
    value.map(number).unwrap_or_default()
}

pub(super) struct Sheets<'a> {
    system: &'a System,
    /// Each file with its rows.
    tables: Vec<(&'static str, Vec<Cells>)>,
    /// The name of each profile, by its factors as they are written.
    profiles: HashMap<Vec<String>, (usize, String)>,
    /// As a header is matched.
    taken: HashSet<String>,
    /// Each file with a name that it has.
    names: HashSet<(&'static str, String)>,
}

impl<'a> Sheets<'a> {
    pub fn new(
        system: &'a System,
        holds: &dyn Fn(usize) -> bool,
        is_side: &[bool],
        options: &Options,
        notes: &mut Notes,
    ) -> Self {
        let mut sheets = Self {
            system,
            tables: Vec::new(),
            profiles: HashMap::new(),
            taken: ["time".to_owned()].into(),
            names: HashSet::new(),
        };
        for load in system.loads.iter().filter(|load| holds(load.bus) && load.power.most() > 0.0) {
            let profile = sheets.profile(&load.name, &load.power, load.power.most());
            let cells = [
                ("peak_mw", number(load.power.most())),
                ("profile", profile),
                ("lost_load_cost", optional(load.cost.or(system.lost_load_cost))),
            ];
            sheets.add("loads.csv", &load.name, load.bus, cells.into());
        }
        for one in system.renewables.iter().filter(|one| holds(one.bus)) {
            let size_mw = one.power.most().max(0.0);
            let profile = sheets.profile(&one.name, &one.power, size_mw);
            let least = one.least.as_ref().filter(|least| least.most() > 0.0);
            let least = least.map(|least| sheets.profile(&format!("{} minimum", one.name), least, size_mw));
            let cells = [
                ("technology", one.technology.clone()),
                ("capacity_mw", number(size_mw)),
                ("profile", profile),
                ("min_profile", least.unwrap_or_default()),
                ("curtailment_cost", "0".into()),
            ];
            sheets.add("renewables.csv", &one.name, one.bus, cells.into());
        }
        system
            .units
            .iter()
            .filter(|unit| holds(unit.bus))
            .for_each(|unit| sheets.add_unit(unit, options.assume_dynamics && !is_side[unit.bus], notes));
        system.stores.iter().filter(|store| holds(store.bus)).for_each(|store| sheets.add_store(store));
        let lines = || system.lines.iter().filter(|line| holds(line.ends[0]));
        lines().for_each(|line| sheets.add_line(line));
        system.converters.iter().filter(|one| holds(one.from)).for_each(|one| sheets.add_converter(one));
        let buses = || (0..system.buses.len()).filter(|&bus| holds(bus));
        let has_side = buses().any(|bus| is_side[bus]);
        // The ends of lines are listed, since one that nothing else mentions would look like a slip.
        let ends: HashSet<usize> = lines().flat_map(|line| line.ends).collect();
        for bus in buses().filter(|bus| has_side || ends.contains(bus)) {
            let own = &system.buses[bus];
            let carrier = if !is_side[bus] {
                "AC"
            } else if own.carrier.eq_ignore_ascii_case("ac") {
                "other AC"
            } else {
                &own.carrier
            };
            sheets.push("buses.csv", vec![("name", own.name.clone()), ("carrier", carrier.into())]);
        }
        let own: HashSet<&String> = lines().map(|line| &line.name).collect();
        for (name, lost) in &system.contingencies {
            for line in lost.iter().filter(|line| own.contains(line)) {
                sheets.push("contingencies.csv", vec![("name", name.clone()), ("line", line.clone())]);
            }
        }
        system
            .reserves
            .iter()
            .filter(|reserve| reserve.amount.most() > 0.0)
            .for_each(|reserve| sheets.add_reserve(reserve));
        sheets
    }

    fn add_line(&mut self, line: &Line) {
        let [from, to] = line.ends.map(|bus| self.system.buses[bus].name.clone());
        let rating = |mw: f64| if mw.is_finite() { number(mw) } else { "none".into() };
        let [normal, emergency] = [0, 1].map(|at| {
            let series = line.ratings_by_period.as_ref().and_then(|both| both[at].as_ref());
            series.map_or(String::new(), |series| self.profile(&format!("{} rating", line.name), series, series.most()))
        });
        let cells = [
            ("name", line.name.clone()),
            ("from_bus", from),
            ("to_bus", to),
            ("reactance_pu", format!("{:e}", line.reactance_pu)),
            ("capacity_mw", rating(line.capacity_mw.unwrap_or(f64::INFINITY))),
            ("emergency_mw", line.emergency_mw.map(rating).unwrap_or_default()),
            ("capacity_profile", normal),
            ("emergency_profile", emergency),
            ("overload_cost", optional(line.overload_cost)),
            ("phase_shift_deg", optional(Some(line.phase_shift_deg).filter(|&degrees| degrees != 0.0))),
        ];
        self.push("lines.csv", cells.into());
    }

    fn add_converter(&mut self, converter: &Converter) {
        const PORTS: [[&str; 2]; 4] =
            [["to_bus", "efficiency"], ["bus_2", "efficiency_2"], ["bus_3", "efficiency_3"], ["bus_4", "efficiency_4"]];
        let bus = |bus: usize| self.system.buses[bus].name.clone();
        let ports = || PORTS.iter().zip(&converter.outputs);
        let mut cells = vec![("name", converter.name.clone()), ("from_bus", bus(converter.from))];
        cells.extend(ports().map(|(port, output)| (port[0], bus(output.0))));
        let [least, most] = converter.span_mw.clone();
        let own = [("min_mw", least), ("max_mw", most), ("energy_cost", converter.cost.clone())];
        let mut figures: Figures =
            own.into_iter().chain(ports().map(|(port, output)| (port[1], output.1.clone()))).collect();
        // The sources have one ratio for both ways.
        if let [(_, efficiency)] = &converter.outputs[..]
            && converter.span_mw[0].least() < 0.0
            && efficiency.least() < 1.0
            && efficiency.least() > 0.0
        {
            figures.push(("reverse_efficiency", efficiency.map(f64::recip)));
        }
        let cells = self.with_figures(cells, &converter.name, &figures);
        self.push("converters.csv", cells);
    }

    fn with_figures(&mut self, mut cells: Cells, name: &str, figures: &Figures) -> Cells {
        for (column, series) in figures {
            // Only as profiles do a store's limits leave its first level free.
            let is_number = series.is_always(series.most()) && !["min_mwh", "max_mwh"].contains(column);
            let cell = if is_number {
                number(series.most())
            } else {
                self.named(&format!("{name} {column}"), series.mw().map(number).collect())
            };
            match cells.iter_mut().find(|own| own.0 == *column) {
                Some(own) => own.1 = cell,
                None => cells.push((column, cell)),
            }
        }
        cells
    }

    fn add_reserve(&mut self, reserve: &Reserve) {
        let (units, size_mw) = (&self.system.units, reserve.amount.most());
        let is_open = reserve.providers.len() == units.len();
        let cells = vec![
            ("name", reserve.name.clone()),
            ("mw", number(size_mw)),
            ("profile", self.profile(&reserve.name, &reserve.amount, size_mw)),
            ("shortfall_cost", optional(reserve.shortfall_cost)),
            ("providers", if is_open { "all" } else { "listed" }.into()),
        ];
        self.push("reserves.csv", cells);
        for &unit in reserve.providers.iter().filter(|_| !is_open) {
            self.push(
                "reserve_providers.csv",
                vec![("reserve", reserve.name.clone()), ("generator", units[unit].name.clone())],
            );
        }
    }

    /// The name of a profile that gives `series` when it scales `size_mw`.
    pub fn profile(&mut self, wanted: &str, series: &Series, size_mw: f64) -> String {
        let factors: Vec<String> =
            series.mw().map(|mw| number(if size_mw > 0.0 { mw.max(0.0) / size_mw } else { 0.0 })).collect();
        self.named(wanted, factors)
    }

    /// Brackets in a header would hold a unit.
    fn named(&mut self, wanted: &str, factors: Vec<String>) -> String {
        let wanted = wanted.replace(['(', ')', '[', ']', '#'], " ").split_whitespace().collect::<Vec<_>>().join(" ");
        let wanted = if wanted.is_empty() || wanted == "index" || wanted.starts_with("Unnamed: ") {
            "series".into()
        } else {
            wanted
        };
        let (position, taken) = (self.profiles.len(), &mut self.taken);
        let mut name = || {
            let mut names = [wanted.to_owned()].into_iter().chain((2..).map(|count| format!("{wanted} {count}")));
            names
                .find(|name| taken.insert(name.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase()))
                .unwrap_or_default()
        };
        self.profiles.entry(factors).or_insert_with(|| (position, name())).1.clone()
    }

    /// A source may give things of different kinds one name, and those may end up in one table.
    fn push(&mut self, file: &'static str, mut cells: Cells) {
        while cells[0].0 == "name" && file != "contingencies.csv" && !self.names.insert((file, cells[0].1.clone())) {
            cells[0].1.push('\'');
        }
        match self.tables.iter_mut().find(|table| table.0 == file) {
            Some((_, rows)) => rows.push(cells),
            None => self.tables.push((file, vec![cells])),
        }
    }

    fn add(&mut self, file: &'static str, name: &str, bus: usize, cells: Cells) {
        self.push(file, [vec![("name", name.into()), ("bus", self.system.buses[bus].name.clone())], cells].concat());
    }

    fn add_unit(&mut self, unit: &Unit, assumes_dynamics: bool, notes: &mut Notes) {
        let typical = assumes_dynamics.then(|| dynamics::of(unit));
        if let Some(typical) = typical {
            let what = if unit.inertia_s.is_some() {
                "droop and turbine fraction"
            } else {
                "inertia, droop and turbine fraction"
            };
            notes.differ_as_asked(format!("{what} came from the table ({})", typical.kind), &unit.name);
        }
        let availability = unit.available.as_ref().map(|mw| self.profile(&unit.name, mw, unit.max_mw));
        let [up, down] = unit.ramps_mw.map(|ramp| number(ramp.unwrap_or(unit.max_mw / self.system.hours())));
        let [at_start, at_stop] = unit.switching_limits_mw.map(|limit| number(limit.unwrap_or(unit.max_mw)));
        let is_on = unit.initial_h.is_some_and(|hours| hours > 0.0);
        let cells = vec![
            ("technology", unit.technology.clone()),
            ("min_mw", number(unit.min_mw)),
            ("max_mw", number(unit.max_mw)),
            ("ramp_up_mw_per_h", up),
            ("ramp_down_mw_per_h", down),
            ("startup_limit_mw", at_start),
            ("shutdown_limit_mw", at_stop),
            ("min_up_h", number(unit.min_up_h)),
            ("min_down_h", number(unit.min_down_h)),
            ("no_load_cost", number(unit.no_load_cost)),
            ("energy_cost", number(unit.energy_cost)),
            ("startup_cost", number(unit.startup_cost)),
            ("shutdown_cost", number(unit.shutdown_cost)),
            ("must_run", if unit.must_run { "1" } else { "" }.into()),
            ("availability", availability.unwrap_or_default()),
            ("reservoir", unit.reservoir.clone().unwrap_or_default()),
            ("inertia_s", optional(unit.inertia_s.or(typical.map(|typical| typical.inertia_s)))),
            ("rating_mva", optional(unit.rating_mva)),
            ("droop", optional(typical.and_then(|typical| typical.droop))),
            ("turbine_fraction", optional(typical.map(|typical| typical.turbine_fraction))),
            ("governor_lag_s", optional(typical.and_then(|typical| typical.times_s()[0]))),
            ("turbine_time_constant_s", optional(typical.and_then(|typical| typical.times_s()[1]))),
            ("water_time_s", optional(typical.and_then(|typical| typical.times_s()[2]))),
            ("initial_h", optional(unit.initial_h)),
            ("initial_mw", if is_on { unit.initial_mw.map_or("any".into(), number) } else { String::new() }),
        ];
        let cells = self.with_figures(cells, &unit.name, &unit.figures);
        self.add("generators.csv", &unit.name, unit.bus, cells);
        let steps = [
            ("energy_costs.csv", ["above_mw", "energy_cost"], &unit.cost_steps),
            ("startup_costs.csv", ["offline_h", "startup_cost"], &unit.startup_steps),
        ];
        for (file, [threshold, cost], steps) in steps {
            for &(from, amount) in steps {
                self.push(
                    file,
                    vec![("generator", unit.name.clone()), (threshold, number(from)), (cost, number(amount))],
                );
            }
        }
    }

    fn add_store(&mut self, store: &Store) {
        let inflow = store.inflow.as_ref().filter(|inflow| inflow.most() > 0.0);
        let profile = inflow.map(|inflow| self.profile(&format!("{} inflow", store.name), inflow, inflow.most()));
        let cells = vec![
            ("technology", store.technology.clone()),
            ("charge_mw", number(store.power_mw[0])),
            ("discharge_mw", number(store.power_mw[1])),
            ("charge_efficiency", number(store.efficiencies[0])),
            ("discharge_efficiency", number(store.efficiencies[1])),
            ("min_mwh", number(store.min_mwh)),
            ("max_mwh", number(store.max_mwh)),
            ("standing_loss", number(store.standing_loss)),
            ("initial_mwh", optional(store.initial_mwh)),
            ("final_mwh", optional(store.final_mwh)),
            ("inflow_mw", optional(inflow.map(Series::most))),
            ("inflow_profile", profile.unwrap_or_default()),
            ("energy_cost", number(store.energy_cost)),
        ];
        let cells = self.with_figures(cells, &store.name, &store.figures);
        self.add("storage.csv", &store.name, store.bus, cells);
    }

    /// Columns that are blank throughout are left out.
    pub fn finish(self, times: &[Timestamp]) -> Vec<(&'static str, Vec<u8>)> {
        let mut files = vec![
            ("generators.csv", b"name,bus,min_mw,max_mw,ramp_up_mw_per_h,ramp_down_mw_per_h,min_up_h,min_down_h,energy_cost,startup_cost,shutdown_cost\n".to_vec()),
            ("loads.csv", b"name,bus,peak_mw,profile,lost_load_cost\n".to_vec()),
        ];
        for (file, rows) in self.tables {
            let mut used: Vec<&str> = Vec::new();
            for (column, _) in rows.iter().flatten() {
                if !used.contains(column) {
                    used.push(column);
                }
            }
            used.retain(|column| rows.iter().flatten().any(|cell| cell.0 == *column && !cell.1.is_empty()));
            let mut table = Csv::new(&used);
            for row in &rows {
                let cell = |column: &&str| row.iter().find(|cell| cell.0 == *column).map_or("", |cell| cell.1.as_str());
                table.row(&used.iter().map(cell).collect::<Vec<_>>());
            }
            files.retain(|empty| empty.0 != file);
            files.push((file, table.into_bytes()));
        }
        let mut profiles: Vec<_> = self.profiles.iter().collect();
        profiles.sort_by_key(|(_, named)| named.0);
        let mut table = Csv::new(
            &["time"].into_iter().chain(profiles.iter().map(|(_, named)| named.1.as_str())).collect::<Vec<_>>(),
        );
        for (t, time) in times.iter().take(self.system.periods).enumerate() {
            table.row(
                &[&time.to_string()]
                    .into_iter()
                    .chain(profiles.iter().map(|(factors, _)| &factors[t]))
                    .collect::<Vec<_>>(),
            );
        }
        files.push(("profiles.csv", table.into_bytes()));
        files
    }
}
