//! An area's own results: the schedule, its simulation and its files.

mod border;
mod congestion;
mod files;
mod operating_point;
mod period;
mod plant;
mod prices;
mod schedule;
mod security;
mod spinning;
mod water;
mod why;

pub use border::{FAR_LINKS_FILE, NEIGHBOURS_FILE};
pub use files::{FAST_RESERVES_FILE, FILES, SCHEDULE_FILE, have_same_columns, join_days, read_files};
pub use operating_point::{Dispatch, Loss, OperatingPoint, Running};
pub use prices::Pricing;
pub use schedule::Schedule;
