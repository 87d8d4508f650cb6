//! A power system as the importers leave it: buses by position, and no areas yet.

use std::collections::HashMap;
use std::rc::Rc;

use jiff::Timestamp;
use jiff::civil::Date;
use tieline_input::{Row, unknown};

pub(crate) use crate::notes::Notes;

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

    pub fn map(&self, change: impl Fn(f64) -> f64) -> Self {
        Self::new(self.mw().map(change))
    }

    /// Period by period.
    pub fn with(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self::new(self.mw().zip(other.mw()).map(|(one, other)| combine(one, other)))
    }

    pub fn is_always(&self, value: f64) -> bool {
        self.mw().all(|own| own == value || (own.is_nan() && value.is_nan()))
    }

    /// `None` if it has no value in any period.
    pub fn given(self) -> Option<Self> {
        (!self.is_always(f64::NAN)).then_some(self)
    }
}

/// Further columns of a row, or ones that replace its own. Each becomes a number, or else a profile.
pub(crate) type Figures = Vec<(&'static str, Series)>;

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
    pub figures: Figures,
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
                    notes.differ_in("a cost curve that is not convex became its lower hull", &self.name);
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

    /// Takes the running cost from the chords of a polynomial in its output, or from its line if there are no `segments`.
    pub fn set_polynomial(&mut self, cost: impl Fn(f64) -> f64, segments: Option<usize>, notes: &mut Notes) {
        if let Some(segments) = segments {
            notes.differ_in(format!("a polynomial cost became {segments} chords"), &self.name);
        }
        let (segments, range_mw) = (segments.unwrap_or(1), self.max_mw - self.min_mw);
        let outputs = (0..=segments).map(|at| self.min_mw + range_mw * at as f64 / segments as f64);
        self.set_curve(&outputs.map(|mw| (mw, cost(mw))).collect::<Vec<_>>(), notes);
    }

    /// Takes the start-up cost from hours offline and the cost from then on, in ascending order.
    pub fn set_starts(&mut self, starts: &[(f64, f64)], notes: &mut Notes) {
        // Of those that the minimum down time has passed, only the last can apply.
        let first = starts.iter().rposition(|start| start.0 <= self.min_down_h).unwrap_or(0);
        self.startup_cost = starts.get(first).map_or(0.0, |start| start.1);
        for &(hours, cost) in starts.iter().skip(first + 1) {
            let warmer = self.startup_steps.last().map_or(self.startup_cost, |step| step.1);
            if cost < warmer {
                notes.differ_in("a start that is cheaper than a warmer one costs as much as that", &self.name);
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
    pub figures: Figures,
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
    /// On [`Self::BASE_MVA`], where there is a phase shift.
    pub reactance_pu: f64,
    pub phase_shift_deg: f64,
    pub capacity_mw: Option<f64>,
    /// `None` for the same as the capacity.
    pub emergency_mw: Option<f64>,
    /// Both ratings, where one of them varies. The figures above are then their largest.
    pub ratings_by_period: Option<[Option<Series>; 2]>,
    pub overload_cost: Option<f64>,
}

impl Line {
    pub const BASE_MVA: f64 = 100.0;

    /// Turns limits on the angle across the line into a rating. Where they differ by direction, it returns the middle of the flows
    /// that they leave: the line then carries only what differs from that, and a converter beside it the rest.
    fn limit_angle(&mut self, degrees: [f64; 2], notes: &mut Notes) -> Option<f64> {
        let [one, other] =
            degrees.map(|limit| Self::BASE_MVA * (limit - self.phase_shift_deg).to_radians() / self.reactance_pu);
        let rating_mw = self.capacity_mw.unwrap_or(f64::INFINITY);
        let (least_mw, most_mw) = (one.min(other).max(-rating_mw), one.max(other).min(rating_mw));
        let is_even = least_mw == -most_mw;
        if is_even && most_mw == rating_mw {
            return None;
        } else if !is_even
            && (!(most_mw - least_mw).is_finite() || least_mw > most_mw || self.ratings_by_period.is_some())
        {
            notes.differ_in("angle limits that differ by direction were left out", &self.name);
            return None;
        }
        self.capacity_mw = Some((most_mw - least_mw) / 2.0);
        for ratings in self.ratings_by_period.iter_mut().flatten().flatten() {
            *ratings = ratings.map(|mw| mw.min(most_mw));
        }
        let middle_mw = Some(f64::midpoint(least_mw, most_mw)).filter(|_| !is_even)?;
        self.phase_shift_deg += (middle_mw * self.reactance_pu / Self::BASE_MVA).to_degrees();
        notes.remark_on("a line with angle limits that differ by direction has a converter of its name, which carries the middle of its flows", &self.name);
        Some(middle_mw)
    }
}

/// A branch whose flow can be chosen, and which delivers a multiple of it whichever way it runs.
#[derive(Debug)]
pub(crate) struct Converter {
    pub name: String,
    pub from: usize,
    /// At least one bus, each with its efficiency.
    pub outputs: Vec<(usize, Series)>,
    /// The least flow, and the most.
    pub span_mw: [Series; 2],
    pub cost: Series,
    /// Up and down, per hour.
    pub ramps_mw: [Option<f64>; 2],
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
    pub carrier: String,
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
    /// The periods that the source leaves out, between two that it has.
    pub gap: std::ops::Range<usize>,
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
    pub converters: Vec<Converter>,
    pub units: Vec<Unit>,
    pub stores: Vec<Store>,
    pub loads: Vec<Profiled>,
    pub renewables: Vec<Profiled>,
    /// Requirements, each with a bus of the area that it is for.
    pub spinning: Vec<(usize, Series)>,
    pub reserves: Vec<Reserve>,
    pub notes: Notes,
    pub origins: crate::origins::Origins,
}

/// The most converters that energy is taken to pass one after the other.
const LONGEST_CHAIN: usize = 3;

/// The day on which a source without dates starts, unless the user names another.
pub(crate) const USUAL_FIRST_DAY: Date = jiff::civil::date(2020, 1, 1);

impl System {
    pub fn new(currency: &'static str, nominal_hz: f64) -> Self {
        Self { currency, nominal_hz, period_minutes: 60, ..Self::default() }
    }

    pub fn add_bus(&mut self, name: &str, region: &str) {
        self.positions.insert(name.into(), self.buses.len());
        self.buses.push(Bus { name: name.into(), region: region.into(), carrier: "AC".into() });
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

    /// With limits on the angle across it, in degrees.
    pub fn add_line(&mut self, mut line: Line, degrees: [f64; 2]) {
        if let Some(middle_mw) = line.limit_angle(degrees, &mut self.notes) {
            self.converters.push(Converter {
                name: line.name.clone(),
                from: line.ends[0],
                outputs: vec![(line.ends[1], self.constant(1.0))],
                span_mw: [middle_mw; 2].map(|mw| self.constant(mw)),
                cost: self.constant(0.0),
                ramps_mw: [None; 2],
            });
        }
        self.lines.push(line);
    }

    /// Lets a unit that is always on take power too: its output then counts from `-mw`, beside a load of that size.
    pub fn add_intake(&mut self, unit: &str, bus: usize, mw: f64) {
        self.notes
            .remark_on("a generator that can consume became a load, and a unit that gives what is not consumed", unit);
        self.add_load(&format!("{unit} intake"), bus, self.constant(mw));
    }

    /// The most that a MWh can cost where it is used: from the dearest source, started for one period, through the most wasteful
    /// converters.
    pub fn highest_cost(&self) -> f64 {
        let most_of = |figures: &Figures, column: &str| {
            figures.iter().filter(|one| one.0 == column).map(|one| one.1.most()).fold(0.0, f64::max)
        };
        let of_unit = |unit: &Unit| {
            let fixed =
                unit.no_load_cost.max(most_of(&unit.figures, "no_load_cost")) + unit.startup_cost / self.hours();
            let top = unit
                .cost_steps
                .last()
                .map_or(unit.energy_cost, |step| step.1)
                .max(most_of(&unit.figures, "energy_cost"));
            top + if unit.max_mw > 0.0 { fixed / unit.max_mw } else { 0.0 }
        };
        let mut at_buses = vec![0.0; self.buses.len()];
        self.units.iter().for_each(|unit| at_buses[unit.bus] = of_unit(unit).max(at_buses[unit.bus]));
        // Lines join the buses of one carrier.
        let mut by_carrier = HashMap::<&str, f64>::new();
        for (bus, cost) in self.buses.iter().zip(at_buses) {
            by_carrier.entry(&bus.carrier).and_modify(|most| *most = cost.max(*most)).or_insert(cost);
        }
        for _ in 0..LONGEST_CHAIN {
            let before = by_carrier.clone();
            for (converter, (to, efficiency)) in
                self.converters.iter().flat_map(|one| one.outputs.iter().take(1).map(move |port| (one, port)))
            {
                let taken = before[self.buses[converter.from].carrier.as_str()] + converter.cost.most().max(0.0);
                let given = if efficiency.least() > 0.0 { taken / efficiency.least() } else { 0.0 };
                by_carrier.entry(&self.buses[*to].carrier).and_modify(|most| *most = given.max(*most));
            }
        }
        let of_stores = self.stores.iter().map(|store| most_of(&store.figures, "energy_cost").max(store.energy_cost));
        by_carrier.into_values().fold(0.0, f64::max) + of_stores.fold(0.0, f64::max)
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
        self.notes.remark_on("negative demand became a renewable that must be taken", name);
        let [demand, supply] = [1.0, -1.0].map(|sign| Series::new(power.mw().map(|mw| (sign * mw).max(0.0))));
        self.loads.push(part(demand, None));
        self.renewables.push(Profiled { name: format!("{name} supply"), ..part(supply.clone(), Some(supply)) });
    }
}
