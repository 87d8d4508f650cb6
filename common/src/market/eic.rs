//! Energy Identification Codes, by which ENTSO-E documents name areas, parties and links.

use std::collections::BTreeMap;

const ALPHABET: &str = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-";

/// The codes that a market file gives. They are no part of the market's meaning.
#[derive(Debug, Clone, Default)]
pub struct Codes {
    pub coordinator: Option<String>,
    /// By the name of the area.
    pub areas: BTreeMap<String, String>,
    pub operators: BTreeMap<String, String>,
    /// By the name of the link.
    pub links: BTreeMap<String, String>,
}

/// The last of a code's 16 characters follows from the others, which shows most slips of the hand.
pub(super) fn check(code: &str) -> Result<(), String> {
    let values: Option<Vec<usize>> = code.chars().map(|character| ALPHABET.find(character)).collect();
    let Some(values) = values.filter(|values| values.len() == 16) else {
        return Err(format!("{code:?} is no EIC code, which has 16 capital letters, digits or hyphens"));
    };
    let weighted: usize = values[..15].iter().zip((2..=16).rev()).map(|(value, weight)| value * weight).sum();
    let due = 36 - (weighted + 36) % 37;
    if values[15] == due {
        Ok(())
    } else {
        Err(format!(
            "EIC code {code:?} is mistyped: its first 15 characters call for {:?} as the last",
            &ALPHABET[due..=due]
        ))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn published_codes_pass_and_slips_do_not() {
        for code in ["10YNL----------L", "10YFR-RTE------C", "10Y1001A1001A82H", "10X1001A1001A450"] {
            assert_eq!(super::check(code), Ok(()));
        }
        for code in ["10YLN----------L", "10YNL---------L", "10ynl----------l"] {
            assert!(super::check(code).is_err());
        }
    }
}
