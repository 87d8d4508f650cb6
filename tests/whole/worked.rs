//! Checking a case against a figure that was worked by hand.

use crate::markets::{self, Area, Link, Unit};
use crate::support::{METHODS, Sandbox, assert_near, bound, cost};

pub const MARKET: &str = "case/market.toml";
pub const FLEET: &str = "case/areas/a/generators.csv";
pub const AREA: &str = "case/areas/a/area.toml";

/// Ends the profiles with the first day, which then has no look-ahead.
pub fn one_day(sandbox: Sandbox) -> Sandbox {
    let file = "case/areas/a/profiles.csv";
    sandbox.write(file, sandbox.read(file).split_inclusive('\n').take(25).collect::<String>());
    sandbox
}

pub fn area(units: Vec<Unit>, load_mw: &[f64]) -> Area {
    Area { units, load_mw: load_mw.to_vec(), limits: None }
}

/// Two areas of 100 MW each, at 10 and at 30, with a link of 40 MW.
pub fn pair() -> Sandbox {
    let areas = [10.0, 30.0].map(|cost| area(vec![Unit::new(500.0, cost)], &[100.0]));
    markets::write("no-spc", &areas, &[Link::new(0, 1, 40.0)])
}

/// Both methods prove `expected`, and `check` holds for each result.
#[track_caller]
pub fn costs(sandbox: &Sandbox, flags: &str, expected: f64, check: impl Fn()) {
    costs_proven_to(0.00001, sandbox, flags, expected, check);
}

/// The same with a wider `gap`, for prices that are tied over time and so settle less exactly.
#[track_caller]
pub fn costs_proven_to(gap: f64, sandbox: &Sandbox, flags: &str, expected: f64, check: impl Fn()) {
    for method in METHODS {
        let summary = sandbox.clear(&format!("{method} --gap {gap} {flags}"));
        assert_near(cost(&summary), expected, 1e-5 * expected);
        assert!(bound(&summary) <= expected * (1.0 + 1e-7));
        assert_eq!(summary["status"], "converged");
        check();
    }
}

pub fn price(sandbox: &Sandbox, area: char, hour: usize) -> f64 {
    sandbox.series(&format!("out/areas/{area}/prices.csv"), &format!("bus-{area}"), "price")[hour]
}

/// The case costs `without` as it is. After `switch`, that schedule breaks the rule `broken`, and the case costs `with`.
#[track_caller]
pub fn rule(sandbox: &Sandbox, without: f64, switch: impl Fn(&Sandbox), broken: &str, with: f64) {
    assert_near(cost(&sandbox.clear("--method central --gap 0.00001")), without, 1e-5 * without);
    switch(sandbox);
    sandbox.run("verify case out").exits(1).says(&[broken]);
    costs_proven_to(0.0002, sandbox, "", with, || {});
}

/// Adds a profile to area `a`, from hourly factors that repeat.
pub fn add_profile(sandbox: &Sandbox, name: &str, factors: &[f64]) {
    let (file, cells) = ("case/areas/a/profiles.csv", factors.iter().cycle().map(f64::to_string));
    let lines = sandbox
        .read(file)
        .lines()
        .zip([name.to_owned()].into_iter().chain(cells))
        .map(|(line, cell)| format!("{line},{cell}\n"))
        .collect::<String>();
    sandbox.write(file, lines);
}
