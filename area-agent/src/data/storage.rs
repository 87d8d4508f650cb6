//! `storage.csv`: batteries, pumped hydro and reservoirs.

use std::borrow::Cow;

use tieline_common::market::calendar::Horizon;
use tieline_input::{Columns, Folder, Range, Row};

use super::catalogue::Catalogue;
use super::network::Buses;
use super::{Figure, Inverter, Profiles};

/// Of a figure that differs by period it has the widest limit, or the highest value. [`super::Area::store_in`] has the period's.
#[derive(Debug, Clone)]
pub struct Store {
    pub name: String,
    pub bus: usize,
    pub technology: String,
    pub charge_mw: f64,
    pub discharge_mw: f64,
    pub min_mwh: f64,
    pub max_mwh: f64,
    pub charge_efficiency: f64,
    pub discharge_efficiency: f64,
    /// The share of the level that is lost in an hour.
    pub standing_loss: f64,
    /// `None` leaves the first level to the clearing.
    pub initial_mwh: Option<f64>,
    /// The least level at the end of a horizon; `None` for the level at its start, which then holds at midnight too.
    pub final_mwh: Option<f64>,
    /// What each MWh is worth then.
    pub final_value: f64,
    pub inflow_mw: f64,
    pub inflow_profile: Option<usize>,
    /// Per MWh discharged.
    pub energy_cost: f64,
    /// Per MWh charged.
    pub charge_cost: f64,
    /// What it must give, net of what it takes.
    pub set_mw: Option<f64>,
    /// The level at which a period must end.
    pub set_mwh: Option<f64>,
    /// Whether a clearing must end at exactly the level at which it starts.
    pub is_cyclic: bool,
    /// Whether it can charge and discharge at the same time, and not only one after the other.
    pub is_simultaneous: bool,
    by_period: Vec<(Setter, usize)>,
    pub inverter: Inverter,
    /// How long it must be able to deliver its reserve.
    pub response_h: f64,
    /// The most that one fault takes of it.
    pub trip_mw: f64,
}

type Setter = fn(&mut Store, f64);

/// The columns that may name a profile.
const BY_PERIOD: [(&str, Range, Setter); 11] = [
    ("charge_mw", Range::NonNegative, |store, mw| store.charge_mw = mw),
    ("discharge_mw", Range::NonNegative, |store, mw| store.discharge_mw = mw),
    ("min_mwh", Range::NonNegative, |store, mwh| store.min_mwh = mwh),
    ("max_mwh", Range::NonNegative, |store, mwh| store.max_mwh = mwh),
    ("charge_efficiency", Range::Fraction, |store, share| store.charge_efficiency = share),
    ("discharge_efficiency", Range::Fraction, |store, share| store.discharge_efficiency = share),
    ("standing_loss", Range::Fraction, |store, share| store.standing_loss = share),
    ("energy_cost", Range::Any, |store, cost| store.energy_cost = cost),
    ("charge_cost", Range::Any, |store, cost| store.charge_cost = cost),
    ("set_mw", Range::Any, |store, mw| store.set_mw = Some(mw).filter(|mw| !mw.is_nan())),
    ("set_mwh", Range::NonNegative, |store, mwh| store.set_mwh = Some(mwh).filter(|mwh| !mwh.is_nan())),
];

impl Store {
    pub(super) fn in_period(&self, profiles: &Profiles, horizon: &Horizon, period: usize) -> Cow<'_, Self> {
        let mut store = Cow::Borrowed(self);
        for &(set, profile) in &self.by_period {
            set(store.to_mut(), profiles.value(Figure::Profile(profile), horizon, period));
        }
        // The mean of several set points may be none that it can keep.
        if horizon.is_coarse(period) && self.set_mw.or(self.set_mwh).is_some() {
            (store.to_mut().set_mw, store.to_mut().set_mwh) = (None, None);
        }
        store
    }

    /// Whether it may hand energy on from one day to the next.
    pub fn carries_energy(&self) -> bool {
        !self.is_cyclic && self.max_mwh > self.min_mwh
    }

    /// Whether its charging and discharging share the time of a period.
    pub fn takes_turns(&self) -> bool {
        !self.is_simultaneous && self.charge_mw > 0.0 && self.discharge_mw > 0.0
    }

    /// Per hour.
    pub fn running_cost(&self, charge_mw: f64, discharge_mw: f64) -> f64 {
        self.energy_cost * discharge_mw + self.charge_cost * charge_mw
    }

    /// The share of the level that is left after `hours`.
    pub fn retention(&self, hours: f64) -> f64 {
        (1.0 - self.standing_loss).powf(hours)
    }
}

/// The least that the System Operation Guideline asks of a provider with limited energy.
pub const RESPONSE_MINUTES: f64 = 15.0;

pub(super) const COLUMNS: Columns = Columns {
    required: &["name", "bus", "charge_mw", "discharge_mw", "max_mwh"],
    optional: &[
        "technology",
        "min_mwh",
        "charge_efficiency",
        "discharge_efficiency",
        "standing_loss",
        "initial_mwh",
        "final_mwh",
        "final_value",
        "inflow_mw",
        "inflow_profile",
        "energy_cost",
        "gain",
        "droop",
        "reserve_cost",
        "response_minutes",
        "charge_cost",
        "set_mw",
        "set_mwh",
        "cyclic",
        "simultaneous",
        "trip_mw",
    ],
    open: false,
};

pub(super) fn read(folder: &Folder, buses: &mut Buses, profiles: &Catalogue) -> Option<Vec<Store>> {
    if !folder.has("storage") {
        return Some(Vec::new());
    }
    let table = folder.optional("storage")?;
    table.require_unique("name");
    Some(table.rows().map(|row| store(&row, buses, profiles)).collect())
}

fn store(row: &Row, buses: &mut Buses, profiles: &Catalogue) -> Store {
    let optional = |column| row.optional_number(column, Range::NonNegative);
    let inflow_mw = optional("inflow_mw");
    if inflow_mw.is_none() && !row.is_missing("inflow_profile") {
        row.fault("inflow_mw", "is blank although inflow_profile is given");
    }
    let mut store = Store {
        name: row.text("name").to_owned(),
        bus: buses.in_cell(row, "bus"),
        technology: row.text("technology").to_owned(),
        charge_mw: f64::NAN,
        discharge_mw: f64::NAN,
        min_mwh: 0.0,
        max_mwh: f64::NAN,
        charge_efficiency: 1.0,
        discharge_efficiency: 1.0,
        standing_loss: 0.0,
        initial_mwh: optional("initial_mwh"),
        final_mwh: optional("final_mwh"),
        final_value: optional("final_value").unwrap_or(0.0),
        inflow_mw: inflow_mw.unwrap_or(0.0),
        inflow_profile: inflow_mw.and_then(|mw| profiles.in_optional_cell(row, "inflow_profile", mw)),
        energy_cost: 0.0,
        charge_cost: 0.0,
        set_mw: None,
        set_mwh: None,
        is_cyclic: row.optional_flag("cyclic"),
        is_simultaneous: row.optional_flag("simultaneous"),
        by_period: Vec::new(),
        inverter: Inverter::default(),
        response_h: optional("response_minutes").unwrap_or(RESPONSE_MINUTES) / 60.0,
        trip_mw: optional("trip_mw").unwrap_or(f64::INFINITY),
    };
    COLUMNS.required[2..].iter().for_each(|column| row.require(column));
    for (column, range, set) in BY_PERIOD {
        let Some(figure) = profiles.figure(row, column, range) else { continue };
        let extremes = profiles.extremes(figure);
        if column.ends_with("efficiency") && extremes.lower < 0.01 {
            row.fault(column, format!("must be at least 0.01, but is {}", extremes.lower));
        }
        // Limits by period hold at the periods' ends, and so not for the level before the first.
        let widest = match (column, figure) {
            ("min_mwh", Figure::Profile(_)) => 0.0,
            ("max_mwh", Figure::Profile(_)) => extremes.upper.max(store.initial_mwh.unwrap_or(0.0)),
            _ => extremes.upper,
        };
        set(&mut store, widest);
        if let Figure::Profile(profile) = figure {
            store.by_period.push((set, profile));
        }
    }
    check_levels(row, &store);
    // A value takes the place of the rule that it ends no lower than it began.
    let unless_stated = store.initial_mwh.map(|mwh| if store.final_value > 0.0 { 0.0 } else { mwh });
    Store {
        final_mwh: store.final_mwh.or(unless_stated).filter(|_| !store.is_cyclic),
        inverter: Inverter::in_row(row, store.discharge_mw),
        ..store
    }
}

fn check_levels(row: &Row, store: &Store) {
    let levels = [
        ("min_mwh", Some(store.min_mwh), 0.0),
        ("initial_mwh", store.initial_mwh, store.min_mwh),
        ("final_mwh", store.final_mwh, 0.0),
        ("set_mwh", store.set_mwh.filter(|mwh| mwh.is_finite()), store.min_mwh),
    ];
    for (column, mwh, least_mwh) in levels {
        if let Some(mwh) = mwh.filter(|&mwh| mwh < least_mwh || mwh > store.max_mwh) {
            row.fault(column, format!("must be from {least_mwh} to {}, but is {mwh}", store.max_mwh));
        }
    }
    if store.final_value > 0.0 && (store.is_cyclic || store.initial_mwh.is_none()) {
        row.fault("final_value", "needs an initial_mwh, and a store that is not cyclic");
    }
    if store.is_cyclic && store.final_mwh.is_some() {
        row.fault("final_mwh", "is given, but a cyclic store ends at its first level");
    }
}
