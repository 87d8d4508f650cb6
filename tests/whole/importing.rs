//! Small files in each format, against costs that were worked by hand.

use crate::support::Sandbox;
use crate::worked::costs;

/// Adds the files of `tests/sources`.
pub fn with_sources(sandbox: Sandbox) -> Sandbox {
    sandbox.copy(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sources"), ".");
    sandbox
}

#[test]
fn pglib_clears_its_whole_horizon_at_once() {
    let sandbox = with_sources(Sandbox::new());
    sandbox
        .run("import pglib-uc in.json --out case --accept-differences")
        .exits(0)
        .says(&["keys that were not read: note", "starts on 2020-01-01"]);
    costs(&sandbox, "", 100.0 + 24.0 * 1200.0 + 500.0 + 24.0 * (1600.0 + 1100.0), || {
        assert_eq!(
            sandbox.series("out/areas/system/generators.csv", "peak", "online"),
            [[0.0; 24], [1.0; 24]].concat()
        );
    });
    sandbox
        .run("import pglib-uc in.json --out case --lost-load-cost 5 --accept-differences")
        .exits(2)
        .says(&["exists and differs"]);
    sandbox.replace("in.json", "\"must_run\": 0", "\"must_run\": \"no\"");
    sandbox.run("import pglib-uc in.json --out other").exits(2).says(&["in.json, line", "invalid type"]);
}

#[test]
fn matpower_islands_become_areas() {
    let sandbox = with_sources(Sandbox::new());
    sandbox.run("import matpower in.m --out case").exits(2).says(&["needs --load-shape"]);
    sandbox.run("import matpower in.m --load-shape shape.csv --out case --accept-differences").exits(0).says(&[
        "were left out: gen-4",
        "not read: bus_name",
        "8 chords: gen-3",
    ]);
    // The first unit fills the line and the link, of which 40 MW arrive.
    let cost = 24.0 * (110.0 * 10.0 + (400.0 + 20.0 * 30.0) + (0.5 * 2500.0 + 40.0 * 50.0));
    costs(&sandbox, "", cost, || {});
    // Its link loses a share of a signed flow, which a link between areas does only one way.
    assert!(sandbox.path("case/areas/system").exists());
    std::fs::remove_dir_all(sandbox.path("case")).unwrap();
    std::fs::remove_dir_all(sandbox.path("out")).unwrap();
    sandbox.run("import matpower in.m --load-shape shape.csv --out case --keep-areas --accept-differences").exits(0);
    costs(&sandbox, "", cost, || {});
    assert!(!sandbox.read("case/areas/1/area.toml").contains("frequency"));
    sandbox
        .run("import matpower in.m --load-shape shape.csv --out dynamic --assume-dynamics --keep-areas --accept-differences")
        .exits(0)
        .says(&["(hydro): gen-3"]);
    assert_eq!(sandbox.series("dynamic/areas/3/generators.csv", "gen-3", "inertia_s"), [3.0]);
    sandbox.replace("in.m", "[ 1 2 0", "[ 1 7 0");
    sandbox
        .run("import matpower in.m --load-shape shape.csv --out other")
        .exits(2)
        .says(&["in.m, line 14, column 2: unknown bus \"7\""]);
}

#[test]
fn pypsa_sub_networks_become_areas() {
    let sandbox = with_sources(Sandbox::new());
    sandbox
        .run("import pypsa network --out case --accept-differences")
        .exits(0)
        .says(&["links.csv that were not read: capital_cost", "global constraints were left out"]);
    // The store moves 50 MWh from the sunny half of the day into the other.
    costs(&sandbox, "", 300.0 + 12.0 * (700.0 + 1500.0) + 12.0 * 600.0 - 50.0 * 40.0, || {});
}

#[test]
fn an_empty_bus_may_differ_from_another_only_in_case() {
    let sandbox = with_sources(Sandbox::new());
    sandbox.write("network/buses.csv", "name,v_nom\nn1,380\nn2,380\nN2,380\ns1,380\n");
    sandbox.append("network/lines.csv", "spur,n2,N2,10,100\n");
    sandbox.run("import pypsa network --out case --accept-differences").exits(0);
    sandbox.clear("");
    assert_eq!(sandbox.series("out/areas/n1/prices.csv", "N2", "price").len(), 24);
}

#[test]
fn a_level_that_only_a_larger_store_could_reach_is_cut_and_named() {
    let sandbox = with_sources(Sandbox::new());
    sandbox.write("network/storage_units-state_of_charge_set.csv", format!(",b\n0,80\n{}", blank_rows(1..24)));
    sandbox.run("import pypsa network --out fixed --accept-differences").exits(2).says(&["set_mwh"]);
    sandbox.replace(
        "network/storage_units.csv",
        "charge\nb,s1,10,5,True",
        "charge,p_nom_extendable\nb,s1,10,5,True,True",
    );
    sandbox.run("import pypsa network --out case --accept-differences").exits(0).says(&["set levels were cut"]);
    sandbox.clear("");
    assert_eq!(sandbox.series("out/areas/s1/storage.csv", "b", "level_mwh")[0], 50.0);
}

fn blank_rows(rows: std::ops::Range<usize>) -> String {
    rows.map(|row| format!("{row},\n")).collect()
}

#[test]
fn rts_regions_become_areas_when_asked() {
    for (flags, areas) in [("", 1), ("--asynchronous", 2)] {
        let sandbox = with_sources(Sandbox::new());
        sandbox
            .run(&format!("import rts-gmlc rts --out case --accept-differences {flags}"))
            .exits(0)
            .says(&["left out: Reg_Up"]);
        // The steam unit fills the tie at 16 beyond its minimum, and the other gives 40 MW at 40.
        costs(&sandbox, "", 24.0 * (1000.0 + 50.0 * 16.0 + 40.0 * 40.0), || {});
        assert_eq!(sandbox.summary("out")["areas"].as_object().unwrap().len(), areas);
    }
}
