//! One function per command.

mod agent;
mod check;
mod clear;
mod example;

pub use agent::agent;
pub use check::check;
pub use clear::clear;
pub use example::{EXAMPLES, example};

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
