//! What an operator can do with its own folder and the public files, and the dry run.

use super::operation::{FLEET, Operation};
use super::{Tso, coordinate};
use crate::markets;
use crate::support::Sandbox;

/// The case and the results in `whole` without any other area's files.
fn own_part(whole: &Sandbox, area: &str) -> Sandbox {
    let own = Sandbox::new();
    ["case/market.toml", "out/summary.json", "out/links.csv"].iter().for_each(|file| own.write(file, whole.read(file)));
    for folder in ["case", "out"].map(|root| format!("{root}/areas/{area}")) {
        own.copy(&whole.path(&folder), &folder);
    }
    own
}

#[test]
fn an_area_is_checked_verified_and_settled_as_in_the_whole_case() {
    let case = markets::secured_pair("bilateral");
    // With three governors, area a holds its nadir only by its neighbour's support, whichever schedule is found.
    case.set("case/areas/a/generators.csv", "a4", "", &[("droop", ""), ("turbine_fraction", ""), ("reserve_cost", "")]);
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    coordinate(&case, &agents, "--days 2 --work-limit 0");
    assert!(case.series("out/links.csv", "ba", "supports_to").contains(&1.0));
    case.run("settle case out").exits(0);
    for tso in &agents {
        let (own, area) = (own_part(&case, &tso.area), &tso.area);
        own.run("verify case out").exits(2);
        for command in ["check case", "settle case out", "verify case out"] {
            own.run(&format!("{command} --area {area}")).exits(0);
        }
        let in_whole: Vec<_> = case.rows("out/payments.csv").into_iter().filter(|row| row["area"] == *area).collect();
        assert_eq!(own.rows(&format!("out/areas/{area}/payments.csv")), in_whole);

        // The agent's own --out needs no public file to be verified, but has no price of the far end.
        own.copy(&tso.site.path("out"), "own");
        own.run(&format!("verify case own --area {area}")).exits(0).says(&["in 24 periods"]);
        own.run(&format!("settle case own --area {area}")).exits(2).says(&["only the coordinator's links.csv has"]);
    }

    // A weaker neighbour takes back more of its support.
    let own = own_part(&case, "a");
    own.set(
        "out/areas/a/neighbours.csv",
        "b",
        "",
        &[("inertia_mws_per_hz", "10"), ("droop_mw_per_hz", "10"), ("fast_droop_mw_per_hz", "1")],
    );
    own.run("verify case out --area a").exits(1).says(&["a incident:a: simulated nadir above its limit"]);
    own.run("check case --area north").exits(2).says(&["unknown area \"north\""]);
}

#[test]
fn border_schedules_and_prices_become_entsoe_documents() {
    let case = super::operation::row_of_three(1);
    case.clear("");
    case.run("export case out --area b --out xml").exits(2).says(&[
        "has no eic for area \"a\"",
        "operator_eic",
        "coordinator_eic",
    ]);
    case.prepend("case/market.toml", "coordinator_eic = \"10X1001A1001A450\"\n");
    for (area, eic) in [("a", "10YFR-RTE------C"), ("b", "10YNL----------L"), ("c", "10Y1001A1001A82H")] {
        let name = format!("name = \"{area}\"\n");
        case.replace(
            "case/market.toml",
            &name,
            &format!("{name}eic = \"{eic}\"\noperator_eic = \"10X1001A1001A450\"\n"),
        );
    }
    let own = own_part(&case, "b");
    own.run("export case out --area b --out xml").exits(0);
    let texts = |part: &str, tag: &str| -> Vec<String> {
        part.split(&format!("</{tag}>"))
            .filter_map(|before| Some(before.rsplit_once('>')?.1.to_owned()))
            .filter(|text| !text.trim().is_empty())
            .collect()
    };
    let schedule = own.read("xml/b-2030-01-01-schedule.xml");
    let series = schedule
        .split("<TimeSeries>")
        .skip(1)
        .map(|one| (texts(one, "out_Domain.mRID")[0][..5].to_owned(), texts(one, "quantity")));
    let expected = [("10YFR", "100.000"), ("10YNL", "0.000"), ("10Y10", "0.000"), ("10YNL", "100.000")];
    assert_eq!(series.collect::<Vec<_>>(), expected.map(|(from, mw)| (from.to_owned(), vec![mw.to_owned(); 24])));
    assert_eq!(texts(&own.read("xml/b-2030-01-01-prices.xml"), "price.amount"), ["40.00"; 24]);

    own.replace("case/market.toml", "10YNL", "10YLN");
    own.run("check case --area b").exits(2).says(&["market.toml, line", "is mistyped"]);
}

#[test]
fn a_dry_run_names_every_fault_and_changes_nothing() {
    let mut market = Operation::new();
    market.clear("--continue --dry-run --out other").exits(0).says(&["ok: c, 2030-01-02: has its data", "faults: 0"]);
    market.clear("--dry-run").exits(0).says(&["holds revision 1 as final"]);
    market
        .clear("--dry-run --day 2030-01-04 --continue")
        .exits(1)
        .says(&["no stored results end where this day starts"]);
    market.agents[0].site.set(FLEET, "a1", "", &[("min_mw", "many")]);
    market.agents[1].site.replace("market.toml", "100.0", "90.0");
    market.stop(2);
    market.clear("--continue --dry-run").exits(1).says(&[
        "a, agent: the area's data is faulty",
        "b, agent: the markets differ",
        "c, agent: it could not be reached",
    ]);
    assert!(!market.centre.path("other").exists() && (0..3).all(|area| market.states(area, 2).is_empty()));
    market.case.run("clear case --out out --days 2 --dry-run").exits(0).says(&["2030-01-02"]);
    assert!(!market.case.path("out").exists());
}

#[test]
fn a_dry_run_warns_of_certificates_that_expire_soon() {
    let case = super::chain();
    case.run("certs certs --market case --days 5").exits(0);
    let tso = Tso::with(&case, "a", &format!("--tls {}", case.path("certs/agents/a").display()));
    case.run(&format!(
        "clear case --out out --dry-run --tls certs/coordinator --without b --without c --agent a={}",
        tso.url
    ))
    .exits(0)
    .says(&[
        "warning: coordinator, certificate: expires at",
        "ok: coordinator, authority",
        "warning: a, certificate",
    ]);
}
