//! How one table spells its numbers.

/// The decimal mark that a table's cells give away.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Notation {
    Point,
    Comma,
    /// No cell settles it, or cells contradict each other.
    Unsettled,
}

/// Whether `mark` could be grouping thousands in `text`, as in `1,200` or `12,345,678`.
fn groups(text: &str, mark: char) -> bool {
    let digits = |part: &str| part.bytes().all(|b| b.is_ascii_digit());
    let Some((head, rest)) = text.trim_start_matches(['-', '+']).split_once(mark) else {
        return false;
    };
    (1..=3).contains(&head.len())
        && digits(head)
        && !head.starts_with('0')
        && rest.split(mark).all(|part| part.len() == 3 && digits(part))
}

/// Reads `text` with `decimal` as its decimal mark and `group` between thousands.
fn read(text: &str, decimal: char, group: char) -> Option<f64> {
    let (whole, fraction) = text.split_once(decimal).map_or((text, None), |(w, f)| (w, Some(f)));
    let whole = match [group, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'].into_iter().find(|&m| groups(whole, m))
    {
        Some(mark) => whole.replace(mark, ""),
        None if whole.contains(group) => return None,
        None => whole.to_owned(),
    };
    fraction.map_or(whole.parse(), |fraction| format!("{whole}.{fraction}").parse()).ok()
}

fn readings(text: &str) -> (Option<f64>, Option<f64>) {
    let text = text.replace('\u{2212}', "-");
    (read(&text, '.', ','), read(&text, ',', '.'))
}

/// What a spreadsheet saves of a name that it takes for a number, such as `007` or `1.50`.
pub fn as_number(name: &str) -> Option<String> {
    name.parse::<f64>().ok().filter(|number| number.is_finite()).map(|number| number.to_string())
}

impl Notation {
    pub fn detect<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let (mut point, mut comma) = (false, false);
        for cell in cells.filter(|cell| cell.contains(['.', ','])) {
            match readings(cell) {
                (Some(_), None) => point = true,
                (None, Some(_)) => comma = true,
                _ => {}
            }
        }
        match (point, comma) {
            (true, false) => Self::Point,
            (false, true) => Self::Comma,
            _ => Self::Unsettled,
        }
    }

    /// `comma_separated` tables come from locales in which a point is the decimal mark.
    pub fn number(self, text: &str, comma_separated: bool) -> Result<f64, String> {
        match (readings(text), self) {
            ((None, None), _) => Err(format!("{text:?} is not a number")),
            ((Some(value), None) | (None, Some(value)), _) => Ok(value),
            ((Some(value), _), Self::Point) | ((_, Some(value)), Self::Comma) => Ok(value),
            ((Some(value), _), _) if !text.contains(',') && (comma_separated || !text.contains('.')) => Ok(value),
            ((Some(a), Some(b)), _) => Err(format!(
                "{text:?} could be {a} or {b}, and nothing else in the file settles it; write the one you mean with no separator between thousands and with fewer or more than three decimals"
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_among(text: &str, others: &[&str]) -> Result<f64, String> {
        Notation::detect(others.iter().copied().chain([text])).number(text, false)
    }

    #[test]
    fn other_cells_settle_a_separator() {
        assert_eq!(read_among("1,200", &["0.5"]), Ok(1200.0));
        assert_eq!(read_among("1,200", &["0,5"]), Ok(1.2));
        assert_eq!(read_among("1.200", &["0,5"]), Ok(1200.0));
        assert_eq!(read_among("1.200,5", &[]), Ok(1200.5));
        assert_eq!(read_among("0.25", &[]), Ok(0.25));
        assert_eq!(read_among("1.200", &["0.25"]), Ok(1.2));
        assert_eq!(read_among("-1 200", &[]), Ok(-1200.0));
    }

    #[test]
    fn a_separator_that_nothing_settles_is_refused() {
        assert!(read_among("1,200", &["7"]).unwrap_err().contains("1200 or 1.2"));
        assert!(read_among("1,2,3", &[]).unwrap_err().contains("not a number"));
    }
}
