//! The `[frequency]` table of an area or a synchronous area as it is written, and its checks.

use serde::Deserialize;
use tieline_input::{Range, Spanned, TomlFile};

use crate::dynamics::frequency::Frequency;

/// Its optional rules.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// If there is one, the incident is the largest unit's output but at least this.
    pub least_incident_mw: Option<f64>,
    pub domestic_floor_mw: f64,
    /// Whether domestic reserve alone must hold the steady-state limit.
    pub domestic_steady_state: bool,
    pub least_kinetic_mws: Option<f64>,
    /// How many synchronous units of at least which size in MW must be online.
    pub large_units: Option<(u32, f64)>,
    /// As a share of all supply.
    pub most_non_synchronous: Option<f64>,
}

#[derive(schemars::JsonSchema, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FrequencyEntry {
    nominal_hz: Spanned<f64>,
    rocof_limit_hz_per_s: Spanned<f64>,
    nadir_limit_hz: Spanned<f64>,
    steady_state_limit_hz: Spanned<f64>,
    incident_mw: Option<Spanned<f64>>,
    damping_mw_per_hz: Spanned<f64>,
    turbine_time_constant_s: Spanned<f64>,
    #[serde(default)]
    incident_follows_output: bool,
    domestic_reserve_mw: Option<Spanned<f64>>,
    domestic_reserve_share: Option<Spanned<f64>>,
    #[serde(default)]
    domestic_steady_state: bool,
    min_kinetic_energy_mws: Option<Spanned<f64>>,
    min_large_units: Option<Spanned<u32>>,
    large_unit_mw: Option<Spanned<f64>>,
    max_non_synchronous_share: Option<Spanned<f64>>,
}

impl FrequencyEntry {
    pub(super) fn needs_largest_unit(&self) -> bool {
        self.incident_mw.is_none() || self.incident_follows_output
    }

    pub fn frequency(&self, file: &TomlFile, largest_unit_mw: f64) -> Frequency {
        let nominal_hz = file.number("nominal_hz", &self.nominal_hz, Range::Positive);
        let given =
            file.optional_number("incident_mw", &self.incident_mw, Range::NonNegative).unwrap_or(largest_unit_mw);
        let deviation = |key: &str, limit: &Spanned<f64>| {
            let hz = file.number(key, limit, Range::Positive);
            if nominal_hz > 0.0 && hz > nominal_hz / 2.0 {
                file.fault(limit, format!("{key} is a deviation from nominal_hz, such as 0.5, but is {hz}"));
            }
            hz
        };
        Frequency {
            nominal_hz,
            rocof_limit_hz_per_s: file.number("rocof_limit_hz_per_s", &self.rocof_limit_hz_per_s, Range::Positive),
            nadir_limit_hz: deviation("nadir_limit_hz", &self.nadir_limit_hz),
            steady_state_limit_hz: deviation("steady_state_limit_hz", &self.steady_state_limit_hz),
            incident_mw: if self.incident_follows_output { given.max(largest_unit_mw) } else { given },
            damping_mw_per_hz: file.number("damping_mw_per_hz", &self.damping_mw_per_hz, Range::NonNegative),
            turbine_time_constant_s: file.number(
                "turbine_time_constant_s",
                &self.turbine_time_constant_s,
                Range::Positive,
            ),
        }
    }

    pub fn rules(&self, file: &TomlFile, frequency: &Frequency) -> Rules {
        let mut rules = Rules::default();
        let mw = file.optional_number("domestic_reserve_mw", &self.domestic_reserve_mw, Range::NonNegative);
        let share = file.optional_number("domestic_reserve_share", &self.domestic_reserve_share, Range::Fraction);
        rules.domestic_floor_mw = mw.unwrap_or(0.0).max(share.unwrap_or(0.0) * frequency.incident_mw);
        rules.domestic_steady_state = self.domestic_steady_state;
        rules.least_kinetic_mws =
            file.optional_number("min_kinetic_energy_mws", &self.min_kinetic_energy_mws, Range::NonNegative);
        rules.most_non_synchronous =
            file.optional_number("max_non_synchronous_share", &self.max_non_synchronous_share, Range::Fraction);
        let large_mw = file.optional_number("large_unit_mw", &self.large_unit_mw, Range::NonNegative);
        match (&self.min_large_units, &self.large_unit_mw) {
            (Some(count), None) => {
                file.fault(count, "min_large_units needs large_unit_mw, the size from which a unit counts")
            }
            (None, Some(size)) => {
                file.fault(size, "large_unit_mw needs min_large_units, the number that must be online")
            }
            (count, _) => rules.large_units = count.as_ref().map(|count| *count.get_ref()).zip(large_mw),
        }
        rules.least_incident_mw =
            self.incident_follows_output.then(|| self.incident_mw.as_ref().map_or(0.0, |mw| *mw.get_ref()));
        rules
    }
}
