//! Named requirements for spinning reserve.

use crate::markets::{Unit, write};
use crate::support::Sandbox;
use crate::worked::{area, costs, rule};

const RESERVES: &str = "case/areas/a/reserves.csv";
const PROVIDERS: &str = "case/areas/a/reserve_providers.csv";

/// A load of 80 MW. Keeping the second unit on for its reserve costs 400 an hour.
fn pair() -> Sandbox {
    write(
        "no-limits",
        &[area(vec![Unit::new(100.0, 10.0), Unit { min_mw: 10.0, ..Unit::new(100.0, 50.0) }], &[80.0])],
        &[],
    )
}

#[test]
fn a_megawatt_counts_towards_one_requirement_only() {
    let sandbox = pair();
    sandbox.write(RESERVES, "name,mw\nfast,15\n");
    rule(&sandbox, 24.0 * 800.0, |s| s.append(RESERVES, "slow,15\n"), "slow: spinning reserve below", 24.0 * 1200.0);
    sandbox.set("out/areas/a/reserve_holdings.csv", "fast", "T05", &[("held_mw", "500")]);
    sandbox.run("verify case out").exits(1).says(&["holdings above its spinning reserve"]);
}

#[test]
fn only_its_providers_may_hold_a_reserve() {
    let sandbox = pair();
    sandbox.write(RESERVES, "name,mw,providers\nfast,15,listed\n");
    sandbox.write(PROVIDERS, "reserve,generator\nfast,a1\n");
    rule(&sandbox, 24.0 * 800.0, |s| s.replace(PROVIDERS, "a1", "a2"), "may not provide", 24.0 * 1200.0);
}

#[test]
fn a_shortfall_is_paid_for_where_that_is_cheaper() {
    let sandbox = pair();
    sandbox.write(RESERVES, "name,mw,shortfall_cost\nfast,30,25\n");
    costs(&sandbox, "", 24.0 * (800.0 + 10.0 * 25.0), || {
        assert_eq!(sandbox.series("out/areas/a/reserves.csv", "fast", "shortfall_mw"), [10.0; 24]);
    });
    sandbox.set("out/areas/a/reserves.csv", "fast", "T05", &[("shortfall_mw", "0")]);
    sandbox.run("verify case out").exits(1).says(&["stated shortfall differs"]);
    sandbox.replace(RESERVES, ",25", ",45");
    costs(&sandbox, "", 24.0 * 1200.0, || {});
}
