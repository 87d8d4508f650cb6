//! A table that the terminal and a page both show.

use maud::{Markup, html};

/// A page shows no more.
const MOST_ROWS: usize = 200;
/// A longer table scrolls.
const ROWS_IN_SIGHT: usize = 12;

/// Its rows come in the order of their weight.
pub struct Listing {
    pub title: String,
    pub header: Vec<String>,
    /// So many columns hold words, and the rest figures.
    pub text_columns: usize,
    pub rows: Vec<Vec<String>>,
}

impl Listing {
    /// `None` without rows.
    pub(crate) fn new(
        title: impl Into<String>,
        [words, figures]: [&[&str]; 2],
        rows: Vec<Vec<String>>,
    ) -> Option<Self> {
        let header = words.iter().chain(figures).map(ToString::to_string).collect();
        (!rows.is_empty()).then(|| Self { title: title.into(), header, text_columns: words.len(), rows })
    }

    pub(crate) fn markup(&self) -> Markup {
        html! {
            .table.long[self.rows.len() > ROWS_IN_SIGHT] { table {
                caption {
                    (self.title)
                    @if self.rows.len() > MOST_ROWS { " " small { "the first " (MOST_ROWS) " of " (self.rows.len()) } }
                    @else if self.rows.len() > ROWS_IN_SIGHT { " " small { (self.rows.len()) " rows" } }
                }
                thead { tr { @for (at, name) in self.header.iter().enumerate() { th.words[at < self.text_columns] { (name) } } } }
                tbody { @for row in self.rows.iter().take(MOST_ROWS) {
                    tr { @for (at, cell) in row.iter().enumerate() { td.words[at < self.text_columns] { (cell) } } }
                } }
            } }
        }
    }
}

/// The first few by name, and the rest counted.
pub(crate) fn few(names: &[String], most: usize) -> String {
    match names {
        [] => String::new(),
        [only] => only.clone(),
        [first @ .., last] if names.len() <= most + 1 => format!("{} and {last}", first.join(", ")),
        _ => format!("{} and {} more", names[..most].join(", "), names.len() - most),
    }
}

pub(crate) fn counted(count: usize, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}
