//! Bad input exits 2 and names the file, line, column and cause.

use crate::support::Sandbox;

const EAST: &str = "case/areas/east";

#[track_caller]
fn refused(sandbox: &Sandbox, parts: &[&str]) {
    sandbox.run("check case").exits(2).says(parts);
    sandbox.run("clear case --out out").exits(2).says(parts);
    assert!(!sandbox.path("out").exists());
}

#[test]
fn a_bad_cell_is_named() {
    for (file, name, column, value, line, cause) in [
        ("generators.csv", "e-nuclear-2", "bus", "e7", 3, "unknown bus \"e7\""),
        (
            "generators.csv",
            "e-nuclear-2",
            "name",
            "e-nuclear-1",
            3,
            "duplicate name \"e-nuclear-1\", first used on line 2",
        ),
        ("generators.csv", "e-nuclear-2", "min_mw", "751", 3, "min_mw 751 is above max_mw 750"),
        ("generators.csv", "e-nuclear-1", "energy_cost", "NaN", 2, "is \"NaN\", but needs a value"),
        ("generators.csv", "e-nuclear-1", "energy_cost", "inf", 2, "must be a finite number"),
        ("generators.csv", "e-nuclear-1", "startup_cost", "", 2, "is blank"),
        ("generators.csv", "e-nuclear-1", "droop", "4", 2, "droop is a fraction"),
        (
            "generators.csv",
            "e-nuclear-1",
            "initial_mw",
            "2000",
            2,
            "is 2000, but a unit that is on gives from 495 to 900",
        ),
        ("loads.csv", "load-e2", "profile", "lood", 3, "unknown profile \"lood\"; did you mean \"load\"?"),
        ("renewables.csv", "wind-e2", "capacity_mw", "-5", 2, "must not be negative"),
        ("lines.csv", "e2-e3", "reactance_pu", "0", 3, "must be at least 1e-9 in size"),
        ("profiles.csv", "2017-07-01T01:00+02:00", "wind", "calm", 3, "\"calm\" is not a number"),
    ] {
        let sandbox = Sandbox::example("three-area");
        sandbox.set(&format!("{EAST}/{file}"), name, "", &[(column, value)]);
        refused(&sandbox, &[&format!("{EAST}/{file}, line {line}, column {column}: {cause}")]);
    }
}

#[test]
fn a_bad_key_is_named() {
    for (file, old, new, cause) in [
        ("areas/east/area.toml", "belt-2 =", "belt-3 =", "line 16, column 1: unknown link \"belt-3\""),
        ("areas/east/area.toml", "= \"e4\"", "= \"nowhere\"", "line 16, column 10: unknown bus \"nowhere\""),
        (
            "areas/east/area.toml",
            "nadir_limit_hz = 0.7",
            "nadir_limit_hz = nan",
            "line 7, column 18: nadir_limit_hz must be a finite number",
        ),
        (
            "market.toml",
            "to = \"west\"",
            "to = \"wset\"",
            "line 22, column 6: unknown area \"wset\"; did you mean \"west\"?",
        ),
        ("market.toml", "\"belt-2\"", "\"belt-1\"", "line 32, column 8: duplicate link name"),
        ("market.toml", "\"bilateral\"", "\"mutual\"", "line 6, column 10: unknown variant `mutual`"),
        ("market.toml", "format = 1", "format = 2", "line 1, column 10: format 2 is not known"),
        (
            "market.toml",
            "name = \"island\"",
            "name = \"../island\"",
            "line 17, column 8: area name \"../island\" is not allowed",
        ),
    ] {
        let sandbox = Sandbox::example("three-area");
        sandbox.replace(&format!("case/{file}"), old, new);
        refused(&sandbox, &[&format!("case/{file}, {cause}")]);
    }
}

#[test]
fn every_fault_is_reported_at_once() {
    let sandbox = Sandbox::example("two-area");
    let profiles = sandbox.read(&format!("{EAST}/profiles.csv"));
    sandbox.write(
        &format!("{EAST}/profiles.csv"),
        profiles.split_inclusive('\n').filter(|line| !line.contains("07-02T05")).collect::<String>(),
    );
    std::fs::remove_file(sandbox.path("case/areas/west/loads.csv")).unwrap();
    refused(
        &sandbox,
        &[
            "east/profiles.csv, line 31, column time: gap in the profiles: no row from 2017-07-02T05:00",
            "west/loads.csv: cannot be read",
        ],
    );
}

#[test]
fn a_day_outside_the_profiles_is_refused_before_any_is_cleared() {
    let sandbox = Sandbox::example("two-area");
    sandbox
        .run("clear case --out out --day 2017-07-29 --days 3")
        .exits(2)
        .says(&["profiles.csv, line 721, column time: day 2017-07-31 is outside the profiles"]);
    sandbox
        .run("clear case --out out --day 2017-06-30")
        .exits(2)
        .says(&["profiles.csv, line 2, column time: day 2017-06-30 is outside"]);
    assert!(!sandbox.path("out").exists());
}

#[test]
fn bad_flags_are_refused() {
    let sandbox = Sandbox::example("two-area");
    for flags in [
        "--gap -1",
        "--gap nan",
        "--time-limit 0",
        "--days 0",
        "--reserve-block-hours 25",
        "--scheme none",
        "--day yesterday",
        "--agent east",
    ] {
        sandbox.run(&format!("clear case --out out {flags}")).exits(2).says(&[flags.split(' ').next().unwrap()]);
    }
}

#[test]
fn no_command_overwrites_a_case() {
    let sandbox = Sandbox::example("two-area");
    sandbox.replace("case/market.toml", "EUR", "DKK");
    let units = sandbox.read(&format!("{EAST}/generators.csv"));
    sandbox.run("clear case --out case").exits(2).says(&["holds a case"]);
    sandbox
        .run(&format!("agent {EAST} --market case/market.toml --listen 127.0.0.1:0 --out case"))
        .exits(2)
        .says(&["holds a case"]);
    sandbox.run("example two-area case").exits(2).says(&["market.toml: it exists and differs"]);
    sandbox.run("clear case --out case/market.toml/out").exits(2).says(&["cannot write"]);
    assert_eq!(sandbox.read(&format!("{EAST}/generators.csv")), units);
    assert!(sandbox.read("case/market.toml").contains("DKK"));
}

#[test]
fn a_run_without_a_schedule_leaves_earlier_results_alone() {
    let sandbox = Sandbox::example("three-area");
    let earlier = r#"{"format": 1, "lower_bound": 0}"#;
    sandbox.write("out/summary.json", earlier);
    for method in crate::support::METHODS {
        sandbox
            .run(&format!("clear case --out out --time-limit 0.001 {method}"))
            .exits(1)
            .says(&["no schedule for 2017-07-01", "--time-limit"]);
    }
    assert_eq!(sandbox.read("out/summary.json"), earlier);
    assert_eq!(std::fs::read_dir(sandbox.path("out")).unwrap().count(), 1);
}

#[test]
fn tables_as_spreadsheets_save_them_give_the_same_model() {
    let sandbox = Sandbox::example("three-area");
    let model = || {
        sandbox.run("clear case --out out --method central --time-limit 0.001 --write-mps mps").exits(1);
        sandbox.read("mps/2017-07-01.mps")
    };
    let (clean, files) = (model(), ["generators", "lines", "profiles"].map(|name| format!("{EAST}/{name}.csv")));
    let texts = files.each_ref().map(|file| sandbox.read(file));
    let savers: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.replace(',', ";").into_bytes(),
        |text| {
            format!("\u{feff}Exported\r\n\r\n{}", text.replace(',', ";").replace('.', ",").replace('\n', "\r\n"))
                .into_bytes()
        },
        |text| format!("\u{feff}{}", text.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for save in savers {
        files.iter().zip(&texts).for_each(|(file, text)| sandbox.write(file, save(text)));
        assert!(model() == clean);
    }
}
