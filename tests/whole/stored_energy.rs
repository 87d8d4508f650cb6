//! Stored energy is neither made nor thrown away, over midnight or by a look-ahead.

use crate::markets::{self, Unit};
use crate::support::{METHODS, Sandbox, assert_near, cost};
use crate::worked::{MARKET, area, costs};

const STORES: &str = "case/areas/a/storage.csv";
const RESULTS: &str = "out/areas/a/storage.csv";

/// Energy costs 10 up to 100 MW, and 50 beyond.
fn with_store(load_mw: &[f64], columns: &str, cells: &str) -> Sandbox {
    let sandbox = markets::write("no-spc", &[area(vec![Unit::new(100.0, 10.0), Unit::new(500.0, 50.0)], load_mw)], &[]);
    sandbox.write(STORES, format!("name,bus,charge_mw,discharge_mw,max_mwh,{columns}\nlake,bus-a,{cells}\n"));
    sandbox
}

#[test]
fn a_lake_is_kept_for_a_dearer_day() {
    let sandbox = with_store(&[[90.0; 24], [150.0; 24]].concat(), "initial_mwh,final_mwh", "0,50,600,600,0");
    let dry = 24.0 * (900.0 + 3500.0);
    for periods in ["", "period_minutes = 15\n"] {
        sandbox.prepend(MARKET, periods);
        for method in METHODS {
            assert_near(cost(&sandbox.clear(&format!("{method} --days 2"))), dry - 600.0 * 50.0, 0.5);
        }
    }
    assert_near(cost(&sandbox.clear("--days 2 --look-ahead-hours 0")), dry - 600.0 * 10.0, 0.5);
}

#[test]
fn a_store_without_a_level_of_its_own_borrows_nothing_from_the_look_ahead() {
    for cyclic in [0, 1] {
        let sandbox = with_store(&[[150.0; 24], [50.0; 24]].concat(), "cyclic", &format!("50,50,600,{cyclic}"));
        costs(&sandbox, "--look-ahead-hours 24", 24.0 * 3500.0, || {});
    }
}

#[test]
fn water_is_kept_while_there_is_room() {
    let sandbox = with_store(&[100.0], "initial_mwh,final_mwh,inflow_mw", "0,0,600,100,0,30");
    costs(&sandbox, "", 24.0 * 1000.0, || {
        let levels: Vec<f64> = (1..=24).map(|hour| (100.0 + 30.0 * f64::from(hour)).min(600.0)).collect();
        assert_eq!(sandbox.series(RESULTS, "lake", "level_mwh"), levels);
    });
}

#[test]
fn a_store_gives_only_what_is_worth_more_than_its_final_value() {
    let sandbox = with_store(&[120.0], "initial_mwh,final_value", "0,50,9000,9000,30");
    costs(&sandbox, "", 24.0 * 1000.0, || assert_eq!(sandbox.series(RESULTS, "lake", "discharge_mw"), [20.0; 24]));
    sandbox.set(STORES, "lake", "", &[("final_value", "60")]);
    costs(&sandbox, "", 24.0 * 2000.0, || {});
}
