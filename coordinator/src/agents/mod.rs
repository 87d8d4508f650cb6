//! Talking to the agents: where they are, how a call is retried, and the calls of a session.

pub(crate) mod connection;
pub(crate) mod cutoff;
pub(crate) mod deployment;
pub(crate) mod route;
pub(crate) mod session;
