//! `verify` catches a good result that is spoiled, or whose case is, once for each kind of rule.

use crate::markets;
use crate::support::Sandbox;

const UNITS: &str = "out/areas/a/generators.csv";
const FLEET: &str = "case/areas/a/generators.csv";
const LINKS: &str = "out/links.csv";
const AREA: &str = "case/areas/a/area.toml";
const NOON: &str = "T12:00";

/// Area `a` runs its first three units and is supported over an LCC link; `a4` stays off.
fn good() -> Sandbox {
    let sandbox = markets::secured_pair("unilateral");
    sandbox.replace("case/market.toml", "\"vsc\"", "\"lcc\"");
    sandbox.write("case/areas/a/lines.csv", "name,from_bus,to_bus,reactance_pu,capacity_mw\nspur,bus-a,far,0.1,900\n");
    sandbox.write("case/areas/a/renewables.csv", "name,bus,capacity_mw,profile,curtailment_cost\nwind,far,50,load,9\n");
    sandbox.clear("");
    assert_eq!(sandbox.series(UNITS, "a4", "online"), [0.0; 24]);
    assert_eq!(sandbox.series(LINKS, "ba", "supports_to"), [1.0; 24]);
    sandbox
}

type Spoil<'a> = &'a dyn Fn(&Sandbox);

#[test]
fn each_kind_of_violation_is_caught() {
    let start_fourth = |s: &Sandbox| s.set(UNITS, "a4", NOON, &[("online", "1"), ("output_mw", "300")]);
    let edit = |s: &Sandbox, key: &str, value: serde_json::Value| {
        let mut summary = s.summary("out");
        *summary.pointer_mut(key).unwrap() = value;
        s.write("out/summary.json", summary.to_string());
    };
    let cases: &[(&str, Spoil)] = &[
        ("T12:00:00+00:00 a a1: output below minimum, by 10.0000 MW", &|s| {
            s.set(UNITS, "a1", NOON, &[("output_mw", "90")])
        }),
        ("a a1: output plus reserve above maximum", &|s| s.set(UNITS, "a1", NOON, &[("output_mw", "399")])),
        ("a a4: output while offline, by 5.0000 MW", &|s| s.set(UNITS, "a4", NOON, &[("output_mw", "5")])),
        ("a a4: responds although it cannot", &|s| s.set(UNITS, "a4", "", &[("responding", "1")])),
        ("a a1: response changes within a reserve block", &|s| s.set(UNITS, "a1", NOON, &[("responding", "0")])),
        ("a a2: ramp up too fast", &|s| s.set(FLEET, "a2", "", &[("ramp_up_mw_per_h", "1")])),
        ("a a1: ramp down too fast", &|s| {
            s.set(FLEET, "a1", "", &[("ramp_down_mw_per_h", "1")]);
            s.set(UNITS, "a1", NOON, &[("output_mw", "100")]);
        }),
        ("a a4: output too high after a start, by 150.0000 MW", &|s| {
            s.set(FLEET, "a4", "", &[("ramp_up_mw_per_h", "150")]);
            start_fourth(s);
        }),
        ("a a4: output too high before a stop, by 200.0000 MW", &|s| {
            s.set(FLEET, "a4", "", &[("ramp_down_mw_per_h", "50")]);
            start_fourth(s);
        }),
        ("a a4: minimum up time cut short, by 2.0000 h", &|s| {
            s.set(FLEET, "a4", "", &[("min_up_h", "3")]);
            start_fourth(s);
        }),
        ("T00:00:00+00:00 a a1: minimum down time cut short, by 3.0000 h", &|s| {
            s.set(FLEET, "a1", "", &[("min_down_h", "5"), ("initial_h", "-2")])
        }),
        ("a a1: stored final state differs", &|s| s.set("out/areas/a/state.csv", "a1", "", &[("initial_mw", "101")])),
        ("a: supply differs from demand, by 7.0000 MW", &|s| {
            s.set("out/areas/a/loads.csv", "load-a", NOON, &[("shed_mw", "7")])
        }),
        ("a load-a: shed load outside", &|s| s.set("out/areas/a/loads.csv", "load-a", NOON, &[("shed_mw", "-1")])),
        ("a wind: curtailment outside zero and the availability, by 20.0000 MW", &|s| {
            s.set("out/areas/a/renewables.csv", "wind", NOON, &[("curtailed_mw", "60")])
        }),
        ("a spur: line above its capacity, by 5.0000 MW", &|s| s.replace("case/areas/a/lines.csv", "900", "35")),
        ("a spur: reported flow differs from the power flow, by 80.0000 MW", &|s| {
            s.set("out/areas/a/lines.csv", "spur", NOON, &[("flow_mw", "40")])
        }),
        ("a far: price above the value of lost load", &|s| {
            s.set("out/areas/a/prices.csv", "far", NOON, &[("price", "1001")])
        }),
        ("ba: link above its capacity, by 1.0000 MW", &|s| s.set(LINKS, "ba", NOON, &[("flow_mw", "201")])),
        ("ba: flow against the polarity", &|s| s.set(LINKS, "ba", NOON, &[("flow_mw", "-5")])),
        ("ba: polarity changes within its hold", &|s| s.set(LINKS, "ba", NOON, &[("direction", "-1")])),
        ("ba: direction does not fit the technology", &|s| s.set(LINKS, "ba", "", &[("direction", "0")])),
        ("ba: support changes within a reserve block", &|s| s.set(LINKS, "ba", NOON, &[("supports_to", "0")])),
        ("ba: support that the scheme does not allow", &|s| s.set(LINKS, "ba", "", &[("supports_from", "1")])),
        ("a ba: too little headroom for support, by 10.0000 MW", &|s| s.set(LINKS, "ba", NOON, &[("flow_mw", "150")])),
        ("a ba: reported headroom differs", &|s| s.set(LINKS, "ba", NOON, &[("headroom_to_mw", "1")])),
        ("a a1: reserve differs from the droop share", &|s| s.set(UNITS, "a1", NOON, &[("reserve_mw", "1")])),
        ("a: reserve below the incident", &|s| s.set(UNITS, "a1", NOON, &[("reserve_mw", "0")])),
        ("a: domestic reserve below the largest pole", &|s| s.replace("case/market.toml", "poles = 2", "poles = 1")),
        ("a: RoCoF above its limit, by 0.3750 Hz/s", &|s| {
            s.replace(AREA, "rocof_limit_hz_per_s = 1.0", "rocof_limit_hz_per_s = 0.5")
        }),
        ("a: steady-state deviation above its limit", &|s| {
            s.replace(AREA, "steady_state_limit_hz = 0.4", "steady_state_limit_hz = 0.3")
        }),
        ("a: closed-form nadir above its limit", &|s| s.set(LINKS, "ba", "", &[("supports_to", "0")])),
        ("a incident:a: simulated nadir above its limit", &|s| s.set(LINKS, "ba", NOON, &[("flow_mw", "200")])),
        ("b a: too weak for the support it gives", &|s| {
            s.replace("case/areas/b/area.toml", "nadir_limit_hz = 0.6", "nadir_limit_hz = 0.1")
        }),
        ("a: reported frequency differs", &|s| s.set("out/areas/a/frequency.csv", "", NOON, &[("nadir_hz", "0.1")])),
        ("a energy: stated cost differs", &|s| s.set(FLEET, "a1", "", &[("energy_cost", "31")])),
        ("total_cost: stated cost differs", &|s| edit(s, "/total_cost", 5.into())),
        ("lower_bound: lower bound above the cost", &|s| edit(s, "/lower_bound", 1e9.into())),
        ("gap: stated gap differs", &|s| edit(s, "/gap", 0.5.into())),
        ("status: converged without the gap", &|s| edit(s, "/lower_bound", 5.into())),
    ];
    let good = good();
    for (finding, spoil) in cases {
        let copy = Sandbox::new();
        copy.copy(&good.path(""), ".");
        spoil(&copy);
        copy.run("verify case out").says(&[finding]).exits(1);
    }
}

#[test]
fn incomplete_results_are_bad_input() {
    let sandbox = good();
    sandbox.replace(UNITS, ",a2,", ",a9,");
    sandbox
        .run("verify case out")
        .exits(2)
        .says(&["generators.csv, line 3, column generator: unknown generator \"a9\"", "lacks 1 of its rows"]);
    sandbox.write("out/summary.json", "{\"format\": 1,\n");
    sandbox.run("verify case out").exits(2).says(&["summary.json, line 2"]);
}

#[test]
fn the_loss_of_a_pole_is_an_exposure_unless_strict() {
    // A 300 MW pole is well beyond the 150 MW for which the exporter is secured.
    let sandbox = markets::secured_pair("no-spc");
    sandbox.replace("case/market.toml", "poles = 2\ncapacity_mw = 200.0", "poles = 1\ncapacity_mw = 300.0");
    sandbox.clear("");
    sandbox.run("verify case out").exits(0).says(&["exposed:", "pole:ba"]);
    sandbox
        .run("verify case out --strict")
        .exits(1)
        .says(&["a pole:ba: simulated nadir", "b pole:ba: simulated over-frequency"]);
}
