//! Values that several tables of `market.toml` have.

use crate::input::{Spanned, TomlFile, unknown};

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
