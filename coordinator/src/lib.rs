//! The coordinator: agrees link flows and shared reserve among agents whose data it never sees.

#![forbid(unsafe_code)]

mod agents;
mod algorithm;
mod publication;

pub use agents::deployment::{Decouple, Deployment, Role};
pub use algorithm::joined::{Beside, Concluded, clear_joined};
pub use algorithm::subproblem::{Abilities, Exposure, Reply, Simulator, Subproblem};
pub use publication::archive::{Archived, archived};
pub use publication::clearing::Coordinator;
pub use publication::dry_run::{Trial, Verdict, dry_run};
pub use publication::metrics::metrics;
