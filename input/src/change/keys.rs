//! Changes to the keys of a TOML file.

use toml::{Table, Value};

use super::{Change, matches};
use crate::unknown;

/// Whether a key is valid is left to the file's reader.
pub(crate) fn set_key(table: &mut Table, change: &Change) -> Result<(), String> {
    // A key of the file may have a dot in it, as a link's name among the terminals may.
    let key = if table.contains_key(&change.path) { &change.path } else { change.head() };
    let Some(inner) = change.within(key) else { return set_value(table, key, change) };
    let is_numbered = inner.head().parse::<usize>().is_ok() && inner.path.contains('.');
    match table.entry(key).or_insert_with(|| if is_numbered { Value::Array(Vec::new()) } else { Table::new().into() }) {
        Value::Table(table) => set_key(table, &inner),
        Value::Array(entries) => set_in_entries(entries, key, &inner),
        _ => Err(format!("{key} has no keys of its own")),
    }
}

fn set_value(table: &mut Table, key: &str, change: &Change) -> Result<(), String> {
    let value = match (table.get(key), change.factor()) {
        _ if change.value.is_empty() => {
            return table.remove(key).map(drop).ok_or(format!("there is no {key} to remove"));
        }
        (Some(&Value::Float(figure)), Some(factor)) => (figure * factor).into(),
        (Some(&Value::Integer(figure)), Some(factor)) => match figure as f64 * factor {
            whole if whole.fract() == 0.0 => (whole as i64).into(),
            other => other.into(),
        },
        (_, Some(_)) => return Err(format!("the file has no figure {key} to multiply")),
        (Some(Value::String(_)), _) if !change.value.starts_with('"') => change.value.as_str().into(),
        _ => change.value.parse().unwrap_or_else(|_| change.value.as_str().into()),
    };
    table.insert(key.into(), value);
    Ok(())
}

/// An entry goes by its name, or by its number from 1 if it has none. The next number adds one.
fn set_in_entries(entries: &mut Vec<Value>, key: &str, change: &Change) -> Result<(), String> {
    if change.head().parse() == Ok(entries.len() + 1) && change.path.contains('.') {
        let is_name = |entry: &Value| entry.get("name").and_then(Value::as_str) == Some(change.head());
        entries.extend((!entries.iter().any(is_name)).then(|| Table::new().into()));
    }
    let name = |(entry, number): (&Value, usize)| {
        entry.get("name").and_then(Value::as_str).map_or(number.to_string(), str::to_owned)
    };
    let names: Vec<String> = entries.iter().zip(1..).map(name).collect();
    if let Some(at) = names.iter().position(|name| *name == change.path) {
        if !change.value.is_empty() {
            return Err(format!("name one key of this {key}, or give no value to remove it"));
        }
        entries.remove(at);
        return Ok(());
    }
    let mut is_found = false;
    for (entry, name) in entries.iter_mut().zip(&names) {
        let inner =
            change.within(name).or_else(|| change.within(change.head()).filter(|_| matches(change.head(), name)));
        if let Some((table, inner)) = entry.as_table_mut().zip(inner) {
            set_key(table, &inner)?;
            is_found = true;
        }
    }
    is_found.then_some(()).ok_or_else(|| unknown(key, change.head(), names.iter().map(String::as_str)))
}
