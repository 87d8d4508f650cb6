//! A network's tables as PyPSA stores them, in a folder or in a netCDF file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use tieline_input::{Fault, Findings, Table, canonical, visible_entries};

#[derive(Debug)]
pub(super) enum Column {
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

/// A row for each component of a kind, or one attribute with a row for each snapshot and a column for each component.
#[derive(Debug, Default)]
pub(super) struct Frame {
    /// As faults name it.
    pub place: PathBuf,
    pub rows: usize,
    /// By row; empty where the source has no lines.
    pub lines: Vec<usize>,
    /// Names differ by their case too.
    pub columns: BTreeMap<String, Column>,
}

/// By the name of its file in a folder, such as `loads` or `loads-p_set`. The names of components are the column `name`.
pub(super) type Frames = BTreeMap<String, Frame>;

impl Frame {
    pub fn fault(&self, row: usize, column: &str, cause: impl Into<String>) -> Fault {
        Fault { line: self.lines.get(row).copied(), column: Some(column.into()), ..Fault::in_file(&self.place, cause) }
    }

    /// Empty if there is none.
    pub fn text(&self, row: usize, column: &str) -> String {
        match self.columns.get(column) {
            Some(Column::Texts(texts)) => texts.get(row).cloned(),
            Some(Column::Numbers(numbers)) => numbers.get(row).filter(|number| !number.is_nan()).map(f64::to_string),
            None => None,
        }
        .unwrap_or_default()
    }

    /// NaN if there is none. A flag is 0 or 1.
    pub fn number(&self, row: usize, column: &str, findings: &Findings) -> f64 {
        let text = match self.columns.get(column) {
            Some(Column::Numbers(numbers)) => return numbers.get(row).copied().unwrap_or(f64::NAN),
            Some(Column::Texts(texts)) => texts.get(row).map_or("", String::as_str),
            None => "",
        };
        text.parse().unwrap_or_else(|_| match text.to_lowercase().as_str() {
            "" => f64::NAN,
            "true" => 1.0,
            "false" => 0.0,
            _ => text.replace(',', ".").parse().unwrap_or_else(|_| {
                findings.add(self.fault(row, column, format!("{text:?} is not a number")));
                f64::NAN
            }),
        })
    }

    fn of_file(path: &Path, findings: &Findings) -> Option<Self> {
        let mut records = Table::verbatim(path, findings)?;
        let mut header = if records.is_empty() { Vec::new() } else { records.remove(0).1 };
        // A piecewise curve has a second row of headers with its attributes, and a third with the name of its index.
        if path.to_string_lossy().ends_with("-pw.csv") && records.len() >= 2 {
            let attributes = records.drain(..2).next()?.1;
            header.iter_mut().zip(attributes).for_each(|(name, attribute)| *name += &format!("/{attribute}"));
        }
        if let Some((line, cells)) = records.iter().find(|record| record.1.len() != header.len()) {
            findings.add(Fault::on_line(
                path,
                *line,
                format!("has {} cells, but the header has {}", cells.len(), header.len()),
            ));
            return None;
        }
        let mut frame = Self {
            place: path.into(),
            rows: records.len(),
            lines: records.iter().map(|record| record.0).collect(),
            ..Self::default()
        };
        let is_static = !path.file_name()?.to_string_lossy().contains('-');
        // An attribute may be written in words, as in any table of a case. The columns of a series are names.
        let attribute = |name: &String| Some(canonical(name)).filter(|plain| is_static && !header.contains(plain));
        let header: Vec<String> = header.iter().map(|name| attribute(name).unwrap_or_else(|| name.clone())).collect();
        for (at, name) in header.iter().enumerate() {
            // The first column is the index, whatever a version calls it.
            let is_index = at == 0 && !(is_static && header.iter().any(|name| name == "name"));
            let texts = records.iter_mut().map(|record| std::mem::take(&mut record.1[at])).collect();
            let name = if is_index { if is_static { "name" } else { "" } } else { name };
            if frame.columns.insert(name.into(), Column::Texts(texts)).is_some() {
                findings.add(Fault::at(path, 1, name, "the header names this column twice"));
            }
        }
        Some(frame)
    }
}

pub(super) fn of_folder(folder: &Path, findings: &Findings) -> Frames {
    let frame = |(name, path): (String, PathBuf)| {
        Some((name.strip_suffix(".csv")?.to_owned(), Frame::of_file(&path, findings)?))
    };
    visible_entries(folder).into_iter().filter_map(frame).collect()
}
