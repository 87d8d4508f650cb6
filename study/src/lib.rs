//! What needs every area's data: whole runs on one machine, the central solve, and the checks and
//! comparisons of results.

#![forbid(unsafe_code)]

mod bench;
mod case;
mod central;
mod compare;
mod embedded;
mod entsoe;
mod events;
mod export;
mod inputs;
mod results;
mod run;
mod saving;
mod settle;
mod split;
mod status;
mod traces;
mod verify;

pub use bench::{measure, require_room_for_benchmark, write_benchmark};
pub use case::Case;
pub use compare::{Comparison, Figure, Metric, compare};
pub use entsoe::entsoe_documents;
pub use results::Results;
pub use run::{Islanding, Run};
pub use saving::require_apart;
pub use settle::{Item, Payment, Role, Settlement, SupportValue, settle, value_support};
pub use split::{Split, split};
pub use status::{Holding, Standing, holdings};
pub use tieline_report::write as write_report;
pub use tieline_report::{Benchmark, Contestant, Entry, Point};
pub use traces::{Traces, simulate};
pub use verify::{Finding, Verdict, verify};
