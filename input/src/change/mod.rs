//! What-ifs: changes to a case that hold for one run, and are made as its files are read.

mod keys;
mod rows;

use std::fmt;

pub(super) use self::keys::set_key;
pub(super) use self::rows::new_sheet;

/// One `KEY=VALUE`.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    written: String,
    /// What is left of the key, within the part of the case that it has been found to concern.
    path: String,
    value: String,
}

impl std::str::FromStr for Change {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('=').filter(|(key, _)| !key.trim().is_empty() && !text.contains(char::is_control));
        let (key, value) = parts.ok_or("a change is KEY=VALUE, such as link.belt.capacity_mw=800")?;
        Ok(Self { written: text.into(), path: key.trim().into(), value: value.trim().into() })
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.written)
    }
}

impl Change {
    /// The same change as seen from inside `part`, if it concerns that.
    pub fn within(&self, part: &str) -> Option<Self> {
        Some(Self { path: self.path.strip_prefix(part)?.strip_prefix('.')?.into(), ..self.clone() })
    }

    /// The same for an area's folder.
    pub fn within_area(&self, area: &str) -> Option<Self> {
        let of_areas = self.within("areas")?;
        of_areas.within(area).or_else(|| of_areas.within("*"))
    }

    /// The first name in what is left of its key.
    pub fn head(&self) -> &str {
        self.path.split('.').next().unwrap_or_default()
    }

    /// The cause of a fault that is this change's.
    pub fn blame(&self, cause: impl fmt::Display) -> String {
        format!("--set {self}: {cause}")
    }

    /// For a value such as `*1.2`.
    fn factor(&self) -> Option<f64> {
        self.value.strip_prefix('*')?.trim().parse().ok()
    }
}

/// A star in `pattern` stands for any text.
fn matches(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = name.strip_prefix(parts.next().unwrap_or_default()) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)).is_some_and(|rest| rest.ends_with(last))
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn a_star_stands_for_any_text() {
        for (pattern, name) in [("*", ""), ("g1", "g1"), ("g*", "g10"), ("*-b*-2", "a-bb-2")] {
            assert!(matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in [("g1", "g10"), ("a*a", "a"), ("*b*a", "ab")] {
            assert!(!matches(pattern, name), "{pattern} {name}");
        }
    }
}
