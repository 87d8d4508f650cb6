//! `tieline diff`.

use tieline_report::Difference;
use tieline_results::ClearError;

use crate::program::Console;
use crate::program::arguments::Diff;
use crate::program::tables::listing;

pub fn diff(arguments: &Diff, console: &Console) -> Result<(), ClearError> {
    let difference = Difference::read([&arguments.first, &arguments.second])?;
    let page = arguments.out.clone().unwrap_or_else(|| arguments.second.join("diff.html"));
    tieline_common::output::require_replaceable(std::path::Path::new(""), [(&page, tieline_report::FILE.1)])?;
    // A place that nobody asked for may be read-only.
    let is_written = match super::write_file(super::Access::Owner, &page, difference.page().into_bytes()) {
        Err(error) if arguments.out.is_none() => {
            tracing::warn!("{error}; --out names another place for the page");
            false
        }
        written => written.map(|()| true)?,
    };
    if arguments.json {
        console.print_json(&difference);
        return Ok(());
    }
    difference.findings.iter().for_each(|finding| console.print(finding));
    difference.listings().iter().for_each(|one| console.print(listing(one)));
    if is_written {
        console.print(format!("\nwrote {}", page.display()));
    }
    Ok(())
}
