//! The simulator with real governors, against operators' design points and a recorded event. `docs/security.md` has the sources.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::{GovernorModel, Machine};
use tieline_common::dynamics::product::{Activation, FastReserve, Ramp, Step};
use tieline_common::dynamics::simulator::{Mass, System};

fn system(kinetic_gws: f64, damping_mw_per_hz: f64, machines: Vec<Machine>, fast_reserves: Vec<FastReserve>) -> System {
    let frequency = Frequency {
        nominal_hz: 50.0,
        rocof_limit_hz_per_s: 1.0,
        nadir_limit_hz: 1.0,
        steady_state_limit_hz: 0.5,
        incident_mw: 0.0,
        damping_mw_per_hz,
        turbine_time_constant_s: 8.0,
    };
    System {
        areas: vec![Some(Mass::real(&frequency, 40.0 * kinetic_gws, machines, fast_reserves))],
        converters: Vec::new(),
    }
}

#[test]
fn the_nordic_design_points_hold_one_hertz() {
    let linear = Machine {
        drive: GovernorModel { turbine_s: 11.5, ..GovernorModel::default() },
        ..Machine::inverter(3625.0, [1e5; 2])
    };
    let drive = GovernorModel { deadband_hz: 0.1, lag_s: 0.3, fraction: 0.4, turbine_s: 55.0, water_s: 1.5 };
    let hydro = Machine { drive, output_mw: 5800.0, size_mw: 7250.0, ..Machine::inverter(3625.0, [1450.0; 2]) };
    let activation = Activation::Step(Step { trigger_hz: 0.4, delay_s: 1.0, duration_s: Some(30.0) });
    // By Euler's method in steps of 0.01 s, written separately.
    for (machine, expected_hz) in [(linear, [1.004, 0.980, 1.179]), (hydro, [1.001, 1.046, 1.190])] {
        for ((kinetic_gws, volume_mw), expected_hz) in
            [(150.0, 0.0), (100.0, 300.0), (100.0, 0.0)].into_iter().zip(expected_hz)
        {
            let system = system(kinetic_gws, 230.0, vec![machine], vec![FastReserve::upward(activation, volume_mw)]);
            let fall_hz = system.extremes(&[(0, 1450.0)])[0].fall_hz;
            assert!((fall_hz - expected_hz).abs() < 0.005, "{fall_hz} for {expected_hz}");
        }
    }
}

#[test]
fn britain_s_fall_of_9_august_2019_is_followed_to_its_first_arrest() {
    let ramp = Ramp { deadband_hz: 0.015, knee_hz: 0.015, knee_share: 0.0, full_hz: 0.5, lag_s: 3.3 };
    let response = FastReserve::upward(Activation::Ramp(ramp), 1022.0);
    let mut fall_hz = 0.0_f64;
    system(210.0, 500.0, Vec::new(), vec![response])
        .run(&[(0, 1481.0)], 26.0, |now| fall_hz = fall_hz.max(now.dip_hz(0)));
    assert!((fall_hz - 0.885).abs() < 0.003, "{fall_hz}");
    assert!((fall_hz / (50.0 - 49.083) - 1.0).abs() < 0.04);
}
