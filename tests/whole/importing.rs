//! Small files in each format, against costs that were worked by hand.

use serde_json::json;

use crate::support::Sandbox;
use crate::worked::costs;

pub fn pglib() -> String {
    let unit = |min: f64, max: f64, points: serde_json::Value| {
        json!({
            "must_run": 0, "power_output_minimum": min, "power_output_maximum": max, "ramp_up_limit": 100.0, "ramp_down_limit": 100.0,
            "ramp_startup_limit": max, "ramp_shutdown_limit": max, "time_up_minimum": 2, "time_down_minimum": 2, "power_output_t0": 0.0,
            "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 3, "startup": [{"lag": 2, "cost": 100.0}, {"lag": 6, "cost": 500.0}], "piecewise_production": points,
        })
    };
    let instance = json!({
        "time_periods": 48, "demand": ([[90.0; 24], [130.0; 24]].concat()), "reserves": vec![5.0; 48], "note": "",
        "thermal_generators": {
            "base": unit(20.0, 100.0, json!([{"mw": 20.0, "cost": 400.0}, {"mw": 60.0, "cost": 800.0}, {"mw": 100.0, "cost": 1600.0}])),
            "peak": unit(10.0, 50.0, json!([{"mw": 10.0, "cost": 600.0}, {"mw": 50.0, "cost": 2600.0}])),
        },
        "renewable_generators": {"wind": {"power_output_minimum": vec![0.0; 48], "power_output_maximum": vec![10.0; 48]}},
    });
    format!("{instance:#}")
}

#[test]
fn pglib_clears_its_whole_horizon_at_once() {
    let sandbox = Sandbox::new();
    sandbox.write("in.json", pglib());
    sandbox
        .run("import pglib-uc in.json --out case")
        .exits(0)
        .says(&["keys that were not read: note", "starts on 2020-01-01"]);
    costs(&sandbox, "", 100.0 + 24.0 * 1200.0 + 500.0 + 24.0 * (1600.0 + 1100.0), || {
        assert_eq!(
            sandbox.series("out/areas/system/generators.csv", "peak", "online"),
            [[0.0; 24], [1.0; 24]].concat()
        );
    });
    sandbox.run("import pglib-uc in.json --out case --lost-load-cost 5").exits(2).says(&["exists and differs"]);
    sandbox.replace("in.json", "\"must_run\": 0", "\"must_run\": \"no\"");
    sandbox.run("import pglib-uc in.json --out other").exits(2).says(&["in.json, line", "invalid type"]);
}

pub const MATPOWER: &str = "function mpc = pair
mpc.version = '2';
mpc.bus = [
 1 3 0 0 0 0 1; % west
 2 1 100 0 0 0 1;
 3 3 90 0 0 0 2;
];
mpc.gen = [
 1 0 0 0 0 1 100 1 400 0;
 2 0 0 0 0 1 100 1 400 0;
 3 0 0 0 0 1 100 1 80 0;
 3 0 0 0 0 1 100 0 400 0;
];
mpc.branch = [ 1 2 0 0.1 0 60 0 0 0 0 1 ];
mpc.gencost = [
 2 0 0 2 10 0;
 1 0 0 3 0 0 20 400 400 11800;
 2 0 0 3 0.5 40 0;
 2 0 0 2 1 0;
];
mpc.dcline = [ 1 3 1 0 0 0 0 1 1 -50 50 0 0 0 0 0 0.2 ];
mpc.genfuel = {'coal'; 'ng'; 'hydro'; 'ng'};
mpc.bus_name = {'A'; 'B'; 'C'};
";

pub fn flat_shape() -> String {
    "time,factor\n".to_owned() + &(0..24).map(|hour| format!("2030-01-01 {hour:02}:00,1\n")).collect::<String>()
}

#[test]
fn matpower_islands_become_areas() {
    let sandbox = Sandbox::new();
    sandbox.write("pair.m", MATPOWER);
    sandbox.write("shape.csv", flat_shape());
    sandbox.run("import matpower pair.m --out case").exits(2).says(&["needs --load-shape"]);
    sandbox.run("import matpower pair.m --load-shape shape.csv --out case").exits(0).says(&[
        "were left out: gen-4",
        "not read: bus_name",
        "8 chords: gen-3",
    ]);
    // The first unit fills the line and the link, of which 40 MW arrive.
    costs(&sandbox, "", 24.0 * (110.0 * 10.0 + (400.0 + 20.0 * 30.0) + (0.5 * 2500.0 + 40.0 * 50.0)), || {});
    assert!(!sandbox.read("case/areas/1/area.toml").contains("frequency"));
    sandbox
        .run("import matpower pair.m --load-shape shape.csv --out dynamic --assume-dynamics")
        .exits(0)
        .says(&["(hydro): gen-3"]);
    assert_eq!(sandbox.series("dynamic/areas/3/generators.csv", "gen-3", "inertia_s"), [3.0]);
    sandbox.replace("pair.m", "[ 1 2 0", "[ 1 7 0");
    sandbox
        .run("import matpower pair.m --load-shape shape.csv --out other")
        .exits(2)
        .says(&["pair.m, line 14, column 2: unknown bus \"7\""]);
}

#[test]
fn pypsa_sub_networks_become_areas() {
    let sandbox = Sandbox::new();
    let by_hour = |header: &str, cells: &dyn Fn(usize) -> String| {
        format!("{header}\n") + &(0..24).map(|t| format!("{t},{}\n", cells(t))).collect::<String>()
    };
    for (file, text) in [
        ("snapshots", by_hour(",snapshot,objective,stores,generators", &|t| format!("2030-01-01 {t:02}:00:00,1.0,1.0,1.0"))),
        ("buses", "name,v_nom\nn1,380\nn2,380\ns1,220\n".into()),
        ("lines", "name,bus0,bus1,x,s_nom\nl,n1,n2,10,70\n".into()),
        ("links", "name,bus0,bus1,p_nom,capital_cost\nhv,n2,s1,100,7\n".into()),
        ("generators", "name,bus,p_nom,marginal_cost,committable,start_up_cost,up_time_before\ncoal,n1,200,10,True,300,0\ngas,s1,200,50,False,0,1\nsun,s1,40,0,False,0,1\n".into()),
        ("generators-p_max_pu", by_hour(",sun", &|t| (t / 12).to_string())),
        ("storage_units", "name,bus,p_nom,max_hours,cyclic_state_of_charge\nb,s1,10,5,True\n".into()),
        ("loads", "name,bus,p_set\ntown,s1,100\n".into()),
        ("global_constraints", "name,constant\nco2,1\n".into()),
    ] {
        sandbox.write(&format!("network/{file}.csv"), text);
    }
    sandbox
        .run("import pypsa network --out case")
        .exits(0)
        .says(&["links.csv that were not read: capital_cost", "not read: global_constraints.csv"]);
    // The store moves 50 MWh from the sunny half of the day into the other.
    costs(&sandbox, "", 300.0 + 12.0 * (700.0 + 1500.0) + 12.0 * 600.0 - 50.0 * 40.0, || {});
}
