//! Prices that are true duals, and `verify`'s check of them.

use crate::markets::{self, Link, Unit};
use crate::support::{Sandbox, assert_near};
use crate::worked::{FLEET, MARKET, area, costs, price};

/// `a` must export 40 MW, which leaves no room for the cheap unit of `b`.
fn exporter() -> Sandbox {
    let exporter = area(vec![Unit { min_mw: 100.0, ..Unit::new(200.0, 20.0) }], &[60.0]);
    let importer = area(vec![Unit { min_mw: 80.0, ..Unit::new(200.0, 10.0) }, Unit::new(200.0, 90.0)], &[90.0]);
    let sandbox = markets::write("no-limits", &[exporter, importer], &[Link::new(0, 1, 100.0)]);
    sandbox.extend(FLEET, "a1", &[("must_run", "1")]);
    sandbox
}

#[test]
fn an_area_that_cannot_balance_alone_has_its_unit_s_price() {
    let sandbox = exporter();
    costs(&sandbox, "", 24.0 * 150.0 * 20.0, || {
        ['a', 'b'].into_iter().for_each(|area| assert_near(price(&sandbox, area, 5), 20.0, 1e-4));
    });
}

#[test]
fn a_lossy_link_burns_nothing_at_a_negative_price() {
    let sandbox =
        markets::write("no-limits", &[area(vec![], &[100.0]), area(vec![], &[0.0])], &[Link::new(0, 1, 1000.0)]);
    sandbox.append(MARKET, "loss = 0.1\n");
    crate::worked::add_profile(&sandbox, "one", &[1.0]);
    sandbox.write(
        "case/areas/a/renewables.csv",
        "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,105,one,100\n",
    );
    costs(&sandbox, "", 24.0 * 5.0 * 100.0, || {
        assert_near(price(&sandbox, 'a', 5), -100.0, 1e-3);
        assert!((-111.12..=-89.99).contains(&price(&sandbox, 'b', 5)), "{}", price(&sandbox, 'b', 5));
    });
}

#[test]
fn verify_names_whoever_would_rather_do_something_else() {
    let sandbox = exporter();
    sandbox.write(
        "case/areas/a/storage.csv",
        "name,bus,charge_mw,discharge_mw,max_mwh,charge_efficiency\ncell,bus-a,10,10,20,0.5\n",
    );
    sandbox.clear("");
    let (file, right) = ("out/areas/a/prices.csv", sandbox.read("out/areas/a/prices.csv"));
    for (wrong, parties) in [("21", &["a1", "ab"][..]), ("-34", &["a1", "ab", "cell"][..])] {
        sandbox.write(file, &right);
        sandbox.set(file, "bus-a", "T05", &[("price", wrong)]);
        let findings: Vec<String> =
            parties.iter().map(|name| format!(" {name}: would rather do something else")).collect();
        sandbox.run("verify case out").exits(1).says(&findings.iter().map(String::as_str).collect::<Vec<_>>());
    }
    // The first release made no claim about its prices, and stated none for links.
    sandbox.set("out/links.csv", "ab", "", &[("price_from", ""), ("price_to", "")]);
    sandbox.replace("out/summary.json", "\"exact_prices\": true,", "");
    sandbox.run("verify case out").exits(0).says(&["warning: 2030-01-01T05", "no violation"]);
}
