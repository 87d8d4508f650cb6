//! The profiles that an area's tables use, each in the unit of its use.

use std::ops::Range;
use std::sync::Arc;

use jiff::Timestamp;
use tieline_common::market::calendar::{Horizon, rfc3339};
use tieline_input::Fault;

use super::series::Series;

/// A figure that is the same in all periods, or follows a profile.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Figure {
    Fixed(f64),
    Profile(usize),
}

#[derive(Debug, Clone, Default)]
pub struct Profiles {
    /// Each with the figure by which it is divided.
    pub(super) used: Vec<(Arc<Series>, f64)>,
    /// The largest that each ever is in size.
    pub(super) peaks: Vec<f64>,
    /// The one that each [cell](super::catalogue::cell_key) names.
    pub(super) cells: std::collections::HashMap<String, usize>,
    pub(super) span: Range<Timestamp>,
    /// The places of the rows at which that begins and ends.
    pub(super) edges: Vec<Fault>,
}

impl Profiles {
    /// The time that all of them cover.
    pub fn span(&self) -> Range<Timestamp> {
        self.span.clone()
    }

    /// Every profile's name and its values over a horizon that it covers, as text.
    pub(crate) fn excerpt(&self, horizon: &Horizon) -> String {
        let line = |(at, (series, _)): (usize, &(Arc<Series>, f64))| {
            let values: Vec<f64> = (0..horizon.periods()).map(|t| self.mean(at, horizon.interval(t))).collect();
            format!("{}={}\n", series.header.written, serde_json::json!(values))
        };
        self.used.iter().enumerate().map(line).collect()
    }

    pub fn require_cover(&self, horizon: &Horizon) -> Result<(), Fault> {
        let early = horizon.span().start < self.span.start;
        if !early && horizon.span().end <= self.span.end {
            return Ok(());
        }
        let [start, end] =
            [self.span.start, self.span.end].map(|time| rfc3339(&time.to_zoned(horizon.start(0).time_zone().clone())));
        let cause = format!("day {} is outside the profiles, which run from {start} to {end}", horizon.day());
        Err(Fault { cause, ..self.edges[usize::from(!early)].clone() })
    }

    /// A profile's mean over an interval that it covers. NaN where one that may have blanks has one.
    pub(super) fn mean(&self, profile: usize, interval: Range<Timestamp>) -> f64 {
        let (series, divisor) = &self.used[profile];
        series.mean(interval) / divisor
    }

    pub(super) fn value(&self, figure: Figure, horizon: &Horizon, period: usize) -> f64 {
        match figure {
            Figure::Fixed(value) => value,
            Figure::Profile(profile) => self.mean(profile, horizon.interval(period)),
        }
    }

    /// The same for one that may be absent, or blank in this period.
    pub(super) fn given(&self, figure: Option<Figure>, horizon: &Horizon, period: usize) -> Option<f64> {
        figure.map(|figure| self.value(figure, horizon, period)).filter(|value| !value.is_nan())
    }
}
