//! What a run is asked for and what it comes to, by either method: its settings, its course, each day's outcome, and the public
//! files that state those.

#![forbid(unsafe_code)]

mod error;
mod outcome;
mod progress;
mod public_files;
mod security;
mod settings;
mod summaries;
mod summary;

pub use error::ClearError;
pub use outcome::{Checked, DayOutcome, Midnight, Origin, Status, Traffic, schedule_id, why_only_fallback};
pub use progress::{Iteration, Observer, Phase, Progress, StepStatistics};
pub use public_files::result_files;
pub use security::{ExposureSummary, SecuritySummary, SecurityVerdict};
pub use settings::{Method, Settings, first_whole_day, most_common, plan_days};
pub use summary::{AreaSummary, DaySummary, FrequencySummary, SettingsSummary, Summary};
