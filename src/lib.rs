//! Day-ahead clearing of HVDC-coupled power systems that share frequency reserve.
//!
//! ```
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let folder = tempfile::tempdir()?;
//! let (case, results) = (folder.path().join("case"), folder.path().join("results"));
//! tieline::write_example("two-area", &case)?;
//!
//! let mut settings = tieline::Settings::default();
//! settings.gap = 0.01;
//! let summary = tieline::clear(&case, &results, &settings)?;
//!
//! assert_eq!(summary.status, tieline::Status::Converged);
//! assert!(tieline::verify(&case, &results)?.violations.is_empty());
//! # Ok(())
//! # }
//! ```
//!
//! This crate is the stable interface. The `tieline-*` crates are its parts, and are not meant to be used directly.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

/// For the `tieline` program and the Python package alone.
#[doc(hidden)]
#[allow(missing_docs)]
pub mod program;

use std::path::Path;

use include_dir::{Dir, include_dir};
use tieline_area_agent::data::Start;
pub use tieline_common::market::{Headroom, Scheme, Security};
use tieline_common::output::{Access, Files, WriteError};
pub use tieline_results::{ClearError as Error, Method, SecurityVerdict, Settings, Status, Summary};
use tieline_study::Run;
use tieline_verify::{Case, Results};
pub use tieline_verify::{Finding, Verdict};

/// The names of the bundled cases.
pub const EXAMPLES: &[&str] = &["two-area", "three-area", "quarter-hour", "full-security", "operators"];

static FOLDERS: [Dir; 4] = [
    include_dir!("$CARGO_MANIFEST_DIR/examples/two-area"),
    include_dir!("$CARGO_MANIFEST_DIR/examples/three-area"),
    include_dir!("$CARGO_MANIFEST_DIR/examples/quarter-hour"),
    include_dir!("$CARGO_MANIFEST_DIR/examples/full-security"),
];

fn gather(folder: &Dir, files: &mut Files) {
    folder.files().for_each(|file| files.add(file.path(), file.contents().to_vec()));
    folder.dirs().for_each(|inner| gather(inner, files));
}

/// Writes one of the [`EXAMPLES`] to `folder`, unless that would replace a file which differs.
pub fn write_example(name: &str, folder: &Path) -> Result<(), Error> {
    let known = EXAMPLES.iter().position(|known| *known == name);
    let files = match FOLDERS.get(known.ok_or_else(|| Error::Usage(format!("there is no example {name:?}")))?) {
        Some(bundled) => {
            let mut files = Files::default();
            gather(bundled, &mut files);
            files
        }
        None => operators_example()?,
    };
    Ok(files.write_case(Access::Public, folder)?)
}

/// `three-area`, with its west split between two operators.
fn operators_example() -> Result<Files, Error> {
    let scratch = tempfile::tempdir().map_err(WriteError::at(&std::env::temp_dir()))?;
    let (case, table) = (scratch.path().join("case"), scratch.path().join("operators.csv"));
    write_example("three-area", &case)?;
    std::fs::write(&table, include_str!("../examples/operators.csv")).map_err(WriteError::at(&table))?;
    Ok(tieline_study::split(&Case::read(&case)?, &table)?.files)
}

/// Clears the case in the folder `case` on this machine, and writes the results to `out`.
///
/// It blocks until the run has ended. From asynchronous code, call it on a thread that may block.
pub fn clear(case: &Path, out: &Path, settings: &Settings) -> Result<Summary, Error> {
    let case = Case::read_area(case, None, Start::of_run(settings.continued), &[])?;
    run_to_end(|| {}, Run::new(settings.clone(), out).clear(&case))
}

fn run_to_end<T>(
    on_thread_start: impl Fn() + Send + Sync + 'static,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(2).on_thread_start(on_thread_start).enable_all().build();
    let runtime = runtime.map_err(|error| Error::Solver(format!("no thread can be started: {error}")))?;
    let outcome = runtime.block_on(Box::pin(work));
    if matches!(outcome, Err(Error::OutOfTime { .. })) {
        // A model that is still being built is of no use to anybody.
        runtime.shutdown_background();
    }
    outcome
}

/// Checks stored results against their case, and simulates every event in every period.
pub fn verify(case: &Path, results: &Path) -> Result<Verdict, Error> {
    Ok(tieline_verify::verify(&Results::read(case, None, results)?))
}
