//! The fast products that operators buy against a deviation of frequency.

use serde::{Deserialize, Serialize};

use super::{Deviation, within};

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

/// The way in which a product moves its power: `up` against a fall of frequency, and `down` against a rise.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    #[default]
    Up,
    Down,
    Both,
}

crate::spelled_as_in_files!(Direction);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct FastReserve {
    pub activation: Activation,
    #[serde(default, skip_serializing_if = "Direction::is_up")]
    pub direction: Direction,
    pub volume_mw: f64,
}

impl Direction {
    fn is_up(&self) -> bool {
        *self == Self::Up
    }

    pub fn opposes(self, deviation: Deviation) -> bool {
        matches!((self, deviation), (Self::Both, _) | (Self::Up, Deviation::Fall) | (Self::Down, Deviation::Rise))
    }
}

impl FastReserve {
    /// One that works against a fall alone.
    pub fn upward(activation: Activation, volume_mw: f64) -> Self {
        Self { activation, direction: Direction::Up, volume_mw }
    }

    pub fn is_same_product(&self, other: &Self) -> bool {
        self.activation == other.activation && self.direction == other.direction
    }

    /// What it adds once a dip has lasted.
    pub fn steady_mw(&self, dip_hz: f64) -> f64 {
        let deviation = Deviation::after(dip_hz);
        if !self.direction.opposes(deviation) {
            return 0.0;
        }
        deviation.sign() * self.volume_mw * self.activation.steady_share(dip_hz.abs())
    }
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

    /// How long it delivers, if it ends.
    pub fn duration_s(&self) -> Option<f64> {
        match self {
            Self::Step(step) => step.duration_s,
            Self::Ramp(_) => None,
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
