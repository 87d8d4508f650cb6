//! `generators.csv`.

use tieline_common::Span;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::{Assumed, GovernorModel, Machine, TYPICAL_LAG_S, TYPICAL_WATER_S};
use tieline_input::{Columns, Folder, Range, Row, unknown};

use super::catalogue::Catalogue;
use super::network::Buses;
use super::outages::Outage;
use super::unit_terms::UnitTerms;
use super::{Store, UnitState};

/// A unit whose technology has one of these in it has a water column.
const HYDRO: [&str; 3] = ["hydro", "pump", "river"];

#[derive(Debug, Clone)]
pub struct Generator {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    /// The lowest of any period.
    pub min_mw: f64,
    pub max_mw: f64,
    /// The machine's size for its inertia.
    pub rating_mva: f64,
    pub ramp_up_mw_per_h: f64,
    pub ramp_down_mw_per_h: f64,
    pub min_up_h: f64,
    pub min_down_h: f64,
    /// The most that it gives in its first period and in its last; see [`Self::switching_limits_mw`].
    pub startup_limit_mw: Option<f64>,
    pub shutdown_limit_mw: Option<f64>,
    /// The least that it gives in those two periods.
    pub switching_floors_mw: [f64; 2],
    pub must_run: bool,
    pub(super) terms: UnitTerms,
    pub(super) outages: Vec<Outage>,
    /// The profile that scales `max_mw`.
    pub availability: Option<usize>,
    pub daily_energy_mwh: Option<f64>,
    /// The store whose energy it uses.
    pub reservoir: Option<usize>,
    /// Per hour online.
    pub no_load_cost: f64,
    /// Outputs in MW, ascending, each with the higher energy cost that holds above it.
    pub cost_steps: Vec<(f64, f64)>,
    /// Hours offline, ascending, each with the higher start-up cost that holds from then on.
    pub startup_steps: Vec<(f64, f64)>,
    pub energy_cost: f64,
    pub startup_cost: f64,
    pub shutdown_cost: f64,
    pub reserve_cost: f64,
    pub inertia_s: f64,
    /// Gain over droop, times `max_mw`; zero for a unit that gives no frequency response.
    pub response_mw: f64,
    /// The most that its governor moves it, either way.
    pub most_response_mw: f64,
    /// The most that one fault takes of it.
    pub trip_mw: f64,
    pub turbine_fraction: f64,
    /// These four count under full security alone. Without its own time constant, a turbine has the area's.
    pub governor_lag_s: f64,
    pub deadband_hz: f64,
    pub turbine_time_constant_s: Option<f64>,
    pub water_time_s: f64,
    pub assumed: Assumed,
}

impl Generator {
    /// The unit's droop k, in MW/Hz.
    pub fn gain(&self, nominal_hz: f64) -> f64 {
        self.response_mw / nominal_hz
    }

    /// The unit's part of M, in MW·s/Hz.
    pub fn inertia(&self, nominal_hz: f64) -> f64 {
        2.0 * self.inertia_s * self.rating_mva / nominal_hz
    }

    /// Whether idling is free and allows all that being off does. Such a unit has no binary, and always sets a price.
    pub fn gains_nothing_by_stopping(&self, hours: f64) -> bool {
        let [at_start, at_stop] = self.switching_limits_mw(hours).map(|mw| mw.min(self.max_mw));
        let is_free = self.idles_freely() && self.startup_cost >= 0.0 && self.shutdown_cost >= 0.0;
        is_free && at_start <= self.ramp_up_mw_per_h * hours && at_stop <= self.ramp_down_mw_per_h * hours
    }

    /// The most reserve that it can ever hold, either way.
    pub fn most_reserve_mw(&self) -> f64 {
        if self.response_mw > 0.0 { (self.max_mw - self.min_mw).min(self.most_response_mw) } else { 0.0 }
    }

    pub fn drive(&self, frequency: &Frequency) -> GovernorModel {
        GovernorModel {
            deadband_hz: self.deadband_hz,
            lag_s: self.governor_lag_s,
            fraction: self.turbine_fraction,
            turbine_s: self.turbine_time_constant_s.unwrap_or(frequency.turbine_time_constant_s),
            water_s: self.water_time_s,
        }
    }

    /// The unit as it responds from `output_mw`.
    pub fn machine(&self, frequency: &Frequency, output_mw: f64, range_mw: Span) -> Machine {
        Machine {
            drive: self.drive(frequency),
            gain: self.gain(frequency.nominal_hz),
            room_up_mw: (range_mw.upper - output_mw).clamp(0.0, self.most_response_mw),
            room_down_mw: (output_mw - range_mw.lower).clamp(0.0, self.most_response_mw),
            output_mw,
            size_mw: self.max_mw,
        }
    }

    /// The most output in the first period after a start and in the last before a stop, for periods of `hours`.
    pub fn switching_limits_mw(&self, hours: f64) -> [f64; 2] {
        [(self.startup_limit_mw, self.ramp_up_mw_per_h), (self.shutdown_limit_mw, self.ramp_down_mw_per_h)]
            .map(|(limit, ramp)| limit.unwrap_or(self.min_mw.max(ramp * hours)))
    }

    /// Whether a loss of availability can stop it or lower its output.
    pub(crate) fn can_fail(&self) -> bool {
        self.availability.is_some() || !self.outages.is_empty()
    }

    /// Whether being online at no output is as good as being off.
    pub(crate) fn idles_freely(&self) -> bool {
        self.min_mw == 0.0 && self.no_load_cost <= 0.0 && !self.terms.binds_when_online()
    }

    /// Each output in MW above which the energy cost rises, with that rise.
    fn cost_rises(&self) -> impl Iterator<Item = (f64, f64)> {
        self.cost_steps
            .iter()
            .scan(self.energy_cost, |below, &(mw, cost)| Some((mw, cost - std::mem::replace(below, cost))))
    }

    /// The range from `min_mw` to `max_mw` as one or more widths in MW, each with its energy cost, which rises.
    pub(crate) fn steps_above_minimum(&self) -> Vec<(f64, f64)> {
        let (mut steps, mut from_mw, mut cost) = (Vec::new(), self.min_mw, self.energy_cost);
        for (mw, rise) in self.cost_rises().filter(|&(mw, rise)| mw < self.max_mw && rise > 0.0) {
            if mw > from_mw {
                steps.push((mw - std::mem::replace(&mut from_mw, mw), cost));
            }
            cost += rise;
        }
        steps.push((self.max_mw - from_mw, cost));
        steps
    }

    /// Per hour online.
    pub fn running_cost(&self, output_mw: f64) -> f64 {
        let steps: f64 = self.cost_rises().map(|(mw, rise)| rise * (output_mw - mw).max(0.0)).sum();
        self.no_load_cost + self.energy_cost * output_mw + steps
    }

    pub fn startup_cost_after(&self, offline_h: f64) -> f64 {
        self.startup_steps
            .iter()
            .rfind(|&&(hours, _)| offline_h >= hours - 1e-6)
            .map_or(self.startup_cost, |step| step.1)
    }

    /// After this long on or off, how long it has been no longer matters.
    pub fn memory_h(&self) -> f64 {
        self.startup_steps.iter().map(|step| step.0).fold(self.min_up_h.max(self.min_down_h), f64::max)
    }
}

pub(super) const COLUMNS: Columns = Columns {
    required: &[
        "name",
        "bus",
        "min_mw",
        "max_mw",
        "ramp_up_mw_per_h",
        "ramp_down_mw_per_h",
        "min_up_h",
        "min_down_h",
        "energy_cost",
        "startup_cost",
        "shutdown_cost",
    ],
    optional: &[
        "technology",
        "reserve_cost",
        "inertia_s",
        "gain",
        "droop",
        "turbine_fraction",
        "governor_lag_s",
        "deadband_hz",
        "turbine_time_constant_s",
        "water_time_s",
        "max_response_mw",
        "trip_mw",
        "initial_h",
        "initial_mw",
        "rating_mva",
        "no_load_cost",
        "startup_limit_mw",
        "shutdown_limit_mw",
        "must_run",
        "availability",
        "daily_energy_mwh",
        "reservoir",
        "startup_min_mw",
        "shutdown_min_mw",
        "limit_mw",
        "set_mw",
        "fuel_price",
        "heat_rate",
        "efficiency",
        "co2_price",
        "emission_factor",
    ],
    open: false,
};

/// The tables that a unit's row may name something in. One that is faulty is `None`.
#[derive(Clone, Copy)]
pub(super) struct Known<'a> {
    pub profiles: &'a Catalogue<'a>,
    /// The length of a period.
    pub hours: f64,
    pub stores: Option<&'a [Store]>,
    pub start: super::Start,
}

pub(super) fn read(
    folder: &Folder,
    buses: &mut Buses,
    known: Known,
) -> Option<(Vec<Generator>, Vec<Option<UnitState>>)> {
    let table = folder.required("generators")?;
    table.require_unique("name");
    let read_row = |row: Row| {
        let unit = generator(&row, buses, known);
        let state = UnitState::in_row(&row, &unit, known.start);
        warn_of_slips(&row, &unit);
        (unit, state)
    };
    Some(table.rows().map(read_row).unzip())
}

/// Gain over droop, times `size_mw`; zero without a droop.
pub(super) fn response_mw(row: &Row, size_mw: f64) -> f64 {
    let gain = row.optional_number("gain", Range::NonNegative).unwrap_or(1.0);
    let droop = row.optional_number("droop", Range::Positive);
    if let Some(droop) = droop.filter(|&droop| droop > 1.0) {
        row.fault("droop", format!("droop is a fraction, such as 0.04 for 4%, but is {droop}"));
    } else if let Some(droop) = droop.filter(|&droop| !(0.002..=0.2).contains(&droop) && !droop.is_nan()) {
        row.doubt("droop", format!("{droop} is a droop of {}%; it is a fraction, such as 0.04 for 4%", 100.0 * droop));
    }
    droop.map_or(0.0, |droop| gain / droop * size_mw)
}

fn warn_of_slips(row: &Row, unit: &Generator) {
    if let Some(limit_mw) = unit.startup_limit_mw.filter(|&mw| mw < unit.min_mw) {
        row.warn(
            "startup_limit_mw",
            format!("{limit_mw} is below min_mw {}, so the unit can never start", unit.min_mw),
        );
    }
    if let Some(limit_mw) = unit.shutdown_limit_mw.filter(|&mw| mw < unit.min_mw) {
        row.warn(
            "shutdown_limit_mw",
            format!("{limit_mw} is below min_mw {}, so the unit can never stop", unit.min_mw),
        );
    }
    if let Some(budget_mwh) = unit.daily_energy_mwh.filter(|&mwh| mwh < unit.min_mw * unit.min_up_h.min(24.0)) {
        row.warn(
            "daily_energy_mwh",
            format!("{budget_mwh} does not last for min_up_h at min_mw, so the unit can hardly start"),
        );
    }
    if unit.ramp_up_mw_per_h == 0.0 && unit.min_mw == 0.0 && unit.max_mw > 0.0 && unit.startup_limit_mw.is_none() {
        row.doubt("ramp_up_mw_per_h", "is 0 like min_mw, so the unit can never start to produce");
    }
    if unit.deadband_hz > 1.0 {
        row.doubt("deadband_hz", format!("{} Hz is far above any governor's; 15 mHz is 0.015", unit.deadband_hz));
    }
    if unit.governor_lag_s > 10.0 {
        row.doubt("governor_lag_s", format!("{} s is far above any governor's; 300 ms is 0.3", unit.governor_lag_s));
    }
    if unit.inertia_s > 30.0 {
        row.doubt(
            "inertia_s",
            format!("{} is far above any machine's; it is the constant H in seconds, not MW·s", unit.inertia_s),
        );
    }
}

fn reservoir(row: &Row, stores: &[Store]) -> Option<usize> {
    let name = Some(row.text("reservoir")).filter(|name| !name.is_empty())?;
    let position = stores.iter().position(|store| store.name == name);
    if position.is_none() {
        let cause = unknown("store", name, stores.iter().map(|store| store.name.as_str()));
        row.fault("reservoir", format!("{cause} (stores are the rows of storage.csv)"));
    }
    position
}

fn generator(row: &Row, buses: &mut Buses, known: Known) -> Generator {
    let optional = |column| row.optional_number(column, Range::NonNegative);
    let max_mw = row.number("max_mw", Range::NonNegative);
    let (terms, [energy_cost, no_load_cost, min_mw, highest_min_mw]) = UnitTerms::in_row(row, known.profiles, max_mw);
    if highest_min_mw > max_mw {
        row.fault("min_mw", format!("min_mw {highest_min_mw} is above max_mw {max_mw}"));
    }
    // A ramp that covers the whole range in the shortest period is no limit.
    let [up, down] = ["ramp_up_mw_per_h", "ramp_down_mw_per_h"]
        .map(|column| row.optional_limit(column).filter(|ramp| !ramp.is_infinite()).unwrap_or(4.0 * max_mw));
    let switching_limit = |column, ramp: f64| {
        let given = row.optional_limit(column).map(|mw| if mw.is_infinite() { max_mw } else { mw });
        given.or((highest_min_mw > min_mw).then(|| highest_min_mw.max(ramp * known.hours)))
    };
    let (response_mw, technology) = (response_mw(row, max_mw), row.text("technology").to_lowercase());
    let is_hydro = HYDRO.iter().any(|word| technology.contains(word)) && !technology.contains("hydrogen");
    let (lag_s, water_s) = (optional("governor_lag_s"), optional("water_time_s"));
    let assumed = Assumed {
        governor_lag: response_mw > 0.0 && lag_s.is_none(),
        water_time: response_mw > 0.0 && is_hydro && water_s.is_none(),
    };
    Generator {
        name: row.text("name").to_owned(),
        bus: buses.in_cell(row, "bus"),
        technology: row.text("technology").to_owned(),
        min_mw,
        max_mw,
        ramp_up_mw_per_h: up,
        ramp_down_mw_per_h: down,
        min_up_h: optional("min_up_h").unwrap_or(0.0),
        min_down_h: optional("min_down_h").unwrap_or(0.0),
        energy_cost,
        startup_cost: row.number("startup_cost", Range::NonNegative),
        shutdown_cost: row.number("shutdown_cost", Range::NonNegative),
        reserve_cost: optional("reserve_cost").unwrap_or(0.0),
        inertia_s: optional("inertia_s").unwrap_or(0.0),
        response_mw,
        most_response_mw: optional("max_response_mw").unwrap_or(f64::INFINITY).max(0.0),
        trip_mw: optional("trip_mw").unwrap_or(f64::INFINITY),
        rating_mva: optional("rating_mva").unwrap_or(max_mw),
        startup_limit_mw: switching_limit("startup_limit_mw", up),
        shutdown_limit_mw: switching_limit("shutdown_limit_mw", down),
        switching_floors_mw: ["startup_min_mw", "shutdown_min_mw"].map(|column| optional(column).unwrap_or(0.0)),
        terms,
        outages: Vec::new(),
        must_run: row.optional_flag("must_run"),
        availability: known.profiles.in_optional_cell(row, "availability", max_mw),
        daily_energy_mwh: optional("daily_energy_mwh"),
        reservoir: known.stores.and_then(|stores| reservoir(row, stores)),
        no_load_cost,
        governor_lag_s: lag_s.unwrap_or(TYPICAL_LAG_S),
        deadband_hz: super::fast_reserves::deviation(row, "deadband_hz").unwrap_or(0.0),
        turbine_time_constant_s: row.optional_number("turbine_time_constant_s", Range::Positive),
        water_time_s: water_s.unwrap_or(if assumed.water_time { TYPICAL_WATER_S } else { 0.0 }),
        assumed,
        cost_steps: Vec::new(),
        startup_steps: Vec::new(),
        turbine_fraction: row.optional_number("turbine_fraction", Range::Fraction).unwrap_or(0.0),
    }
}
