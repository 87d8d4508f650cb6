//! Periods shorter than an hour, and days on which the clocks change.

use crate::markets::{self, Link, Unit};
use crate::support::{METHODS, Sandbox, assert_near, bound, cost};
use crate::worked::{MARKET, area, costs, price, rule};

const PROFILES: &str = "case/areas/a/profiles.csv";

#[test]
fn a_flat_day_costs_the_same_whatever_its_periods() {
    let areas = [area(vec![Unit::new(1000.0, 10.0)], &[100.0]), area(vec![Unit::new(1000.0, 50.0)], &[300.0])];
    for minutes in [15, 30, 60] {
        let sandbox = markets::write("no-spc", &areas, &[Link::new(0, 1, 200.0)]);
        sandbox.prepend(MARKET, &format!("period_minutes = {minutes}\n"));
        costs(&sandbox, "", 24.0 * 8000.0, || {
            assert_eq!(sandbox.rows("out/links.csv").len(), 24 * 60 / minutes);
            assert_near(price(&sandbox, 'a', 7), 10.0, 1e-3);
            assert_near(price(&sandbox, 'b', 7), 50.0, 1e-3);
        });
    }
}

#[test]
fn hourly_commitment_keeps_a_unit_on_around_a_short_peak() {
    let peaker = Unit { min_mw: 50.0, ramp_mw: 400.0, min_up_h: 0, min_down_h: 0, ..Unit::new(100.0, 50.0) };
    let sandbox =
        markets::write("no-spc", &[area(vec![Unit { ramp_mw: 400.0, ..Unit::new(100.0, 10.0) }, peaker], &[0.0])], &[]);
    let row =
        |t: usize| format!("2030-01-01T{:02}:{:02}Z,{}\n", t / 4, t % 4 * 15, if t % 4 == 1 { 0.15 } else { 0.1 });
    sandbox.write(PROFILES, "time,load\n".to_owned() + &(0..96).map(row).collect::<String>());
    sandbox.prepend(MARKET, "period_minutes = 15\n");
    let hourly = |s: &Sandbox| s.prepend(MARKET, "commitment_minutes = 60\n");
    rule(&sandbox, 6.0 * (3.0 * 1000.0 + 3500.0), hourly, "between commitment steps", 6.0 * (3.0 * 3000.0 + 3500.0));
}

/// A day in Copenhagen with a row for each of `hours` on the local clock. The load is ten times the row's number.
fn local_day(day: &str, hours: &[usize]) -> Sandbox {
    let sandbox =
        markets::write("no-spc", &[area(vec![Unit { ramp_mw: 4000.0, ..Unit::new(1000.0, 1.0) }], &[0.0])], &[]);
    sandbox.replace(MARKET, "\"UTC\"", "\"Europe/Copenhagen\"\nperiod_minutes = 15");
    let row = |(at, hour): (usize, &usize)| format!("{day} {hour:02}:00,{}\n", at as f64 / 100.0);
    sandbox.write(PROFILES, "time,load\n".to_owned() + &hours.iter().enumerate().map(row).collect::<String>());
    sandbox
}

#[test]
fn a_day_has_92_or_100_quarter_hours_when_the_clocks_change() {
    let spring: Vec<usize> = (0..2).chain(3..24).collect();
    let autumn: Vec<usize> = (0..3).chain(2..24).collect();
    let backwards: Vec<usize> = autumn.iter().rev().copied().collect();
    for (day, hours, third_mw) in
        [("2030-03-31", spring, 20.0), ("2030-10-27", autumn, 20.0), ("2030-10-27", backwards, 220.0)]
    {
        let sandbox = local_day(day, &hours);
        costs(&sandbox, "", 5.0 * (hours.len() * (hours.len() - 1)) as f64, || {});
        let output_mw = sandbox.series("out/areas/a/generators.csv", "a1", "output_mw");
        assert_eq!((output_mw.len(), output_mw[8]), (4 * hours.len(), third_mw));
    }
}

#[test]
fn a_local_time_that_cannot_be_placed_is_refused() {
    local_day("2030-03-31", &(0..24).collect::<Vec<_>>())
        .run("check case")
        .exits(2)
        .says(&["line 4", "the clocks skip it"]);
    local_day("2030-10-27", &(2..24).chain(0..3).collect::<Vec<_>>())
        .run("check case")
        .exits(2)
        .says(&["line 2", "occurs twice"]);
}

#[test]
#[ignore = "long: make test-long runs it"]
fn the_quarter_hour_example_withstands_every_event_across_a_clock_change() {
    let sandbox = Sandbox::example("quarter-hour");
    let [decomposed, central] = METHODS.map(|method| {
        let summary = sandbox.clear(&format!("{method} --security paper --work-limit 0 --time-limit 200"));
        sandbox.run("verify case out --strict").exits(0).says(&["100 periods and 600 simulations"]);
        // The first hold and the first block last until noon on the local clock, which is 13 hours.
        for column in ["direction", "supports_from", "supports_to"] {
            let values = sandbox.series("out/links.csv", "fjord", column);
            assert!(
                values[..52].iter().all(|&value| value == values[0])
                    && values[52..].iter().all(|&value| value == values[52])
            );
        }
        summary
    });
    assert!(bound(&decomposed) <= cost(&central) && bound(&central) <= cost(&decomposed));
    assert_near(cost(&decomposed), cost(&central), 0.03 * cost(&central));
}
