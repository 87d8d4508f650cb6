//! DC power flow and contingency analysis on sparse factors. Buses and branches are positions.

#![forbid(unsafe_code)]

mod contingency;
mod factorisation;
mod graph;
mod power_flow;

pub use contingency::{ContingencyAnalysis, Overflow};
pub use factorisation::{Factorisation, Singular};
pub use graph::Graph;
pub use power_flow::{Branch, PowerFlow};
