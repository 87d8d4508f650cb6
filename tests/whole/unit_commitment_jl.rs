//! Instances of UnitCommitment.jl, against costs that were worked by hand.

use std::io::Write;

use serde_json::json;

use crate::importing::with_sources;
use crate::support::Sandbox;
use crate::worked::costs;

#[test]
fn a_later_format_keeps_its_reserves_contingencies_and_penalties() {
    let sandbox = with_sources(Sandbox::new());
    sandbox.run("import unit-commitment-jl jl.json --out case --accept-differences").exits(0).says(&[
        "keys that were not read: \"Colour\" in Generators",
        "take a unit were left out: trip",
        "other than spinning reserve were left out: ramp",
    ]);
    // In each step coal gives the smelter's 30 MW and the 70 that may cross, and the import its minimum.
    let always = 100.0 * 5.0 - 30.0 * 8.0 + 2.0 * 100.0;
    // Gas gives 18 MW, and at the peak all its 50. The reserve then falls short, and the line carries 8 MW too much.
    let (usual, peak) = (300.0 + 8.0 * 20.0, 1100.0 + 5.0 * 7.0 + 8.0 * (60.0 + 5.0));
    costs(&sandbox, "", 3.0 * always + 90.0 + 2.0 * usual + peak, || {
        assert_eq!(sandbox.series("out/areas/system/congestion.csv", "storm", "overload_mw"), [0.0, 8.0, 0.0]);
    });
}

#[test]
fn the_first_format_clears_its_36_hours_as_one_problem() {
    let unit = |cost: f64, provides: bool| {
        json!({
            "Bus": "b1", "Production cost curve (MW)": [10, 100], "Production cost curve ($)": [10.0 * cost, 100.0 * cost],
            "Minimum uptime (h)": 30, "Initial status (h)": -1, "Initial power (MW)": 0, "Provides spinning reserves?": provides,
        })
    };
    let spinning: Vec<f64> = (0..36).map(|hour| if hour == 2 { 20.0 } else { 0.0 }).collect();
    let instance = json!({
        "Parameters": { "Time (h)": 36 },
        "Buses": { "b1": { "Load (MW)": 20 }, "b2": { "Load (MW)": 30 } },
        "Generators": { "g1": unit(10.0, false), "g2": unit(30.0, true) },
        "Reserves": { "Spinning (MW)": spinning },
    });
    let (sandbox, mut packed) =
        (Sandbox::new(), flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default()));
    packed.write_all(instance.to_string().as_bytes()).unwrap();
    let packed = packed.finish().unwrap();
    sandbox.write("in.json.gz", &packed);
    sandbox.run("import unit-commitment-jl in.json.gz --out case").exits(0);
    // The dear unit starts for the reserve, and its minimum uptime runs on past midnight.
    costs(&sandbox, "", 36.0 * 500.0 + 30.0 * 10.0 * 20.0, || {
        assert_eq!(sandbox.series("out/areas/system/generators.csv", "g1", "online").len(), 36);
    });
    sandbox.run("clear case --out out --days 2").exits(2).says(&["horizon_hours", "--days"]);
    sandbox.write("cut.json.gz", &packed[..packed.len() / 2]);
    sandbox.run("import unit-commitment-jl cut.json.gz --out other").exits(2).says(&["cannot be unpacked"]);
}

#[test]
fn a_fault_is_named_with_its_place() {
    let faults = [
        ("\"Bus\": \"north\"", "\"Bus\": \"nort\"", "Generators > coal > Bus: unknown bus"),
        ("[100, 130, 100]", "[100, 130]", "Buses > south > Load (MW): must be a number, or a list of 3"),
        ("[20, 200]", "[200, 20]", "Generators > coal > Production cost curve (MW): must be ascending"),
        ("[\"two\"]", "[\"three\"]", "Contingencies > storm > Affected lines: unknown line"),
        ("[\"up\", ", "[\"down\", ", "Generators > gas > Reserve eligibility: unknown reserve"),
        ("\"Time step (min)\": 30", "\"Time step (min)\": 5", "periods of 15, 30 or 60 minutes"),
        ("\"two\": {", "\"one\": {", "\"one\" stands twice"),
    ];
    for (right, wrong, message) in faults {
        let sandbox = with_sources(Sandbox::new());
        sandbox.replace("jl.json", right, wrong);
        sandbox.run("import unit-commitment-jl jl.json --out case --accept-differences").exits(2).says(&[message]);
    }
}
