//! One final schedule for each day: the run, its journal, the day's revisions, and the public result files.

pub(crate) mod archive;
mod attempt;
pub(crate) mod clearing;
mod decision;
mod delivery;
pub(crate) mod dry_run;
mod handshake;
mod journal;
pub(crate) mod metrics;
mod midnight;
mod review;
mod rulings;
mod timetable;
