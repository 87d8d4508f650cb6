//! Rows of text, from a delimited file or from one sheet of a workbook.

use std::path::{Path, PathBuf};

use crate::header::{self, Match};
use crate::{Columns, Fault, Findings, memory, text, workbook};

/// A row that holds anything, with its line.
pub(crate) type Record = (usize, Vec<String>);

#[derive(Debug)]
pub(crate) struct Sheet {
    /// As faults name it.
    pub place: PathBuf,
    pub records: Vec<Record>,
    /// `None` in a workbook.
    pub delimiter: Option<u8>,
    /// Its name in a workbook.
    pub name: String,
    pub is_hidden: bool,
    /// The row and the address of each formula that has no stored value.
    pub unvalued: Vec<(usize, String)>,
    /// Whether its workbook shows some figure as a hundred times what it stores.
    pub has_per_cent_format: bool,
}

/// What a cell takes beside its text.
pub(crate) const CELL_BYTES: usize = 48;
const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// Takes off the apostrophe that keeps a spreadsheet from running a name, or a name from being a comment.
pub(crate) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(cell)
}

fn split(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Records of a flexible reader over a `str` cannot fail.
    reader.into_records().flatten().filter_map(move |record| {
        // A record's position precedes the empty lines that the reader skipped to reach it.
        let line = record.position().map_or(0, |at| {
            at.line() as usize + text.bytes().skip(at.byte() as usize).take_while(|&b| b == b'\n').count()
        });
        let cells: Vec<String> = record.iter().map(|cell| cell.trim().to_owned()).collect();
        cells.iter().any(|cell| !cell.is_empty()).then_some((line, cells))
    })
}

/// Makes plain quotes of typographic ones that enclose a whole cell.
fn straighten(line: &str) -> String {
    let is_edge = |next: Option<char>| next.is_none_or(|c| c.is_ascii() && DELIMITERS.contains(&(c as u8)));
    let (mut done, mut rest) = (String::new(), line);
    while let Some((before, after)) = rest.split_once(['“', '„', '”']) {
        let is_quoted = (done.matches('"').count() + before.matches('"').count()) % 2 == 1;
        let opens = !is_quoted && is_edge(before.trim_end_matches(' ').chars().last().or(done.chars().last()));
        let cell = after
            .split_once(['”', '“'])
            .filter(|(_, tail)| opens && is_edge(tail.trim_start_matches(' ').chars().next()));
        let kept = cell.map_or(&rest[..rest.len() - after.len()], |_| before.trim_end_matches(' '));
        done += kept;
        done.extend(cell.map(|(cell, _)| format!("\"{}\"", cell.replace('"', "\"\""))));
        rest = cell.map_or(after, |(_, tail)| tail);
    }
    done + rest
}

/// The lines of a file in which a spreadsheet took each whole line for one cell, and quoted it.
fn unwrapped(text: &str) -> Option<String> {
    let mut lines = Vec::new();
    for (line, cells) in split(text, b',') {
        let [cell] = <[String; 1]>::try_from(cells).ok().filter(|[cell]| line > 1 || cell.contains(','))?;
        lines.resize(line.saturating_sub(1).max(lines.len()), String::new());
        lines.push(cell);
    }
    Some(lines.join("\n"))
}

impl Sheet {
    /// The sheets of a workbook, or the one of a text file. That has at most `most` rows, parted so that they show `columns`.
    pub fn read(path: &Path, columns: Columns, most: usize, findings: &Findings) -> Option<Vec<Self>> {
        if workbook::is_one(path) {
            return workbook::read(path, findings);
        }
        let mut text = text::read(path, findings)?;
        if text.contains(['“', '”']) {
            text = text.lines().map(straighten).collect::<Vec<_>>().join("\n");
        }
        if let Some(lines) = Some(&text).filter(|text| text.starts_with('"')).and_then(|text| unwrapped(text)) {
            text = lines;
        }
        let matches = DELIMITERS.map(|delimiter| (header::find(split(&text, delimiter), columns), delimiter));
        let best = matches.into_iter().reduce(|best, next| if next.0.score > best.0.score { next } else { best });
        let delimiter = best.map_or(b',', |best| best.1);
        let (mut bytes, mut records) = (0, Vec::new());
        for record in split(&text, delimiter).take(most) {
            bytes += record.1.iter().map(|cell| CELL_BYTES + cell.len()).sum::<usize>();
            if bytes > memory::file_bytes() {
                findings.add(Fault::in_file(path, memory::too_large_file()));
                return None;
            }
            records.push(record);
        }
        Some(vec![Self {
            place: path.to_owned(),
            records,
            delimiter: Some(delimiter),
            name: String::new(),
            is_hidden: false,
            unvalued: Vec::new(),
            has_per_cent_format: false,
        }])
    }

    pub fn header(&self, columns: Columns) -> Match {
        header::find(self.records.iter().cloned(), columns)
    }

    /// Whether a row near its top names every required column, and at least one.
    pub fn shows(&self, columns: Columns) -> bool {
        !columns.required.is_empty() && self.header(columns).score[0] == columns.required.len()
    }

    /// Takes the sheet that holds a table: the visible one with its name, else the first with its header, else the first.
    pub fn choose(sheets: &mut Vec<Self>, table: &str, columns: Columns) -> Option<Self> {
        let first = |fits: &dyn Fn(&Self) -> bool| sheets.iter().position(|sheet| !sheet.is_hidden && fits(sheet));
        let at =
            first(&|sheet| header::canonical(&sheet.name) == table).or_else(|| first(&|sheet| sheet.shows(columns)));
        at.or_else(|| first(&|_| true)).map(|at| sheets.remove(at))
    }

    pub fn unused(&self, why: &str) -> Fault {
        Fault::in_file(&self.place, format!("is not used, since {}", if self.is_hidden { "it is hidden" } else { why }))
    }
}

/// Whether a spreadsheet would run a cell, or a reader take it for a comment or for a quoted one, but for any apostrophes before it.
pub fn needs_guard(cell: &str) -> bool {
    let bare = cell.trim_start_matches('\'');
    (bare.starts_with(['=', '+', '-', '@', '#', '“', '„', '”']) || bare.starts_with("//"))
        && !bare.parse().is_ok_and(f64::is_finite)
}

#[cfg(test)]
mod tests {
    use super::{straighten, unwrapped};

    #[test]
    fn only_quotes_around_a_whole_cell_are_straightened() {
        assert_eq!(straighten("“Big, old”, „Ost“ ,3"), "\"Big, old\",\"Ost\" ,3");
        assert_eq!(straighten("Unit “A”,“B” side"), "Unit “A”,“B” side");
    }

    #[test]
    fn lines_that_were_quoted_whole_are_freed() {
        assert_eq!(unwrapped("\"a,\"\"b\"\"\"\n\n\"1,2\"").as_deref(), Some("a,\"b\"\n\n1,2"));
        assert_eq!(unwrapped("\"a\",\"b\"\n1,2"), None);
    }
}
