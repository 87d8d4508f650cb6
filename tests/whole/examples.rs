//! The bundled cases, and the commands that study a result.

use crate::markets;
use crate::support::{METHODS, Sandbox, assert_near, cost};

/// Each link's ends have one price in every period in which the link has room both ways.
pub fn free_links_level_prices(sandbox: &Sandbox) -> usize {
    let table = |file: &str| sandbox.read(file).parse::<toml::Table>().unwrap();
    let mut free = 0;
    for link in table("case/market.toml")["link"].as_array().unwrap() {
        let (name, capacity_mw) = (link["name"].as_str().unwrap(), link["capacity_mw"].as_float().unwrap());
        let [at_from, at_to] = ["from", "to"].map(|end| {
            let area = link[end].as_str().unwrap();
            let header = table(&format!("case/areas/{area}/area.toml"));
            sandbox.series(
                &format!("out/areas/{area}/prices.csv"),
                header["terminals"][name].as_str().unwrap(),
                "price",
            )
        });
        let [flows, directions, held_from, held_to] = ["flow_mw", "direction", "headroom_from_mw", "headroom_to_mw"]
            .map(|column| sandbox.series("out/links.csv", name, column));
        for t in 0..flows.len() {
            let most = |blocked: f64, held_mw: f64| {
                if directions[t] == blocked {
                    -held_mw
                } else {
                    capacity_mw.min(capacity_mw * (1.0 + link["overload"].as_float().unwrap()) - held_mw)
                }
            };
            if flows[t] < most(-1.0, held_to[t]) - 1.0 && -flows[t] < most(1.0, held_from[t]) - 1.0 {
                assert_near(at_from[t], at_to[t], 0.01);
                free += 1;
            }
        }
    }
    free
}

#[test]
fn the_examples_clear_and_verify_by_both_methods() {
    let mut free = 0;
    for (name, days) in [("two-area", "2017-07-01 to 2017-07-30"), ("three-area", "2017-07-01 to 2017-07-15")] {
        let sandbox = Sandbox::example(name);
        sandbox.run("check case").exits(0).says(&[days, "has no faults"]);
        let [decomposed, central] = METHODS.map(|method| {
            let summary = sandbox.clear(&format!("{method} --security paper --work-limit 0 --time-limit 200"));
            free += free_links_level_prices(&sandbox);
            assert!(
                summary["areas"]
                    .as_object()
                    .unwrap()
                    .values()
                    .all(|area| area["frequency"]["plane_loss"]["mean"].as_f64().unwrap() <= 0.005)
            );
            cost(&summary)
        });
        assert_near(decomposed, central, 0.005 * central);
    }
    assert!(free > 0);
}

#[test]
fn by_default_the_examples_are_secure_against_every_single_fault() {
    for name in ["two-area", "three-area", "quarter-hour", "full-security"] {
        let sandbox = Sandbox::example(name);
        let summary = sandbox.clear("--gap 0.05 --work-limit 0 --time-limit 200");
        assert_eq!(summary["security"]["verdict"], "secure", "{name}");
        assert!(summary["areas"].as_object().unwrap().values().all(|area| area["shed_mwh"] == 0.0), "{name}");
        sandbox.run("verify case out --security full --strict").exits(0);
    }
    assert!(!Sandbox::example("full-security").run("check case").exits(0).out.contains("warning"));
}

#[test]
fn traces_show_the_nadir_that_the_result_states() {
    let sandbox = markets::secured_pair("unilateral");
    sandbox.clear("");
    sandbox
        .run("simulate case out --time 13:30 --event a --out traces.csv")
        .exits(0)
        .says(&["incident:a at 2030-01-01T13:00"]);
    let column =
        |name: &str| sandbox.rows("traces.csv").iter().map(|row| row[name].parse().unwrap()).collect::<Vec<f64>>();
    let stated: f64 = sandbox.rows("out/areas/a/frequency.csv")[13]["simulated_nadir_hz"].parse().unwrap();
    assert_near(column("frequency_hz:a").into_iter().fold(50.0, f64::min), 50.0 - stated, 2e-4);
    // In the end the units, the link and the load's damping cover the incident.
    let last = |name: &str| *column(name).last().unwrap();
    assert_near(last("governors_mw:a") + last("support_mw:ba") + 20.0 * (50.0 - last("frequency_hz:a")), 210.0, 0.5);

    sandbox.run("simulate case out --event pole:ba --out traces.csv").exits(0);
    assert!(column("frequency_hz:a")[20] < 50.0 && column("frequency_hz:b")[20] > 50.0);
    assert!(sandbox.run("simulate case out").exits(0).out.starts_with("seconds,frequency_hz:a,"));
    sandbox.run("simulate case out --event pole:ab").exits(2).says(&["incident:a, incident:b, pole:ba"]);
    sandbox.run("simulate case out --time 2030-01-02T00:00").exits(2).says(&["is in none of the periods"]);
}

#[test]
fn a_comparison_adds_up() {
    let sandbox = markets::secured_pair("no-spc");
    sandbox.run("compare case --out out --days 2 --work-limit 4").exits(0).says(&[
        "remaining gap",
        "congestion rent",
        "2030-01-02",
    ]);
    let rows = sandbox.rows("out/compare.csv");
    let figure = |metric: &str, subject: &str, scheme: &str, column: &str| -> f64 {
        let found = rows.iter().find(|row| {
            row["metric"] == metric && row["subject"] == subject && row["day"].is_empty() && row["scheme"] == scheme
        });
        found.unwrap()[column].parse().unwrap()
    };
    for scheme in ["no-limits", "no-spc", "unilateral", "bilateral"] {
        sandbox.run(&format!("verify case out/{scheme}")).exits(0);
        let (summary, value) =
            (sandbox.summary(&format!("out/{scheme}")), |metric| figure(metric, "", scheme, "value"));
        assert_near(value("total_cost"), cost(&summary), 0.01);
        assert_near(
            figure("total_cost", "", scheme, "change"),
            cost(&summary) - cost(&sandbox.summary("out/no-spc")),
            0.01,
        );
        assert_near(figure("total_cost", "", scheme, "gap"), summary["gap"].as_f64().unwrap(), 1e-6);
        // Without AC lines, what loads pay and generators do not get is the links' rent.
        assert_near(value("load_payments") - value("generator_revenue"), value("congestion_rent"), 1.0);
        assert_eq!(figure("periods_over_nadir", "a", scheme, "value") > 0.0, scheme == "no-limits");
    }
    assert!(figure("reserve_mw", "a", "unilateral", "change") < 0.0);
}

#[test]
fn a_benchmark_measures_every_contestant_on_one_problem() {
    let sandbox = markets::secured_pair("unilateral");
    sandbox.run("bench case --out out --time-limit 60").exits(0).says(&["central-plain", "(derived)"]);
    let benchmark: serde_json::Value = serde_json::from_str(&sandbox.read("out/bench.json")).unwrap();
    let (best, entries) = (benchmark["best_cost"].as_f64().unwrap(), benchmark["entries"].as_array().unwrap());
    for entry in &entries[..3] {
        assert_near(entry["cost"].as_f64().unwrap(), best, 1e-3 * best);
        assert!(entry["lower_bound"].as_f64().unwrap() <= best + 0.01);
        assert!(entry["seconds_to_near_best"].as_f64() <= entry["wall_seconds"].as_f64());
    }
    assert!(entries[0]["traffic"]["bytes"].as_u64().unwrap() > 0);
    // The paper's envelope is a relaxation: it is cheaper, by holding too little reserve.
    assert!(entries[3]["cost"].as_f64().unwrap() < best && entries[3]["reserve_shortfall"].as_f64().unwrap() > 0.0);
    assert!(sandbox.read("out/convergence.svg").contains("central-plain"));
    sandbox.run("verify case out/decomposed").exits(0);
}

#[test]
fn each_day_is_exported_as_mps() {
    let sandbox = markets::secured_pair("no-spc");
    METHODS.iter().for_each(|method| drop(sandbox.clear(&format!("{method} --days 2 --write-mps mps"))));
    let rows =
        |file: &str| sandbox.read(&format!("mps/{file}.mps")).lines().take_while(|line| *line != "COLUMNS").count() - 3;
    // A VSC link without support has no rows of its own, so the joined problem has just the areas'.
    assert_eq!(rows("2030-01-02"), rows("2030-01-02-a") + rows("2030-01-02-b"));

    let joined = sandbox.read("mps/2030-01-02.mps");
    let has_entry = |column: &str, row: &str, value: f64| {
        let fits = |cells: &[&str]| cells.len() == 3 && cells[..2] == [column, row] && cells[2].parse() == Ok(value);
        joined.lines().any(|line| fits(&line.split_whitespace().collect::<Vec<_>>()))
    };
    assert!(has_entry("a/a1/above_minimum_mw[7]", "a/balance[7]", 1.0));
    assert!(has_entry("border/ba/flow[7]", "a/balance[7]", 1.0));
    assert!(has_entry("border/ba/flow[7]", "b/balance[7]", -1.0));
}
