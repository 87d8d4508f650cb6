//! An area's own results: the schedule, its simulation, its files and where they are kept.

mod congestion;
mod files;
mod period;
mod prices;
mod schedule;
mod security;
mod spinning;
mod store;

pub use files::{FILES, SCHEDULE_FILE, area_folder, join_days};
pub use prices::Pricing;
pub use schedule::Schedule;
pub(crate) use store::{Record, Store, StoreError};
