//! What real grids contain, each on a triangle that was worked by hand.

use crate::markets::{Unit, write};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{AREA, FLEET, add_profile, area, costs, rule};

const LINES: &str = "case/areas/a/lines.csv";
const CONGESTION: &str = "out/areas/a/congestion.csv";
const STATED_OVERLOAD: &str = "stated overload differs";

/// A load of 150 MW at `bus-a`, a unit for 50 beside it, and one for 10 at `far`. Two thirds of what that one gives
/// take the line `direct`, which is rated 80 MW, and the rest goes by way of `mid`.
fn triangle() -> Sandbox {
    let sandbox = write("no-limits", &[area(vec![Unit::new(200.0, 10.0), Unit::new(200.0, 50.0)], &[150.0])], &[]);
    sandbox.replace(FLEET, "a1,bus-a", "a1,far");
    sandbox.write(LINES, "name,from_bus,to_bus,reactance_pu,capacity_mw\ndirect,far,bus-a,0.1,80\nout,far,mid,0.1,none\nback,mid,bus-a,0.1,none\n");
    sandbox
}

/// The cost of an hour in which the cheap unit gives this much.
fn hour(cheap_mw: f64) -> f64 {
    10.0 * cheap_mw + 50.0 * (150.0 - cheap_mw)
}

fn prices(sandbox: &Sandbox) -> [f64; 3] {
    ["far", "mid", "bus-a"].map(|bus| sandbox.series("out/areas/a/prices.csv", bus, "price")[0])
}

#[test]
fn a_line_that_binds_is_named_with_its_price() {
    let sandbox = triangle();
    costs(&sandbox, "", 24.0 * hour(120.0), || {
        assert_eq!(prices(&sandbox), [10.0, 30.0, 50.0]);
        let rows = sandbox.rows(CONGESTION);
        assert_eq!((rows.len(), &*rows[0]["line"], &*rows[0]["outage"]), (24, "direct", ""));
        assert_eq!(
            ["flow_mw", "limit_mw", "price"].map(|column| sandbox.series(CONGESTION, "direct", column)[0]),
            [80.0, 80.0, 60.0]
        );
    });
}

#[test]
fn a_series_capacitor_draws_the_flow() {
    // The long way has half the reactance of the short one, which then takes a third.
    let switch = |s: &Sandbox| s.replace(LINES, "back,mid,bus-a,0.1", "back,mid,bus-a,-0.05");
    let sandbox = triangle();
    rule(&sandbox, 24.0 * hour(120.0), switch, "reported flow differs", 24.0 * hour(150.0));
    sandbox.replace(LINES, "-0.05", "-0.2");
    sandbox.run("check case").exits(2).says(&["lines.csv", "cancel"]);
}

#[test]
fn a_phase_shifter_pushes_flow_off_its_line() {
    // 0.03 rad across a loop of 0.3 per unit drives 10 MW round it.
    let switch = |s: &Sandbox| s.extend(LINES, "direct", &[("phase_shift_deg", &0.03_f64.to_degrees().to_string())]);
    rule(&triangle(), 24.0 * hour(120.0), switch, "reported flow differs", 24.0 * hour(135.0));
}

#[test]
fn a_soft_limit_is_passed_at_its_price() {
    let sandbox = triangle();
    sandbox.extend(LINES, "direct", &[("overload_cost", "45")]);
    costs(&sandbox, "", 24.0 * (hour(150.0) + 20.0 * 45.0), || {
        assert_eq!(prices(&sandbox), [10.0, 25.0, 40.0]);
        assert_eq!(sandbox.series(CONGESTION, "direct", "overload_mw"), [20.0; 24]);
        let summary = sandbox.summary("out");
        assert_near(summary["costs"]["overload"].as_f64().unwrap(), 24.0 * 900.0, 1e-3);
        assert!(summary["warnings"][0].as_str().unwrap().contains("above their ratings"));
    });
    sandbox.set(CONGESTION, "direct", "T03", &[("overload_mw", "0")]);
    sandbox.run("verify case out").exits(1).says(&["T03:00:00+00:00 a direct", STATED_OVERLOAD]);
    sandbox.replace(LINES, ",45", ",70");
    costs(&sandbox, "", 24.0 * hour(120.0), || {});
}

#[test]
fn only_the_outages_and_lines_that_are_listed_count() {
    let (sandbox, list) = (triangle(), "case/areas/a/contingencies.csv");
    sandbox.extend(LINES, "direct", &[("emergency_mw", "100")]);
    sandbox.write(list, "line\ndirect\n");
    rule(
        &sandbox,
        24.0 * hour(120.0),
        |s| s.append(list, "back\n"),
        "direct without back: line above its emergency",
        24.0 * hour(100.0),
    );
    assert_eq!(sandbox.series(CONGESTION, "back", "price"), [40.0; 24]);
    assert_eq!(prices(&sandbox), [10.0, 10.0, 50.0]);
    sandbox.extend(LINES, "direct", &[("monitored", "0")]);
    costs(&sandbox, "", 24.0 * hour(150.0), || {});
    sandbox.append(list, "bakc\n");
    sandbox.run("check case").exits(2).says(&["contingencies.csv, line 4", "back"]);
}

#[test]
fn lines_on_one_tower_are_lost_together() {
    let (sandbox, list) = (triangle(), "case/areas/a/contingencies.csv");
    sandbox.append(LINES, "twin,mid,bus-a,0.1,none\n");
    sandbox.write(list, "name,line\none,back\nother,twin\n");
    let switch = |s: &Sandbox| s.write(list, "name,line\ntower,back\ntower,twin\n");
    rule(&sandbox, 24.0 * hour(120.0), switch, "direct without tower", 24.0 * hour(80.0));
}

#[test]
fn a_rating_follows_its_profile() {
    let sandbox = triangle();
    add_profile(&sandbox, "summer", &[1.0, 0.5]);
    let switch = |s: &Sandbox| s.extend(LINES, "direct", &[("capacity_profile", "summer")]);
    rule(
        &sandbox,
        24.0 * hour(120.0),
        switch,
        "T01:00:00+00:00 a direct: line above its capacity",
        12.0 * (hour(120.0) + hour(60.0)),
    );
}

#[test]
fn a_planned_outage_changes_the_flows_and_may_cut_a_bus_off() {
    let (sandbox, plan) = (triangle(), "case/areas/a/line_outages.csv");
    let switch = |s: &Sandbox| s.write(plan, "line,start,end\nback,2030-01-01 06:30,2030-01-01 10:00\n");
    rule(
        &sandbox,
        24.0 * hour(120.0),
        switch,
        "T06:00:00+00:00 a direct: line above",
        20.0 * hour(120.0) + 4.0 * hour(80.0),
    );
    // The larger island is the one with the load.
    sandbox.append(LINES, "east,bus-a,east,0.1,none\nwest,bus-a,west,0.1,none\n");
    sandbox.append(plan, "direct,2030-01-01 09:00,2030-01-01 11:00\n");
    costs(&sandbox, "", 19.0 * hour(120.0) + 3.0 * hour(80.0) + hour(0.0) + hour(150.0), || {});
    sandbox.append(plan, "out,2030-01-01 09:00,2030-01-01 08:00\n");
    sandbox.run("check case").exits(2).says(&["line_outages.csv, line 4", "not after the start"]);
}

#[test]
fn a_dc_line_inside_the_area_is_dispatched() {
    let (sandbox, file) = (triangle(), "case/areas/a/dc_lines.csv");
    sandbox.write(file, "name,from_bus,to_bus,capacity_mw,reverse_capacity_mw,loss\ncable,bus-a,far,100,20,0.1\n");
    // Of the 20 MW that it sends back, 18 arrive.
    costs(&sandbox, "", 24.0 * (140.0 * 10.0 + 12.0 * 50.0), || {
        assert_eq!(sandbox.series("out/areas/a/dc_lines.csv", "cable", "flow_mw"), [-20.0; 24]);
    });
    sandbox.run("settle case out").exits(0);
    sandbox.replace(file, ",20,", ",15,");
    sandbox.run("verify case out").exits(1).says(&["cable: DC line above its capacity, by 5.0"]);
}

#[test]
fn any_one_of_many_loads_may_be_the_one_to_shed() {
    let sandbox = triangle();
    sandbox.replace(LINES, "mid,0.1,none", "mid,0.1,none\nspur,mid,village,0.1,1");
    let loads: String = (0..20).map(|at| format!("town-{at},far,20,load,1000\n")).collect();
    sandbox.append("case/areas/a/loads.csv", &(loads + "village,village,10,load,1000\n"));
    for method in METHODS {
        assert_near(sandbox.clear(method)["areas"]["a"]["shed_mwh"].as_f64().unwrap(), 24.0 * 0.5, 1e-6);
        assert_eq!(sandbox.series("out/areas/a/prices.csv", "village", "price"), [1000.0; 24]);
    }
}

#[test]
fn limits_that_bound_yesterday_change_no_cost_today() {
    let sandbox = triangle();
    sandbox.prepend(AREA, "n_minus_1 = true\n");
    for method in METHODS {
        assert_near(cost(&sandbox.clear(&format!("{method} --days 2"))), 48.0 * hour(80.0), 1e-3);
    }
    // A line that has since been renamed is no fault.
    sandbox.replace(LINES, "direct", "straight");
    assert_near(cost(&sandbox.clear_to("next", "--day 2030-01-03 --start-from out")), 24.0 * hour(80.0), 1e-3);
}
