//! The coordinator: agrees link flows and shared reserve among agents whose data it never sees.

#![forbid(unsafe_code)]

mod agents;
mod algorithm;
mod error;
mod outcome;
mod progress;
mod publication;
mod settings;

pub use agents::deployment::{Decouple, Deployment, Role};
pub use algorithm::primal::dive::{Diver, Fractional};
pub use algorithm::primal::first::{first_commit, is_good_start};
pub use algorithm::primal::projection::Projection;
pub use algorithm::primal::security::until_secure;
pub use error::ClearError;
pub use outcome::{Checked, DayOutcome, Midnight, Origin, Status, Traffic, schedule_id, why_only_fallback};
pub use progress::{Iteration, Observer, Phase, Progress, StepStatistics};
pub use publication::archive::{Archived, archived};
pub use publication::clearing::Coordinator;
pub use publication::dry_run::{Trial, Verdict, dry_run};
pub use publication::metrics::metrics;
pub use publication::results::result_files;
pub use publication::security::{ExposureSummary, SecuritySummary, SecurityVerdict};
pub use publication::summary::{AreaSummary, DaySummary, FrequencySummary, SettingsSummary, Summary};
pub use settings::{Method, Settings, first_whole_day, most_common, plan_days};
