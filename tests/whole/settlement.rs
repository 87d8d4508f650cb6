//! Payments, against amounts that were worked by hand.

use std::collections::BTreeMap;

use crate::markets::{self, Link, Unit, secured_pair};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{FLEET, MARKET, area};

/// The amounts of a file in cents, summed by some of its columns.
fn sums(sandbox: &Sandbox, file: &str, by: &[&str]) -> BTreeMap<String, i64> {
    let mut sums = BTreeMap::new();
    for row in sandbox.rows(file) {
        let key = by.iter().map(|column| row[*column].as_str()).collect::<Vec<_>>().join(" ");
        *sums.entry(key).or_default() += row["amount"].replace('.', "").parse::<i64>().unwrap();
    }
    sums
}

#[test]
fn a_unit_that_runs_at_a_loss_is_made_whole_by_its_areas_load() {
    let units = vec![Unit::new(500.0, 10.0), Unit { min_mw: 40.0, ..Unit::new(100.0, 50.0) }];
    let sandbox = markets::write(
        "no-spc",
        &[area(units, &[100.0]), area(vec![Unit::new(500.0, 30.0)], &[200.0])],
        &[Link::new(0, 1, 100.0)],
    );
    sandbox.extend(FLEET, "a2", &[("must_run", "1")]);
    sandbox.append(MARKET, "loss = 0.1\n");
    for method in METHODS {
        sandbox.clear(&format!("{method} --gap 0.00001"));
        sandbox.run("settle case out").exits(0);
        let paid = sums(&sandbox, "out/payments.csv", &["area", "name", "item"]);
        // The link buys 100 MW at 10 and sells 90 at 30.
        for (party, hourly) in [
            ("a a2 energy", 400),
            ("a a2 make_whole", 1600),
            ("a load-a uplift", -1600),
            ("b load-b energy", -6000),
            ("a ab congestion_rent", 850),
            ("b ab congestion_rent", 850),
        ] {
            assert_near(paid[party] as f64, f64::from(hourly * 2400), 20.0);
        }
        sandbox.run("verify case out").exits(0);
    }
    sandbox.set("out/payments.csv", "make_whole", "", &[("amount", "38400.01")]);
    sandbox.run("verify case out").exits(1).says(&["payments do not balance", "a2 make_whole: payment differs"]);
}

#[test]
fn payments_balance_to_the_cent() {
    let sandbox = Sandbox::example("three-area");
    sandbox.clear("--days 2 --work-limit 0 --time-limit 200");
    sandbox.run("settle case out").exits(0).says(&["make whole"]);
    assert_eq!(sums(&sandbox, "out/payments.csv", &["day"]).into_values().collect::<Vec<_>>(), [0; 2]);
    assert_eq!(sums(&sandbox, "out/statements.csv", &["day", "area"]).into_values().collect::<Vec<_>>(), [0; 6]);
    let items = sums(&sandbox, "out/statements.csv", &["item"]);
    assert_eq!(
        (items["transfer"], items["uplift"]),
        (0, -items["make_whole"] - items["droop"] - items.get("inertia").unwrap_or(&0))
    );
}

#[test]
fn support_is_worth_what_the_day_costs_more_without_it() {
    let sandbox = secured_pair("no-spc");
    let without = cost(&sandbox.clear("--gap 0.00001"));
    let with = cost(&sandbox.clear("--gap 0.00001 --scheme unilateral"));
    sandbox.run("settle case out --support-value").exits(0).says(&["a and b"]);
    let [least, value, most] =
        ["least", "value", "most"].map(|column| sandbox.series("out/support_value.csv", "a", column)[0]);
    assert_near(value, without - with, 1.0);
    assert!(0.0 < least && least <= value && value <= most);
}
