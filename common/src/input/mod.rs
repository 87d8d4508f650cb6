//! Reading users' files. Readers note every fault they meet and go on, so that one run lists all.

mod fault;
mod notation;
mod spanned;
mod table;
mod text;
mod times;
mod toml_file;
mod workbook;

pub use fault::{Fault, Faults, Findings, Range, unknown};
pub use spanned::Spanned;
pub use table::{Columns, Row, Table};
pub use text::{decode, read_bytes, read_text};
pub use toml_file::TomlFile;
