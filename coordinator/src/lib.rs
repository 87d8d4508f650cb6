//! The coordinator: agrees link flows and shared reserve among agents whose data it never sees.

#![forbid(unsafe_code)]

mod attempt;
mod clearing;
mod connection;
mod deployment;
mod error;
mod journal;
mod meeting;
mod metrics;
mod outcome;
mod party;
mod progress;
mod results;
mod search;
mod settings;
mod summary;

pub use clearing::Coordinator;
pub use deployment::{Decouple, Deployment};
pub use error::ClearError;
pub use metrics::metrics;
pub use outcome::{Checked, DayOutcome, Status, Traffic, schedule_id};
pub use progress::{Iteration, Observer, Phase, Progress};
pub use results::result_files;
pub use search::{EAGERNESS, GOOD_DIVE, dive_step, first_commit, fix_binary, is_good_start};
pub use settings::{Method, Settings, first_whole_day, plan_days};
pub use summary::{AreaSummary, DaySummary, FrequencySummary, SettingsSummary, Summary};
