//! TOML files whose faults carry a line and a column.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{Fault, Findings, Range, Spanned, text};

/// The case format that this version reads and writes.
const FORMAT: i64 = 1;

#[derive(Debug)]
pub struct TomlFile<'f> {
    path: PathBuf,
    text: String,
    findings: &'f Findings,
}

#[derive(Deserialize)]
struct Versioned {
    format: Spanned<i64>,
}

impl<'f> TomlFile<'f> {
    /// Reads a file of the known `format`.
    pub fn read<T: DeserializeOwned>(path: &Path, findings: &'f Findings) -> Option<(Self, T)> {
        let file = Self { path: path.to_owned(), text: text::read(path, findings)?, findings };
        // The format comes first: a later one may have keys that would be refused as unknown.
        let Versioned { format } = file.parse()?;
        if *format.get_ref() != FORMAT {
            let cause = format!("format {} is not known; this version reads format {FORMAT}", format.get_ref());
            file.fault(&format, cause);
            return None;
        }
        let contents = file.parse()?;
        Some((file, contents))
    }

    fn parse<T: DeserializeOwned>(&self) -> Option<T> {
        let note = |error: toml::de::Error| {
            // Serde lists the names that it expected in backticks, after the one that it found.
            let message = error.message().trim();
            let mut names = message.split('`').skip(1).step_by(2).filter(|_| message.starts_with("unknown"));
            let near = names.next().and_then(|found| super::fault::nearest(found, names));
            let hint = near.map_or(String::new(), |near| format!("; did you mean {near:?}?"));
            self.fault_at(error.span().map_or(0, |span| span.start), format!("{message}{hint}"));
        };
        toml::from_str(&self.text).map_err(note).ok()
    }

    fn fault_at(&self, offset: usize, cause: String) {
        let before = self.text.get(..offset).unwrap_or(&self.text);
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        self.findings.add(Fault::at(&self.path, line, column, cause));
    }

    pub fn fault<T>(&self, place: &Spanned<T>, cause: impl Into<String>) {
        self.fault_at(place.span().start, cause.into());
    }

    pub fn number(&self, key: &str, value: &Spanned<f64>, range: Range) -> f64 {
        if let Some(objection) = range.objection(*value.get_ref()) {
            self.fault(value, format!("{key} {objection}"));
        }
        *value.get_ref()
    }

    pub fn optional_number(&self, key: &str, value: &Option<Spanned<f64>>, range: Range) -> Option<f64> {
        value.as_ref().map(|value| self.number(key, value, range))
    }
}
