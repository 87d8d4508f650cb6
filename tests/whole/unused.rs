//! Whatever a case holds is used, or named by `check`.

use crate::markets::{self, Link, Unit};
use crate::support::{Sandbox, assert_near, cost};
use crate::worked::{FLEET, MARKET, area, costs};

fn pair() -> Sandbox {
    let areas = [10.0, 30.0].map(|cost| area(vec![Unit::new(500.0, cost), Unit::new(90.0, 50.0)], &[100.0]));
    markets::write("no-spc", &areas, &[Link::new(0, 1, 40.0)])
}

#[test]
fn a_slip_is_named_with_the_nearest_name() {
    let lines = "name,from_bus,to_bus,reactance_pu,capacity_mw\nl1,bus-a,east,0.1,90\nl2,east,bus-aa,0.1,90\n";
    for (file, text, message, status) in [
        ("case/areas/a/storages.csv", "name\n", "did you mean \"storage.csv\"", 2),
        ("case/areas/a/lines.csv", lines, "only this line names it; did you mean \"bus-a\"", 2),
        ("case/areas/a/outages.csv", "name,start,end\na1,2029-01-01,2029-01-02\n", "touches no time", 0),
        ("case/areas/c/area.toml", "", "areas/c", 0),
    ] {
        let sandbox = pair();
        sandbox.write(file, text);
        sandbox.run("check case").exits(status).says(&[message]);
    }
}

#[test]
fn numbered_buses_are_no_slips_for_each_other() {
    let sandbox = pair();
    let lines = "name,from_bus,to_bus,reactance_pu,capacity_mw\nl1,bus-a,node 17,0.1,90\nl2,node 17,node 18,0.1,90\n";
    sandbox.write("case/areas/a/lines.csv", lines);
    let ran = sandbox.run("check case").exits(0).says(&["\"node 18\" has nothing on it"]);
    assert!(!(ran.out + &ran.err).contains("did you mean"));
}

#[test]
fn files_are_found_in_any_letter_case_and_a_second_spelling_is_named() {
    let sandbox = pair();
    let before = cost(&sandbox.clear(""));
    for (name, other) in [(MARKET, "case/Market.TOML"), ("case/areas/a/area.toml", "case/areas/a/area.TOML")] {
        std::fs::rename(sandbox.path(name), sandbox.path(other)).unwrap();
    }
    assert_near(cost(&sandbox.clear_to("again", "")), before, 1e-9);
    sandbox.write("case/areas/b/Area.toml", "");
    sandbox.run("check case").exits(0).says(&["Area.toml: is not used"]);
}

#[test]
fn a_limit_in_another_year_and_a_row_behind_a_comment_sign_are_named() {
    let sandbox = pair();
    sandbox.append(MARKET, "[[link.limit]]\nstart = 2029-01-01T00:00:00\nend = 2029-01-02\nforward_mw = 0\n");
    sandbox.replace(FLEET, "a2,", "#a2,");
    sandbox.run("check case").exits(0).says(&["limit", "touches no", "generators.csv, line 3", "comment"]);
}

/// Load at 100 MW until six and at 300 MW after it, in the curve type that omits repeated points.
const FORECAST: &str = "<GL_MarketDocument><type>A65</type><TimeSeries>
<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>A03</curveType>
<Period><timeInterval><start>2030-01-01T00:00Z</start><end>2030-01-02T00:00Z</end></timeInterval>
<resolution>PT15M</resolution>
<Point><position>1</position><quantity>100</quantity></Point>
<Point><position>25</position><quantity>300</quantity></Point>
</Period></TimeSeries></GL_MarketDocument>";

pub const UNAVAILABILITY: &str = "<Unavailability_MarketDocument><mRID>x</mRID><type>A80</type><TimeSeries>
<curveType>A03</curveType><production_RegisteredResource.name>A1</production_RegisteredResource.name>
<Available_Period><timeInterval><start>2030-01-01T22:00Z</start><end>2030-01-02T00:00Z</end></timeInterval>
<resolution>PT1M</resolution><Point><position>1</position><quantity>250</quantity></Point>
</Available_Period></TimeSeries></Unavailability_MarketDocument>";

#[test]
fn downloads_serve_as_profiles_and_outages() {
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(500.0, 10.0), Unit::new(90.0, 50.0)], &[1.0])], &[]);
    sandbox.write("case/areas/a/profiles/forecast.xml", FORECAST);
    sandbox.set("case/areas/a/loads.csv", "", "", &[("profile", "forecast")]);
    let whole = 10.0 * (6.0 * 100.0 + 18.0 * 300.0);
    costs(&sandbox, "", whole, || {});
    sandbox.write("case/areas/a/outages/one.xml", UNAVAILABILITY);
    costs(&sandbox, "", whole + 2.0 * 50.0 * 40.0, || {});
    sandbox.replace("case/areas/a/profiles/forecast.xml", "A03", "A01");
    sandbox.run("check case").exits(2).says(&["forecast.xml"]);
}

/// As a spreadsheet with German settings saves a table: no zeros after the last digit, and days in its own way.
fn resaved(text: &str) -> String {
    let cell = |cell: &str| match (cell.parse::<f64>(), cell.parse::<jiff::civil::Date>()) {
        (Ok(number), _) if number.is_finite() && !cell.contains('e') => number.to_string().replace('.', ","),
        (_, Ok(day)) if cell.len() == 10 => day.strftime("%d.%m.%Y").to_string(),
        _ => cell.into(),
    };
    let rows = text.lines().map(|line| line.split(',').map(cell).collect::<Vec<_>>().join(";") + "\r\n");
    format!("\u{feff}{}", rows.collect::<String>())
}

#[test]
fn results_that_a_spreadsheet_has_saved_still_serve() {
    let sandbox = pair();
    let first = cost(&sandbox.clear(""));
    sandbox.run("settle case out").exits(0);
    for folder in ["out", "out/areas/a", "out/areas/b"] {
        for entry in std::fs::read_dir(sandbox.path(folder)).unwrap() {
            let file = format!("{folder}/{}", entry.unwrap().file_name().to_string_lossy());
            if file.ends_with(".csv") {
                sandbox.write(&file, resaved(&sandbox.read(&file)));
            }
        }
    }
    sandbox.run("verify case out").exits(0);
    sandbox.run("report out").exits(0);
    assert_near(cost(&sandbox.clear_to("next", "--start-from out")), first, 1.0);
}

#[test]
fn a_formula_without_a_stored_value_is_refused_by_its_cell() {
    let sandbox = pair();
    sandbox.write("case/areas/a/storage.xlsx", include_bytes!("../formula.xlsx"));
    sandbox.run("check case").exits(2).says(&["cell F2 is a formula with no stored value"]);
}
