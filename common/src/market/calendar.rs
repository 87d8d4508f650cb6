//! Delivery days, their periods, and blocks of periods on the local clock.

use std::ops::Range;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp, Zoned};

use crate::market::Market;

/// The periods of one clearing: a delivery day, then any look-ahead.
#[derive(Debug, Clone)]
pub struct Horizon {
    day: Date,
    starts: Vec<Zoned>,
    delivered: usize,
    period: SignedDuration,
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

impl Horizon {
    pub fn new(market: &Market, day: Date, look_ahead_periods: usize) -> Result<Self, OutsideCalendar> {
        let period = SignedDuration::from_mins(i64::from(market.period_minutes));
        let step = (market.commitment_minutes / market.period_minutes) as usize;
        let build = || {
            let mut next = day.to_zoned(market.timezone.clone()).ok()?;
            let end = market.clearings(Some(day)).nth(1)?.to_zoned(market.timezone.clone()).ok()?;
            let minutes = market.horizon_minutes.map_or(next.duration_until(&end).as_mins(), i64::from);
            let delivered = (minutes / period.as_mins()) as usize;
            let mut starts = Vec::new();
            for _ in 0..delivered + look_ahead_periods {
                starts.push(next.clone());
                next = next.checked_add(period).ok()?;
            }
            (delivered > 0).then_some(Self { day, starts, delivered, period, step })
        };
        build().ok_or(OutsideCalendar(day))
    }

    /// The day with up to `hours` of look-ahead, cut short where the data ends.
    pub fn looking_ahead(market: &Market, day: Date, hours: u32, data_end: Timestamp) -> Result<Self, OutsideCalendar> {
        let spare_minutes = Self::new(market, day, 0)?.span().end.duration_until(data_end).as_mins();
        let minutes = spare_minutes.clamp(0, i64::from(hours) * 60);
        Self::new(market, day, (minutes / i64::from(market.period_minutes)) as usize)
    }

    /// The same time in hours, if its periods are shorter and make up whole hours of the clock.
    pub fn in_hours(&self) -> Option<Self> {
        let per_hour = self.periods_in(1.0);
        let starts: Vec<Zoned> = self.starts.iter().step_by(per_hour).cloned().collect();
        let is_whole = self.periods().is_multiple_of(per_hour) && self.delivered.is_multiple_of(per_hour);
        let (delivered, period) = (self.delivered / per_hour, SignedDuration::from_hours(1));
        let fits = per_hour > 1 && is_whole && starts.iter().all(|start| start.minute() == 0);
        fits.then_some(Self { day: self.day, starts, delivered, period, step: 1 })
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

    /// The length of one period.
    pub fn hours(&self) -> f64 {
        self.period.as_secs_f64() / 3600.0
    }

    /// The periods that it takes to fill `hours`.
    pub fn periods_in(&self, hours: f64) -> usize {
        (hours / self.hours() - 1e-9).ceil().max(0.0) as usize
    }

    pub fn start(&self, period: usize) -> &Zoned {
        &self.starts[period]
    }

    pub fn label(&self, period: usize) -> String {
        rfc3339(self.start(period))
    }

    pub fn interval(&self, period: usize) -> Range<Timestamp> {
        let start = self.starts[period].timestamp();
        start..start + self.period
    }

    pub fn span(&self) -> Range<Timestamp> {
        self.interval(0).start..self.interval(self.periods() - 1).end
    }

    /// The periods that share their commitment with `period`.
    pub fn step_of(&self, period: usize) -> Range<usize> {
        let first = period - period % self.step;
        first..self.periods().min(first + self.step)
    }

    /// The steps of commitment that make up `periods`, each cut short to lie within them.
    pub fn steps(&self, periods: Range<usize>) -> Vec<Range<usize>> {
        let firsts = periods.clone().filter(|&t| t == periods.start || t.is_multiple_of(self.step));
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
