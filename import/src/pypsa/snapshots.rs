//! From snapshots and their weightings to periods of one length.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tieline_common::market::Market;
use tieline_input::{Fault, instant};

use super::component::Network;
use crate::system::{Series, System};

/// Each of PyPSA's weightings, over the length of a period.
pub(super) struct Weights {
    pub costs: Series,
    pub stores: Series,
    pub generators: Series,
}

impl Weights {
    pub fn mean_of_stores(&self) -> f64 {
        self.stores.mw().sum::<f64>() / self.stores.mw().count() as f64
    }
}

pub(super) fn read(network: &Network, system: &mut System) -> Option<Weights> {
    let refuse = |cause: &str| {
        network.findings.add(Fault::in_file(network.path, cause));
        None
    };
    let Some(frame) =
        network.frames.get("snapshots").filter(|frame| frame.rows > 0 && network.frames.contains_key("buses"))
    else {
        return refuse("has no snapshots or no buses, so it is no network that PyPSA exported");
    };
    if frame.columns.contains_key("timestep") || network.frames.keys().any(|table| table.starts_with("scenario")) {
        return refuse("has investment periods or scenarios, and cannot be imported; export one of them alone");
    }
    system.periods = frame.rows;
    let weighting = |column: &str| {
        let given = |t: usize| {
            [column, "weightings"]
                .map(|column| frame.number(t, column, network.findings))
                .into_iter()
                .find(|one| !one.is_nan())
        };
        Series::new((0..frame.rows).map(|t| given(t).unwrap_or(f64::NAN)))
    };
    let column = if frame.columns.contains_key("snapshot") { "snapshot" } else { "name" };
    let time = |t: usize| {
        Some(frame.text(t, column))
            .filter(|text| text.parse::<f64>().is_err())
            .and_then(|text| instant(&text, &TimeZone::UTC).ok())
    };
    let times: Vec<Timestamp> = (0..frame.rows).map(time).collect::<Option<_>>().unwrap_or_default();
    let mut steps: Vec<f64> =
        times.windows(2).map(|pair| pair[0].duration_until(pair[1]).as_secs_f64() / 3600.0).collect();
    let leap_day = missing_leap_day(&times, &steps);
    steps.retain(|&hours| leap_day.is_none() || hours <= 24.0);
    let steps = Series::new(steps);
    let as_period = |hours: &Series| {
        Market::PERIOD_MINUTES
            .into_iter()
            .find(|&minutes| hours.most() > 0.0 && hours.is_always(f64::from(minutes) / 60.0))
    };
    (system.start, system.period_minutes) =
        (times.first().copied(), as_period(&steps).or_else(|| as_period(&weighting("stores"))).unwrap_or(60));
    if times.len() > 1 && as_period(&steps).is_none() {
        system.notes.remark(format!(
            "the snapshots became periods of {} minutes that follow each other from the first",
            system.period_minutes
        ));
    }
    let hours = system.hours();
    if let Some(first) = leap_day.filter(|_| as_period(&steps).is_some()) {
        system.gap = first..first + (24.0 / hours) as usize;
        system.periods += system.gap.len();
        system.notes.remark("the source leaves out 29 February, so that day has no demand and costs nothing");
    }
    let gap = system.gap.clone();
    let in_source = |t: usize| if t < gap.end { t.min(gap.start.max(1) - 1) } else { t - gap.len() };
    let weighting = |column: &str| {
        let given: Vec<f64> = weighting(column).mw().collect();
        Series::new((0..system.periods).map(|t| given[in_source(t)]))
    };
    let [costs, stores, generators] = ["objective", "stores", "generators"]
        .map(|column| weighting(column).map(|weight| if weight.is_nan() { 1.0 } else { weight } / hours));
    if stores.least() <= 0.0 || costs.least() < 0.0 || !(stores.most() + costs.most()).is_finite() {
        return refuse("has a snapshot weighting that is not positive and finite");
    } else if !costs.is_always(1.0) {
        system.notes.remark(
            "costs per MWh, and so prices, are PyPSA's times the objective's weighting over the period's hours",
        );
    }
    Some(Weights { costs, stores, generators })
}

/// The first snapshot after a 29 February that a network of more than a week leaves out, as weather years do.
fn missing_leap_day(times: &[Timestamp], steps_h: &[f64]) -> Option<usize> {
    let at = steps_h.iter().position(|&hours| hours > 24.0)?;
    let [before, after] = [at, at + 1].map(|at| times[at].to_zoned(TimeZone::UTC).date());
    let is_leap_day = (before.month(), before.day(), after.month(), after.day()) == (2, 28, 3, 1);
    let is_only = steps_h[at + 1..].iter().all(|&hours| hours <= 24.0);
    (is_leap_day && is_only && steps_h.iter().sum::<f64>() > 7.0 * 24.0).then_some(at + 1)
}
