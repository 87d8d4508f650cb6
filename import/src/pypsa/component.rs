//! PyPSA's tables and series, read so that whatever was not asked for can be listed.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use tieline_common::input::{Columns, Findings, Range, Row, Table};

use crate::system::{Notes, Series, System};

const ANY: Columns = Columns { required: &[], optional: &[], open: true };

pub(super) struct Folder<'a> {
    path: &'a Path,
    pub findings: &'a Findings,
    /// The CSV files that nothing has asked for yet, without their extension.
    unread: RefCell<BTreeSet<String>>,
}

/// One row of a component's table.
pub(super) struct Component<'a> {
    pub kind: &'a str,
    row: Row<'a>,
    /// By attribute.
    series: &'a BTreeMap<String, Table<'a>>,
    /// The attributes that have been asked for, and whether as a series.
    asked: &'a RefCell<BTreeSet<(&'static str, bool)>>,
}

impl<'a> Folder<'a> {
    pub fn new(path: &'a Path, findings: &'a Findings) -> Self {
        let names = std::fs::read_dir(path)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|entry| entry.file_name().into_string().ok());
        let tables = names.filter_map(|name| Some(name.strip_suffix(".csv")?.to_owned()));
        Self { path, findings, unread: RefCell::new(tables.collect()) }
    }

    pub fn take(&self, name: &str) -> PathBuf {
        self.unread.borrow_mut().remove(name);
        self.path.join(format!("{name}.csv"))
    }

    /// Shows `add` each active component of a kind.
    pub fn each(&self, kind: &str, system: &mut System, mut add: impl FnMut(&mut System, &Component)) {
        let path = self.take(kind);
        let wanted = Table::exists(&path) || kind == "buses";
        let Some(table) =
            wanted.then(|| Table::read(&path, Columns { required: &["name"], ..ANY }, self.findings)).flatten()
        else {
            return;
        };
        table.require_unique("name");
        let prefix = format!("{kind}-");
        let attributes: Vec<String> =
            self.unread.borrow().iter().filter_map(|file| Some(file.strip_prefix(&prefix)?.to_owned())).collect();
        let read = |attribute: String| {
            Some((
                attribute.clone(),
                Table::read(&self.path.join(format!("{prefix}{attribute}.csv")), ANY, self.findings)?,
            ))
        };
        let (series, asked) =
            (attributes.into_iter().filter_map(read).collect(), RefCell::new(BTreeSet::from([("name", false)])));
        for row in table.rows() {
            let component = Component { kind, row, series: &series, asked: &asked };
            if component.flag("active", true) {
                add(system, &component);
            } else {
                system.notes.about("inactive components were left out", component.name());
            }
        }
        let asked = asked.into_inner();
        asked
            .iter()
            .filter(|asked| asked.1)
            .for_each(|(attribute, _)| drop(self.take(&format!("{prefix}{attribute}"))));
        for column in table.headers().filter(|column| asked.iter().all(|asked| asked.0 != *column)) {
            system.notes.about(format!("columns of {kind}.csv that were not read"), column);
        }
    }

    pub fn note_unread(&self, notes: &mut Notes) {
        self.unread.borrow().iter().for_each(|name| notes.about("files that were not read", &format!("{name}.csv")));
    }
}

fn number_in(row: &Row, column: &str) -> Option<f64> {
    match row.text(column) {
        "inf" => Some(f64::INFINITY),
        "-inf" => Some(f64::NEG_INFINITY),
        "nan" => None,
        _ => row.optional_number(column, Range::Money),
    }
}

impl<'a> Component<'a> {
    pub fn name(&self) -> &'a str {
        self.row.text("name")
    }

    pub fn fault(&self, column: &str, cause: &str) {
        self.row.fault(column, cause);
    }

    pub fn text(&self, column: &'static str) -> &'a str {
        self.asked.borrow_mut().insert((column, false));
        self.row.text(column)
    }

    pub fn flag(&self, column: &'static str, usual: bool) -> bool {
        if self.text(column).is_empty() { usual } else { self.row.flag(column) }
    }

    pub fn bus(&self, system: &System, column: &'static str) -> usize {
        self.text(column);
        system.bus_in(&self.row, column)
    }

    /// An export leaves out what is at its `usual` value.
    pub fn number(&self, column: &'static str, usual: f64) -> f64 {
        self.text(column);
        number_in(&self.row, column).unwrap_or(usual)
    }

    /// A nominal size, which is taken as it stands even where PyPSA could extend it.
    pub fn size(&self, system: &mut System, column: &'static str) -> f64 {
        if self.row.optional_flag(&format!("{column}_extendable")) {
            system.notes.about("extendable components keep their present size", self.name());
        }
        self.number(column, 0.0)
    }

    pub fn series(&self, system: &System, column: &'static str, usual: f64) -> Series {
        self.asked.borrow_mut().insert((column, true));
        let fixed = self.number(column, usual);
        match self.series.get(column).filter(|table| table.has(self.name())) {
            Some(table) if table.rows().count() == system.periods => {
                Series::new(table.rows().map(|row| number_in(&row, self.name()).unwrap_or(fixed)))
            }
            other => {
                other.iter().for_each(|table| {
                    table.fault(format!("needs one row for each of the {} snapshots", system.periods))
                });
                system.constant(fixed)
            }
        }
    }

    /// A figure that may vary in PyPSA but not in a case.
    pub fn steady(&self, system: &mut System, column: &'static str, usual: f64) -> f64 {
        let series = self.series(system, column, usual);
        if !series.varies() {
            return series.mw().next().unwrap_or(usual);
        }
        system.notes.about(format!("{column} varies, and became its mean"), self.name());
        series.mw().sum::<f64>() / system.periods as f64
    }
}
