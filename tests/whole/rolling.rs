//! Days in turn: the state over midnight, look-ahead, and starting from earlier results.

use crate::markets::{self, Area, Link, Unit};
use crate::support::{METHODS, Sandbox, assert_near, cost};

/// A slow unit that is worth running only while the load is high: until hour 20, and from hour 26.
fn overnight() -> Sandbox {
    let slow = Unit {
        min_mw: 100.0,
        min_down_h: 10,
        startup_cost: 50.0,
        initial: Some((30, 100.0)),
        ..Unit::new(200.0, 20.0)
    };
    let load_mw = (0..72).map(|hour| if (20..26).contains(&hour) { 100.0 } else { 300.0 }).collect();
    let areas = [
        Area { units: vec![Unit::new(100.0, 10.0), slow], load_mw, limits: None },
        Area { units: vec![Unit::new(500.0, 90.0)], load_mw: vec![0.0], limits: None },
    ];
    markets::write("no-spc", &areas, &[Link::new(1, 0, 300.0)])
}

/// With the slow unit on throughout: 42 high hours, and 6 low ones in which it displaces the cheap unit.
const FORESIGHTED: f64 = 42.0 * 5000.0 + 6.0 * 2000.0;
/// Stopped at hour 20, it saves 1000 in each low hour, then is missed for four hours and starts again.
const MYOPIC: f64 = FORESIGHTED - 6.0 * 1000.0 + 4.0 * 200.0 * 70.0 + 50.0;

#[test]
fn a_stop_before_midnight_binds_the_next_day_unless_the_day_looks_ahead() {
    let sandbox = overnight();
    for method in METHODS {
        let summary = sandbox.clear(&format!("{method} --days 2 --gap 0 --look-ahead-hours 0"));
        assert_near(cost(&summary), MYOPIC, 0.5);
        assert_eq!(summary["days"].as_array().unwrap().len(), 2);
        assert_eq!(
            sandbox.series("out/areas/a/generators.csv", "a2", "online"),
            [&[1.0; 20][..], &[0.0; 10], &[1.0; 18]].concat()
        );
        for look_ahead in ["", "--look-ahead-hours 8"] {
            assert_near(cost(&sandbox.clear(&format!("{method} --days 2 --gap 0 {look_ahead}"))), FORESIGHTED, 0.5);
        }
    }
}

#[test]
fn a_run_starts_where_an_earlier_one_ended() {
    let sandbox = overnight();
    for method in METHODS.map(|method| format!("{method} --look-ahead-hours 0")) {
        let first = cost(&sandbox.clear_to("first", &format!("{method} --gap 0")));
        assert_near(
            first + cost(&sandbox.clear(&format!("{method} --gap 0 --day 2030-01-02 --start-from first"))),
            MYOPIC,
            0.5,
        );
        // A daily job that writes to one folder may be run twice for the same day.
        for _ in 0..2 {
            assert_near(
                cost(&sandbox.clear_to("first", &format!("{method} --gap 0 --day 2030-01-02 --continue"))),
                MYOPIC,
                0.5,
            );
        }
        sandbox
            .run(&format!("clear case --out out {method} --day 2030-01-01 --start-from out"))
            .exits(2)
            .says(&["state.csv, line 2, column time: this is the state at"]);
    }
}

#[test]
fn finished_days_are_saved_when_a_later_one_fails() {
    let bound_on = Unit { min_mw: 100.0, min_up_h: 99, initial: Some((1, 100.0)), ..Unit::new(200.0, 20.0) };
    let load_mw = (0..72).map(|hour| if hour == 30 { 60.0 } else { 150.0 }).collect();
    let sandbox = markets::write("no-spc", &[Area { units: vec![bound_on], load_mw, limits: None }], &[]);
    for method in METHODS {
        sandbox.run(&format!("clear case --out out --days 3 {method}")).exits(1).says(&[
            "no schedule for 2030-01-02",
            "2030-01-02T06:00",
            "shortfall of 40.000 MW",
        ]);
        sandbox.run("verify case out").exits(0).says(&["in 24 periods"]);
    }
}

#[test]
fn a_day_with_a_clock_change_has_all_its_hours() {
    let sandbox = markets::write(
        "no-spc",
        &[Area { units: vec![Unit::new(200.0, 20.0)], load_mw: vec![100.0], limits: None }],
        &[],
    );
    sandbox.replace("case/market.toml", "UTC", "Europe/Oslo");
    sandbox.write(
        "case/areas/a/profiles.csv",
        sandbox
            .read("case/areas/a/profiles.csv")
            .replace("-01-01", "-10-26")
            .replace("-01-02", "-10-27")
            .replace("-01-03", "-10-28"),
    );
    assert_near(cost(&sandbox.clear("--reserve-block-hours 4")), 25.0 * 100.0 * 20.0, 0.01);
}

#[cfg(unix)]
#[test]
fn a_signal_ends_the_run_with_its_best_schedule() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    // This market has a schedule at once, and a gap that takes minutes to close.
    let sandbox = markets::secured_pair("bilateral");
    let mut command = crate::support::program(&sandbox.path(""), "clear case --out out --days 2 --gap 0");
    let mut process =
        command.env("TIELINE_LOG", "tieline=debug").stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.contains("moved")));
    assert!(Command::new("sh").args(["-c", &format!("kill {}", process.id())]).status().unwrap().success());
    assert!(log.collect::<String>().contains("writing the best schedule so far"));
    assert!(process.wait().unwrap().success());
    assert_eq!(sandbox.summary("out")["status"], "interrupted");
    sandbox.run("verify case out").exits(0).says(&["in 24 periods"]);
}
