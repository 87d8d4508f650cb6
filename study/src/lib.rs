//! What needs every area's data: whole runs on one machine, the central solve, and the checks and
//! comparisons of results.

#![forbid(unsafe_code)]

mod bench;
mod case;
mod central;
mod compare;
mod embedded;
mod events;
mod export;
mod results;
mod run;
mod traces;
mod verify;

pub use bench::{Benchmark, Contestant, Entry, Point, measure};
pub use case::Case;
pub use compare::{Comparison, Figure, Metric, compare};
pub use results::Results;
pub use run::{Run, require_apart};
pub use traces::{Traces, simulate};
pub use verify::{Finding, Verdict, verify};
