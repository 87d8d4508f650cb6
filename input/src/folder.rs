//! The tables in a folder, as files or as sheets, and whatever else is there.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crate::change::new_sheet;
use crate::sheet::Sheet;
use crate::{Change, Columns, Fault, Findings, Table, canonical, nearest, workbook};

/// A table that a folder may hold: its name, its columns, and the most rows that it may have.
pub type Kind = (&'static str, Columns<'static>, usize);

#[derive(Debug)]
enum Source {
    File(PathBuf),
    Sheet(Sheet),
}

#[derive(Debug)]
pub struct Folder<'f> {
    path: PathBuf,
    kinds: &'static [Kind],
    currency: String,
    sources: RefCell<BTreeMap<&'static str, Source>>,
    /// The names of the files that tables are read from.
    used: RefCell<Vec<String>>,
    changes: Vec<Change>,
    pub findings: &'f Findings,
}

/// The names in a folder that can be read as a `T`, in ascending order and with their paths.
pub fn entries<T: std::str::FromStr + Ord>(folder: &Path) -> Vec<(T, PathBuf)> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let named = |path: PathBuf| {
        let name = path.file_name()?.to_str().filter(|name| !name.starts_with('.'))?.parse().ok()?;
        Some((name, path))
    };
    let mut entries: Vec<_> = paths.filter_map(named).collect();
    entries.sort();
    entries
}

/// By name, without what editors and file managers leave behind.
pub fn visible_entries(folder: &Path) -> Vec<(String, PathBuf)> {
    let mut entries = entries::<String>(folder);
    entries.retain(|(name, _)| !name.starts_with(['.', '~']) && !["Thumbs.db", "desktop.ini"].contains(&name.as_str()));
    entries
}

/// The entry with this name in any letter case, as Windows would find it. The exact name comes first, and stands if there is none.
pub fn entry_named(folder: &Path, name: &str) -> PathBuf {
    let alike = || visible_entries(folder).into_iter().find(|entry| entry.0.eq_ignore_ascii_case(name));
    let exact = folder.join(name);
    if exact.exists() { exact } else { alike().map_or(exact, |entry| entry.1) }
}

/// Whether an entry is plainly no input: a word to the reader, or results.
pub fn is_aside(name: &str, path: &Path) -> bool {
    let name = name.to_lowercase();
    ["readme", "notice", "licen", "import-notes", "import-map"].iter().any(|start| name.starts_with(start))
        || path.join("summary.json").exists()
}

fn stem(path: &Path) -> String {
    canonical(&path.file_stem().unwrap_or_default().to_string_lossy()).replace('-', "_")
}

/// Whether a text file has all of several required columns.
fn has_header(file: &Path, columns: Columns) -> bool {
    let sheets = || Sheet::read(file, columns, super::header::SEARCH_ROWS, &Findings::default());
    columns.required.len() > 3 && sheets().is_some_and(|sheets| sheets[0].shows(columns))
}

impl<'f> Folder<'f> {
    /// Finds where each table is, and warns of each file and sheet that is none of them nor among `others`.
    pub fn open(path: &Path, kinds: &'static [Kind], others: &[&str], currency: &str, findings: &'f Findings) -> Self {
        let folder = Self {
            path: path.into(),
            kinds,
            currency: currency.into(),
            sources: RefCell::default(),
            used: RefCell::new(Vec::new()),
            changes: Vec::new(),
            findings,
        };
        let mut entries = visible_entries(path);
        let read_elsewhere: Vec<PathBuf> = others.iter().map(|name| entry_named(path, name)).collect();
        folder
            .used
            .borrow_mut()
            .extend(entries.iter().filter(|entry| read_elsewhere.contains(&entry.1)).map(|entry| entry.0.clone()));
        entries.retain(|(name, path)| !read_elsewhere.contains(path) && !is_aside(name, path));
        let (books, mut files): (Vec<_>, Vec<_>) = entries.into_iter().partition(|entry| workbook::is_one(&entry.1));
        // The exact name comes first, since a copy beside it was never read.
        files.sort_by_key(|(name, _)| !kinds.iter().any(|kind| *name == format!("{}.csv", kind.0)));
        let mut strays = Vec::new();
        for (name, file) in files {
            let is_text =
                file.extension().is_some_and(|own| ["csv", "tsv"].iter().any(|one| own.eq_ignore_ascii_case(one)));
            match folder.kind(&stem(&file)).filter(|_| is_text) {
                Some(kind) if folder.has(kind.0) => findings.warn(Fault::in_file(&file, folder.is_taken(kind.0))),
                Some(kind) => folder.place(kind.0, Source::File(file)),
                None => strays.push((name, file, is_text)),
            }
        }
        let mut rest: Vec<Sheet> = books
            .iter()
            .filter(|book| folder.kind(&stem(&book.1)).is_some())
            .flat_map(|book| folder.take_own(&book.1))
            .collect();
        for (_, book) in books.iter().filter(|book| folder.kind(&stem(&book.1)).is_none()) {
            // Such a workbook need not be an input at all.
            let sheets = Findings::collect(|quiet| workbook::read(book, quiet));
            rest.extend(
                sheets
                    .map_err(|faults| faults.0.into_iter().for_each(|fault| findings.warn(fault)))
                    .into_iter()
                    .flatten(),
            );
        }
        folder.take_sheets(rest);
        for (name, file, is_text) in strays {
            let shown = || {
                folder.lacking().find(|kind| is_text && has_header(&file, kind.1)).map(|kind| format!("{}.csv", kind.0))
            };
            match folder.mistyped(&name, others).or_else(shown) {
                Some(meant) => findings.doubt(Fault::in_file(&file, format!("is not used; did you mean {meant:?}?"))),
                None => findings.warn(Fault::in_file(&file, folder.hint(&name, others))),
            }
        }
        folder
    }

    fn lacking(&self) -> impl Iterator<Item = &'static Kind> {
        self.kinds.iter().filter(|kind| !self.has(kind.0))
    }

    /// The file or folder that is not there, and that `name` is nearly or in another format.
    fn mistyped(&self, name: &str, others: &[&str]) -> Option<String> {
        let own = canonical(name.split('.').next().unwrap_or_default()).replace('-', "_");
        if self.path.join(name).is_dir() {
            let folders =
                others.iter().copied().filter(|other| !other.contains('.') && !entry_named(&self.path, other).exists());
            return nearest(&own, folders).map(str::to_owned);
        }
        let is_copy = [".bak", ".old", ".orig"].iter().any(|ending| name.ends_with(ending));
        nearest(&own, self.lacking().map(|kind| kind.0)).filter(|_| !is_copy).map(|table| format!("{table}.csv"))
    }

    /// The names of the files that are read.
    pub fn used(&self) -> Vec<String> {
        self.used.borrow().clone()
    }

    /// The same with changes, each of whose keys may start with the name of a table.
    pub fn changed(self, changes: Vec<Change>) -> Self {
        for &(table, columns, _) in changes.iter().filter_map(|change| self.kind(change.head())) {
            if !self.has(table) {
                self.place(table, Source::Sheet(new_sheet(self.file(table), columns)));
            }
        }
        Self { changes, ..self }
    }

    /// The changes that concern no table.
    pub fn other_changes(&self) -> Vec<Change> {
        let is_of_table = |change: &Change| self.kinds.iter().any(|kind| change.within(kind.0).is_some());
        self.changes.iter().filter(|change| !is_of_table(change)).cloned().collect()
    }

    fn kind(&self, name: &str) -> Option<&'static Kind> {
        self.kinds.iter().find(|kind| kind.0 == name)
    }

    fn place(&self, table: &'static str, source: Source) {
        let (Source::File(place) | Source::Sheet(Sheet { place, .. })) = &source;
        let inside = place.strip_prefix(&self.path).unwrap_or(place).to_string_lossy().into_owned();
        self.used.borrow_mut().extend(inside.split(", sheet \"").next().map(str::to_owned));
        self.sources.borrow_mut().insert(table, source);
    }

    fn is_taken(&self, table: &str) -> String {
        let place = match self.sources.borrow().get(table) {
            Some(Source::File(path) | Source::Sheet(Sheet { place: path, .. })) => path.clone(),
            None => PathBuf::new(),
        };
        format!("is not used, since {} holds the {table}", place.strip_prefix(&self.path).unwrap_or(&place).display())
    }

    /// For a file or a sheet with no known name.
    fn hint(&self, name: &str, others: &[&str]) -> String {
        let files: Vec<String> = self
            .kinds
            .iter()
            .map(|kind| format!("{}.csv", kind.0))
            .chain(others.iter().map(|one| one.to_string()))
            .collect();
        let stem = |name: &str| canonical(name.split('.').next().unwrap_or_default());
        let (own, stems) = (stem(name), files.iter().map(|file| stem(file)).collect::<Vec<_>>());
        let within = || {
            stems
                .iter()
                .filter(|stem| own.contains(stem.trim_end_matches('s')) || (own.len() > 2 && stem.starts_with(&own)))
                .max_by_key(|stem| stem.len())
        };
        let near = nearest(&own, stems.iter().map(String::as_str)).or_else(|| within().map(String::as_str));
        match near.and_then(|near| files.iter().find(|file| stem(file) == near)) {
            Some(file) => format!("is not used; did you mean {file:?}?"),
            None => format!("is not used; the names that count are {}", files.join(", ")),
        }
    }

    /// Takes the sheet of the table that a workbook is named after, and returns the others.
    fn take_own(&self, book: &Path) -> Vec<Sheet> {
        let (Some(&(table, columns, _)), Some(mut sheets)) =
            (self.kind(&stem(book)), workbook::read(book, self.findings))
        else {
            return Vec::new();
        };
        match Sheet::choose(&mut sheets, table, columns) {
            _ if self.has(table) => {
                let file = self.path.join(format!("{table}.csv"));
                self.findings
                    .add(Fault::in_file(&file, "has a workbook of the same name beside it; keep one of the two"));
            }
            Some(sheet) => self.place(table, Source::Sheet(sheet)),
            None => self.findings.add(Fault::in_file(book, "is empty, or has hidden sheets alone")),
        }
        sheets
    }

    /// First those with a table's name, then those with a table's header.
    fn take_sheets(&self, mut sheets: Vec<Sheet>) {
        let named = |sheet: &Sheet| self.kind(&stem(Path::new(&sheet.name)));
        sheets.sort_by_key(|sheet| named(sheet).is_none());
        for sheet in sheets {
            let by_header =
                || self.kinds.iter().filter(|kind| sheet.shows(kind.1)).max_by_key(|kind| kind.1.required.len());
            match named(&sheet).or_else(by_header) {
                _ if sheet.is_hidden => self.findings.warn(sheet.unused("")),
                Some(kind) if self.has(kind.0) => {
                    self.findings.warn(Fault::in_file(&sheet.place, self.is_taken(kind.0)))
                }
                Some(kind) => {
                    if named(&sheet).is_none() {
                        self.findings.warn(Fault::in_file(
                            &sheet.place,
                            format!("is read as the {}, whose header it has", kind.0),
                        ));
                    }
                    self.place(kind.0, Source::Sheet(sheet));
                }
                None => {
                    let unused = Fault::in_file(&sheet.place, self.hint(&sheet.name, &[]).replace(".csv", ""));
                    if self.mistyped(&sheet.name, &[]).is_some() {
                        self.findings.doubt(unused)
                    } else {
                        self.findings.warn(unused)
                    }
                }
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Where a table would be as a file.
    pub fn file(&self, table: &str) -> PathBuf {
        self.path.join(format!("{table}.csv"))
    }

    /// Whether it is there, and has not been read yet.
    pub fn has(&self, table: &str) -> bool {
        self.sources.borrow().contains_key(table)
    }

    /// `None` if it is not there, or has a fault.
    pub fn optional(&self, table: &str) -> Option<Table<'f>> {
        let &(_, columns, most) = self.kind(table)?;
        let sheet = match self.sources.borrow_mut().remove(table)? {
            Source::File(path) => Sheet::read(&path, columns, Table::rows_to_read(most), self.findings)?.pop()?,
            Source::Sheet(sheet) => sheet,
        };
        let changes: Vec<Change> = self.changes.iter().filter_map(|change| change.within(table)).collect();
        let mut table = Table::of(sheet, columns, most, self.findings)?;
        table.expect_currency(&self.currency);
        table.change(&changes, columns);
        Some(table)
    }

    pub fn required(&self, table: &str) -> Option<Table<'f>> {
        if !self.has(table) {
            self.findings.add(Fault::in_file(
                &self.file(table),
                "cannot be read: there is no such file, and no sheet in its place",
            ));
        }
        self.optional(table)
    }
}
