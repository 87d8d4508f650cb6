//! A run's outcome for Prometheus. A coordinator is a job, so it leaves a file instead of serving a port.

use jiff::Timestamp;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use tieline_results::{Status, Summary};

/// The metrics of a run that has just ended, with its summary if it has one.
pub fn metrics(summary: Option<&Summary>, deadline: Option<Timestamp>) -> String {
    let mut gauges = vec![
        ("success", "Whether the last run wrote a schedule", f64::from(summary.is_some())),
        ("ended_timestamp_seconds", "When it ended", Timestamp::now().as_second() as f64),
        (
            "late",
            "Whether that was after its deadline",
            f64::from(deadline.is_some_and(|time| Timestamp::now() > time)),
        ),
    ];
    if let Some(summary) = summary {
        let of_days =
            |count: fn(&tieline_results::DaySummary) -> u64| summary.days.iter().map(count).sum::<u64>() as f64;
        gauges.extend([
            (
                "converged",
                "Whether it proved the gap that was asked for",
                f64::from(summary.status == Status::Converged),
            ),
            ("cost", "Its total cost", summary.total_cost),
            ("wall_seconds", "How long it took", summary.wall_seconds),
            ("decoupled_areas", "Areas that it went on without", summary.decoupled.len() as f64),
            ("undelivered", "Days of areas that have not confirmed", of_days(|day| day.undelivered.len() as u64)),
            ("rounds", "Its rounds of calls", of_days(|day| day.traffic.rounds)),
        ]);
        gauges.extend(summary.gap.map(|gap| ("gap", "Its proven gap", gap)));
    }
    let (mut registry, mut text) = (Registry::with_prefix("tieline_clearing"), String::new());
    gauges.into_iter().for_each(|(name, help, value)| registry.register(name, help, ConstGauge::new(value)));
    prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes any text");
    text
}
