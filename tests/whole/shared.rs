//! The reference cases, which are not part of the repository. `TIELINE_CASES` names their folder.

use std::path::PathBuf;

use crate::deployment::{Tso, coordinate};
use crate::support::{METHODS, Record, Sandbox, assert_near, bound, cost};

/// The rules under which the reference costs were found.
const AS_REFERENCE: &str = "--security paper --look-ahead-hours 0";

fn cases() -> PathBuf {
    std::env::var_os("TIELINE_CASES").expect("TIELINE_CASES names the folder of the reference cases").into()
}

fn references(case: &str) -> (Sandbox, Vec<Record>) {
    let sandbox = Sandbox::new();
    sandbox.copy(&cases().join(case), "case");
    sandbox.write("reference.csv", std::fs::read(cases().join("reference.csv")).unwrap());
    let rows: Vec<Record> = sandbox.rows("reference.csv").into_iter().filter(|row| row["case"] == case).collect();
    assert!(!rows.is_empty());
    (sandbox, rows)
}

#[track_caller]
fn meets(summary: &serde_json::Value, reference: &Record) {
    let best: f64 = reference["best_cost"].parse().unwrap();
    assert!((cost(summary) / best - 1.0).abs() <= 0.003, "{} against {reference:?}", cost(summary));
    assert!(bound(summary) <= best, "{} against {reference:?}", bound(summary));
}

#[test]
#[ignore = "needs the reference cases"]
fn two_areas_meet_the_reference_costs() {
    let (sandbox, rows) = references("two-area");
    for row in rows {
        meets(
            &sandbox.clear(&format!(
                "--day {} --scheme {} --work-limit 2 --time-limit 200 {AS_REFERENCE}",
                row["day"], row["scheme"]
            )),
            &row,
        );
        crate::examples::free_links_level_prices(&sandbox);
    }
}

#[test]
#[ignore = "needs the reference cases"]
fn three_separate_agents_meet_the_reference_costs() {
    let (sandbox, rows) = references("three-area");
    let agents = ["east", "west", "island"].map(|area| Tso::start(&sandbox, area));
    for row in rows {
        meets(
            &coordinate(
                &sandbox,
                &agents,
                &format!(
                    "--day {} --scheme {} --work-limit 2 --time-limit 200 {AS_REFERENCE} --replace",
                    row["day"], row["scheme"]
                ),
            ),
            &row,
        );
        assert!(crate::examples::free_links_level_prices(&sandbox) > 0);
    }
}

/// Imports from the public data beside the reference cases.
fn imported(format: &str, source: &str, flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.copy(&cases().join("../data").join(format), "source");
    sandbox.run(&format!("import {format} source/{source} --out case --accept-differences {flags}")).exits(0);
    sandbox
}

#[test]
#[ignore = "needs the reference cases"]
fn a_pglib_instance_meets_its_published_cost() {
    let summary = imported("pglib-uc", "rts_gmlc-2020-08-12.json", "").clear("--gap 0.002 --time-limit 280");
    assert!(
        (5_058_328.0..5_059_960.0 * 1.002).contains(&cost(&summary)) && summary["status"] == "converged",
        "{summary}"
    );
}

#[test]
#[ignore = "needs the reference cases"]
fn rts_gmlc_clears_as_three_areas() {
    let sandbox = imported("rts-gmlc", ".", "--asynchronous --assume-dynamics");
    let summary = sandbox.clear("--day 2020-07-06 --scheme bilateral --work-limit 0 --time-limit 280");
    assert_eq!((summary["areas"].as_object().unwrap().len(), &summary["warnings"]), (3, &serde_json::json!([])));
}

#[test]
#[ignore = "needs the reference cases"]
fn a_grid_of_1354_buses_meets_its_published_cost_under_n_minus_1() {
    let sandbox = imported("unit-commitment-jl", "case1354pegase-2017-02-01.json.gz", "");
    let summary = sandbox.clear("--gap 0.002 --time-limit 280");
    assert!((cost(&summary) / 19_112_530.0 - 1.0).abs() < 0.001 && summary["status"] == "converged", "{summary}");
}

#[test]
#[ignore = "needs the reference cases"]
fn forty_areas_reach_their_optimum_in_few_rounds() {
    let sandbox = Sandbox::new();
    sandbox.copy(&cases().join("forty-areas"), "case");
    let summary = sandbox.clear("--gap 0.000001 --look-ahead-hours 0");
    assert_near(cost(&summary), 4_204_409_161.0, 10.0);
    assert!(summary["status"] == "converged" && summary["days"][0]["traffic"]["rounds"].as_u64() <= Some(100));
}

#[test]
#[ignore = "needs the reference cases"]
fn markets_of_few_large_units_are_proven_by_both_methods() {
    let optima = [
        ("wrong-price", 76_800.0),
        ("stalled-within-gap", 62_400.0),
        ("stalled-49-percent", 113_859.0),
        ("idle-lossy-link", 12_000.0),
        ("startup-limit-below-min", 36_000.0),
    ];
    for ((case, optimum), method) in optima.into_iter().flat_map(|one| METHODS.map(|method| (one, method))) {
        let sandbox = Sandbox::new();
        sandbox.copy(&cases().join("../faults/search").join(case), "case");
        let summary = sandbox.clear(&format!("{method} {AS_REFERENCE}"));
        assert_near(cost(&summary), optimum, 1.0);
        assert_eq!(summary["status"], "converged", "{case} {method}");
    }
}

#[test]
#[ignore = "needs the reference cases"]
fn files_as_people_saved_them_give_the_clean_cost_or_a_message() {
    let named = [
        ("line-bus-typo", "did you mean"),
        ("commented-row", "comment"),
        ("limit-wrong-year", "touches no"),
        ("xlsx-formula-no-value", "formula"),
    ];
    for entry in std::fs::read_dir(cases().join("../faults/files")).unwrap().map(Result::unwrap) {
        let sandbox = Sandbox::new();
        sandbox.copy(&entry.path(), "case");
        match named.iter().find(|one| entry.file_name() == one.0) {
            Some((_, message)) => drop(sandbox.run("check case").says(&[message])),
            None => {
                let found = cost(&sandbox.clear(&format!("--method central --gap 0.000001 {AS_REFERENCE}")));
                assert!((found - 1_141_949.0).abs() < 2.0, "{:?} costs {found}", entry.file_name());
            }
        }
    }
}

#[test]
#[ignore = "needs the reference cases"]
fn imports_cost_what_their_sources_do() {
    let sandbox = Sandbox::new();
    sandbox.copy(&cases().join("../faults/import"), ".");
    for (source, expected) in [
        ("pypsa-ramp-after-outage", 58_000.0),
        ("pypsa-down-before", 89_010.0),
        ("pypsa-name-static", 99_930.0),
        ("pypsa-dc-grid-uses-x", 24_000.0),
        ("pypsa-typed-line-stale-x", 24_000.0),
        ("pypsa-p-set", 62_400.0),
        ("pypsa-varying-cost", 70_800.0),
        ("pypsa-phase-shift", 24_000.0),
        ("pypsa-embedded-hvdc", 48_000.0),
        ("pypsa-low-efficiency-link", 120_000.0),
        ("matpower-negative-reactance.m", 24_000.0),
        ("matpower-inf-pmax.m", 24_000.0),
    ] {
        let format = if source.ends_with(".m") { "matpower --load-shape flat.csv" } else { "pypsa" };
        sandbox.run(&format!("import {format} {source} --out case")).exits(0).says(&["is equivalent"]);
        assert_near(cost(&sandbox.clear("--gap 0.000001")), expected, 1.0);
        std::fs::remove_dir_all(sandbox.path("case")).unwrap();
    }
}
