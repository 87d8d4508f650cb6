//! What needs every area's data: whole runs on one machine, the central solve, and
//! comparisons of runs.

#![forbid(unsafe_code)]

mod bench;
mod central;
mod compare;
mod embedded;
mod entsoe;
mod export;
mod run;
mod saving;
mod split;
mod status;
mod support_value;

pub use bench::{measure, require_room_for_benchmark, write_benchmark};
pub use compare::{Comparison, Figure, Metric, compare};
pub use entsoe::entsoe_documents;
pub use run::{Islanding, Run};
pub use saving::require_apart;
pub use split::{Split, split};
pub use status::{Holding, RevisionState, holdings};
pub use support_value::{SupportValue, value_support};
pub use tieline_report::write as write_report;
pub use tieline_report::{Benchmark, Contestant, Entry, Point};
