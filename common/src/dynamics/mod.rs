//! The physics of frequency: its closed forms, what areas disclose of it, and its simulation.

pub mod frequency;
pub mod response;
pub mod simulator;
