//! How far a clearing looks beyond its day, and in what periods.

use jiff::Timestamp;

use super::Market;

/// A longer period would blur the shape of a day.
const LONGEST_PERIOD_MINUTES: u32 = 240;

/// The periods that are optimised but not delivered.
#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct LookAhead {
    pub periods: usize,
    /// Their length, where that is not the market's.
    pub minutes: Option<u32>,
}

/// What an area asks of a look-ahead.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Foresight {
    /// As far as its minimum times, ramps and stores reach.
    pub hours: u32,
    /// As many as its fleet can afford.
    pub most_periods: u32,
}

impl LookAhead {
    /// In the market's own periods.
    pub fn of_hours(market: &Market, hours: u32) -> Self {
        Self { periods: (hours * 60 / market.period_minutes) as usize, minutes: None }
    }

    /// As far as any area asks, in periods that all can afford. Those are hours at the least.
    pub fn fitted(market: &Market, areas: &[Foresight]) -> Self {
        let needed_minutes = 60 * areas.iter().map(|area| area.hours).max().unwrap_or(0);
        if needed_minutes == 0 || market.horizon_minutes.is_some() {
            return Self::default();
        }
        let most_periods = areas.iter().map(|area| area.most_periods).min().unwrap_or(1).max(1);
        let shortest = market.commitment_minutes.max(60);
        let times = needed_minutes.div_ceil(shortest * most_periods).min(LONGEST_PERIOD_MINUTES / shortest).max(1);
        let minutes = times * shortest;
        Self { periods: needed_minutes.div_ceil(minutes).min(most_periods) as usize, minutes: Some(minutes) }
    }

    pub fn period_minutes(self, market: &Market) -> u32 {
        self.minutes.unwrap_or(0).max(market.period_minutes)
    }

    /// The part that lies between the end of a day and the end of the data.
    pub fn cut_short(self, market: &Market, day_end: Timestamp, data_end: Timestamp) -> Self {
        let spare = day_end.duration_until(data_end).as_mins().max(0) / i64::from(self.period_minutes(market));
        Self { periods: self.periods.min(spare as usize), ..self }
    }
}
