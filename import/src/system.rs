//! A power system as the importers leave it: buses by position, and no areas yet.

use std::collections::HashMap;
use std::rc::Rc;

use jiff::Timestamp;
use jiff::civil::Date;
use tieline_common::input::{Row, unknown};

/// A power in MW by period. Those that differ only in scale share their shape.
#[derive(Debug, Clone)]
pub(crate) struct Series {
    pub scale: f64,
    pub shape: Rc<[f64]>,
}

impl Series {
    pub fn new(mw: impl IntoIterator<Item = f64>) -> Self {
        Self { scale: 1.0, shape: mw.into_iter().collect() }
    }

    pub fn times(&self, factor: f64) -> Self {
        Self { scale: self.scale * factor, shape: self.shape.clone() }
    }

    pub fn mw(&self) -> impl Iterator<Item = f64> + Clone {
        self.shape.iter().map(|factor| self.scale * factor)
    }

    pub fn most(&self) -> f64 {
        self.mw().fold(f64::NEG_INFINITY, f64::max)
    }

    pub fn least(&self) -> f64 {
        self.mw().fold(f64::INFINITY, f64::min)
    }

    pub fn varies(&self) -> bool {
        self.most() > self.least()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Unit {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    pub min_mw: f64,
    pub max_mw: f64,
    /// Up and down, per hour; `None` for no limit.
    pub ramps_mw: [Option<f64>; 2],
    /// At a start and at a stop; `None` for no limit.
    pub switching_limits_mw: [Option<f64>; 2],
    pub min_up_h: f64,
    pub min_down_h: f64,
    pub no_load_cost: f64,
    pub energy_cost: f64,
    pub cost_steps: Vec<(f64, f64)>,
    pub startup_cost: f64,
    pub startup_steps: Vec<(f64, f64)>,
    pub shutdown_cost: f64,
    pub must_run: bool,
    pub available: Option<Series>,
    pub initial_h: Option<f64>,
    pub initial_mw: Option<f64>,
    pub inertia_s: Option<f64>,
    pub rating_mva: Option<f64>,
    pub reservoir: Option<String>,
}

impl Unit {
    /// Per hour online.
    pub fn running_cost(&self, output_mw: f64) -> f64 {
        let below = std::iter::once(self.energy_cost).chain(self.cost_steps.iter().map(|step| step.1));
        let rises =
            self.cost_steps.iter().zip(below).map(|(&(mw, cost), below)| (cost - below) * (output_mw - mw).max(0.0));
        self.no_load_cost + self.energy_cost * output_mw + rises.sum::<f64>()
    }

    /// Takes the running cost from points of output and cost per hour, in ascending order. A curve
    /// that is not convex becomes its lower hull.
    pub fn set_curve(&mut self, points: &[(f64, f64)], notes: &mut Notes) {
        let slope = |a: (f64, f64), b: (f64, f64)| (b.1 - a.1) / (b.0 - a.0);
        let mut hull: Vec<(f64, f64)> = Vec::new();
        for &point in points {
            if hull.last().is_some_and(|last| point.0 < last.0 + 1e-9) {
                continue;
            }
            while let [.., before, last] = hull[..]
                && slope(before, last) >= slope(last, point)
            {
                if last.1 - before.1 - slope(before, point) * (last.0 - before.0) > 1e-6 * last.1.abs() {
                    notes.about("a cost curve that is not convex became its lower hull", &self.name);
                }
                hull.pop();
            }
            hull.push(point);
        }
        let Some(&(first_mw, first_cost)) = hull.first() else { return };
        let mut steps = hull.windows(2).map(|pair| (pair[0].0, slope(pair[0], pair[1])));
        self.energy_cost = steps.next().map_or(if first_mw > 0.0 { first_cost / first_mw } else { 0.0 }, |step| step.1);
        self.no_load_cost = first_cost - self.energy_cost * first_mw;
        self.cost_steps = steps.filter(|step| step.0 > 0.0).collect();
    }

    /// Takes the start-up cost from hours offline and the cost from then on, in ascending order.
    pub fn set_starts(&mut self, starts: &[(f64, f64)], notes: &mut Notes) {
        // Of those that the minimum down time has passed, only the last can apply.
        let first = starts.iter().rposition(|start| start.0 <= self.min_down_h).unwrap_or(0);
        self.startup_cost = starts.get(first).map_or(0.0, |start| start.1);
        for &(hours, cost) in starts.iter().skip(first + 1) {
            let warmer = self.startup_steps.last().map_or(self.startup_cost, |step| step.1);
            if cost < warmer {
                notes.about("a start that is cheaper than a warmer one costs as much as that", &self.name);
            } else if cost > warmer {
                self.startup_steps.retain(|step| step.0 < hours);
                self.startup_steps.push((hours, cost));
            }
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Store {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    /// Charging and discharging.
    pub power_mw: [f64; 2],
    pub efficiencies: [f64; 2],
    pub min_mwh: f64,
    pub max_mwh: f64,
    pub standing_loss: f64,
    pub initial_mwh: Option<f64>,
    pub final_mwh: Option<f64>,
    pub inflow: Option<Series>,
    pub energy_cost: f64,
}

/// A load or a renewable.
#[derive(Debug)]
pub(crate) struct Profiled {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    pub power: Series,
    pub least: Option<Series>,
    /// Per MWh that is given up, if that is not the usual.
    pub cost: Option<f64>,
}

#[derive(Debug, Default)]
pub(crate) struct Line {
    pub name: String,
    pub ends: [usize; 2],
    pub reactance_pu: f64,
    pub capacity_mw: Option<f64>,
    /// `None` for the same as the capacity.
    pub emergency_mw: Option<f64>,
    /// Both ratings, where one of them varies. The figures above are then their largest.
    pub ratings_by_period: Option<[Option<Series>; 2]>,
    pub overload_cost: Option<f64>,
}

/// A named requirement for spinning reserve.
#[derive(Debug)]
pub(crate) struct Reserve {
    pub name: String,
    pub amount: Series,
    pub shortfall_cost: Option<f64>,
    /// Positions among the units.
    pub providers: Vec<usize>,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub name: String,
    pub ends: [usize; 2],
    /// Forward and reverse.
    pub capacity: [Series; 2],
    pub loss: f64,
    pub is_lcc: bool,
    pub ramp_mw_per_h: Option<f64>,
}

#[derive(Debug)]
pub(crate) struct Bus {
    pub name: String,
    /// Empty where the source has none.
    pub region: String,
}

#[derive(Debug, Default)]
pub(crate) struct System {
    pub name: String,
    pub currency: &'static str,
    pub nominal_hz: f64,
    /// `None` for a source without dates.
    pub start: Option<Timestamp>,
    pub period_minutes: u32,
    pub periods: usize,
    /// Whether the source is one problem over all its periods.
    pub is_one_problem: bool,
    /// Whether all buses are one area although no line joins them.
    pub is_copper_plate: bool,
    /// Per MWh, if the source has one.
    pub lost_load_cost: Option<f64>,
    pub buses: Vec<Bus>,
    positions: HashMap<String, usize>,
    pub lines: Vec<Line>,
    /// Each name with the names of the lines that are lost together.
    pub contingencies: Vec<(String, Vec<String>)>,
    pub links: Vec<Link>,
    pub units: Vec<Unit>,
    pub stores: Vec<Store>,
    pub loads: Vec<Profiled>,
    pub renewables: Vec<Profiled>,
    /// Requirements, each with a bus of the area that it is for.
    pub spinning: Vec<(usize, Series)>,
    pub reserves: Vec<Reserve>,
    pub notes: Notes,
}

/// The day on which a source without dates starts, unless the user names another.
pub(crate) const USUAL_FIRST_DAY: Date = jiff::civil::date(2020, 1, 1);

impl System {
    pub fn new(currency: &'static str, nominal_hz: f64) -> Self {
        Self { currency, nominal_hz, period_minutes: 60, ..Self::default() }
    }

    pub fn add_bus(&mut self, name: &str, region: &str) {
        self.positions.insert(name.into(), self.buses.len());
        self.buses.push(Bus { name: name.into(), region: region.into() });
    }

    pub fn bus(&self, name: &str) -> Result<usize, String> {
        self.positions
            .get(name)
            .copied()
            .ok_or_else(|| unknown("bus", name, self.buses.iter().map(|bus| bus.name.as_str())))
    }

    pub fn bus_in(&self, row: &Row, column: &str) -> usize {
        self.bus(row.text(column)).map_err(|cause| row.fault(column, cause)).unwrap_or(0)
    }

    pub fn constant(&self, mw: f64) -> Series {
        Series::new(std::iter::repeat_n(mw, self.periods))
    }

    pub fn hours(&self) -> f64 {
        f64::from(self.period_minutes) / 60.0
    }

    /// Where the demand is negative, it becomes a renewable that must be taken.
    pub fn add_load(&mut self, name: &str, bus: usize, power: Series) {
        let part = |power: Series, least| Profiled {
            name: name.into(),
            bus,
            technology: String::new(),
            power,
            least,
            cost: None,
        };
        if power.least() >= 0.0 {
            return self.loads.push(part(power, None));
        }
        self.notes.about("negative demand became a renewable that must be taken", name);
        let [demand, supply] = [1.0, -1.0].map(|sign| Series::new(power.mw().map(|mw| (sign * mw).max(0.0))));
        self.loads.push(part(demand, None));
        self.renewables.push(Profiled { name: format!("{name} supply"), ..part(supply.clone(), Some(supply)) });
    }
}

/// What was assumed or left behind, each with the things that it concerns.
#[derive(Debug, Default)]
pub(crate) struct Notes(Vec<(String, Vec<String>)>);

impl Notes {
    pub fn add(&mut self, note: impl Into<String>) {
        self.0.push((note.into(), Vec::new()));
    }

    pub fn about(&mut self, note: impl Into<String>, subject: &str) {
        let note = note.into();
        match self.0.iter_mut().find(|known| known.0 == note) {
            Some((_, subjects)) if subjects.last().is_some_and(|last| last == subject) => {}
            Some((_, subjects)) => subjects.push(subject.into()),
            None => self.0.push((note, vec![subject.into()])),
        }
    }

    pub fn mentions(&self, subject: &str) -> bool {
        self.0.iter().flat_map(|note| &note.1).any(|known| known == subject)
    }

    pub fn lines(&self) -> Vec<String> {
        let line = |(note, subjects): &(String, Vec<String>)| {
            if subjects.is_empty() { note.clone() } else { format!("{note}: {}", subjects.join(", ")) }
        };
        self.0.iter().map(|note| line(note).replace(char::is_control, " ")).collect()
    }
}
