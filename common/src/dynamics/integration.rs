//! The course of a [`System`] after a loss, by the classical Runge-Kutta method.

use std::ops::ControlFlow;

use super::Deviation;
use super::bank::{Bank, STATES};
use super::product::{Activation, Step};
use super::simulator::{Converter, Instant, Mass, System};

const STEP_S: f64 = 0.05;
/// Anything quicker than this is slowed to it, which bounds the number of steps.
pub(super) const QUICKEST_S: f64 = 0.002;

/// An area that the event moves.
struct Moved<'a> {
    area: usize,
    mass: &'a Mass,
    banks: Vec<Bank>,
    /// The response in MW/Hz that can act on it at once.
    gain: f64,
    /// Where the states of its machines begin. Those of its fast reserves follow.
    first_state: usize,
}

/// A step of power that waits for a deviation of an area's frequency.
struct Relay {
    area: usize,
    deviation: Deviation,
    step: Step,
    /// The converter that carries it, if it does not come from within the area. Then it is positive forward.
    converter: Option<usize>,
    mw: f64,
    triggered_s: Option<f64>,
}

/// The parts of a system that one event moves. Its state is each area's dip, then each area's dip as the paper's turbines
/// have seen it, then each converter's wanted response, and then the states of the moved areas' own.
struct Motion<'a> {
    losses: &'a [(usize, f64)],
    converters: Vec<(usize, &'a Converter)>,
    moved: Vec<Moved<'a>>,
    /// What the relays give during the present step, by area and by converter.
    relayed_mw: [Vec<f64>; 2],
    /// As of the last slopes, by area and by converter.
    outputs_mw: [Vec<f64>; 2],
}

impl System {
    /// The areas with a mass that the losses reach through responding converters.
    pub(super) fn reached_by(&self, losses: &[(usize, f64)]) -> Vec<(usize, &Mass)> {
        let mut reached: Vec<usize> = losses.iter().map(|&(area, _)| area).collect();
        let mut next = 0;
        while let Some(&area) = reached.get(next) {
            for converter in self.converters.iter().filter(|c| c.responds() && (c.from == area || c.to == area)) {
                let other = converter.from + converter.to - area;
                if !reached.contains(&other) {
                    reached.push(other);
                }
            }
            next += 1;
        }
        reached.into_iter().filter_map(|area| Some((area, self.areas[area].as_ref()?))).collect()
    }

    /// Shows every instant to `observe`, until that breaks off.
    pub(super) fn integrate(
        &self,
        losses: &[(usize, f64)],
        duration_s: f64,
        mut observe: impl FnMut(Instant) -> ControlFlow<()>,
    ) {
        let (mut motion, size) = Motion::new(self, losses);
        let steps = (duration_s / motion.step_s()).ceil() as usize;
        let (step, mut relays, areas) = (duration_s / steps as f64, motion.relays(), self.areas.len());
        let [mut state, mut trial, mut slope, mut sum] = [(); 4].map(|()| vec![0.0; size]);
        for done in 0..=steps {
            let seconds = done as f64 * step;
            motion.relay(&relays, seconds, step);
            trial.copy_from_slice(&state);
            sum.fill(0.0);
            for (stage, (weight, advance)) in [(1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)].into_iter().enumerate() {
                motion.slopes(&trial, &mut slope);
                let [governors_mw, converters_mw] = &motion.outputs_mw;
                if stage == 0
                    && observe(Instant { seconds, dips_hz: &state[..areas], governors_mw, converters_mw }).is_break()
                {
                    return;
                }
                for ((sum, trial), (state, slope)) in sum.iter_mut().zip(&mut trial).zip(state.iter().zip(&slope)) {
                    *sum += weight * slope;
                    *trial = state + advance * step * slope;
                }
            }
            state.iter_mut().zip(&sum).for_each(|(value, sum)| *value += step / 6.0 * sum);
            motion.hold_within_limits(&mut state);
            // `trial` is the state before the step again.
            for relay in relays.iter_mut().filter(|relay| relay.triggered_s.is_none()) {
                let before = relay.deviation.sign() * trial[relay.area];
                let after = relay.deviation.sign() * state[relay.area];
                if after > 0.0 && after >= relay.step.trigger_hz {
                    let share = (relay.step.trigger_hz - before) / (after - before);
                    relay.triggered_s = Some(seconds + step * share.max(0.0));
                }
            }
        }
    }
}

impl<'a> Motion<'a> {
    /// With the number of its states.
    fn new(system: &'a System, losses: &'a [(usize, f64)]) -> (Self, usize) {
        let (areas, links) = (system.areas.len(), system.converters.len());
        let mut size = 2 * areas + links;
        let describe = |(area, mass): (usize, &'a Mass)| {
            let links = system.converters.iter().filter(|c| c.from == area || c.to == area);
            let units = mass.governors.iter().map(|unit| unit.gain).chain(mass.machines.iter().map(|one| one.gain));
            let ramps = mass.fast_reserves.iter().map(|one| match one.activation {
                Activation::Ramp(ramp) if ramp.lag_s <= 0.0 => one.volume_mw / (ramp.full_hz - ramp.knee_hz).max(0.01),
                _ => 0.0,
            });
            let gains = units.chain(links.map(|c| c.gain_from + c.gain_to)).chain(ramps);
            let first_state = size;
            let banks = Bank::all_of(&mass.machines, QUICKEST_S);
            size += STATES * banks.len() + mass.fast_reserves.len();
            Moved { area, mass, banks, gain: (mass.damping_mw_per_hz + gains.sum::<f64>()).max(1e-3), first_state }
        };
        let moved = system.reached_by(losses).into_iter().map(describe).collect();
        let converters = system.converters.iter().enumerate().filter(|(_, c)| c.responds()).collect();
        let none = || [areas, links].map(|count| vec![0.0; count]);
        (Self { losses, converters, moved, relayed_mw: none(), outputs_mw: none() }, size)
    }

    fn step_s(&self) -> f64 {
        let lags = self.converters.iter().map(|(_, c)| c.time_constant_s);
        let masses = self.moved.iter().map(|one| (one.mass.inertia / one.gain).min(one.mass.turbine_time_constant_s));
        let machines = self.moved.iter().flat_map(|one| &one.mass.machines).flat_map(|machine| machine.lags_s());
        let ramps = self.moved.iter().flat_map(|one| &one.mass.fast_reserves).filter_map(|one| match one.activation {
            Activation::Ramp(ramp) => Some(ramp.lag_s).filter(|&lag_s| lag_s > 0.0),
            Activation::Step(_) => None,
        });
        lags.chain(masses).chain(machines).chain(ramps).map(|lag| lag.max(QUICKEST_S) / 2.0).fold(STEP_S, f64::min)
    }

    fn relays(&self) -> Vec<Relay> {
        let mut relays = Vec::new();
        for Moved { area, mass, .. } in &self.moved {
            for reserve in &mass.fast_reserves {
                let Activation::Step(step) = reserve.activation else { continue };
                for deviation in Deviation::BOTH.into_iter().filter(|&one| reserve.direction.opposes(one)) {
                    let mw = deviation.sign() * reserve.volume_mw;
                    relays.push(Relay { area: *area, deviation, step, converter: None, mw, triggered_s: None });
                }
            }
        }
        for &(at, converter) in &self.converters {
            let Some((step, [to_from_mw, to_to_mw])) = converter.emergency else { continue };
            for (area, mw) in [(converter.from, -to_from_mw), (converter.to, to_to_mw)] {
                relays.push(Relay {
                    area,
                    deviation: Deviation::Fall,
                    step,
                    converter: Some(at),
                    mw,
                    triggered_s: None,
                });
            }
        }
        relays
    }

    /// A relay that switches within a step gives its mean over that step.
    fn relay(&mut self, relays: &[Relay], seconds: f64, step_s: f64) {
        self.relayed_mw.iter_mut().for_each(|all| all.fill(0.0));
        for Relay { area, step, converter, mw, triggered_s, .. } in relays {
            let (kind, at) = converter.map_or((0, *area), |at| (1, at));
            self.relayed_mw[kind][at] += mw * step.share(*triggered_s, seconds, step_s);
        }
    }

    fn slopes(&mut self, state: &[f64], slope: &mut [f64]) {
        let areas = self.relayed_mw[0].len();
        // Until the last loop, an area's slot in the lagged half gathers its shortfall of power.
        slope[areas..2 * areas].fill(0.0);
        for &(area, loss_mw) in self.losses {
            slope[areas + area] += loss_mw;
        }
        for &(at, converter) in &self.converters {
            let wanted = state[2 * areas + at];
            let target = converter.gain_to * state[converter.to] - converter.gain_from * state[converter.from];
            slope[2 * areas + at] = (target - wanted) * (1.0 / converter.time_constant_s.max(QUICKEST_S));
            let output_mw = converter.output_mw(wanted + self.relayed_mw[1][at]);
            self.outputs_mw[1][at] = output_mw;
            slope[areas + converter.from] += output_mw;
            slope[areas + converter.to] -= output_mw;
        }
        for &Moved { area, mass, ref banks, gain, first_state } in &self.moved {
            let (dip, lagged) = (state[area], state[areas + area]);
            let own_mw = own_response_mw(mass, banks, dip, &state[first_state..], &mut slope[first_state..]);
            let response_mw = mass.response_mw(dip, lagged) + own_mw + self.relayed_mw[0][area];
            self.outputs_mw[0][area] = response_mw;
            slope[area] = (slope[areas + area] - mass.damping_mw_per_hz * dip - response_mw)
                * (1.0 / mass.inertia.max(gain * QUICKEST_S));
            slope[areas + area] = (dip - lagged) * (1.0 / mass.turbine_time_constant_s.max(QUICKEST_S));
        }
    }

    fn hold_within_limits(&self, state: &mut [f64]) {
        for Moved { banks, first_state, .. } in &self.moved {
            let states = state[*first_state..].as_chunks_mut().0;
            banks.iter().zip(states).for_each(|(bank, state)| bank.hold_within_limits(state));
        }
    }
}

/// What the machines and the ramps of one area give. Their states come first in `state`.
fn own_response_mw(mass: &Mass, banks: &[Bank], dip_hz: f64, state: &[f64], slope: &mut [f64]) -> f64 {
    let states = state.as_chunks().0.iter().zip(slope.as_chunks_mut().0);
    let mut sum_mw = banks.iter().zip(states).map(|(bank, (state, slope))| bank.respond(dip_hz, state, slope)).sum();
    for (at, reserve) in (STATES * banks.len()..).zip(&mass.fast_reserves) {
        let Activation::Ramp(ramp) = reserve.activation else { continue };
        let wanted_mw = reserve.steady_mw(dip_hz);
        slope[at] = if ramp.lag_s > 0.0 { (wanted_mw - state[at]) / ramp.lag_s.max(QUICKEST_S) } else { 0.0 };
        sum_mw += if ramp.lag_s > 0.0 { state[at] } else { wanted_mw };
    }
    sum_mw
}
