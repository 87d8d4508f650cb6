//! The closed form and the simulator against independently computed values, and each other.

use proptest::prelude::*;
use tieline_common::dynamics::frequency::{Aggregates, Frequency, stiffness};
use tieline_common::dynamics::simulator::{Converter, Governor, Mass, System};

const K: f64 = 250.0;

fn area(
    incident_mw: f64,
    inertia: f64,
    damping_mw_per_hz: f64,
    droop: f64,
    fast_droop: f64,
) -> (Frequency, Aggregates) {
    let frequency = Frequency {
        nominal_hz: 50.0,
        rocof_limit_hz_per_s: 1.0,
        nadir_limit_hz: 0.7,
        steady_state_limit_hz: 0.4,
        incident_mw,
        damping_mw_per_hz,
        turbine_time_constant_s: 8.0,
    };
    (frequency, Aggregates { inertia, droop, fast_droop, support: 0.0 })
}

fn a() -> (Frequency, Aggregates) {
    area(550.0, 900.0, 132.0, 1250.0, 240.0)
}

fn b() -> (Frequency, Aggregates) {
    area(600.0, 1200.0, 156.0, 1650.0, 400.0)
}

fn mass((frequency, of): (Frequency, Aggregates)) -> Option<Mass> {
    let (gain, turbine_fraction) = (of.droop, of.fast_droop / of.droop);
    let governor = Governor { gain, turbine_fraction, room_up_mw: f64::INFINITY, room_down_mw: f64::INFINITY };
    Some(Mass::new(&frequency, of.inertia, vec![governor]))
}

fn alone(area: (Frequency, Aggregates)) -> f64 {
    System { areas: vec![mass(area)], converters: vec![] }.extremes(&[(0, area.0.incident_mw)])[0].fall_hz
}

/// The dips in A and B and the link's peak after A's incident.
fn supported(gain_from: f64, room_forward_mw: f64) -> [f64; 3] {
    let converter = Converter {
        emergency: None,
        from: 1,
        to: 0,
        gain_from,
        gain_to: K,
        time_constant_s: 0.1,
        room_forward_mw,
        room_backward_mw: 500.0,
    };
    let system = System { areas: vec![mass(a()), mass(b())], converters: vec![converter] };
    let mut peaks = [0.0_f64; 3];
    system.run(&[(0, 550.0)], 30.0, |now| {
        peaks = [peaks[0].max(now.dip_hz(0)), peaks[1].max(now.dip_hz(1)), peaks[2].max(now.converter_mw(0))];
    });
    peaks
}

#[track_caller]
fn assert_hz(value: f64, expected: f64) {
    assert!((value - expected).abs() < 2e-5, "{value} is not {expected}");
}

#[track_caller]
fn assert_peaks(peaks: [f64; 3], expected: [f64; 3]) {
    assert_hz(peaks[0], expected[0]);
    assert_hz(peaks[1], expected[1]);
    assert!((peaks[2] - expected[2]).abs() < 0.06, "{peaks:?}");
}

#[test]
fn an_area_alone() {
    for (area, nadir) in [(b(), 0.68526), (area(600.0, 960.0, 156.0, 3500.0, 2000.0), 0.25341)] {
        assert_hz(area.0.nadir_hz(&area.1, 0.0), nadir);
        assert_hz(alone(area), nadir);
    }
}

#[test]
fn unilateral_support() {
    assert_hz(a().0.nadir_hz(&Aggregates { support: K, ..a().1 }, 0.0), 0.64486);
    assert_peaks(supported(0.0, 500.0), [0.64815, 0.17779, 161.9]);
}

#[test]
fn bilateral_support() {
    let taken_back = K * K / b().0.stiffness(&Aggregates { support: K, ..b().1 });
    assert_hz(a().0.nadir_hz(&Aggregates { support: K, ..a().1 }, taken_back), 0.69083);
    assert_peaks(supported(K, 500.0), [0.67669, 0.14917, 135.9]);
}

#[test]
fn a_link_that_stops_at_its_share_breaks_the_limit() {
    assert_peaks(supported(0.0, K * 550.0 / 1500.0), [0.73200, 0.10442, 91.7]);
}

#[test]
fn a_unit_without_headroom_leaves_the_loss_to_damping() {
    let mut saturated = mass(a()).unwrap();
    saturated.governors[0].room_up_mw = 0.0;
    let fall = System { areas: vec![Some(saturated)], converters: vec![] }.extremes(&[(0, 66.0)])[0].fall_hz;
    assert_hz(fall, 66.0 / 132.0 * (1.0 - (-132.0 * 60.0 / 900.0_f64).exp()));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_closed_form_is_the_simulated_nadir(inertia in 100.0..4000.0, damping in 0.0..500.0, droop in 800.0..9000.0, fraction in 0.05..0.9) {
        let area = area(500.0, inertia, damping, droop, droop * fraction);
        prop_assert!((alone(area) / area.0.nadir_hz(&area.1, 0.0) - 1.0).abs() < 5e-4);
    }

    #[test]
    fn stiffness_rises_with_every_argument(m in 1.0..1e5, a in 1.0..1e4, b in 1.0..1e4, t in 1.0..20.0) {
        let least = stiffness(m, a, b, t) * (1.0 - 1e-12);
        prop_assert!(stiffness(m * 1.1, a, b, t) >= least);
        prop_assert!(stiffness(m, a * 1.1, b, t) >= least);
        prop_assert!(stiffness(m, a, b * 1.1, t) >= least);
    }
}
