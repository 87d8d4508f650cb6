//! Figures that differ by period, fuels, set points and converters, against costs that were worked by hand.

use crate::markets::{self, Unit};
use crate::support::{Sandbox, assert_near};
use crate::worked::{FLEET, add_profile, area, costs, price, rule};

/// Two units of 200 MW, at 10 and at 40, under a load of 150 MW.
fn two_units() -> Sandbox {
    markets::write("no-spc", &[area(vec![Unit::new(200.0, 10.0), Unit::new(200.0, 40.0)], &[150.0])], &[])
}

const USUAL: f64 = 24.0 * 150.0 * 10.0;

#[test]
fn a_cost_follows_its_profile() {
    let sandbox = two_units();
    add_profile(&sandbox, "bid", &[10.0, 70.0]);
    sandbox.set(FLEET, "a1", "", &[("energy_cost", "bid")]);
    costs(&sandbox, "", 12.0 * 150.0 * (10.0 + 40.0), || assert_near(price(&sandbox, 'a', 1), 40.0, 1e-3));
}

#[test]
fn fuel_and_co2_cost_what_the_heat_rate_makes_of_them() {
    for conversion in [("efficiency", "50%"), ("heat_rate", "2"), ("heat_rate (GJ/MWh)", "7.2")] {
        let sandbox = two_units();
        add_profile(&sandbox, "gas", &[5.0, 15.0]);
        let fuel = [("fuel_price", "gas"), ("co2_price", "20"), ("emission_factor", "0.2"), conversion];
        sandbox.extend(FLEET, "a1", &fuel);
        // The first unit costs 10 + 2 × (5 + 4), and then 10 + 2 × (15 + 4), which is above the second's 40.
        costs(&sandbox, "", 12.0 * 150.0 * (28.0 + 40.0), || assert_near(price(&sandbox, 'a', 0), 28.0, 1e-3));
    }
}

#[test]
fn a_minimum_a_limit_and_a_set_point_follow_their_profiles() {
    let minimum = |sandbox: &Sandbox| {
        add_profile(sandbox, "least", &[0.0, 60.0]);
        sandbox.set(FLEET, "a2", "", &[("min_mw", "least")]);
        sandbox.extend(FLEET, "a2", &[("must_run", "1")]);
    };
    rule(&two_units(), USUAL, minimum, "a2", USUAL + 12.0 * 60.0 * 30.0);
    let limit = |sandbox: &Sandbox| {
        add_profile(sandbox, "most", &[200.0, 100.0]);
        sandbox.extend(FLEET, "a1", &[("limit_mw", "most")]);
    };
    rule(&two_units(), USUAL, limit, "a1", USUAL + 12.0 * 50.0 * 30.0);
    let set_point = |sandbox: &Sandbox| {
        sandbox.extend("case/areas/a/profiles.csv", "2030-01-01T05:00Z", &[("plan", "120")]);
        sandbox.extend(FLEET, "a1", &[("set_mw", "plan")]);
    };
    rule(&two_units(), USUAL, set_point, "a1", USUAL + 30.0 * 30.0);
}

#[test]
fn an_outage_holds_in_every_period_that_it_touches() {
    let outage = |sandbox: &Sandbox| {
        sandbox
            .write("case/areas/a/outages.csv", "name,start,end,available_mw\na1,2030-01-01 02:30,2030-01-01 05:00,50\n")
    };
    rule(&two_units(), USUAL, outage, "a1", USUAL + 3.0 * 100.0 * 30.0);
}

#[test]
fn a_converter_feeds_two_carriers_at_a_cost() {
    let sandbox = two_units();
    add_profile(&sandbox, "flat", &[1.0]);
    sandbox.write("case/areas/a/buses.csv", "name,carrier\ngas,gas\ndistrict,heat\n");
    sandbox.write(
        "case/areas/a/converters.csv",
        "name,from_bus,to_bus,max_mw,efficiency,energy_cost,bus_2,efficiency_2\nchp,gas,bus-a,500,0.3,2,district,0.5\n",
    );
    sandbox.set(FLEET, "a2", "", &[("bus", "gas")]);
    sandbox.append("case/areas/a/loads.csv", "homes,district,50,flat,1000\n");
    // The heat takes 100 MW of gas, which also give 30 MW of power.
    costs(&sandbox, "", 24.0 * (100.0 * 42.0 + 120.0 * 10.0), || {
        assert_near(sandbox.series("out/areas/a/converters.csv", "chp", "flow_mw")[0], 100.0, 1e-3);
        assert_near(sandbox.series("out/areas/a/prices.csv", "district", "price")[0], (42.0 - 3.0) / 0.5, 1e-3);
    });
    sandbox.run("settle case out").exits(0);
    sandbox.run("verify case out").exits(0);
    sandbox.set("out/areas/a/converters.csv", "chp", "T03:", &[("flow_mw", "90")]);
    sandbox.run("verify case out").exits(1).says(&["district: supply differs from demand, by 5.0"]);
}

#[test]
fn a_store_keeps_its_set_point_and_pays_to_charge() {
    let sandbox = two_units();
    sandbox.extend("case/areas/a/profiles.csv", "2030-01-01T05:00Z", &[("plan", "20")]);
    sandbox.write(
        "case/areas/a/storage.csv",
        "name,bus,charge_mw,discharge_mw,max_mwh,charge_efficiency,charge_cost,set_mw,cyclic\ns,bus-a,50,50,90,0.8,3,plan,1\n",
    );
    costs(&sandbox, "", USUAL - 20.0 * 10.0 + 25.0 * 13.0, || {});
}
