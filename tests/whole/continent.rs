//! All that a European day has, in small: members, full security, quarter-hours, a store, a large fleet, links with losses
//! and ramps, and negative prices at noon.

use crate::markets::{Area, Limits, Link, Unit, write};
use crate::support::{Sandbox, bound, cost};
use crate::worked::{FLEET, MARKET};

/// `a` is split between `north`, whose fleet is large, and `south`, where the links to `b` land.
fn continent() -> Sandbox {
    let unit = |at: u32| Unit {
        min_mw: 30.0,
        startup_cost: 200.0,
        droop: Some(0.04),
        reserve_cost: 2.0 + f64::from(at % 5),
        ..Unit::new(100.0, 20.0 + f64::from(at))
    };
    let area = |units: u32, load_mw: f64| Area {
        units: (0..units).map(unit).collect(),
        load_mw: vec![load_mw],
        limits: Some(Limits { incident_mw: 110.0, rocof: 2.0, nadir_hz: 1.0, steady_state_hz: 0.5, damping: 60.0 }),
    };
    let link = Link { hold_hours: Some(1), droop: 0.1, ..Link::new(0, 1, 150.0) };
    let whole = write("bilateral", &[area(70, 2500.0), area(12, 700.0)], &[link]);
    let periods = "period_minutes = 15\nhorizon_hours = 12\nreserve_block_hours = 4\n";
    whole.prepend(MARKET, periods);
    whole.append(MARKET, "loss = 0.03\nramp_mw_per_h = 200.0\n");
    (0..64).for_each(|_| whole.replace(FLEET, "bus-a", "north"));
    let sun = |quarter: u32| (1.0 - (f64::from(quarter) - 32.0).abs() / 14.0).max(0.0);
    let rows =
        (0..96).map(|quarter| format!("2030-01-01T{:02}:{:02}Z,1,{}\n", quarter / 4, 15 * (quarter % 4), sun(quarter)));
    whole.write("case/areas/a/profiles.csv", format!("time,load,sun\n{}", rows.collect::<String>()));
    whole.write(
        "case/areas/a/loads.csv",
        "name,bus,peak_mw,profile,lost_load_cost\ncity,north,2000,load,1000\ntown,bus-a,500,load,1000\n",
    );
    whole.write(
        "case/areas/a/renewables.csv",
        "name,bus,capacity_mw,profile,curtailment_cost\nsolar,bus-a,4500,sun,15\n",
    );
    whole.write(
        "case/areas/a/storage.csv",
        "name,bus,charge_mw,discharge_mw,max_mwh,initial_mwh\nbattery,north,80,80,160,80\n",
    );
    whole.write("case/areas/a/lines.csv", "name,from_bus,to_bus,reactance_pu,capacity_mw\ntie,north,bus-a,0.1,2500\n");
    whole.write("operators.csv", "area,bus,operator\na,north,north\na,bus-a,south\n");
    whole.run("split case --operators operators.csv --out parts").exits(0);
    let parts = Sandbox::new();
    parts.copy(&whole.path("parts"), "case");
    parts
}

#[test]
fn it_is_relaxed_in_hours_first_and_trades_at_negative_prices() {
    let case = continent();
    let ran = case.run("clear case --out out --work-limit 0 --time-limit 600 --verbose").exits(0);
    ran.says(&["relax-in-hours", "commit in turns", "dispatch together"]);
    case.run("verify case out").exits(0);
    let summary = case.summary("out");
    assert!(summary["days"][0]["fallback"].is_null() && summary["days"][0]["exact_prices"] == true, "{summary}");
    assert!(bound(&summary) > 0.95 * cost(&summary), "{summary}");
    assert!(case.series("out/links.csv", "ab", "price_from").iter().any(|&price| price < 0.0));
    assert!(case.series("out/links.csv", "ab", "flow_mw").iter().any(|&flow_mw| flow_mw > 100.0));
}

#[test]
#[ignore = "long: make test-long runs it"]
fn each_method_s_bound_holds_for_the_other_s_schedule() {
    let case = continent();
    let [ours, central] =
        crate::support::METHODS.map(|method| case.clear(&format!("{method} --work-limit 0 --time-limit 600")));
    assert!(bound(&ours) <= cost(&central) && bound(&central) <= cost(&ours), "{ours}\n{central}");
    assert!(cost(&ours) < 1.02 * cost(&central), "{ours}\n{central}");
}
