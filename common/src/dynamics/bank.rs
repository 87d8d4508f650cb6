//! The equations of [machines](super::machine), for several at once.
//!
//! A continent has hundreds of machines, and a day has thousands of events. So each figure of a bank is an array, and a
//! stage that a machine lacks is a factor of zero, not a branch. The compiler then uses vector instructions.

use super::machine::{LEAST_FLOW, Machine};
use super::within;

/// How many machines a bank holds.
const WIDTH: usize = 4;
/// The states of a bank: each machine's valve or gate, then its lag behind T, then its flow. All are in MW from the start.
pub(super) const STATES: usize = 3 * WIDTH;

type Figures = [f64; WIDTH];

/// Machines that all have a water column, or all have none. A place that is not taken has no gain.
pub(super) struct Bank {
    gain: Figures,
    deadband_hz: Figures,
    room_up_mw: Figures,
    room_down_mw: Figures,
    /// One over the governor's lag, and zero without a lag.
    valve_rate: Figures,
    /// One without a lag, and else zero.
    valve_bypass: Figures,
    fraction: Figures,
    turbine_rate: Figures,
    water: Option<WaterColumns>,
}

struct WaterColumns {
    start_mw: Figures,
    least_gate_mw: Figures,
    /// How fast the flow grows without any head, in MW/s.
    acceleration: Figures,
}

impl Bank {
    /// No lag is quicker than `quickest_s`.
    pub fn all_of(machines: &[Machine], quickest_s: f64) -> Vec<Self> {
        let (hydro, thermal): (Vec<&Machine>, Vec<&Machine>) = machines.iter().partition(|one| one.drive.water_s > 0.0);
        thermal.chunks(WIDTH).chain(hydro.chunks(WIDTH)).map(|alike| Self::new(alike, quickest_s)).collect()
    }

    fn new(machines: &[&Machine], quickest_s: f64) -> Self {
        let figures =
            |of: &dyn Fn(&Machine) -> f64| std::array::from_fn(|at| machines.get(at).map_or(0.0, |&one| of(one)));
        let rate = |lag_s: f64| if lag_s > 0.0 { 1.0 / lag_s.max(quickest_s) } else { 0.0 };
        let water = (machines[0].drive.water_s > 0.0).then(|| WaterColumns {
            start_mw: figures(&Machine::flow_mw),
            least_gate_mw: figures(&|one| LEAST_FLOW * one.size_mw / 2.0).map(|mw: f64| mw.max(f64::MIN_POSITIVE)),
            acceleration: figures(&|one| one.size_mw / one.drive.water_s.max(quickest_s / LEAST_FLOW)),
        });
        Self {
            gain: figures(&|one| one.gain),
            deadband_hz: figures(&|one| one.drive.deadband_hz),
            room_up_mw: figures(&|one| one.room_up_mw),
            room_down_mw: figures(&|one| one.room_down_mw),
            valve_rate: figures(&|one| rate(one.drive.lag_s)),
            valve_bypass: figures(&|one| f64::from(one.drive.lag_s <= 0.0)),
            fraction: figures(&|one| if one.drive.turbine_s > 0.0 { one.drive.fraction } else { 1.0 }),
            turbine_rate: figures(&|one| rate(one.drive.turbine_s)),
            water,
        }
    }

    /// What one machine adds at each instant, while the frequency takes a given course in steps of `step_s`.
    pub fn follow(machine: &Machine, dips_hz: &[f64], step_s: f64, quickest_s: f64) -> Vec<f64> {
        let bank = Self::new(&[machine], quickest_s);
        let longest_s = machine.lags_s().fold(f64::INFINITY, f64::min).max(quickest_s) / 2.0;
        let parts = (step_s / longest_s).ceil().max(1.0);
        let (mut state, mut slope) = ([0.0; STATES], [0.0; STATES]);
        let mut added_mw = vec![0.0];
        // The midpoint method.
        for pair in dips_hz.windows(2) {
            let dip_hz = |part: f64| pair[0] + (pair[1] - pair[0]) * part / parts;
            for part in (0..parts as u32).map(f64::from) {
                bank.respond(dip_hz(part), &state, &mut slope);
                let middle = std::array::from_fn(|at| state[at] + slope[at] * step_s / parts / 2.0);
                bank.respond(dip_hz(part + 0.5), &middle, &mut slope);
                state.iter_mut().zip(slope).for_each(|(value, slope)| *value += slope * step_s / parts);
                bank.hold_within_limits(&mut state);
            }
            added_mw.push(bank.respond(pair[1], &state, &mut slope));
        }
        added_mw
    }

    /// Sets the slopes of the states, and returns what the machines add.
    pub fn respond(&self, dip_hz: f64, state: &[f64; STATES], slope: &mut [f64; STATES]) -> f64 {
        let mut added_mw = [0.0; WIDTH];
        match &self.water {
            None => {
                for at in 0..WIDTH {
                    let (wanted, lagged) = (self.wanted_mw(at, dip_hz), state[WIDTH + at]);
                    let valve = self.limited(at, state[at] + self.valve_bypass[at] * wanted);
                    slope[at] = (wanted - state[at]) * self.valve_rate[at];
                    slope[WIDTH + at] = (valve - lagged) * self.turbine_rate[at];
                    added_mw[at] = lagged + self.fraction[at] * (valve - lagged);
                }
            }
            Some(water) => {
                for at in 0..WIDTH {
                    let (wanted, lagged) = (self.wanted_mw(at, dip_hz), state[WIDTH + at]);
                    let command = self.limited(at, lagged + self.fraction[at] * (wanted - lagged));
                    let gate = water.start_mw[at] + state[at] + self.valve_bypass[at] * command;
                    let flow = water.start_mw[at] + state[2 * WIDTH + at];
                    let head = (flow / within(gate, water.least_gate_mw[at], f64::INFINITY)).powi(2);
                    slope[at] = (command - state[at]) * self.valve_rate[at];
                    slope[WIDTH + at] = (wanted - lagged) * self.turbine_rate[at];
                    slope[2 * WIDTH + at] = water.acceleration[at] * (1.0 - head);
                    added_mw[at] = flow * head - water.start_mw[at];
                }
            }
        }
        added_mw.iter().sum()
    }

    /// A valve does not wind up beyond its limit.
    pub fn hold_within_limits(&self, state: &mut [f64; STATES]) {
        for (at, valve) in state[..WIDTH].iter_mut().enumerate() {
            *valve = self.limited(at, *valve);
        }
    }

    fn wanted_mw(&self, at: usize, dip_hz: f64) -> f64 {
        self.gain[at] * (dip_hz - within(dip_hz, -self.deadband_hz[at], self.deadband_hz[at]))
    }

    fn limited(&self, at: usize, mw: f64) -> f64 {
        within(mw, -self.room_down_mw[at], self.room_up_mw[at])
    }
}
