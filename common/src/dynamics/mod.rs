//! The physics of frequency: its closed forms, what areas disclose of it, and its simulation.

mod bank;
pub mod frequency;
mod integration;
pub mod machine;
pub mod product;
pub mod response;
pub mod simulator;

/// `value` within its limits. Unlike `min` and `max`, this compiles to two instructions.
fn within(value: f64, least: f64, most: f64) -> f64 {
    let value = if value > most { most } else { value };
    if value < least { least } else { value }
}
