//! Schedules: the first one, the dive, commitment and its repair, local search, and the simulation that each must pass.

pub(super) mod commit;
mod curves;
pub(super) mod dispatch;
pub(crate) mod dive;
pub(crate) mod first;
pub(super) mod local_search;
mod loops;
mod members;
mod pair;
pub(crate) mod projection;
pub(crate) mod security;
mod switching;
