//! Deciding each day once, and publishing it: the run, its journal, and the public result files.

mod attempt;
pub(crate) mod clearing;
mod handshake;
mod journal;
pub(crate) mod metrics;
pub(crate) mod results;
pub(crate) mod summary;
