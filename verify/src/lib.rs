//! A case with its stored results: their checks, their simulation and their payments.
//!
//! Nothing here uses the model of the clearing, so it can catch that model's mistakes.

#![forbid(unsafe_code)]

mod case;
mod checks;
mod events;
pub mod inputs;
mod results;
mod settle;
mod traces;

pub use case::Case;
pub use checks::{Finding, Verdict, ends_in_its_state, verify};
pub use events::Event;
pub use results::Results;
pub use settle::{Item, Payment, Role, Settlement, settle};
pub use traces::{Traces, simulate};
