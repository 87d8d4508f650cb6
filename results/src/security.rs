//! What a run has shown about frequency: against which events, with which governors, and what is left exposed.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tieline_common::dynamics::machine::{TYPICAL_LAG_S, TYPICAL_WATER_S};
use tieline_common::market::Security;

use crate::{AreaSummary, DayOutcome};

/// What rounding in a file may put a frequency over its limit.
const ROUNDING_HZ: f64 = 1e-4;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SecurityVerdict {
    /// No limit is passed after any single fault.
    Secure,
    /// None is passed after the paper's events, with the paper's governors.
    WithinLimits,
    /// None is passed after those events, but one is after the loss of a pole.
    Exposed,
    NotSecure,
    /// No area has frequency limits.
    NotAssessed,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct SecuritySummary {
    pub level: Security,
    /// The kinds of event that are covered: `incident`, `pole` and `trip`.
    pub events: Vec<String>,
    pub verdict: SecurityVerdict,
    /// The same in words.
    pub statement: String,
    /// The typical figures that stand in for some that the case leaves blank.
    #[serde(default)]
    pub assumptions: Vec<String>,
    /// For each day, the areas whose nadir limit the loss of a pole passes.
    pub exposures: Vec<ExposureSummary>,
}

#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct ExposureSummary {
    pub area: String,
    pub periods: usize,
    /// The day's worst.
    pub link: String,
    pub time: String,
    pub deviation_hz: f64,
}

impl AreaSummary {
    /// After one of the events that are covered.
    pub fn breaks_a_limit(&self) -> bool {
        self.frequency.as_ref().is_some_and(|f| {
            let worst = [
                (f.rocof_hz_per_s, f.rocof_limit_hz_per_s),
                (f.simulated_nadir_hz, f.nadir_limit_hz),
                (f.steady_state_hz, f.steady_state_limit_hz),
            ];
            worst.into_iter().any(|(worst, limit)| worst.is_none_or(|worst| worst > limit + ROUNDING_HZ))
        })
    }
}

fn exposures(day: &DayOutcome) -> impl Iterator<Item = ExposureSummary> {
    day.exposures.iter().filter(|(_, worst)| worst.periods_over > 0).map(|(area, worst)| ExposureSummary {
        area: area.clone(),
        periods: worst.periods_over,
        link: worst.link.clone(),
        time: day.day.horizon.label(worst.period),
        deviation_hz: worst.deviation_hz,
    })
}

fn assumptions(days: &[DayOutcome]) -> Vec<String> {
    let mut blank = [BTreeSet::new(), BTreeSet::new()];
    for (name, assessment) in days.iter().flat_map(|day| day.day.market.areas.iter().zip(&day.schedule.assessments)) {
        blank[0].extend(assessment.assumed.governor_lag.then_some(name.as_str()));
        blank[1].extend(assessment.assumed.water_time.then_some(name.as_str()));
    }
    let columns = [("governor_lag_s", TYPICAL_LAG_S), ("water_time_s", TYPICAL_WATER_S)];
    let sentence = |((column, seconds), areas): ((&str, f64), BTreeSet<&str>)| {
        format!("a blank {column} is taken as {seconds} s in {}", Vec::from_iter(areas).join(", "))
    };
    columns.into_iter().zip(blank).filter(|(_, areas)| !areas.is_empty()).map(sentence).collect()
}

impl SecuritySummary {
    /// `days` holds at least one.
    pub(crate) fn new(days: &[DayOutcome], areas: &BTreeMap<String, AreaSummary>) -> Self {
        let market = &days[0].day.market;
        let (level, events, covered) = match (market.is_full(), market.secure_pole_loss) {
            (true, _) => (
                Security::Full,
                &["incident", "pole", "trip"][..],
                "each area's incident and every single fault, with real governors",
            ),
            (false, true) => (
                Security::Paper,
                &["incident", "pole"][..],
                "each area's incident and any pole's loss only; this leaves out the trip of units and other plant, and \
                 the lags of real governors",
            ),
            (false, false) => (
                Security::Paper,
                &["incident"][..],
                "each area's incident only; this leaves out the loss of a pole, the trip of units and other plant, and \
                 the lags of real governors",
            ),
        };
        let exposures: Vec<_> = days.iter().flat_map(exposures).collect();
        let named = |is_meant: fn(&AreaSummary) -> bool| {
            areas
                .iter()
                .filter(|(_, area)| is_meant(area))
                .map(|(name, _)| name.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        let (broken, unlimited) = (named(AreaSummary::breaks_a_limit), named(|area| area.frequency.is_none()));
        let (verdict, mut statement) = if areas.values().all(|area| area.frequency.is_none()) {
            (SecurityVerdict::NotAssessed, "not assessed: no area has frequency limits".into())
        } else if !broken.is_empty() {
            (SecurityVerdict::NotSecure, format!("over a limit in {broken}, simulated for {covered}"))
        } else if let Some(worst) = exposures.iter().max_by(|a, b| a.deviation_hz.total_cmp(&b.deviation_hz)) {
            let ExposureSummary { area, link, time, deviation_hz, .. } = worst;
            let exposure =
                format!("the loss of a pole of {link} takes {area} {deviation_hz:.3} Hz off nominal at {time}");
            (SecurityVerdict::Exposed, format!("exposed: {exposure}; within limits for {covered}"))
        } else if level == Security::Paper {
            (SecurityVerdict::WithinLimits, format!("within limits for {covered}"))
        } else {
            (SecurityVerdict::Secure, format!("secure against {covered}"))
        };
        if verdict != SecurityVerdict::NotAssessed && !unlimited.is_empty() {
            statement = format!("{statement}; no limits in {unlimited}");
        }
        let events = events.iter().map(|&kind| kind.into()).collect();
        Self { level, events, verdict, statement, assumptions: assumptions(days), exposures }
    }
}
