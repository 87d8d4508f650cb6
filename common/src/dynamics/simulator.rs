//! Coupled areas in the time domain, with governors and converters that stop at their headroom.
//!
//! Each area is one rotating mass. A *dip* is a fall of frequency, so it is negative when the
//! frequency rises.

use std::ops::ControlFlow;

use super::machine::Machine;
use super::product::{FastReserve, Step};
use super::within;
use crate::dynamics::frequency::Frequency;

/// Twice the usual window, so that a slow slide of saturated units shows too.
pub const DURATION_S: f64 = 60.0;

/// A responding unit as the paper has it, or all of an area's units as one. Its limit is on the turbine's output.
#[derive(Debug, Clone, Copy)]
pub struct Governor {
    /// In MW/Hz.
    pub gain: f64,
    pub turbine_fraction: f64,
    pub room_up_mw: f64,
    pub room_down_mw: f64,
}

impl Governor {
    /// A machine without its lags and deadband.
    pub fn ideal(Machine { drive, gain, room_up_mw, room_down_mw, .. }: Machine) -> Self {
        Self { gain, turbine_fraction: drive.fraction, room_up_mw, room_down_mw }
    }
}

#[derive(Debug, Clone)]
pub struct Mass {
    /// In MW·s/Hz.
    pub inertia: f64,
    pub damping_mw_per_hz: f64,
    pub turbine_time_constant_s: f64,
    pub governors: Vec<Governor>,
    pub machines: Vec<Machine>,
    pub fast_reserves: Vec<FastReserve>,
}

impl Mass {
    pub fn new(frequency: &Frequency, inertia: f64, governors: Vec<Governor>) -> Self {
        let Frequency { damping_mw_per_hz, turbine_time_constant_s, .. } = *frequency;
        Self {
            inertia,
            damping_mw_per_hz,
            turbine_time_constant_s,
            governors,
            machines: Vec::new(),
            fast_reserves: Vec::new(),
        }
    }

    /// For full security. Machines are joined where they differ in nothing but a fiftieth of the nadir limit in their room, or in room
    /// beyond twice that limit.
    pub fn real(
        frequency: &Frequency,
        inertia: f64,
        machines: impl IntoIterator<Item = Machine>,
        fast_reserves: Vec<FastReserve>,
    ) -> Self {
        let most_hz = 2.0 * frequency.nadir_limit_hz.max(frequency.steady_state_limit_hz);
        let machines = Machine::pooled(machines, frequency.nadir_limit_hz / 50.0, most_hz);
        Self { machines, fast_reserves, ..Self::new(frequency, inertia, Vec::new()) }
    }

    /// At the first instant after a loss, or a gain if that is negative.
    pub fn rocof_hz_per_s(&self, loss_mw: f64) -> f64 {
        if loss_mw == 0.0 { 0.0 } else { loss_mw.abs() / self.inertia.max(0.0) }
    }

    /// What it adds once a dip has lasted.
    pub fn steady_mw(&self, dip_hz: f64) -> f64 {
        let machines = self.machines.iter().map(|machine| machine.steady_mw(dip_hz));
        let fast = self.fast_reserves.iter().map(|one| one.steady_mw(dip_hz));
        self.damping_mw_per_hz * dip_hz + self.response_mw(dip_hz, dip_hz) + machines.chain(fast).sum::<f64>()
    }

    /// How far from nominal the frequency settles without any link's help; infinite if it does not within `most_hz`.
    pub fn steady_state_hz(&self, loss_mw: f64, most_hz: f64) -> f64 {
        let covers = |hz: f64| {
            // Rounding must not take a response that is exactly enough, and at its limit, for too little.
            self.steady_mw(hz.copysign(loss_mw)).abs() >= loss_mw.abs() - 1e-3
        };
        let halve = |(short, enough): (f64, f64), _| match f64::midpoint(short, enough) {
            middle if covers(middle) => (short, middle),
            middle => (middle, enough),
        };
        if covers(most_hz) { (0..40).fold((0.0, most_hz), halve).1 } else { f64::INFINITY }
    }

    /// What the governors add at this dip, given the dip as the turbines' lag has seen it.
    pub(super) fn response_mw(&self, dip: f64, lagged: f64) -> f64 {
        let output = |unit: &Governor| {
            let wanted = unit.gain * (lagged + unit.turbine_fraction * (dip - lagged));
            within(wanted, -unit.room_down_mw, unit.room_up_mw)
        };
        self.governors.iter().map(output).sum()
    }
}

/// A link's frequency control. Its response is positive from `from` to `to`.
#[derive(Debug, Clone, Copy)]
pub struct Converter {
    pub from: usize,
    pub to: usize,
    /// The response to each end's frequency in MW/Hz; zero for an end that it ignores.
    pub gain_from: f64,
    pub gain_to: f64,
    pub time_constant_s: f64,
    pub room_forward_mw: f64,
    pub room_backward_mw: f64,
    /// Its emergency power, in MW towards `from` and towards `to`.
    pub emergency: Option<(Step, [f64; 2])>,
}

impl Converter {
    /// What is left when only this `fraction` of the link's poles is in service.
    pub(crate) fn scaled(self, fraction: f64) -> Self {
        Self {
            gain_from: self.gain_from * fraction,
            gain_to: self.gain_to * fraction,
            room_forward_mw: self.room_forward_mw * fraction,
            room_backward_mw: self.room_backward_mw * fraction,
            emergency: self.emergency.map(|(step, mw)| (step, mw.map(|mw| mw * fraction))),
            ..self
        }
    }

    /// The area at the other end from `area`, if the link responds to that one's frequency.
    pub fn supported_by(&self, area: usize) -> Option<usize> {
        let [to_from_mw, to_to_mw] = self.emergency.map_or([0.0; 2], |(_, mw)| mw);
        let ends = [(self.from, self.to, self.gain_to + to_to_mw), (self.to, self.from, self.gain_from + to_from_mw)];
        ends.into_iter().find(|&(near, _, gain)| near == area && gain > 0.0).map(|(_, far, _)| far)
    }

    pub(super) fn responds(&self) -> bool {
        self.gain_from > 0.0 || self.gain_to > 0.0 || self.emergency.is_some()
    }

    pub(super) fn output_mw(&self, wanted: f64) -> f64 {
        within(wanted, -self.room_backward_mw, self.room_forward_mw)
    }
}

/// Areas and the converters between them. An area without a mass holds its frequency.
#[derive(Debug, Clone)]
pub struct System {
    pub areas: Vec<Option<Mass>>,
    pub converters: Vec<Converter>,
}

/// The system at one instant.
#[derive(Debug, Clone, Copy)]
pub struct Instant<'a> {
    pub seconds: f64,
    pub(super) dips_hz: &'a [f64],
    pub(super) governors_mw: &'a [f64],
    pub(super) converters_mw: &'a [f64],
}

impl Instant<'_> {
    pub fn dip_hz(&self, area: usize) -> f64 {
        self.dips_hz[area]
    }

    /// With the area's fast reserves.
    pub fn governors_mw(&self, area: usize) -> f64 {
        self.governors_mw[area]
    }

    pub fn converter_mw(&self, converter: usize) -> f64 {
        self.converters_mw[converter]
    }
}

impl System {
    /// Takes the whole response of a link away.
    pub fn silence_link(&mut self, at: usize) {
        self.converters[at] = self.converters[at].scaled(0.0);
    }

    /// Applies a step loss, in MW by area, and shows every instant to `observe`.
    pub fn run(&self, losses: &[(usize, f64)], duration_s: f64, mut observe: impl FnMut(Instant)) {
        self.integrate(losses, duration_s, |now| {
            observe(now);
            ControlFlow::Continue(())
        });
    }

    /// Each area's deepest fall and highest rise of frequency after a step loss, in Hz.
    pub fn extremes(&self, losses: &[(usize, f64)]) -> Vec<Extremes> {
        let (mut extremes, reached) = (vec![Extremes::default(); self.areas.len()], self.reached_by(losses));
        if reached.is_empty() {
            return extremes;
        }
        let mut recent = vec![[0.0; 2]; self.areas.len()];
        self.run(losses, DURATION_S, |now| {
            for &(area, _) in &reached {
                let ([first, middle], last) = (recent[area], now.dip_hz(area));
                recent[area] = [middle, last];
                // A turning point between two steps is that of the parabola through three.
                let turns = (middle - first) * (last - middle) < 0.0;
                let turn =
                    if turns { middle - (last - first).powi(2) / (8.0 * (last - 2.0 * middle + first)) } else { last };
                extremes[area].fall_hz = extremes[area].fall_hz.max(last).max(turn);
                extremes[area].rise_hz = extremes[area].rise_hz.max(-last).max(-turn);
            }
        });
        extremes
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Extremes {
    pub fall_hz: f64,
    pub rise_hz: f64,
}
