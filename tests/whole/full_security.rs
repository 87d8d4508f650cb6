//! Full security, the fast products, operators' rules and the verdicts, each worked by hand.
//!
//! A unit has 2,000 MW·s, which is 80 MW·s/Hz, and 200 MW/Hz of droop. At a steady-state limit of 0.5 Hz it gives 100 MW.

use crate::markets::{self, Area, Limits, Link, Unit};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{AREA, FLEET, MARKET, area, costs, rule};

pub const OFFERS: &str = "case/areas/a/fast_reserves.csv";

pub fn limited(costs: &[f64], load_mw: f64, rocof: f64, damping: f64) -> Area {
    let unit = |&energy_cost: &f64| Unit { droop: Some(0.04), ..Unit::new(400.0, energy_cost) };
    let limits = Some(Limits { incident_mw: 10.0, rocof, nadir_hz: 8.0, steady_state_hz: 0.5, damping });
    Area { units: costs.iter().map(unit).collect(), load_mw: vec![load_mw], limits }
}

fn paid(sandbox: &Sandbox, item: &str) -> f64 {
    sandbox.run("settle case out").exits(0);
    sandbox.run("verify case out").exits(0);
    let rows = sandbox.rows("out/payments.csv");
    rows.iter().filter(|row| row["item"] == item).map(|row| row["amount"].parse::<f64>().unwrap()).sum()
}

#[test]
fn a_unit_that_trips_takes_its_rotor_with_it() {
    let sandbox = markets::write("no-spc", &[limited(&[10.0, 20.0], 320.0, 2.5, 400.0)], &[]);
    let shown = sandbox.clear("")["security"].clone();
    assert_eq!((&shown["level"], &shown["events"]), (&"paper".into(), &["incident"].into()));
    sandbox.run("verify case out --security full").exits(1).says(&["trip:a/a1: RoCoF above its limit"]);
    // The other's rotor alone withstands 200 MW.
    costs(&sandbox, "--security full", 24.0 * (200.0 * 10.0 + 120.0 * 20.0), || {
        let summary = sandbox.summary("out");
        assert_eq!(summary["security"]["verdict"], "secure");
        assert_eq!(summary["security"]["events"], serde_json::json!(["incident", "pole", "trip"]));
        assert_near(summary["areas"]["a"]["frequency"]["rocof_hz_per_s"].as_f64().unwrap(), 2.5, 1e-6);
        assert!(sandbox.read("out/report.html").contains(">Secure<"));
    });
    sandbox.run("simulate case out --event a/a1 --out traces.csv").exits(0).says(&["trip:a/a1"]);
}

#[test]
fn load_that_trips_by_contract_is_bought_and_paid() {
    let sandbox = markets::write("no-spc", &[limited(&[10.0, 20.0], 350.0, 5.0, 100.0)], &[]);
    sandbox.replace(MARKET, "security = \"paper\"\n", "");
    // A step that ends does nothing for the steady state, however cheap it is.
    sandbox.write(
        OFFERS,
        "name,kind,max_mw,price,trigger_hz,delay_s,duration_s\nmill,load,60,4,0.3,0.2,\ncell,step,50,1,0.3,1,30\n",
    );
    // Damping, the other's governor and the mill cover 50 + 100 + 60 MW.
    costs(&sandbox, "", 24.0 * (210.0 * 10.0 + 140.0 * 20.0 + 60.0 * 4.0), || {
        assert_near(sandbox.series("out/areas/a/fast_reserve_volumes.csv", "mill", "volume_mw")[7], 60.0, 1e-4);
        assert_near(paid(&sandbox, "fast_reserve"), 24.0 * 240.0, 0.01);
    });
    sandbox.replace(OFFERS, "load,60", "load,55");
    sandbox.run("verify case out").exits(1).says(&["mill: more fast reserve than is offered, by 5.0"]);
    sandbox.run("clear case --out other --security paper").exits(0).says(&["count only under --security full"]);
}

#[test]
fn a_faulty_offer_is_refused_by_its_cell() {
    let sandbox = markets::write("no-spc", &[limited(&[10.0], 100.0, 5.0, 100.0)], &[]);
    sandbox.write(OFFERS, "name,kind,max_mw,price,trigger_hz,delay_s,full_hz\nx,step,9,1,49.7,1,\ny,ramp,9,1,0.3,1,0.2\nz,jump,9,1,0.3,1,\n");
    sandbox.run("check case").exits(2).says(&[
        "is a deviation from nominal",
        "must be beyond trigger_hz",
        "step, ramp or load",
    ]);
}

#[test]
fn emergency_power_lets_a_cheap_unit_run_higher() {
    let mut weak = limited(&[10.0, 20.0, 20.0], 600.0, 5.0, 200.0);
    weak.limits = weak.limits.map(|limits| Limits { nadir_hz: 0.6, ..limits });
    let sandbox =
        markets::write("unilateral", &[weak, limited(&[20.0, 20.0], 300.0, 5.0, 900.0)], &[Link::new(1, 0, 100.0)]);
    let without = cost(&sandbox.clear("--security full --method central --gap 0.0001"));
    sandbox.append(MARKET, "[link.emergency]\nmax_mw = 30\nprice = 1\ntrigger_hz = 0.1\ndelay_s = 0.1\n");
    for method in METHODS {
        assert!(
            cost(&sandbox.clear(&format!("{method} --security full --gap 0.0005 --work-limit 3"))) < without - 1000.0
        );
        assert_near(sandbox.series("out/links.csv", "ba", "emergency_to_mw")[0], 30.0, 1e-3);
        assert_near(paid(&sandbox, "emergency_power"), 24.0 * 30.0, 0.01);
        sandbox.run("verify case out --area a").exits(0);
        sandbox.run("verify case out --area b").exits(0);
    }
}

#[test]
fn a_lagging_valve_deepens_the_nadir_of_an_old_schedule() {
    let sandbox = markets::secured_pair("no-spc");
    sandbox.clear("");
    let fall_hz = |flags: &str| {
        let ran = sandbox.run(&format!("simulate case out --json --time 04:00 --event incident:a {flags}")).exits(0);
        serde_json::from_str::<serde_json::Value>(&ran.out).unwrap()["areas"][0]["fall_hz"].as_f64().unwrap()
    };
    let (paper_hz, valve_hz) = (fall_hz(""), fall_hz("--security full"));
    sandbox.extend(FLEET, "a1", &[("governor_lag_s", "1.0")]);
    assert!(paper_hz <= valve_hz + 1e-4 && valve_hz + 0.005 < fall_hz("--security full"));
    assert_eq!(paper_hz, fall_hz(""));
}

#[test]
fn operators_rules_keep_units_on() {
    let market = || {
        let mut one = limited(&[10.0, 20.0, 30.0], 300.0, 5.0, 100.0);
        one.units.iter_mut().for_each(|unit| unit.min_mw = 50.0);
        markets::write("no-spc", &[one], &[])
    };
    let adding =
        |lines: &'static str| move |s: &Sandbox| s.replace(AREA, "[frequency]", &format!("[frequency]\n{lines}"));
    rule(
        &market(),
        24.0 * 3000.0,
        adding("min_kinetic_energy_mws = 3000"),
        "kinetic energy below its floor, by 1000",
        24.0 * 3500.0,
    );
    rule(
        &market(),
        24.0 * 3000.0,
        adding("min_large_units = 3\nlarge_unit_mw = 400"),
        "too few large units",
        24.0 * 4500.0,
    );
    let windy = market();
    windy
        .write("case/areas/a/renewables.csv", "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,200,flat,0\n");
    crate::worked::add_profile(&windy, "flat", &[1.0]);
    rule(
        &windy,
        24.0 * 1000.0,
        adding("max_non_synchronous_share = 0.5"),
        "not synchronous above its cap, by 50",
        24.0 * 1500.0,
    );
}

#[test]
fn a_schedule_that_a_pole_s_loss_would_break_is_called_exposed() {
    let mut exporter = limited(&[10.0], 100.0, 5.0, 20.0);
    exporter.limits = exporter.limits.map(|limits| Limits { nadir_hz: 0.4, ..limits });
    let sandbox =
        markets::write("no-spc", &[exporter, area(vec![Unit::new(500.0, 50.0)], &[200.0])], &[Link::new(0, 1, 200.0)]);
    for method in METHODS {
        sandbox
            .run(&format!("clear case --out out {method}"))
            .exits(0)
            .says(&["security paper, exposed: the loss of a pole of ab"]);
        let shown = &sandbox.summary("out")["security"];
        assert_eq!((&shown["verdict"], &shown["exposures"][0]["periods"]), (&"exposed".into(), &24.into()));
        // The closed form gives a stiffness of 105.06 MW/Hz against the pole's 100 MW.
        assert_near(shown["exposures"][0]["deviation_hz"].as_f64().unwrap(), 100.0 / 105.06, 0.002);
        assert!(!sandbox.read("out/report.html").contains(">Secure"));
    }
}
