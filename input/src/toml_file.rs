//! TOML files whose faults carry a line and a column.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::change::set_key;
use crate::{Change, Fault, Findings, Range, Spanned, text, units};

/// The case format that this version reads and writes.
const FORMAT: i64 = 1;
const MOST_RESPELLINGS: usize = 2000;

#[derive(Debug)]
pub struct TomlFile<'f> {
    path: PathBuf,
    text: String,
    /// Whether its text is no longer that of the file, whose lines then mean nothing.
    is_changed: bool,
    findings: &'f Findings,
}

#[derive(Deserialize)]
struct Versioned {
    #[serde(alias = "Format", alias = "FORMAT")]
    format: Spanned<i64>,
}

/// A flag or a figure as TOML spells it, for one such as `True`, `"4%"` or `1.2 GW`.
fn plain_value(key: &str, value: &str) -> Option<String> {
    let value = value.trim_matches('"').to_lowercase();
    if ["true", "false"].contains(&value.as_str()) {
        return Some(value);
    }
    let (figure, unit) = value.split_at(value.find(|c: char| c.is_alphabetic() || c == '%')?);
    let (figure, scale) = (figure.trim().parse::<f64>().ok()?, units::conversion(unit, key).ok()?);
    Some(if scale < 1.0 { figure / scale.recip() } else { figure * scale }.to_string())
}

impl<'f> TomlFile<'f> {
    /// Reads a file of the known `format`.
    pub fn read<T: DeserializeOwned>(path: &Path, changes: &[Change], findings: &'f Findings) -> Option<(Self, T)> {
        let mut file = Self { path: path.to_owned(), text: text::read(path, findings)?, is_changed: false, findings };
        // The format comes first: a later one may have keys that would be refused as unknown.
        let Versioned { format } = file.parse()?;
        if *format.get_ref() != FORMAT {
            let cause = format!("format {} is not known; this version reads format {FORMAT}", format.get_ref());
            file.fault(&format, cause);
            return None;
        }
        let mut contents = file.parse()?;
        if !changes.is_empty() {
            file.change(changes)?;
            contents = file.parse()?;
        }
        Some((file, contents))
    }

    fn change(&mut self, changes: &[Change]) -> Option<()> {
        let mut keys: toml::Table = self.parse()?;
        for change in changes {
            if let Err(cause) = set_key(&mut keys, change) {
                self.findings.add(Fault::in_file(&self.path, change.blame(cause)));
            }
        }
        (self.text, self.is_changed) = (keys.to_string(), true);
        Some(())
    }

    /// Each word that is only spelled another way is respelled, and the text is read again.
    fn parse<T: DeserializeOwned>(&mut self) -> Option<T> {
        for respellings in 0.. {
            let error = match toml::from_str(&self.text) {
                Ok(contents) => return Some(contents),
                Err(error) => error,
            };
            let (message, span) = (error.message().trim(), error.span().unwrap_or(0..0));
            // Serde lists the names that it expected in backticks, after the one that it found.
            let names: Vec<&str> =
                message.split('`').skip(1).step_by(2).filter(|_| message.starts_with("unknown")).collect();
            match self
                .respelled(span.clone(), &names)
                .filter(|text| *text != self.text && respellings < MOST_RESPELLINGS)
            {
                Some(text) => self.text = text,
                None => {
                    let near =
                        names.split_first().and_then(|(found, known)| super::nearest(found, known.iter().copied()));
                    let hint = near.map_or(String::new(), |near| format!("; did you mean {near:?}?"));
                    self.fault_at(span.start, format!("{message}{hint}"));
                    break;
                }
            }
        }
        None
    }

    /// The text with the usual spelling of what stands at `span`, there and on every line that starts alike.
    fn respelled(&self, span: std::ops::Range<usize>, names: &[&str]) -> Option<String> {
        let start = self.text.get(..span.start)?.rfind('\n').map_or(0, |end| end + 1);
        let (line, before) = (self.text[start..].lines().next()?, &self.text[start..span.start]);
        let (word, plain) = (self.text.get(span)?, |word: &str| word.to_lowercase().replace([' ', '_'], "-"));
        let (written, usual) = if let Some((found, known)) = names.split_first() {
            (
                format!("{before}{word}"),
                format!("{before}{}", word.replace(found, known.iter().find(|one| plain(one) == plain(found))?)),
            )
        } else if line.contains(['“', '”', '„', '‘', '’']) {
            (line.into(), line.replace(['“', '”', '„'], "\"").replace(['‘', '’'], "'"))
        } else {
            let (key, value) = line.split('#').next()?.split_once('=')?;
            (format!("{key}={value}"), format!("{key}= {}", plain_value(&key.trim().to_lowercase(), value.trim())?))
        };
        let respell = |line: &str| {
            line.strip_prefix(&written)
                .filter(|rest| !rest.starts_with(|c: char| c.is_alphanumeric() || c == '_'))
                .map_or(line.into(), |rest| format!("{usual}{rest}"))
        };
        Some(self.text.split('\n').map(respell).collect::<Vec<String>>().join("\n"))
    }

    fn fault_at(&self, offset: usize, cause: String) {
        let before = self.text.get(..offset).unwrap_or(&self.text);
        let line = before.matches('\n').count() + 1;
        if self.is_changed {
            let text = self.text.lines().nth(line - 1).unwrap_or_default();
            return self.findings.add(Fault::in_file(&self.path, format!("as --set leaves it, at `{text}`: {cause}")));
        }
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
