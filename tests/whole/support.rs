//! Running the program, and reading and editing its files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

pub type Record = BTreeMap<String, String>;

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

pub fn program(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tieline"));
    command.current_dir(folder).args(arguments.split_whitespace()).env_remove("TIELINE_LOG");
    // Most tests are not about identity.
    command.env("TIELINE_ALLOW_PLAIN_TEXT", "true");
    command
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(!err.contains("panicked"), "{err}");
        Self { code: output.status.code().unwrap(), out, err }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "\n{}\n{}", self.out, self.err);
        self
    }

    /// Every part is somewhere in the output or the log.
    #[track_caller]
    pub fn says(self, parts: &[&str]) -> Self {
        for part in parts {
            assert!(
                self.out.contains(part) || self.err.contains(part),
                "{part:?} is not in\n{}\n{}",
                self.out,
                self.err
            );
        }
        self
    }
}

/// A folder in which the case is `case`, and results go to `out` unless a test says otherwise.
pub struct Sandbox(TempDir);

impl Sandbox {
    /// With `TIELINE_KEEP` set, the folder stays for inspection.
    pub fn new() -> Self {
        let keep = std::env::var_os("TIELINE_KEEP").is_some();
        let folder = tempfile::Builder::new().disable_cleanup(keep).tempdir().unwrap();
        if keep {
            eprintln!("kept {}", folder.path().display());
        }
        Self(folder)
    }

    pub fn example(name: &str) -> Self {
        let sandbox = Self::new();
        sandbox.run(&format!("example {name} case")).exits(0);
        sandbox
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub fn run(&self, arguments: &str) -> Ran {
        // A search that has lost its way fails its test without holding up the others.
        let searches = ["clear", "compare"].iter().any(|command| arguments.starts_with(command))
            && !arguments.contains("--time-limit");
        let arguments = &format!("{arguments} {}", if searches { "--time-limit 20" } else { "" });
        Ran::of(&mut program(self.0.path(), arguments))
    }

    /// Clears the case, verifies the result and returns its summary.
    #[track_caller]
    pub fn clear_to(&self, out: &str, flags: &str) -> Value {
        self.run(&format!("clear case --out {out} {flags}")).exits(0);
        self.run(&format!("verify case {out}")).exits(0);
        self.summary(out)
    }

    #[track_caller]
    pub fn clear(&self, flags: &str) -> Value {
        self.clear_to("out", flags)
    }

    pub fn summary(&self, out: &str) -> Value {
        serde_json::from_str(&self.read(&format!("{out}/summary.json"))).unwrap()
    }

    pub fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.path(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
    }

    pub fn write(&self, file: &str, text: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        std::fs::write(self.path(file), text).unwrap();
    }

    #[track_caller]
    pub fn replace(&self, file: &str, old: &str, new: &str) {
        let text = self.read(file);
        assert!(text.contains(old), "{old:?} is not in {file}");
        self.write(file, text.replacen(old, new, 1));
    }

    pub fn append(&self, file: &str, text: &str) {
        self.write(file, self.read(file) + text);
    }

    pub fn prepend(&self, file: &str, text: &str) {
        self.write(file, text.to_owned() + &self.read(file));
    }

    /// Adds columns, which are blank but in the row of `name`.
    pub fn extend(&self, file: &str, name: &str, cells: &[(&str, &str)]) {
        for (column, value) in cells {
            let text = self.read(file);
            let cell = |at: usize, line: &str| {
                if at == 0 {
                    *column
                } else if line.split(',').next() == Some(name) {
                    value
                } else {
                    ""
                }
            };
            self.write(
                file,
                text.lines().enumerate().map(|(at, line)| format!("{line},{}\n", cell(at, line))).collect::<String>(),
            );
        }
    }

    pub fn copy(&self, from: &Path, to: &str) {
        for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
            let target = format!("{to}/{}", entry.file_name().to_str().unwrap());
            if entry.path().is_dir() {
                self.copy(&entry.path(), &target)
            } else {
                self.write(&target, std::fs::read(entry.path()).unwrap())
            }
        }
    }

    pub fn rows(&self, file: &str) -> Vec<Record> {
        csv::Reader::from_path(self.path(file)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// One column of the rows in which some cell is `name`.
    pub fn series(&self, file: &str, name: &str, column: &str) -> Vec<f64> {
        let rows = self.rows(file).into_iter().filter(|row| row.values().any(|cell| cell == name));
        rows.map(|row| row[column].parse().unwrap()).collect()
    }

    /// Sets cells in the rows of `name` whose time holds `time`.
    #[track_caller]
    pub fn set(&self, file: &str, name: &str, time: &str, cells: &[(&str, &str)]) {
        let mut rows = self.rows(file);
        let chosen = |row: &Record| {
            row.values().any(|cell| cell == name || name.is_empty())
                && row.get("time").is_none_or(|cell| cell.contains(time))
        };
        assert!(rows.iter().any(chosen), "{file} has no row for {name} at {time}");
        for row in rows.iter_mut().filter(|row| chosen(row)) {
            cells.iter().for_each(|&(column, value)| *row.get_mut(column).unwrap() = value.into());
        }
        let header = csv::Reader::from_path(self.path(file)).unwrap().headers().unwrap().clone();
        let mut writer = csv::Writer::from_path(self.path(file)).unwrap();
        writer.write_record(&header).unwrap();
        rows.iter().for_each(|row| writer.write_record(header.iter().map(|column| &row[column])).unwrap());
    }
}

pub fn cost(summary: &Value) -> f64 {
    summary["total_cost"].as_f64().unwrap()
}

pub fn bound(summary: &Value) -> f64 {
    summary["lower_bound"].as_f64().unwrap()
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance} of {expected}");
}

pub const METHODS: [&str; 2] = ["--method decomposed", "--method central"];
