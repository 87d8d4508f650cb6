//! Values that several tables of `market.toml` have.

use std::collections::HashSet;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tieline_input::{Spanned, TomlFile, unknown};

pub(super) fn block_hours(file: &TomlFile, key: &str, hours: &Option<Spanned<u32>>) -> u32 {
    match hours {
        Some(hours) if (1..=24).contains(hours.get_ref()) => *hours.get_ref(),
        Some(hours) => {
            file.fault(hours, format!("{key} must be from 1 to 24, but is {}", hours.get_ref()));
            24
        }
        None => 24,
    }
}

pub(super) fn area_named(file: &TomlFile, name: &Spanned<String>, areas: &[String]) -> Option<usize> {
    let position = areas.iter().position(|area| area == name.get_ref());
    if position.is_none() {
        file.fault(name, unknown("area", name.get_ref(), areas.iter().map(String::as_str)));
    }
    position
}

pub(super) fn eic(file: &TomlFile, code: &Option<Spanned<String>>) -> Option<String> {
    let code = code.as_ref()?;
    crate::market::eic::check(code.get_ref()).map_err(|cause| file.fault(code, cause)).ok()?;
    Some(code.get_ref().clone())
}

pub(super) fn instant(file: &TomlFile, time: &Spanned<toml::Value>, zone: &TimeZone) -> Option<Timestamp> {
    let value = time.get_ref();
    let text = value
        .as_str()
        .map(str::to_owned)
        .or(value.as_datetime().map(ToString::to_string))
        .unwrap_or_else(|| value.to_string());
    tieline_input::instant(&text, zone).map_err(|cause| file.fault(time, cause)).ok()
}

pub(super) fn require_distinct<'a>(file: &TomlFile, what: &str, names: impl Iterator<Item = &'a Spanned<String>>) {
    let mut seen = HashSet::new();
    for name in names {
        let text = name.get_ref();
        if text.is_empty() || text.trim() != text {
            file.fault(name, format!("{what} name {text:?} is blank, or starts or ends with a space"));
        } else if text.contains(char::is_control) {
            file.fault(name, format!("{what} name {text:?} holds a control character"));
        } else if !seen.insert(text) {
            file.fault(name, format!("duplicate {what} name {text:?}"));
        }
    }
}
