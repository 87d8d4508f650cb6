//! The coordinator: agrees link flows and shared reserve among agents whose data it never sees.

#![forbid(unsafe_code)]

mod agents;
mod algorithm;
mod publication;

pub use agents::deployment::{Decouple, Deployment, Role};
pub use algorithm::primal::dive::{Diver, Fractional};
pub use algorithm::primal::first::{first_commit, is_good_start};
pub use algorithm::primal::projection::Projection;
pub use algorithm::primal::security::until_secure;
pub use publication::archive::{Archived, archived};
pub use publication::clearing::Coordinator;
pub use publication::dry_run::{Trial, Verdict, dry_run};
pub use publication::metrics::metrics;
