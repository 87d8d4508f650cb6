//! Checking results from the files alone.
//!
//! Nothing here comes from the optimisation model: each rule is stated again on plain numbers, so
//! that a mistake in the model shows as a violation.

mod costs;
mod frequency;
mod full;
mod joined_grid;
mod links;
mod network;
mod payments;
mod power_flow;
mod power_shifts;
mod prices;
mod spinning;
mod storage;
mod units;

use std::fmt;

use serde::Serialize;
use tieline_common::market::Security;

use crate::Results;

/// What rounding in a file may amount to.
const MW: Unit = Unit("MW", 2e-3);
const MWH: Unit = Unit("MWh", 1e-2);
const HZ: Unit = Unit("Hz", 1e-4);
const HOURS: Unit = Unit("h", 1e-6);
/// For a rule that is kept or broken, with nothing in between.
const PERIODS: Unit = Unit("period", 0.0);

/// A unit's name and the excess that is let pass.
#[derive(Debug, Clone, Copy)]
struct Unit(&'static str, f64);

/// A rule that is broken in one place.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub rule: &'static str,
    /// Empty for what concerns the whole market.
    pub area: String,
    pub time: String,
    pub object: String,
    /// By how much; `None` if without limit.
    pub size: Option<f64>,
    pub unit: &'static str,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place: Vec<&str> = [&self.time, &self.area, &self.object]
            .into_iter()
            .map(String::as_str)
            .filter(|part| !part.is_empty())
            .collect();
        write!(f, "{}: {}", place.join(" "), self.rule)?;
        match self.size {
            _ if self.unit == PERIODS.0 => Ok(()),
            Some(size) => write!(f, ", by {size:.4} {}", self.unit),
            None => write!(f, ", without limit"),
        }
    }
}

#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Broken rules that the clearing undertook to keep.
    pub violations: Vec<Finding>,
    /// Frequency limits that are passed where the clearing did not limit them: after the loss of a
    /// pole without `secure_pole_loss`, and under `no-limits`.
    pub exposures: Vec<Finding>,
    /// Wrong prices in results that do not claim exact ones, such as those of the first release, and what could
    /// not be checked without the results of other members.
    pub warnings: Vec<Finding>,
    /// The level that the schedule was judged at.
    pub security: Security,
    pub periods: usize,
    pub simulations: usize,
    /// Recomputed from the schedule.
    pub total_cost: f64,
}

/// An object in one period.
#[derive(Clone, Copy)]
struct Place<'a> {
    area: Option<usize>,
    period: Option<usize>,
    object: &'a str,
}

impl<'a> Place<'a> {
    fn new(area: usize, period: usize, object: &'a str) -> Self {
        Self { area: Some(area), period: Some(period), object }
    }
}

struct Audit<'a> {
    results: &'a Results,
    verdict: Verdict,
}

impl Audit<'_> {
    fn finding(&self, rule: &'static str, place: Place, excess: f64, Unit(unit, tolerance): Unit) -> Option<Finding> {
        (excess > tolerance || excess.is_nan()).then(|| Finding {
            rule,
            area: place.area.map_or(String::new(), |area| self.results.market.areas[area].clone()),
            time: place.period.map_or(String::new(), |period| self.results.label(period)),
            object: place.object.into(),
            size: Some(excess).filter(|excess| excess.is_finite()),
            unit,
        })
    }

    /// Notes a violation if `excess` is above zero.
    fn limit(&mut self, rule: &'static str, place: Place, excess: f64, unit: Unit) {
        self.verdict.violations.extend(self.finding(rule, place, excess, unit));
    }

    fn forbid(&mut self, rule: &'static str, place: Place, broken: bool) {
        self.limit(rule, place, f64::from(broken), PERIODS);
    }
}

fn check_ids(audit: &mut Audit, area: usize) {
    let results = audit.results;
    for period in
        results.periods_of(area).filter(|&period| results.periods[period].1 == 0 && results.takes_part(area, period))
    {
        let day = results.periods[period].0;
        let differs = results.areas[area].schedules.get(day) != results.summary.days[day].schedule.as_ref();
        audit.forbid("its files are of another schedule than the summary's", Place::new(area, period, ""), differs);
    }
}

/// What shows that the results are those of another case: supply that does not meet its demand, and costs that are not its own.
pub(crate) fn misfits(results: &Results) -> Vec<Finding> {
    let mut audit = Audit { results, verdict: Verdict::default() };
    for area in (0..results.areas.len()).filter(|&area| !results.periods_of(area).is_empty()) {
        network::check_supply(&mut audit, area);
    }
    costs::check(&mut audit);
    audit.verdict.violations
}

/// Whether the stored state is the one that the schedule leaves, and not one that was corrected by hand.
pub fn ends_in_its_state(results: &Results) -> bool {
    let mut audit = Audit { results, verdict: Verdict::default() };
    for area in (0..results.areas.len()).filter(|&area| !results.periods_of(area).is_empty()) {
        units::check(&mut audit, area);
        storage::check(&mut audit, area);
    }
    audit.verdict.violations.is_empty()
}

pub fn verify(results: &Results) -> Verdict {
    let security = results.judged_at();
    let mut audit =
        Audit { results, verdict: Verdict { security, periods: results.periods.len(), ..Verdict::default() } };
    for area in (0..results.areas.len()).filter(|&area| !results.periods_of(area).is_empty()) {
        check_ids(&mut audit, area);
        units::check(&mut audit, area);
        spinning::check(&mut audit, area);
        storage::check(&mut audit, area);
        network::check(&mut audit, area);
        match results.market.is_full() {
            true => full::check_reserves(&mut audit, area),
            false => frequency::check_shares(&mut audit, area),
        }
        frequency::check_blocks(&mut audit, area);
        match results.is_judged_full() {
            true => full::check_events(&mut audit, area),
            false => frequency::check_closed_form(&mut audit, area),
        }
        full::check_products(&mut audit, area);
        full::check_rules(&mut audit, area);
    }
    links::check(&mut audit);
    links::check_ramps(&mut audit);
    frequency::simulate(&mut audit);
    costs::check(&mut audit);
    prices::check(&mut audit);
    payments::check(&mut audit);
    audit.verdict
}
