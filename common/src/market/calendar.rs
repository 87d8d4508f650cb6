//! Delivery days, their periods, and blocks of periods on the local clock.

use std::ops::Range;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp, Zoned};

use crate::market::Market;
use crate::market::look_ahead::LookAhead;

/// The periods of one clearing: a delivery day, then any look-ahead.
#[derive(Debug, Clone)]
pub struct Horizon {
    day: Date,
    starts: Vec<Zoned>,
    delivered: usize,
    period: SignedDuration,
    /// That of the look-ahead. If it is longer, each is a step of commitment.
    later_period: SignedDuration,
    /// The periods for which a unit keeps its status.
    step: usize,
}

#[derive(Debug, thiserror::Error)]
#[error("day {0} is outside the calendar")]
pub struct OutsideCalendar(Date);

/// A time as results spell it: RFC 3339 with its offset.
pub fn rfc3339(time: &Zoned) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%S%:z").to_string()
}

/// The first and last day that lie wholly within `span`, if any does.
pub fn whole_days(market: &Market, span: &Range<Timestamp>) -> Option<(Date, Date)> {
    let before = span.start.checked_sub(SignedDuration::from_secs(1)).ok()?;
    let first = before.to_zoned(market.timezone.clone()).date().tomorrow().ok()?;
    let last = span.end.to_zoned(market.timezone.clone()).date().yesterday().ok()?;
    (first <= last).then_some((first, last))
}

fn hours_between(earlier: &Zoned, later: &Zoned) -> f64 {
    earlier.duration_until(later).as_secs_f64() / 3600.0
}

impl Horizon {
    /// The delivery day alone.
    pub fn new(market: &Market, day: Date) -> Result<Self, OutsideCalendar> {
        Self::looking_ahead(market, day, LookAhead::default())
    }

    pub fn looking_ahead(market: &Market, day: Date, look_ahead: LookAhead) -> Result<Self, OutsideCalendar> {
        let period = SignedDuration::from_mins(market.period_minutes.into());
        let later_period = SignedDuration::from_mins(look_ahead.period_minutes(market).into());
        let step = (market.commitment_minutes / market.period_minutes) as usize;
        let build = || {
            let mut next = day.to_zoned(market.timezone.clone()).ok()?;
            let end = market.clearings(Some(day)).nth(1)?.to_zoned(market.timezone.clone()).ok()?;
            let minutes = market.horizon_minutes.map_or(next.duration_until(&end).as_mins(), i64::from);
            let delivered = (minutes / period.as_mins()) as usize;
            let mut starts = Vec::new();
            for t in 0..delivered + look_ahead.periods {
                starts.push(next.clone());
                next = next.checked_add(if t < delivered { period } else { later_period }).ok()?;
            }
            (delivered > 0).then_some(Self { day, starts, delivered, period, later_period, step })
        };
        build().ok_or(OutsideCalendar(day))
    }

    pub fn look_ahead(&self) -> LookAhead {
        let minutes = (self.later_period > self.period).then(|| self.later_period.as_mins() as u32);
        LookAhead { periods: self.periods() - self.delivered, minutes }
    }

    /// The same without its look-ahead.
    pub fn delivery_day(&self) -> Self {
        Self { starts: self.starts[..self.delivered].to_vec(), ..*self }
    }

    /// How many periods have the market's own length. Any after them are coarse.
    fn fine_periods(&self) -> usize {
        if self.later_period > self.period { self.delivered } else { self.periods() }
    }

    pub fn is_coarse(&self, period: usize) -> bool {
        period >= self.fine_periods()
    }

    /// The same time in hours, if its periods are shorter and make up whole hours of the clock. Coarse ones stay as they are.
    pub fn in_hours(&self) -> Option<Self> {
        let (per_hour, hour) = (self.periods_in(1.0), SignedDuration::from_hours(1));
        let firsts = (0..self.periods()).filter(|&t| self.begins_hour(t));
        let starts: Vec<Zoned> = firsts.map(|t| self.starts[t].clone()).collect();
        let is_whole = self.fine_periods().is_multiple_of(per_hour) && self.delivered.is_multiple_of(per_hour);
        let fits = per_hour > 1 && is_whole && starts.iter().all(|start| start.minute() == 0);
        let (delivered, later_period) = (self.delivered / per_hour, self.later_period.max(hour));
        fits.then_some(Self { day: self.day, starts, delivered, period: hour, later_period, step: 1 })
    }

    /// The place of a period [in hours](Self::in_hours).
    pub fn hour_of(&self, period: usize) -> usize {
        period.min(self.fine_periods()) / self.periods_in(1.0) + period.saturating_sub(self.fine_periods())
    }

    /// Of figures by period, those that begin an hour.
    pub fn on_the_hour<T: Clone>(&self, values: &[T]) -> Vec<T> {
        values.iter().enumerate().filter(|(t, _)| self.begins_hour(*t)).map(|(_, value)| value.clone()).collect()
    }

    pub fn begins_hour(&self, period: usize) -> bool {
        self.is_coarse(period) || period.is_multiple_of(self.periods_in(1.0))
    }

    pub fn day(&self) -> Date {
        self.day
    }

    /// The number of periods, look-ahead included.
    pub fn periods(&self) -> usize {
        self.starts.len()
    }

    /// The number of periods in the delivery day.
    pub fn delivered(&self) -> usize {
        self.delivered
    }

    /// The length of a period of the delivery day.
    pub fn hours(&self) -> f64 {
        self.period.as_secs_f64() / 3600.0
    }

    /// That of any period.
    pub fn hours_of(&self, period: usize) -> f64 {
        self.hours_in(period..period + 1)
    }

    pub fn hours_in(&self, periods: Range<usize>) -> f64 {
        let delivered = periods.end.min(self.delivered).saturating_sub(periods.start);
        delivered as f64 * self.hours() + (periods.len() - delivered) as f64 * self.later_period.as_secs_f64() / 3600.0
    }

    /// The periods of the delivery day's length that it takes to fill `hours`.
    pub fn periods_in(&self, hours: f64) -> usize {
        (hours / self.hours() - 1e-9).ceil().max(0.0) as usize
    }

    /// The first period that starts at least `hours` after `period` does, or else the number of periods.
    pub fn after(&self, period: usize, hours: f64) -> usize {
        let is_within = |start: &Zoned| hours_between(&self.starts[period], start) < hours - 1e-9;
        period + self.starts[period..].partition_point(is_within)
    }

    /// The first period that starts less than `hours` before `period` does, or else that one itself.
    pub fn within(&self, period: usize, hours: f64) -> usize {
        self.starts[..period].partition_point(|start| hours_between(start, &self.starts[period]) >= hours - 1e-9)
    }

    pub fn start(&self, period: usize) -> &Zoned {
        &self.starts[period]
    }

    pub fn label(&self, period: usize) -> String {
        rfc3339(self.start(period))
    }

    pub fn interval(&self, period: usize) -> Range<Timestamp> {
        let start = self.starts[period].timestamp();
        start..start + if period < self.delivered { self.period } else { self.later_period }
    }

    pub fn span(&self) -> Range<Timestamp> {
        self.interval(0).start..self.interval(self.periods() - 1).end
    }

    /// The periods that share their commitment with `period`.
    pub fn step_of(&self, period: usize) -> Range<usize> {
        if self.is_coarse(period) {
            return period..period + 1;
        }
        let first = period - period % self.step;
        first..self.fine_periods().min(first + self.step)
    }

    /// The steps of commitment that make up `periods`, each cut short to lie within them.
    pub fn steps(&self, periods: Range<usize>) -> Vec<Range<usize>> {
        let firsts = periods.clone().filter(|&t| t == periods.start || t == self.step_of(t).start);
        firsts.map(|t| t..self.step_of(t).end.min(periods.end)).collect()
    }

    /// Blocks of `hours` on the local clock, counted from each midnight. A clock change lengthens
    /// or shortens the block it falls in; one-hour blocks stay one hour long.
    pub fn blocks(&self, hours: u32) -> Vec<Range<usize>> {
        let key = |start: &Zoned| (start.date(), start.hour() as u32 / hours, (hours == 1).then(|| start.offset()));
        let mut end = 0;
        let groups = self.starts.chunk_by(|a, b| key(a) == key(b));
        groups
            .map(|group| {
                end += group.len();
                end - group.len()..end
            })
            .collect()
    }
}
