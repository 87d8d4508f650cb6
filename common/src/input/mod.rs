//! Reading users' files. Readers note every fault they meet and go on, so that one run lists all.

mod fault;
mod notation;
mod table;
mod text;
mod toml_file;

pub use fault::{Fault, Faults, Findings, Range, unknown};
pub use table::{Columns, Row, Table};
pub use toml_file::TomlFile;
