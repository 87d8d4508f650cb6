//! `reserves.csv` and `reserve_providers.csv`: named requirements for spinning reserve.

use std::collections::{BTreeSet, HashMap};

use tieline_input::{Columns, Folder, Range, Row, unknown};

use super::Generator;
use super::catalogue::Catalogue;

/// A requirement for spinning reserve. One MW that a unit holds counts towards one requirement only.
#[derive(Debug, Clone)]
pub struct SpinningReserve {
    /// `None` for the one in `area.toml`.
    pub name: Option<String>,
    pub mw: f64,
    pub profile: Option<usize>,
    /// Per MW and hour; `None` if it must be met.
    pub shortfall_cost: Option<f64>,
    /// The units that may hold it; `None` for all.
    pub providers: Option<BTreeSet<usize>>,
}

impl SpinningReserve {
    pub fn admits(&self, unit: usize) -> bool {
        self.providers.as_ref().is_none_or(|providers| providers.contains(&unit))
    }
}

pub(super) const RESERVES: Columns =
    Columns { optional: &["profile", "shortfall_cost", "providers"], ..Columns::exactly(&["name", "mw"]) };
pub(super) const PROVIDERS: Columns = Columns::exactly(&["reserve", "generator"]);

pub(super) fn read(folder: &Folder, units: &[Generator], profiles: &Catalogue) -> Vec<SpinningReserve> {
    let mut reserves: Vec<SpinningReserve> = folder.optional("reserves").map_or(Vec::new(), |table| {
        table.require_unique("name");
        table.rows().map(|row| reserve(&row, profiles)).collect()
    });
    if let Some(table) = folder.optional("reserve_providers") {
        let positions: HashMap<&str, usize> =
            units.iter().zip(0..).map(|(unit, at)| (unit.name.as_str(), at)).collect();
        for row in table.rows() {
            match positions.get(row.text("generator")) {
                Some(&unit) => add_provider(&row, unit, &mut reserves),
                None => {
                    let known = units.iter().map(|unit| unit.name.as_str());
                    row.fault("generator", unknown("generator", row.text("generator"), known));
                }
            }
        }
    }
    reserves
}

fn reserve(row: &Row, profiles: &Catalogue) -> SpinningReserve {
    let mw = row.number("mw", Range::NonNegative);
    let providers = match row.text("providers").to_lowercase().as_str() {
        "" | "all" => None,
        "listed" => Some(BTreeSet::new()),
        _ => {
            row.fault("providers", format!("must be all or listed, but is {:?}", row.text("providers")));
            Some(BTreeSet::new())
        }
    };
    SpinningReserve {
        name: Some(row.text("name").to_owned()),
        mw,
        profile: profiles.in_optional_cell(row, "profile", mw),
        shortfall_cost: row.optional_number("shortfall_cost", Range::NonNegative),
        providers,
    }
}

fn add_provider(row: &Row, unit: usize, reserves: &mut [SpinningReserve]) {
    let name = row.text("reserve");
    let Some(at) = reserves.iter().position(|reserve| reserve.name.as_deref() == Some(name)) else {
        let cause = unknown("reserve", name, reserves.iter().filter_map(|reserve| reserve.name.as_deref()));
        return row.fault("reserve", format!("{cause} (reserves are the rows of reserves.csv)"));
    };
    match &mut reserves[at].providers {
        Some(providers) => drop(providers.insert(unit)),
        None => {
            row.fault("reserve", format!("{name:?} is open to all units; set its providers to listed in reserves.csv"))
        }
    }
}
