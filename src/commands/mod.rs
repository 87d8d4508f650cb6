//! One function per command.

mod agent;
mod bench;
mod certs;
mod check;
mod clear;
mod compare;
mod files;
mod settle;
mod status;
mod verify;

use std::path::Path;

use tieline_common::output::Files;
use tieline_coordinator::ClearError;

pub use agent::agent;
pub use bench::bench;
pub use certs::certs;
pub use check::check;
pub use clear::{clear, island};
pub use compare::compare;
pub use files::{completions, example, export, import, report, schema};
pub use settle::settle;
pub use status::status;
pub use verify::{simulate, verify};

/// Writes one file whole or not at all.
fn write_file(path: &Path, contents: Vec<u8>) -> Result<(), ClearError> {
    let name = path.file_name().ok_or_else(|| ClearError::Usage(format!("{} does not name a file", path.display())))?;
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    Ok(Files(vec![(name.into(), contents)]).write(folder)?)
}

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
