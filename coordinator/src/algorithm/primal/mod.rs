//! Schedules: the dive, commitment and its repair, local search, and the simulation that each must pass.

pub(super) mod commit;
mod curves;
pub(super) mod dispatch;
pub(super) mod dive;
pub(super) mod local_search;
mod pair;
pub(super) mod security;
mod switching;
