//! Synchronous areas of several members: cases worked by hand, what `verify` catches, and faulty input.

use crate::markets::{Area, Limits, Unit, write};
use crate::splitting::{Fleet, split, whole};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{AREA, FLEET, MARKET};

/// One unit for each of the operators `p` and `q`, at buses of those names, for one hour. The load is at `q`.
fn two_operators(units: [Unit; 2], limits: Option<Limits>) -> Sandbox {
    let sandbox = write("no-spc", &[Area { units: units.to_vec(), load_mw: vec![300.0], limits }], &[]);
    sandbox.prepend(MARKET, "horizon_hours = 1\n");
    ["p", "q"].into_iter().for_each(|bus| sandbox.replace(FLEET, "bus-a", bus));
    sandbox.replace("case/areas/a/loads.csv", "bus-a", "q");
    sandbox.write("operators.csv", "area,bus,operator\na,p,p\na,q,q\n");
    sandbox
}

/// Two lines from `p` to `q`, which carry two thirds and one third. The first is full at 150 MW in all.
fn two_lines() -> Sandbox {
    let sandbox = two_operators([Unit::new(400.0, 10.0), Unit::new(400.0, 40.0)], None);
    let lines =
        "name,from_bus,to_bus,reactance_pu,capacity_mw,emergency_mw\nshort,p,q,0.1,100,200\nlong,p,q,0.2,100,120\n";
    sandbox.write("case/areas/a/lines.csv", lines);
    sandbox
}

#[test]
fn lines_between_members_divide_their_flow_by_reactance() {
    let parts = split(&two_lines());
    for method in METHODS {
        assert_near(cost(&parts.clear(method)), 150.0 * 10.0 + 150.0 * 40.0, 0.01);
        assert_near(parts.series("out/links.csv", "long", "flow_mw")[0], 50.0, 1e-3);
        assert_near(parts.series("out/areas/p/prices.csv", "p", "price")[0], 10.0, 1e-3);
        assert_near(parts.series("out/areas/q/prices.csv", "q", "price")[0], 40.0, 1e-3);
    }
}

#[test]
fn ties_of_capacity_carry_what_they_can_and_do_not_pass_for_lines() {
    let parts = split(&two_lines());
    let as_lines = parts.read(MARKET);
    let kept = as_lines.lines().filter(|line| !line.starts_with("max_angle_deg")).map(|line| format!("{line}\n"));
    parts.write(MARKET, kept.collect::<String>().replace("\"line\"", "\"capacity\""));
    assert_near(cost(&parts.clear("")), 200.0 * 10.0 + 100.0 * 40.0, 0.01);
    parts.write(MARKET, as_lines);
    parts.run("verify case out").exits(1).says(&["p short: reported flow differs from the power flow, by 33.3333 MW"]);
}

#[test]
fn the_loss_of_one_tie_limits_what_both_carry() {
    let whole = two_lines();
    let unprotected = split(&whole);
    whole.prepend(AREA, "n_minus_1 = true\n");
    let parts = split(&whole);
    for method in METHODS {
        assert_near(cost(&parts.clear(method)), 120.0 * 10.0 + 180.0 * 40.0, 0.01);
    }
    unprotected.clear("");
    parts.copy(&unprotected.path("out"), "other");
    parts
        .run("verify case other")
        .exits(1)
        .says(&["long without short: line above its emergency rating, by 30.0000 MW"]);
}

#[test]
fn a_member_is_paid_for_the_reserve_that_it_holds_for_another() {
    let unit = |energy_cost, reserve_cost| Unit { droop: Some(0.04), reserve_cost, ..Unit::new(400.0, energy_cost) };
    let limits = Limits { incident_mw: 50.0, rocof: 2.0, nadir_hz: 1.5, steady_state_hz: 1.0, damping: 20.0 };
    let parts = split(&two_operators([unit(10.0, 2.0), unit(40.0, 9.0)], Some(limits)));
    for method in METHODS {
        assert_near(cost(&parts.clear(method)), 300.0 * 10.0 + 50.0 * 2.0, 0.01);
        parts.run("settle case out").exits(0);
        // The two are alike, so each owes half of the 50 MW that `p` holds at 2 per MW.
        let paid = parts.rows("out/payments.csv").into_iter().filter(|row| row["role"] == "members");
        let paid: Vec<_> = paid.map(|row| format!("{} {} {}", row["area"], row["item"], row["amount"])).collect();
        assert_eq!(paid, ["p droop -50.00", "q droop 50.00"]);
        parts.run("verify case out").exits(0);
    }
    parts.run("simulate case out --event incident:a").exits(0).says(&["frequency_hz:a,"]);
    parts.set("out/areas/p/generators.csv", "a1", "", &[("responding", "0"), ("reserve_mw", "0")]);
    parts.run("verify case out").exits(1).says(&["q: reserve below the incident", "simulated nadir above its limit"]);
}

#[test]
fn a_table_of_operators_that_does_not_fit_is_refused_with_its_place() {
    let sandbox = two_lines();
    for (rows, message) in [
        ("a,p,p\n", "gives no operator to 1 buses of area \"a\", such as [\"q\"]"),
        ("a,p,p\na,r,q\n", "unknown bus \"r\""),
        ("b,p,p\n", "unknown area \"b\""),
        ("a,p,p\na,q,q\na,q,p\n", "a second row for this bus"),
        ("a,p,p\na,q,../q\n", "is not allowed"),
        ("a,p,p\na,q,P\n", "differs only in letter case"),
        ("a,p,p\na,q,\n", "is blank"),
        ("", "nothing to split"),
    ] {
        sandbox.write("operators.csv", format!("area,bus,operator\n{rows}"));
        sandbox.run("split case --operators operators.csv --out parts").exits(2).says(&["operators.csv", message]);
        assert!(!sandbox.path("parts").exists());
    }
    sandbox.write("operators.csv", "area,bus,operator\na,p,p\na,q,q\n");
    sandbox.append(AREA, "[spinning_reserve]\nmw = 10.0\n");
    sandbox
        .run("split case --operators operators.csv --out parts")
        .exits(2)
        .says(&["give each its own in reserves.csv"]);
}

#[test]
fn a_member_whose_files_contradict_the_market_file_is_refused() {
    let whole = whole(2, Fleet::Committed);
    for (file, old, new, message) in [
        (
            MARKET,
            "[[synchronous_area.member]]",
            "[[synchronous_area.member]]\narea = \"b\"\ninertia_mws_per_hz = 1.0\n[[synchronous_area.member]]",
            "both ends are in one synchronous area",
        ),
        (MARKET, "reactance_pu = 0.", "reactance_pu = 1.", "has the reactance"),
        (MARKET, "agreed_inertia_mws_per_hz = ", "agreed_inertia_mws_per_hz = 9999", "must be at most"),
        (MARKET, "start = \"2030-01-01T02", "start = \"2030-01-01T01", "is in service at 2030-01-01T01:00"),
        ("case/areas/west/area.toml", "format", "n_minus_1 = true\nformat", "N-1 belongs in the market file"),
    ] {
        let parts = split(&whole);
        parts.replace(file, old, new);
        parts.run("check case").exits(2).says(&[message]);
    }
}

#[test]
fn the_example_clears_and_has_a_report_for_each_operator() {
    let sandbox = Sandbox::example("operators");
    assert!(sandbox.run("check case").exits(0).out.contains("has no faults"));
    let summary = sandbox.clear("--gap 0.02 --time-limit 200");
    assert_eq!(summary["security"]["verdict"], "secure");
    let rocof = |area: &str| summary["areas"][area]["frequency"]["rocof_hz_per_s"].clone();
    assert_eq!(rocof("fjord"), rocof("plain"));
    assert!(["fjord", "plain", "w1-w4"].iter().all(|name| sandbox.read("out/report.html").contains(name)));
}
