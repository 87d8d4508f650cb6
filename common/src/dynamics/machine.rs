//! A unit's governor and turbine as they are built, for `security = "full"`.
//!
//! ```text
//! steam or gas   dip → deadband → droop → lag → valve limit → reheater
//! hydro          dip → deadband → droop → transient droop → gate limit → lag → water column
//! ```
//!
//! The first is TGOV1, and the second HYGOV. A reheater and a transient droop are both (1 + F·T·s) / (1 + T·s).

use serde::{Deserialize, Serialize};

use super::within;

/// A gate passes at least this share of its full flow at the start, and half of that at any time.
pub(super) const LEAST_FLOW: f64 = 0.1;

/// What a governor's lag and a hydro unit's water time are taken to be where none is stated. Both are slower than most.
pub const TYPICAL_LAG_S: f64 = 0.4;
pub const TYPICAL_WATER_S: f64 = 1.5;

/// Which of those figures stand in for some that are not stated.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Assumed {
    pub governor_lag: bool,
    pub water_time: bool,
}

/// How a unit follows the frequency. A time of zero leaves its stage out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct GovernorModel {
    pub deadband_hz: f64,
    pub lag_s: f64,
    /// F, the share that acts at once, and T.
    pub fraction: f64,
    pub turbine_s: f64,
    /// At full flow.
    pub water_s: f64,
}

/// A responding unit, or several that are alike.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    pub drive: GovernorModel,
    /// In MW/Hz.
    pub gain: f64,
    pub room_up_mw: f64,
    pub room_down_mw: f64,
    /// These two set the flow in a water column.
    pub output_mw: f64,
    pub size_mw: f64,
}

impl GovernorModel {
    /// One that follows with this lag alone, as a converter does.
    pub fn lagging(lag_s: f64) -> Self {
        Self { lag_s, fraction: 1.0, ..Self::default() }
    }

    /// The part of a dip that is beyond the deadband.
    pub fn beyond_deadband_hz(&self, dip_hz: f64) -> f64 {
        dip_hz - within(dip_hz, -self.deadband_hz, self.deadband_hz)
    }
}

impl Machine {
    /// One that acts at once and stops at its reserve, which is by deviation.
    pub fn inverter(gain: f64, [room_up_mw, room_down_mw]: [f64; 2]) -> Self {
        Self { drive: GovernorModel::lagging(0.0), gain, room_up_mw, room_down_mw, output_mw: 0.0, size_mw: 0.0 }
    }

    /// A share of it.
    pub fn times(self, share: f64) -> Self {
        Self {
            drive: self.drive,
            gain: share * self.gain,
            room_up_mw: share * self.room_up_mw,
            room_down_mw: share * self.room_down_mw,
            output_mw: share * self.output_mw,
            size_mw: share * self.size_mw,
        }
    }

    /// What it adds once a dip has lasted.
    pub fn steady_mw(&self, dip_hz: f64) -> f64 {
        within(self.gain * self.drive.beyond_deadband_hz(dip_hz), -self.room_down_mw, self.room_up_mw)
    }

    pub(super) fn flow_mw(&self) -> f64 {
        self.output_mw.max(LEAST_FLOW * self.size_mw)
    }

    /// Its time constants, without the stages that it lacks.
    pub(super) fn lags_s(&self) -> impl Iterator<Item = f64> {
        let water_s = self.drive.water_s * self.flow_mw() / self.size_mw;
        [self.drive.lag_s, self.drive.turbine_s, water_s].into_iter().filter(|&lag_s| lag_s > 0.0)
    }

    /// Joins those that are alike, so that others can be told of them. They reach their limits within `step_hz` of each other, or
    /// beyond `most_hz`.
    pub fn pooled(machines: impl IntoIterator<Item = Self>, step_hz: f64, most_hz: f64) -> Vec<Self> {
        let mut pools: Vec<([f64; 2], Self)> = Vec::new();
        for one in machines.into_iter().filter(|one| one.gain > 0.0) {
            let hz = [one.room_up_mw, one.room_down_mw].map(|mw| (mw / one.gain).min(most_hz));
            let band = hz.map(|hz| (hz / step_hz + 1e-6).floor());
            let one = Self { room_up_mw: one.gain * hz[0], room_down_mw: one.gain * hz[1], ..one };
            match pools.iter_mut().find(|(own, pool)| *own == band && pool.drive == one.drive) {
                Some((_, pool)) => {
                    (pool.gain, pool.output_mw, pool.size_mw) =
                        (pool.gain + one.gain, pool.output_mw + one.output_mw, pool.size_mw + one.size_mw);
                    (pool.room_up_mw, pool.room_down_mw) =
                        (pool.room_up_mw + one.room_up_mw, pool.room_down_mw + one.room_down_mw);
                }
                None => pools.push((band, one)),
            }
        }
        let anonymous =
            |pool: Self| if pool.drive.water_s > 0.0 { pool } else { Self { output_mw: 0.0, size_mw: 0.0, ..pool } };
        pools.into_iter().map(|(_, pool)| anonymous(pool)).collect()
    }
}
