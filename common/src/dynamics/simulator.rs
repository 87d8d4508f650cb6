//! Coupled areas in the time domain, with governors and converters that stop at their headroom.
//!
//! Each area is one rotating mass. A *dip* is a fall of frequency, so it is negative when the
//! frequency rises.

use crate::Span;
use crate::dynamics::frequency::Frequency;
use crate::market::{Link, LinkState};

/// Twice the usual window, so that a slow slide of saturated units shows too.
pub const DURATION_S: f64 = 60.0;
const STEP_S: f64 = 0.05;
/// Anything quicker than this is slowed to it, which bounds the number of steps.
const QUICKEST_S: f64 = 0.002;

/// A responding unit, or all of an area's units as one.
#[derive(Debug, Clone, Copy)]
pub struct Governor {
    /// In MW/Hz.
    pub gain: f64,
    pub turbine_fraction: f64,
    pub room_up_mw: f64,
    pub room_down_mw: f64,
}

impl Governor {
    /// One that acts at once and stops at its reserve, which may be `symmetric`.
    pub fn inverter(gain: f64, reserve_mw: f64, symmetric: bool) -> Self {
        Self {
            gain,
            turbine_fraction: 1.0,
            room_up_mw: reserve_mw,
            room_down_mw: if symmetric { reserve_mw } else { 0.0 },
        }
    }
}

#[derive(Debug, Clone)]
pub struct Mass {
    /// In MW·s/Hz.
    pub inertia: f64,
    pub damping_mw_per_hz: f64,
    pub turbine_time_constant_s: f64,
    pub governors: Vec<Governor>,
}

impl Mass {
    pub fn new(frequency: &Frequency, inertia: f64, governors: Vec<Governor>) -> Self {
        let Frequency { damping_mw_per_hz, turbine_time_constant_s, .. } = *frequency;
        Self { inertia, damping_mw_per_hz, turbine_time_constant_s, governors }
    }

    /// What the governors add at this dip, given the dip as the turbines' lag has seen it.
    fn response_mw(&self, dip: f64, lagged: f64) -> f64 {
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
}

impl Converter {
    /// `nominal_hz` holds the nominal frequency at the link's `from` and `to` ends, and `span` the period's capacity.
    pub fn new(link: &Link, state: LinkState, span: Span, nominal_hz: [f64; 2]) -> Self {
        // An LCC link cannot pass through zero.
        let limit = |blocked: i8, mw: f64| if state.direction == blocked { 0.0 } else { mw * (1.0 + link.overload) };
        let gain = |supports: bool, hz: f64| if supports { link.gain(hz) } else { 0.0 };
        Self {
            from: link.from,
            to: link.to,
            gain_from: gain(state.supports_from, nominal_hz[0]),
            gain_to: gain(state.supports_to, nominal_hz[1]),
            time_constant_s: link.time_constant_s,
            room_forward_mw: (limit(-1, span.upper) - state.flow_mw).max(0.0),
            room_backward_mw: (limit(1, -span.lower) + state.flow_mw).max(0.0),
        }
    }

    /// What is left when only this `fraction` of the link's poles is in service.
    fn scaled(self, fraction: f64) -> Self {
        Self {
            gain_from: self.gain_from * fraction,
            gain_to: self.gain_to * fraction,
            room_forward_mw: self.room_forward_mw * fraction,
            room_backward_mw: self.room_backward_mw * fraction,
            ..self
        }
    }

    /// The area at the other end from `area`, if the link responds to that one's frequency.
    pub fn supported_by(&self, area: usize) -> Option<usize> {
        let ends = [(self.from, self.to, self.gain_to), (self.to, self.from, self.gain_from)];
        ends.into_iter().find(|&(near, _, gain)| near == area && gain > 0.0).map(|(_, far, _)| far)
    }

    fn responds(&self) -> bool {
        self.gain_from > 0.0 || self.gain_to > 0.0
    }

    fn output_mw(&self, wanted: f64) -> f64 {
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
    system: &'a System,
    /// Each area's dip, then each area's lagged dip, then each converter's wanted response.
    state: &'a [f64],
}

impl Instant<'_> {
    pub fn dip_hz(&self, area: usize) -> f64 {
        self.state[area]
    }

    pub fn governors_mw(&self, area: usize) -> f64 {
        let lagged = self.state[self.system.areas.len() + area];
        self.system.areas[area].as_ref().map_or(0.0, |mass| mass.response_mw(self.state[area], lagged))
    }

    pub fn converter_mw(&self, converter: usize) -> f64 {
        self.system.converters[converter].output_mw(self.state[2 * self.system.areas.len() + converter])
    }
}

impl System {
    /// Takes one pole out of the link at position `at`. Returns what each end loses by that, in MW.
    pub fn lose_pole(&mut self, at: usize, link: &Link, flow_mw: f64) -> Vec<(usize, f64)> {
        let share = 1.0 / f64::from(link.poles);
        self.converters[at] = self.converters[at].scaled(1.0 - share);
        [link.to, link.from].map(|end| (end, share * link.arrival_mw(end, flow_mw))).to_vec()
    }

    /// Applies a step loss, in MW by area, and shows every instant to `observe`.
    pub fn run<'a>(&'a self, losses: &[(usize, f64)], duration_s: f64, mut observe: impl FnMut(Instant)) {
        let moved = self.moved_by(losses);
        let steps = (duration_s / self.step_s(&moved)).ceil() as usize;
        let step = duration_s / steps as f64;
        let responding = self.converters.iter().enumerate().filter(|(_, c)| c.responds());
        let converters: Vec<_> = responding.map(|(at, c)| (at, c, 1.0 / c.time_constant_s.max(QUICKEST_S))).collect();
        let rates = |&(area, mass, gain): &(usize, &'a Mass, f64)| {
            (
                area,
                mass,
                [1.0 / mass.inertia.max(gain * QUICKEST_S), 1.0 / mass.turbine_time_constant_s.max(QUICKEST_S)],
            )
        };
        let moving = Moving { areas: self.areas.len(), losses, converters, masses: moved.iter().map(rates).collect() };
        let size = 2 * self.areas.len() + self.converters.len();
        let (mut state, mut trial, mut slope, mut sum) =
            (vec![0.0; size], vec![0.0; size], vec![0.0; size], vec![0.0; size]);
        observe(Instant { seconds: 0.0, system: self, state: &state });
        for done in 1..=steps {
            // The classical Runge-Kutta method.
            trial.copy_from_slice(&state);
            sum.fill(0.0);
            for (weight, advance) in [(1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)] {
                moving.slopes(&trial, &mut slope);
                for i in 0..size {
                    sum[i] += weight * slope[i];
                    trial[i] = state[i] + advance * step * slope[i];
                }
            }
            state.iter_mut().zip(&sum).for_each(|(value, sum)| *value += step * sum / 6.0);
            observe(Instant { seconds: done as f64 * step, system: self, state: &state });
        }
    }

    /// Each area's deepest fall and highest rise of frequency after a step loss, in Hz.
    pub fn extremes(&self, losses: &[(usize, f64)]) -> Vec<Extremes> {
        let mut extremes = vec![Extremes::default(); self.areas.len()];
        if self.moved_by(losses).is_empty() {
            return extremes;
        }
        let mut recent = vec![[0.0; 2]; self.areas.len()];
        self.run(losses, DURATION_S, |now| {
            for (area, (extremes, recent)) in extremes.iter_mut().zip(&mut recent).enumerate() {
                let ([first, middle], last) = (*recent, now.dip_hz(area));
                *recent = [middle, last];
                // A turning point between two steps is that of the parabola through three.
                let turns = (middle - first) * (last - middle) < 0.0;
                let turn =
                    if turns { middle - (last - first).powi(2) / (8.0 * (last - 2.0 * middle + first)) } else { last };
                extremes.fall_hz = extremes.fall_hz.max(last).max(turn);
                extremes.rise_hz = extremes.rise_hz.max(-last).max(-turn);
            }
        });
        extremes
    }

    /// The masses that the losses reach through responding converters, with their positions and
    /// the response in MW/Hz that can act on them at once.
    fn moved_by(&self, losses: &[(usize, f64)]) -> Vec<(usize, &Mass, f64)> {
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
        let describe = |area: usize| {
            let mass = self.areas[area].as_ref()?;
            let links = self.converters.iter().filter(|c| c.from == area || c.to == area);
            let gains = mass.governors.iter().map(|unit| unit.gain).chain(links.map(|c| c.gain_from + c.gain_to));
            Some((area, mass, (mass.damping_mw_per_hz + gains.sum::<f64>()).max(1e-3)))
        };
        reached.into_iter().filter_map(describe).collect()
    }

    fn step_s(&self, moved: &[(usize, &Mass, f64)]) -> f64 {
        let lags = self.converters.iter().filter(|c| c.responds()).map(|c| c.time_constant_s);
        let masses = moved.iter().map(|(_, mass, gain)| (mass.inertia / gain).min(mass.turbine_time_constant_s));
        lags.chain(masses).map(|lag| lag.max(QUICKEST_S) / 2.0).fold(STEP_S, f64::min)
    }
}

/// The parts of a system that one event moves, with their positions and the inverses of their time constants.
struct Moving<'a> {
    areas: usize,
    losses: &'a [(usize, f64)],
    converters: Vec<(usize, &'a Converter, f64)>,
    /// With the inverses of the inertia and of the turbines' time constant.
    masses: Vec<(usize, &'a Mass, [f64; 2])>,
}

impl Moving<'_> {
    fn slopes(&self, state: &[f64], slope: &mut [f64]) {
        let areas = self.areas;
        // Until the last loop, an area's slot in the lagged half gathers its shortfall of power.
        slope[areas..2 * areas].fill(0.0);
        for &(area, loss_mw) in self.losses {
            slope[areas + area] += loss_mw;
        }
        for &(at, converter, rate) in &self.converters {
            let wanted = state[2 * areas + at];
            let target = converter.gain_to * state[converter.to] - converter.gain_from * state[converter.from];
            slope[2 * areas + at] = (target - wanted) * rate;
            let output_mw = converter.output_mw(wanted);
            slope[areas + converter.from] += output_mw;
            slope[areas + converter.to] -= output_mw;
        }
        for &(area, mass, [acceleration, rate]) in &self.masses {
            let (dip, lagged) = (state[area], state[areas + area]);
            slope[area] =
                (slope[areas + area] - mass.damping_mw_per_hz * dip - mass.response_mw(dip, lagged)) * acceleration;
            slope[areas + area] = (dip - lagged) * rate;
        }
    }
}

/// `value` within its limits. Unlike `min` and `max`, this compiles to two instructions.
fn within(value: f64, least: f64, most: f64) -> f64 {
    let value = if value > most { most } else { value };
    if value < least { least } else { value }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Extremes {
    pub fall_hz: f64,
    pub rise_hz: f64,
}
