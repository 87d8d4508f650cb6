//! One function per command.

mod agent;
mod bench;
mod certs;
mod check;
mod clear;
mod compare;
mod diff;
mod explain;
mod files;
mod settle;
mod status;
mod verify;

use std::path::Path;

use tieline_common::output::{Access, Files};
use tieline_results::ClearError;

pub(super) use agent::agent;
pub(super) use bench::bench;
pub(super) use certs::certs;
pub(super) use check::check;
pub(super) use clear::{clear, island};
pub(super) use compare::compare;
pub(super) use diff::diff;
pub(super) use explain::explain;
pub(super) use files::{completions, example, export, import, report, schema, split};
pub(super) use settle::settle;
pub(super) use status::status;
pub(super) use verify::{simulate, verify};

/// Writes one file whole or not at all.
fn write_file(access: Access, path: &Path, contents: Vec<u8>) -> Result<(), ClearError> {
    let name = path.file_name().ok_or_else(|| ClearError::Usage(format!("{} does not name a file", path.display())))?;
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    Ok(Files(vec![(name.into(), contents)]).write_for(access, folder)?)
}
