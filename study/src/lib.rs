//! What needs every area's data: whole runs on one machine, the central solve, and the checks and
//! comparisons of results.

#![forbid(unsafe_code)]

mod case;
mod central;
mod embedded;
mod run;

pub use case::Case;
pub use run::Run;
