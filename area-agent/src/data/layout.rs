//! What an area's folder may hold.

use std::path::{Path, PathBuf};

use tieline_common::market::Market;
use tieline_input::{Columns, Fault, Findings, Folder, Kind, entry_named, is_aside, visible_entries};

use super::{
    buses, contingencies, converters, cost_steps, dc_lines, fast_reserves, generators, line_outages, network, profiled,
    spinning, storage,
};

/// In each table of units, stores, loads, renewables or lines.
const MOST_ROWS: usize = 50_000;
/// Ten years of quarter-hours.
pub(super) const MOST_PROFILE_ROWS: usize = 360_000;

pub(super) const TABLES: [Kind; 17] = [
    ("generators", generators::COLUMNS, MOST_ROWS),
    ("loads", profiled::LOADS, MOST_ROWS),
    ("profiles", Columns::SERIES, MOST_PROFILE_ROWS),
    ("renewables", profiled::RENEWABLES, MOST_ROWS),
    ("storage", storage::COLUMNS, MOST_ROWS),
    ("energy_costs", Columns::exactly(&cost_steps::ENERGY), usize::MAX),
    ("startup_costs", Columns::exactly(&cost_steps::STARTUP), usize::MAX),
    ("reserves", spinning::RESERVES, 1000),
    ("reserve_providers", spinning::PROVIDERS, usize::MAX),
    ("fast_reserves", fast_reserves::COLUMNS, MOST_ROWS),
    ("lines", network::LINES, MOST_ROWS),
    ("buses", buses::COLUMNS, MOST_ROWS),
    ("contingencies", contingencies::COLUMNS, MOST_ROWS),
    ("line_outages", line_outages::COLUMNS, MOST_ROWS),
    ("dc_lines", dc_lines::COLUMNS, MOST_ROWS),
    ("converters", converters::COLUMNS, MOST_ROWS),
    // A download has headers of its own.
    ("outages", Columns::ANY, MOST_ROWS),
];

/// The tables that may also be an XML document of their name, and a folder of downloads.
pub(super) const DOWNLOADS: [&str; 2] = ["profiles", "outages"];
const OTHERS: [&str; 5] = ["area.toml", "profiles", "profiles.xml", "outages", "outages.xml"];

pub(super) fn open<'f>(path: &Path, market: &Market, findings: &'f Findings) -> Folder<'f> {
    Folder::open(path, &TABLES, &OTHERS, &market.currency, findings)
}

/// One document, or an archive of them.
pub(super) fn is_xml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| ["xml", "zip"].iter().any(|one| extension.eq_ignore_ascii_case(one)))
}

/// The files beside one of [`DOWNLOADS`].
pub(super) fn downloads(area: &Path, table: &str, findings: &Findings) -> Vec<PathBuf> {
    let mut files: Vec<PathBuf> =
        Some(entry_named(area, &format!("{table}.xml"))).filter(|path| path.exists()).into_iter().collect();
    for (name, path) in
        visible_entries(&entry_named(area, table)).into_iter().filter(|(name, path)| !is_aside(name, path))
    {
        if is_download(&name, &path) && (table == "outages" || !name.to_lowercase().ends_with(".zip")) {
            files.push(path);
        } else {
            let cause = "is not used; a download is a .csv, .xlsx or .xml file, or for outages a .zip of documents";
            findings.doubt(Fault::in_file(&path, cause));
        }
    }
    files
}

/// Whether an entry in one of the folders of [`DOWNLOADS`] is read.
pub(super) fn is_download(name: &str, path: &Path) -> bool {
    let is_known =
        |own: &std::ffi::OsStr| ["xml", "csv", "xlsx", "zip"].iter().any(|one| own.eq_ignore_ascii_case(one));
    path.extension().is_some_and(is_known) && !is_aside(name, path) && !name.starts_with('~')
}
