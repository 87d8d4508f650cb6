//! The physics of frequency: its closed forms, what areas disclose of it, and its simulation.

mod bank;
pub mod frequency;
mod integration;
pub mod machine;
pub mod product;
pub mod response;
pub mod simulator;
pub mod tangent;

/// The way in which an event moves the frequency.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Deviation {
    Fall,
    Rise,
}

impl Deviation {
    /// In the order of every pair of figures that is by deviation.
    pub const BOTH: [Self; 2] = [Self::Fall, Self::Rise];

    /// That after a loss of supply, or of demand if `loss_mw` is negative.
    pub fn after(loss_mw: f64) -> Self {
        if loss_mw < 0.0 { Self::Rise } else { Self::Fall }
    }

    /// The sign of its dip, and of the loss that causes it.
    pub fn sign(self) -> f64 {
        if self == Self::Fall { 1.0 } else { -1.0 }
    }
}

/// `value` within its limits. Unlike `min` and `max`, this compiles to two instructions.
fn within(value: f64, least: f64, most: f64) -> f64 {
    let value = if value > most { most } else { value };
    if value < least { least } else { value }
}
