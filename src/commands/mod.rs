//! One function per command.

mod agent;
mod bench;
mod check;
mod clear;
mod compare;
mod example;
mod verify;

pub use agent::agent;
pub use bench::bench;
pub use check::check;
pub use clear::clear;
pub use compare::compare;
pub use example::{EXAMPLES, example};
pub use verify::{simulate, verify};

/// Ends at the next SIGINT or SIGTERM.
async fn termination() {
    #[cfg(unix)]
    if let Ok(mut terminate) = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::terminate()) {
        return tokio::select! {
            _ = terminate.recv() => {}
            Ok(()) = tokio::signal::ctrl_c() => {}
        };
    }
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}
