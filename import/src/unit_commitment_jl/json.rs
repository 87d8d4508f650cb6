//! The instance as nested objects that know their place in the file, and which of their keys were read.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};
use std::io::Read;
use std::path::Path;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use tieline_input::{Fault, Findings, decode, parse_json};

use crate::system::Series;

const MOST_BYTES: u64 = 256 << 20;
const GZIP: [u8; 2] = [0x1f, 0x8b];

/// Unlike `serde_json::Value`, it keeps the order of keys and refuses one that is repeated.
#[derive(Debug)]
pub(super) enum Json {
    Null,
    Flag(bool),
    Number(f64),
    Text(String),
    List(Vec<Json>),
    Object(Vec<(String, Json)>),
}

struct JsonVisitor;

impl<'de> Visitor<'de> for JsonVisitor {
    type Value = Json;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Json, E> {
        Ok(Json::Flag(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json, E> {
        Ok(Json::Number(number as f64))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json, E> {
        Ok(Json::Number(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json, E> {
        Ok(Json::Number(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json, E> {
        Ok(Json::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Json::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Json, A::Error> {
        let (mut entries, mut seen) = (Vec::new(), HashSet::new());
        while let Some(key) = map.next_key::<String>()? {
            if !seen.insert(key.clone()) {
                return Err(de::Error::custom(format!("the key {key:?} stands twice in one object")));
            }
            entries.push((key, map.next_value()?));
        }
        Ok(Json::Object(entries))
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(JsonVisitor)
    }
}

/// Reads a file that may be compressed.
pub(super) fn read(path: &Path, findings: &Findings) -> Option<Json> {
    let refuse = |cause: String| findings.add(Fault::in_file(path, cause));
    let mut bytes = findings.absorb(tieline_input::read_bytes(path))?;
    if bytes.starts_with(&GZIP) {
        let mut plain = Vec::new();
        let unpacked = flate2::read::MultiGzDecoder::new(&bytes[..]).take(MOST_BYTES + 1).read_to_end(&mut plain);
        if unpacked.map_err(|error| refuse(format!("cannot be unpacked: {error}"))).ok()? as u64 > MOST_BYTES {
            refuse(format!("unpacks to more than the limit of {} MiB", MOST_BYTES >> 20));
            return None;
        }
        bytes = plain;
    }
    parse_json(path, &decode(&bytes)).map_err(|fault| findings.add(fault)).ok()
}

/// What all objects of one file share.
pub(super) struct Source<'a> {
    pub path: &'a Path,
    pub findings: &'a Findings,
    /// Each with the section that it stands in.
    pub unread: RefCell<BTreeSet<String>>,
}

/// When it is dropped, the keys that nobody has asked for are noted as unread.
pub(super) struct Object<'a> {
    source: &'a Source<'a>,
    section: &'a str,
    pub name: &'a str,
    entries: &'a [(String, Json)],
    asked: RefCell<Vec<bool>>,
}

impl Drop for Object<'_> {
    fn drop(&mut self) {
        let (asked, section) = (self.asked.borrow(), if self.section.is_empty() { self.name } else { self.section });
        let unread = self.entries.iter().zip(&*asked).filter(|(_, asked)| !**asked);
        let placed = |key: &str| if section.is_empty() { format!("{key:?}") } else { format!("{key:?} in {section}") };
        self.source.unread.borrow_mut().extend(unread.map(|((key, _), _)| placed(key)));
    }
}

impl<'a> Object<'a> {
    pub fn new(source: &'a Source<'a>, section: &'a str, name: &'a str, json: Option<&'a Json>) -> Self {
        let entries = if let Some(Json::Object(entries)) = json { &entries[..] } else { &[] };
        let object = Self { source, section, name, entries, asked: vec![false; entries.len()].into() };
        if !matches!(json, None | Some(Json::Object(_))) {
            object.fault("", "must be an object in braces");
        }
        object
    }

    pub fn fault(&self, key: &str, cause: impl std::fmt::Display) {
        let place: Vec<&str> = [self.section, self.name, key].into_iter().filter(|part| !part.is_empty()).collect();
        let cause = if place.is_empty() { cause.to_string() } else { format!("{}: {cause}", place.join(" > ")) };
        self.source.findings.add(Fault::in_file(self.source.path, cause));
    }

    /// `None` for a key that is absent or null.
    pub fn get(&self, key: &str) -> Option<&'a Json> {
        let at = self.entries.iter().position(|entry| entry.0 == key)?;
        self.asked.borrow_mut()[at] = true;
        Some(&self.entries[at].1).filter(|json| !matches!(json, Json::Null))
    }

    /// Notes a fault if there is no `value` only because `key` is absent.
    pub fn required<T>(&self, key: &str, value: impl FnOnce(&Self, &str) -> Option<T>) -> Option<T> {
        if self.get(key).is_none() {
            self.fault(key, "is missing");
        }
        value(self, key)
    }

    /// One that is absent is empty.
    pub fn section(&self, key: &'a str) -> Self {
        Self::new(self.source, "", key, self.get(key))
    }

    /// Each entry that is left of a section, in the file's order.
    pub fn members(&self) -> Vec<Self> {
        let asked = self.asked.replace(vec![true; self.entries.len()]);
        let left = self.entries.iter().zip(asked).filter(|(_, asked)| !asked);
        left.map(|((name, json), _)| Self::new(self.source, self.name, name, Some(json))).collect()
    }

    fn parsed<T>(&self, key: &str, expected: &str, parse: impl FnOnce(&'a Json) -> Option<T>) -> Option<T> {
        let value = parse(self.get(key)?);
        if value.is_none() {
            self.fault(key, format!("must be {expected}"));
        }
        value
    }

    pub fn number(&self, key: &str) -> Option<f64> {
        self.parsed(key, "a number", Json::number)
    }

    pub fn amount(&self, key: &str) -> Option<f64> {
        self.parsed(key, "a number that is not negative", |json| json.number().filter(|&number| number >= 0.0))
    }

    pub fn text(&self, key: &str) -> Option<&'a str> {
        self.parsed(key, "text in quotes", Json::text)
    }

    pub fn numbers(&self, key: &str) -> Option<Vec<f64>> {
        self.parsed(key, "a list of numbers", |json| json.list()?.iter().map(Json::number).collect())
    }

    pub fn names(&self, key: &str) -> Option<Vec<&'a str>> {
        self.parsed(key, "a list of names", |json| json.list()?.iter().map(Json::text).collect())
    }

    pub fn series(&self, key: &str, periods: usize) -> Option<Series> {
        let expected = format!("a number, or a list of {periods} numbers, one for each time step");
        self.parsed(key, &expected, |json| json.by_period(periods, Json::number).map(Series::new))
    }

    /// A list whose entries may each vary with time.
    pub fn curve(&self, key: &str, periods: usize) -> Option<Vec<Vec<f64>>> {
        let expected = format!("a list whose entries are numbers, or lists of {periods} numbers");
        self.parsed(key, &expected, |json| {
            json.list()?.iter().map(|point| point.by_period(periods, Json::number)).collect()
        })
    }

    /// Null leaves a period open.
    pub fn flags(&self, key: &str, periods: usize) -> Option<Vec<Option<bool>>> {
        let flag = |json: &Json| match *json {
            Json::Null => Some(None),
            Json::Flag(flag) => Some(Some(flag)),
            Json::Number(number) if number == 0.0 || number == 1.0 => Some(Some(number == 1.0)),
            _ => None,
        };
        self.parsed(key, &format!("true or false, or a list of {periods} of those"), |json| {
            json.by_period(periods, flag)
        })
    }
}

impl Json {
    fn number(&self) -> Option<f64> {
        if let Self::Number(number) = *self { Some(number) } else { None }
    }

    fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    fn list(&self) -> Option<&[Self]> {
        if let Self::List(items) = self { Some(items) } else { None }
    }

    fn by_period<T: Clone>(&self, periods: usize, parse: impl Fn(&Self) -> Option<T>) -> Option<Vec<T>> {
        match self.list() {
            Some(items) => (items.len() == periods).then(|| items.iter().map(parse).collect())?,
            None => Some(vec![parse(self)?; periods]),
        }
    }
}
