//! Finding a table's header, and the column that each of its cells names.

use crate::sheet::{Record, unguarded};
use crate::{time_axis, units};

/// The columns that a reader understands, in lower case.
#[derive(Debug, Clone, Copy)]
pub struct Columns<'a> {
    pub required: &'a [&'a str],
    pub optional: &'a [&'a str],
    /// Whether any further column is expected, as in a table of profiles.
    pub open: bool,
}

impl<'a> Columns<'a> {
    pub const ANY: Self = Self { required: &[], optional: &[], open: true };
    /// The times, and any number of series.
    pub const SERIES: Self = Self { required: &["time"], ..Self::ANY };

    pub const fn exactly(required: &'a [&'a str]) -> Self {
        Self { required, optional: &[], open: false }
    }

    pub(crate) fn known(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.required.iter().chain(self.optional).copied()
    }
}

/// A title or notes may take this many rows above the header.
pub(crate) const SEARCH_ROWS: usize = 20;

/// Headers match whatever their case, and with spaces for underscores.
pub fn canonical(header: &str) -> String {
    header.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase()
}

/// One cell of a header.
#[derive(Debug, Clone)]
pub struct Header {
    pub written: String,
    /// The same without its unit.
    pub name: String,
    /// What it has in brackets, or what a row of units gives it. For times it is their zone.
    pub unit: Option<String>,
}

impl Header {
    pub(crate) fn new(cell: &str) -> Self {
        let written = unguarded(cell);
        let bracketed = [('[', ']'), ('(', ')')].into_iter().find_map(|(open, close)| {
            let (before, rest) = written.rsplit_once(open)?;
            let (unit, after) = rest.split_once(close)?;
            Some((format!("{} {}", before.trim_end_matches([' ', '_']), after.trim()), unit.trim().to_owned()))
        });
        let (name, unit) = bracketed.map_or((written.into(), None), |(name, unit)| (name, Some(unit)));
        Self { written: written.into(), name: name.trim().into(), unit }
    }

    /// The one of `known` that it names. With a unit of its own, it may leave out the one in the column's name.
    pub(crate) fn among<'a>(&self, mut known: impl Iterator<Item = &'a str> + Clone) -> Option<&'a str> {
        let name = canonical(self.name.trim_start_matches('#'));
        let is_meant = |column: &&str| {
            units::stem(column) == Some(&name)
                && self.unit.as_ref().is_some_and(|unit| units::conversion(unit, column).is_ok())
        };
        known.clone().find(|column| *column == name).or_else(|| known.find(is_meant))
    }

    /// Whether pandas wrote it above an index.
    pub(crate) fn is_unnamed(&self) -> bool {
        self.written.is_empty() || self.written.starts_with("Unnamed: ")
    }
}

/// The row that is most like a header.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Match {
    pub position: usize,
    /// How many required columns it names, whether it is no comment, and how wide it is.
    pub score: [usize; 3],
}

pub(crate) fn find(rows: impl Iterator<Item = Record>, columns: Columns) -> Match {
    let of_row = |(position, (_, cells)): (usize, Record)| {
        let headers: Vec<Header> = cells.iter().map(|cell| Header::new(cell)).collect();
        let named: Vec<&str> = headers.iter().filter_map(|header| header.among(columns.known())).collect();
        let is_there = |column: &&&str| match **column {
            column if named.contains(&column) => true,
            "time" => time_axis::is_among(&headers) || (position == 0 && headers.len() > 1 && headers[0].is_unnamed()),
            "name" => headers[0].is_unnamed() && !named.is_empty(),
            _ => false,
        };
        let found = columns.required.iter().filter(is_there).count();
        let width = cells.iter().filter(|cell| !cell.is_empty()).count();
        Match {
            position,
            score: if found > 0 || columns.required.is_empty() {
                [found, usize::from(!cells[0].starts_with('#')), width]
            } else {
                [0; 3]
            },
        }
    };
    let all = rows.take(SEARCH_ROWS).enumerate().map(of_row);
    all.reduce(|best, next| if next.score > best.score { next } else { best }).unwrap_or_default()
}
