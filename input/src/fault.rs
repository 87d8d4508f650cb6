//! Faults in input, each with its place and cause.

use std::cell::RefCell;
use std::fmt;
use std::path::{Path, PathBuf};

/// One thing wrong in one file.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
pub struct Fault {
    pub file: PathBuf,
    pub line: Option<usize>,
    /// A table's column by its header, or a position in a line of TOML.
    pub column: Option<String>,
    pub cause: String,
}

impl Fault {
    /// A fault of a whole file.
    pub fn in_file(file: &Path, cause: impl Into<String>) -> Self {
        Self { file: file.to_owned(), line: None, column: None, cause: cause.into() }
    }

    /// A fault of a whole line.
    pub fn on_line(file: &Path, line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::in_file(file, cause) }
    }

    pub fn at(file: &Path, line: usize, column: impl ToString, cause: impl Into<String>) -> Self {
        Self { line: Some(line), column: Some(column.to_string()), ..Self::in_file(file, cause) }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Parts of a fault come from the input, and get no control over a terminal.
        let plain = |text: &str| text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}").replace('\n', " ");
        f.write_str(&plain(&self.file.to_string_lossy()))?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        if let Some(column) = &self.column {
            write!(f, ", column {}", plain(column))?;
        }
        write!(f, ": {}", plain(&self.cause))
    }
}

/// Everything wrong with an input; never empty.
#[derive(Debug, Clone, PartialEq)]
pub struct Faults(pub Vec<Fault>);

impl From<Fault> for Faults {
    fn from(fault: Fault) -> Self {
        Self(vec![fault])
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> = self.0.iter().map(Fault::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for Faults {}

/// What a reader has met so far.
#[derive(Debug, Default)]
pub struct Findings {
    faults: RefCell<Vec<Fault>>,
    doubts: RefCell<Vec<Fault>>,
    warnings: RefCell<Vec<Fault>>,
}

impl Findings {
    pub fn add(&self, fault: Fault) {
        self.faults.borrow_mut().push(fault);
    }

    /// Notes what is very likely a mistake, and changes the result. It is a warning unless the doubts are refused.
    pub fn doubt(&self, doubt: Fault) {
        self.doubts.borrow_mut().push(doubt);
    }

    /// Makes faults of the doubts so far. The `remedy` tells a user who means it what to do.
    pub fn refuse_doubts(&self, remedy: &str) {
        let refused = |doubt: Fault| Fault { cause: format!("{} ({remedy})", doubt.cause), ..doubt };
        self.faults.borrow_mut().extend(self.doubts.take().into_iter().map(refused));
    }

    /// Notes what has no effect.
    pub fn warn(&self, warning: Fault) {
        self.warnings.borrow_mut().push(warning);
    }

    pub fn has_faults(&self) -> bool {
        !self.faults.borrow().is_empty()
    }

    pub fn take_warnings(&self) -> Vec<Fault> {
        [self.doubts.take(), self.warnings.take()].concat()
    }

    /// Notes the faults of a part that was read by itself.
    pub fn absorb<T>(&self, part: Result<T, Faults>) -> Option<T> {
        part.map_err(|faults| self.faults.borrow_mut().extend(faults.0)).ok()
    }

    /// Runs a reader, which returns `None` only after noting why, and keeps its value only if it
    /// noted nothing.
    pub fn collect<T>(read: impl FnOnce(&Findings) -> Option<T>) -> Result<T, Faults> {
        let findings = Findings::default();
        let value = read(&findings);
        findings.take_warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let mut faults = findings.faults.into_inner();
        if value.is_none() && faults.is_empty() {
            faults.push(Fault::in_file(Path::new("the input"), "cannot be read, and its reader names no cause"));
        }
        value.filter(|_| faults.is_empty()).ok_or(Faults(faults))
    }
}

/// The values that a number may take.
#[derive(Debug, Clone, Copy)]
pub enum Range {
    Any,
    /// Of any size.
    Money,
    NonNegative,
    Positive,
    Fraction,
}

const MOST_COMPARED: usize = 1000;
/// Larger figures are a slip, and would cost the solver its accuracy.
const LARGEST: f64 = 1e9;

impl Range {
    /// What is wrong with `value`, if anything.
    pub fn objection(self, value: f64) -> Option<String> {
        let need = match self {
            _ if !value.is_finite() => "must be a finite number",
            Self::Money => return None,
            _ if value.abs() > LARGEST => "must be at most 1e9 in size",
            Self::NonNegative if value < 0.0 => "must not be negative",
            Self::Positive if value <= 0.0 => "must be above zero",
            Self::Positive if value < 1.0 / LARGEST => "must be at least 1e-9",
            Self::Fraction if !(0.0..=1.0).contains(&value) => "must be between 0 and 1",
            _ => return None,
        };
        Some(format!("{need}, but is {value}"))
    }
}

/// The cause for a name that is not among `known`, with the nearest one if any is near.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    match nearest(name, known) {
        Some(near) => format!("unknown {what} {name:?}; did you mean {near:?}?"),
        None => format!("unknown {what} {name:?}"),
    }
}

/// The one of `known` that `name` is most likely a slip for.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let distance = |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    // A file in which every row is wrong must not take a time that grows with its square.
    let alike = known
        .into_iter()
        .take(MOST_COMPARED)
        .filter(|other| other.len().abs_diff(name.len()) <= 6 && name.len() <= 100);
    let near = alike.min_by_key(|other| distance(other))?;
    (distance(near) <= (name.chars().count() / 4).clamp(1, 3)).then_some(near)
}
