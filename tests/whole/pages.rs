//! `report.html`, and the commands that describe the program.

use crate::markets::secured_pair;
use crate::support::Sandbox;

#[track_caller]
fn shows(sandbox: &Sandbox, folder: &str, parts: &[&str]) {
    let page = sandbox.read(&format!("{folder}/report.html"));
    parts.iter().for_each(|part| assert!(page.contains(part), "{part}"));
    let (before_code, _) = page.split_once("<script>").unwrap();
    ["NaN", "inf ", "http"]
        .iter()
        .for_each(|part| assert!(!before_code.replace("http-equiv", "").contains(part), "{part}"));
    assert!(!page.contains("<script src"));
}

#[test]
fn the_page_gives_the_verdict_and_can_be_written_again() {
    let sandbox = secured_pair("unilateral");
    sandbox.clear("");
    shows(
        &sandbox,
        "out",
        &["security paper, ", "converged", "Area a", "Area b", "held for support", "Worst event", "Cost and bound"],
    );
    let page = sandbox.read("out/report.html");
    std::fs::remove_file(sandbox.path("out/report.html")).unwrap();
    sandbox.run("report out").exits(0);
    assert_eq!(page, sandbox.read("out/report.html"));

    sandbox.copy(&sandbox.path("out/areas/b"), "own/areas/b");
    sandbox.run("report own").exits(0);
    shows(&sandbox, "own", &[">Within limits<", "Area b"]);
    assert!(!sandbox.read("own/report.html").contains("Area a"));
    sandbox.run("report case").exits(2).says(&["holds no results"]);

    sandbox.clear("--scheme no-limits");
    shows(&sandbox, "out", &["Over a limit", ">in a"]);
}

#[test]
fn compare_and_bench_have_pages_and_json() {
    let sandbox = secured_pair("unilateral");
    // A line gives every contestant lazy rows.
    sandbox.write("case/areas/a/lines.csv", "name,from_bus,to_bus,reactance_pu,capacity_mw\nspur,bus-a,far,0.1,900\n");
    for (command, key, part) in [
        ("compare --work-limit 1", "figures", "Change under bilateral"),
        ("bench --time-limit 3", "entries", "To the first schedule"),
    ] {
        let printed = sandbox.run(&format!("{command} case --out {key} --json")).exits(0).out;
        assert!(serde_json::from_str::<serde_json::Value>(&printed).unwrap()[key].as_array().unwrap().len() >= 4);
        sandbox.run(&format!("report {key}")).exits(0);
        shows(&sandbox, key, &[part]);
    }
}

#[test]
fn schemas_and_completions_follow_the_types() {
    let sandbox = Sandbox::new();
    for (file, key) in
        [("market", "secure_pole_loss"), ("area", "spinning_reserve"), ("summary", "total_cost"), ("bench", "entries")]
    {
        let schema: serde_json::Value =
            serde_json::from_str(&sandbox.run(&format!("schema {file}")).exits(0).out).unwrap();
        assert!(schema["properties"][key].is_object(), "{schema}");
    }
    sandbox.run("completions bash").exits(0).says(&["--assume-dynamics"]);
}
