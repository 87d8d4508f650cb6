//! Gives libFuzzer's input to the readers that `TIELINE_FUZZ` names. `run.sh` builds and starts it.
//!
//! An input is a folder: files parted by form feeds, each with its path on its first line.

#![no_main]

use std::path::Path;

use tieline_import::{Format, Options, import};
use tieline_input::{Columns, Findings, Range, Table, entsoe};
use tieline_verify::{Case, Results};

fn unpack(input: &[u8], folder: &Path) {
    for file in input.split(|&byte| byte == 0x0c) {
        let (name, contents) = file.split_at(file.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
        let name = String::from_utf8_lossy(name);
        let parts = name.trim().split('/').filter(|part| !part.is_empty() && !part.starts_with('.'));
        let path = parts.fold(folder.to_owned(), |path, part| path.join(part));
        // A name that no file can have leaves that file out.
        drop(std::fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| std::fs::write(&path, contents)));
    }
}

fn table(folder: &Path) {
    let findings = Findings::default();
    drop(entsoe::read(&folder.join("document.xml"), &Findings::default()));
    let Some(table) = Table::read(&folder.join("profiles.csv"), Columns::SERIES, &findings) else { return };
    let axis = table.time_axis(&jiff::tz::TimeZone::get("Europe/Copenhagen").expect("the zones are bundled"));
    assert!(axis.is_none_or(|axis| axis.starts.len() == table.rows().count()));
    for (row, column) in table.rows().flat_map(|row| table.headers().map(move |column| (row, column))) {
        assert!(row.number(column, Range::Any).is_finite() || findings.has_faults());
    }
}

fn case(folder: &Path) {
    match Case::read(&folder.join("case")) {
        Ok(case) => drop(Results::of(&case, &folder.join("results"))),
        Err(faults) => assert!(!faults.0.is_empty()),
    }
}

fn imports(folder: &Path) {
    let mut options = Options::default();
    (options.assume_dynamics, options.load_shape) = (true, Some(folder.join("shape.csv")));
    for (format, source) in [
        (Format::PglibUc, "in.json"),
        (Format::Matpower, "in.m"),
        (Format::Pypsa, "network"),
        (Format::Pypsa, "network.nc"),
        (Format::RtsGmlc, "rts"),
        (Format::UnitCommitmentJl, "jl.json"),
    ] {
        assert!(import(format, &folder.join(source), &options).err().is_none_or(|faults| !faults.0.is_empty()));
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let folder = tempfile::tempdir().expect("a temporary folder can be made");
    unpack(input, folder.path());
    match std::env::var("TIELINE_FUZZ").as_deref() {
        Ok("table") => table(folder.path()),
        Ok("case") => case(folder.path()),
        Ok("import") => imports(folder.path()),
        _ => panic!("TIELINE_FUZZ must be table, case or import"),
    }
});
