//! Inputs that are easy to misread. `tests/inputs/expected.csv` has the cost of each, which was worked out from its source.

use std::path::Path;

use crate::importing::with_sources;
use crate::markets::{self, Unit};
use crate::support::{Sandbox, assert_near, cost};
use crate::worked::{FLEET, MARKET, area, costs, pair};

const LOADS: &str = "case/areas/a/loads.csv";

#[test]
fn each_gives_its_cost_or_is_refused() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/inputs");
    for row in Sandbox::new().rows(folder.join("expected.csv").to_str().unwrap()) {
        eprintln!("{}", row["name"]);
        let sandbox = Sandbox::new();
        sandbox.copy(&folder.join(&row["name"]), if row["source"].is_empty() { "case" } else { "." });
        if !row["source"].is_empty() {
            sandbox.run(&format!("import {} --out case", row["source"])).exits(0);
        }
        if row["cost"] == "refused" {
            sandbox.run(&format!("clear case --out out {}", row["flags"])).exits(2);
            continue;
        }
        let ends: Vec<f64> = row["cost"].split("..").map(|end| end.parse().unwrap()).collect();
        let found = cost(&sandbox.clear(&format!("--gap 0 {}", row["flags"])));
        assert!((ends[0] - 1.0..=ends[ends.len() - 1] + 1.0).contains(&found), "{found} for {row:?}");
    }
}

/// One unit at 10, for a load of 100 MW.
fn single() -> Sandbox {
    markets::write("no-spc", &[area(vec![Unit::new(2000.0, 10.0)], &[100.0])], &[])
}

fn hours(row: impl Fn(u32) -> String) -> String {
    (0..24).map(row).collect()
}

#[test]
fn intervals_of_the_clock_and_swiss_thousands_are_read() {
    let sandbox = single();
    let rows = hours(|hour| format!("2024-01-15 {hour:02}:00-{:02}:00;1’2{hour:02}.5\n", (hour + 1) % 24));
    sandbox.write("case/areas/a/profiles.csv", format!("time;load (MW)\n{rows}"));
    costs(&sandbox, "", 10.0 * (24.0 * 1200.5 + 276.0), || {
        assert_eq!(sandbox.rows("out/areas/a/loads.csv")[3]["time"], "2024-01-15T03:00:00+00:00");
    });
}

#[test]
fn generation_by_type_is_read_from_a_long_table_and_from_a_document() {
    let farm = |profile: &str| format!("name,bus,capacity_mw,profile,curtailment_cost\nfarm,bus-a,1,{profile},0\n");
    let sandbox = single();
    let row = |hour: u32, kind: &str, mw: u32| format!("2030-01-01 {hour:02}:00,DE-LU,{kind},{mw}\n");
    let rows = hours(|hour| row(hour, "Solar", 5) + &row(hour, "Wind Onshore", 30));
    sandbox.write("case/areas/a/profiles/types.csv", format!("MTU (UTC),Area,Production Type,Generation (MW)\n{rows}"));
    sandbox.write("case/areas/a/renewables.csv", farm("Wind Onshore"));
    costs(&sandbox, "", 24.0 * 70.0 * 10.0, || {});

    // Pumped storage gives in the first half of the day, and takes in the second.
    let series = |kind: &str, way: &str, [start, end]: [&str; 2], mw: u32| {
        format!(
            "<TimeSeries><{way}BiddingZone_Domain.mRID>10YNL----------L</{way}BiddingZone_Domain.mRID>
             <quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>A03</curveType>
             <MktPSRType><psrType>{kind}</psrType></MktPSRType>
             <Period><timeInterval><start>2030-01-{start}:00Z</start><end>2030-01-{end}:00Z</end></timeInterval>
             <resolution>PT60M</resolution><Point><position>1</position><quantity>{mw}</quantity></Point></Period></TimeSeries>"
        )
    };
    let all = [
        series("B10", "in", ["01T00", "01T12"], 40),
        series("B10", "out", ["01T12", "02T00"], 60),
        series("B16", "in", ["01T00", "02T00"], 5),
        series("B16", "out", ["01T00", "02T00"], 1),
    ];
    let document = format!("<GL_MarketDocument><type>A75</type>{}</GL_MarketDocument>", all.concat());
    std::fs::remove_file(sandbox.path("case/areas/a/profiles/types.csv")).unwrap();
    sandbox.write("case/areas/a/profiles/types.xml", document);
    sandbox.write("case/areas/a/renewables.csv", farm("types/B10"));
    costs(&sandbox, "", 12.0 * (60.0 + 100.0) * 10.0, || {});
}

#[test]
fn outages_are_read_from_an_archive() {
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(500.0, 10.0), Unit::new(90.0, 50.0)], &[300.0])], &[]);
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("001.xml", zip::write::SimpleFileOptions::default()).unwrap();
    std::io::Write::write_all(&mut archive, crate::unused::UNAVAILABILITY.as_bytes()).unwrap();
    sandbox.write("case/areas/a/outages/download.zip", archive.finish().unwrap().into_inner());
    costs(&sandbox, "", 24.0 * 3000.0 + 2.0 * 50.0 * 40.0, || {});
}

#[test]
fn names_keep_their_letters() {
    let sandbox = single();
    let (name, town) = ("“Varna”", "Elektrownia Łagisza w Będzinie, żółć gęślą jaźń");
    sandbox.replace(FLEET, "a1,", &format!("\"{name}\","));
    let loads = sandbox.read(LOADS).replace("load-a", &format!("\"{town}\""));
    sandbox.write(LOADS, encoding_rs::WINDOWS_1250.encode(&loads).0);
    sandbox.clear("");
    sandbox.run("settle case out").exits(0);
    assert_eq!(sandbox.rows("out/areas/a/loads.csv")[0]["load"], town);
    assert!(sandbox.rows("out/areas/a/generators.csv")[0]["generator"].ends_with(name));
}

#[test]
fn any_space_in_an_operator_s_name_is_one_space() {
    let sandbox = Sandbox::example("three-area");
    let operators = ["fjord net", "fjord\u{a0}net", "fjord  net", "plain", "plain", "plain"];
    let rows = operators.iter().zip(1..).map(|(operator, bus)| format!("west,w{bus},{operator}\n"));
    sandbox.write("operators.csv", format!("area,bus,operator\n{}", rows.collect::<String>()));
    sandbox.run("split case --operators operators.csv --out parts").exits(0);
    assert_eq!(std::fs::read_dir(sandbox.path("parts/areas")).unwrap().count(), 4);
}

#[test]
fn a_what_if_adds_a_link_s_first_limit() {
    costs(&pair(), "--set link.ab.limit.1.forward_mw=0", 24.0 * 4000.0, || {});
}

#[test]
fn a_capacity_that_rounding_has_left_is_none() {
    let sandbox = markets::secured_pair("bilateral");
    let [none, tiny] = ["0", "1e-12"].map(|mw| cost(&sandbox.clear(&format!("--set link.ba.capacity_mw={mw}"))));
    assert_near(tiny, none, 0.01);
}

#[test]
fn a_slip_that_changes_the_cost_is_refused_by_every_command_unless_it_is_meant() {
    type Slip = fn(&Sandbox);
    let slips: [(Slip, &str); 4] = [
        (|s| s.write("case/areas/a/profiles.csv", s.read("case/areas/a/profiles.csv").replace("0.1", "100.")), "(MW)"),
        (|s| std::fs::rename(s.path("case/areas/a/lines.csv"), s.path("case/areas/a/line.csv")).unwrap(), "lines.csv"),
        (|s| s.extend(FLEET, "a1", &[("fixed_cost_per_h", "800")]), "fixed_cost_per_h"),
        (|s| s.write("case/areas/a/contingencies.csv", "name,line\n"), "has no rows"),
    ];
    for (slip, named) in slips {
        let sandbox = pair();
        let lines = "name,from_bus,to_bus,reactance_pu,capacity_mw\nl1,bus-a,far,0.1,90\nl2,bus-a,far,0.1,90\n";
        sandbox.write("case/areas/a/lines.csv", lines);
        slip(&sandbox);
        let island = "island case/areas/a --market case/market.toml --out out";
        for command in ["check case", "clear case --out out", "compare case --out out", island] {
            sandbox.run(command).exits(2).says(&[named, "as_written"]);
        }
        sandbox.prepend("case/areas/a/area.toml", "as_written = true\n");
        assert!(sandbox.clear("")["warnings"].to_string().contains(named));
    }
}

#[test]
fn a_terminal_loses_power_both_ways() {
    for (rich, poor) in [("bus-a", "sea"), ("sea", "bus-a")] {
        let sandbox = single();
        sandbox.replace(FLEET, "bus-a", rich);
        sandbox.replace(LOADS, "bus-a", poor);
        sandbox.write("case/areas/a/buses.csv", "name,carrier\nbus-a,AC\nsea,DC\n");
        let terminal = "name,from_bus,to_bus,min_mw,max_mw,efficiency\nstation,bus-a,sea,-500,500,0.8\n";
        sandbox.write("case/areas/a/converters.csv", terminal);
        costs(&sandbox, "", 24.0 * 125.0 * 10.0, || {});
    }
}

#[test]
fn a_free_machine_stays_a_unit_under_assumed_dynamics() {
    let sandbox = with_sources(Sandbox::new());
    let generators = "name,bus,p_nom,marginal_cost,carrier\nreactor,n1,900,0,nuclear\ngas,n1,900,40,gas\n";
    sandbox.write("network/generators.csv", generators);
    std::fs::remove_file(sandbox.path("network/generators-p_max_pu.csv")).unwrap();
    sandbox.run("import pypsa network --out case --assume-dynamics --accept-differences").exits(0);
    assert_eq!(sandbox.series("case/areas/n1/generators.csv", "reactor", "inertia_s"), [6.0]);
}

#[test]
fn a_network_s_attributes_may_be_written_in_words() {
    let sandbox = with_sources(Sandbox::new());
    sandbox.run("import pypsa network --out plain --accept-differences").exits(0);
    sandbox.replace("network/generators.csv", "p_nom", "P Nom");
    sandbox.run("import pypsa network --out case --accept-differences").exits(0);
    assert_eq!(sandbox.read("case/areas/n1/generators.csv"), sandbox.read("plain/areas/n1/generators.csv"));
}

#[test]
fn an_import_needs_consent_to_differ_and_leaves_no_old_table() {
    let sandbox = with_sources(Sandbox::new());
    sandbox.run("import pypsa network --out case").exits(2).says(&["global constraints", "--accept-differences"]);
    assert!(!sandbox.path("case").exists());
    sandbox.run("import pypsa network --out case --accept-differences").exits(0).says(&["differs"]);
    sandbox.write("case/areas/n1/dc_lines.csv", "name,from_bus,to_bus,capacity_mw\nold,n1,n2,50\n");
    sandbox.run("import pypsa network --out case --accept-differences").exits(2).says(&["dc_lines.csv"]);
}

#[cfg(target_os = "linux")]
#[test]
fn what_would_not_fit_in_memory_is_refused() {
    let sandbox = single();
    let units = (0..20_000).map(|at| format!("u{at},bus-a,1,2,2,2,1,1,10,0,0,0,5,,0.3,,\n"));
    sandbox.append(FLEET, &units.collect::<String>());
    sandbox.prepend(MARKET, "period_minutes = 15\n");
    let mut capped = std::process::Command::new("sh");
    capped.current_dir(sandbox.path("")).args(["-c", "ulimit -v 2000000 && exec \"$0\" clear case --out out"]);
    crate::support::Ran::of(capped.arg(env!("CARGO_BIN_EXE_tieline"))).exits(2).says(&["MiB of memory"]);
}
