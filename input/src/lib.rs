//! Reading users' files. Readers note every fault they meet and go on, so that one run lists all.

#![forbid(unsafe_code)]

mod change;
pub mod entsoe;
mod fault;
mod folder;
mod header;
mod json;
pub mod memory;
mod notation;
mod row;
mod sheet;
mod spanned;
mod stamp;
mod table;
mod text;
mod time_axis;
mod times;
mod toml_file;
mod units;
mod workbook;

pub use change::Change;
pub use fault::{Fault, Faults, Findings, Range, nearest, unknown};
pub use folder::{Folder, Kind, entries, entry_named, is_aside, visible_entries};
pub use header::{Columns, Header, canonical};
pub use json::parse_json;
pub use notation::as_number;
pub use row::Row;
pub use sheet::needs_guard;
pub use spanned::Spanned;
pub use stamp::{instant, time_zone};
pub use table::Table;
pub use text::{decode, read_bytes, read_text};
pub use time_axis::TimeAxis;
pub use toml_file::TomlFile;
pub use units::conversion;
