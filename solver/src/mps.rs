//! A program as an MPS file, for other solvers.

use std::collections::HashSet;
use std::ffi::CString;
use std::path::Path;

use super::working_set::WorkingSet;
use super::{Program, Section, SolverError};

/// Most solvers read names of up to 255 characters.
const LONGEST_NAME: usize = 230;

/// One for each column and each row of a program.
pub struct Names {
    pub columns: Vec<String>,
    pub rows: Vec<String>,
}

impl Names {
    /// Each is named by its section and its number there. The first section must begin with the program.
    pub fn by_section(program: &Program, sections: &[Section]) -> Self {
        let mut names = Self { columns: Vec::new(), rows: Vec::new() };
        let end = Section::after(program, String::new());
        for (section, next) in sections.iter().zip(sections.iter().skip(1).chain([&end])) {
            let numbered = |number: usize| format!("{}.{number}", section.name);
            names.columns.extend((0..next.first_column - section.first_column).map(numbered));
            names.rows.extend((0..next.first_row - section.first_row).map(numbered));
        }
        names
    }
}

/// As the format wants them: printable ASCII without blanks, and no two alike.
fn spelled(names: &[String]) -> Vec<CString> {
    let mut taken = HashSet::new();
    let spell = |(at, name): (usize, &String)| {
        let plain = name.chars().map(|letter| if letter.is_ascii_graphic() && letter != '~' { letter } else { '_' });
        let mut name: String = plain.take(LONGEST_NAME).collect();
        if !taken.insert(name.clone()) {
            name += &format!("~{at}");
        }
        CString::new(name).unwrap_or_default()
    };
    names.iter().enumerate().map(spell).collect()
}

/// Writes a program without its grids. The path must end in `.mps`.
pub fn write_mps(program: &Program, names: &Names, path: &Path) -> Result<(), SolverError> {
    let path = CString::new(path.as_os_str().as_encoded_bytes()).map_err(|_| SolverError("write to that path"))?;
    WorkingSet::load(program, true, |_| true)?.highs.write(&spelled(&names.columns), &spelled(&names.rows), &path)
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_have_no_blanks_and_stay_apart() {
        let spelled = super::spelled(&["Ås 1", "Øs 1", "_s_1~1"].map(String::from));
        assert_eq!(spelled, [c"_s_1", c"_s_1~1", c"_s_1_1"].map(ToOwned::to_owned));
    }
}
