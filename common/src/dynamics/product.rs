//! The fast products that operators buy against a fall of frequency.

use serde::{Deserialize, Serialize};

use super::within;

/// A larger figure is a frequency, and no deviation from one.
pub const MOST_DEVIATION_HZ: f64 = 10.0;

/// All at once, `delay_s` after the dip has reached `trigger_hz`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Step {
    pub trigger_hz: f64,
    pub delay_s: f64,
    /// How long it lasts, if it is not sustained.
    pub duration_s: Option<f64>,
}

/// From nothing at the deadband, through a share at the knee, to all at `full_hz`, behind a lag.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Ramp {
    pub deadband_hz: f64,
    pub knee_hz: f64,
    pub knee_share: f64,
    pub full_hz: f64,
    pub lag_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Activation {
    Step(Step),
    Ramp(Ramp),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FastReserve {
    pub activation: Activation,
    pub volume_mw: f64,
}

impl Step {
    /// The share of the time from `start_s` on, over `length_s`, in which it delivers.
    pub(super) fn share(&self, triggered_s: Option<f64>, start_s: f64, length_s: f64) -> f64 {
        let Some(on_s) = triggered_s.map(|seconds| seconds + self.delay_s) else { return 0.0 };
        let off_s = on_s + self.duration_s.unwrap_or(f64::INFINITY);
        (off_s.min(start_s + length_s) - on_s.max(start_s)).max(0.0) / length_s
    }
}

impl Ramp {
    pub(super) fn share(&self, dip_hz: f64) -> f64 {
        let along = |from_hz: f64, to_hz: f64| within((dip_hz - from_hz) / (to_hz - from_hz).max(1e-9), 0.0, 1.0);
        self.knee_share * along(self.deadband_hz, self.knee_hz)
            + (1.0 - self.knee_share) * along(self.knee_hz, self.full_hz)
    }
}

impl Activation {
    pub(crate) fn is_sound(&self) -> bool {
        match *self {
            Self::Step(Step { trigger_hz, delay_s, duration_s }) => [trigger_hz, delay_s, duration_s.unwrap_or(0.0)]
                .iter()
                .all(|figure| (0.0..f64::INFINITY).contains(figure)),
            Self::Ramp(Ramp { deadband_hz, knee_hz, knee_share, full_hz, lag_s }) => {
                [0.0, deadband_hz, knee_hz, full_hz, MOST_DEVIATION_HZ].is_sorted()
                    && (0.0..=1.0).contains(&knee_share)
                    && (0.0..f64::INFINITY).contains(&lag_s)
            }
        }
    }

    /// The share that is delivered for as long as a dip lasts.
    pub fn steady_share(&self, dip_hz: f64) -> f64 {
        match self {
            Self::Step(step) => f64::from(step.duration_s.is_none() && dip_hz >= step.trigger_hz),
            Self::Ramp(ramp) => ramp.share(dip_hz),
        }
    }
}
