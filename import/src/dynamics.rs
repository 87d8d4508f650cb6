//! Typical dynamic data, for sources that have none. `docs/import/README.md` shows the same table.

use crate::system::Unit;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Typical {
    pub kind: &'static str,
    /// A technology is of this kind if one of its words is among these.
    words: &'static [&'static str],
    pub inertia_s: f64,
    pub droop: Option<f64>,
    pub turbine_fraction: f64,
}

const fn typical(
    kind: &'static str,
    words: &'static [&'static str],
    inertia_s: f64,
    droop: Option<f64>,
    turbine_fraction: f64,
) -> Typical {
    Typical { kind, words, inertia_s, droop, turbine_fraction }
}

/// The first that fits counts.
const TABLE: [Typical; 7] = [
    typical("inverter", &["wind", "onwind", "offwind", "solar", "pv", "battery"], 0.0, None, 0.0),
    typical("condenser", &["cond", "condenser", "syncgen", "sync"], 2.0, None, 0.0),
    typical("nuclear", &["nuclear"], 6.0, None, 0.0),
    typical("hydro", &["hydro", "ror", "phs", "water"], 3.0, Some(0.04), 0.1),
    typical("combined cycle", &["cc", "ccgt"], 5.0, Some(0.04), 0.35),
    typical("gas turbine", &["ct", "gt", "ocgt", "gas", "ng"], 4.0, Some(0.04), 0.4),
    typical("steam", &["coal", "lignite", "st", "steam", "oil", "biomass", "csp"], 4.0, Some(0.04), 0.3),
];
const OTHER: Typical = typical("unknown, taken as steam", &[], 4.0, Some(0.04), 0.3);

impl Typical {
    /// For full security: the governor's lag, the turbine's own time constant, and the water time, all in seconds. A hydro unit's
    /// long time constant is that of its transient droop.
    pub fn times_s(&self) -> [Option<f64>; 3] {
        match (self.droop, self.kind) {
            (None, _) => [None; 3],
            (_, "hydro") => [Some(0.3), Some(55.0), Some(1.5)],
            _ => [Some(0.3), None, None],
        }
    }
}

pub(crate) const LINK_DROOP: f64 = 0.04;
pub(crate) const LINK_POLES: i64 = 2;
pub(crate) const RESERVE_BLOCK_HOURS: i64 = 4;

pub(crate) fn of(unit: &Unit) -> Typical {
    of_technology(&unit.technology)
}

/// Whether a plant is synchronous. One of no known kind is taken to be if its availability never `varies`.
pub(crate) fn is_machine(technology: &str, varies: bool) -> bool {
    let typical = of_technology(technology);
    typical.inertia_s > 0.0 && !(typical.words.is_empty() && varies)
}

fn of_technology(technology: &str) -> Typical {
    let technology = technology.to_lowercase();
    let fits = |row: &Typical| technology.split(|c: char| !c.is_alphabetic()).any(|word| row.words.contains(&word));
    TABLE.into_iter().find(fits).unwrap_or(OTHER)
}

/// The `[frequency]` table of an area with this mean load. Its incident is the largest unit.
pub(crate) fn limits(nominal_hz: f64, mean_load_mw: f64) -> [(&'static str, f64); 6] {
    [
        ("nominal_hz", nominal_hz),
        ("rocof_limit_hz_per_s", 2.0),
        ("nadir_limit_hz", nominal_hz / 50.0),
        ("steady_state_limit_hz", nominal_hz / 100.0),
        ("damping_mw_per_hz", (1.5 * mean_load_mw / nominal_hz).round()),
        ("turbine_time_constant_s", 8.0),
    ]
}
