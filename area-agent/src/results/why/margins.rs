//! How near an area is to its frequency limits in one period, and how near it would be with less.

use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_common::exchange::Limit;
use tieline_common::surroundings::Surroundings;

use crate::data::Generator;
use crate::model::Cause;
use crate::results::Schedule;

/// The clearing's planes keep a neighbour's nadir about this much inside its limit. Its own allowance is private.
const PAPER_ALLOWANCE: f64 = 1.01;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum FrequencyLimit {
    Rocof,
    Nadir,
    SteadyState,
}

impl FrequencyLimit {
    pub const ALL: [Self; 3] = [Self::Rocof, Self::Nadir, Self::SteadyState];

    pub fn of(limit: Limit) -> Option<Self> {
        match limit {
            Limit::Rocof => Some(Self::Rocof),
            Limit::Nadir => Some(Self::Nadir),
            Limit::SteadyState => Some(Self::SteadyState),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        ["rocof", "nadir", "steady_state"][self as usize]
    }
}

pub(super) struct FrequencyMargins {
    frequency: Frequency,
    sums: Aggregates,
    taken_back: f64,
    /// By limit, after the worst event that is covered.
    reached: [f64; 3],
    events: [String; 3],
    /// The droop of the units that could respond but do not.
    idle: Aggregates,
    /// The nadir as the clearing reckons it, which is on the safe side.
    reckoned_hz: f64,
    /// The least stiffness with which the area can give its neighbours the support that it does.
    owed_stiffness: f64,
}

impl FrequencyMargins {
    pub fn of(
        schedule: &Schedule,
        t: usize,
        surroundings: &Surroundings,
        (nadir_hz, nadir_event): (f64, String),
    ) -> Option<Self> {
        let (area, market) = (schedule.area(), &schedule.day().market);
        let poles = schedule.pole_losses_mw(surroundings, t).into_iter().filter(|_| market.secure_pole_loss);
        let (limits, sums) = schedule.whole(surroundings, t).filter(|_| market.limits_frequency())?;
        let frequency =
            Frequency { incident_mw: poles.map(|pole| pole.1.abs()).fold(limits.incident_mw, f64::max), ..limits };
        let taken_back = surroundings.taken_back(market, area.index, t);
        let outcome = schedule.worst_outcome(surroundings, t);
        let causes = outcome.map_or([Cause::Incident; 2], |outcome| outcome.map(|worst| worst.1));
        let [rocof_event, steady_event] = causes.map(|cause| cause.name(market, area));
        let mut idle = Aggregates::default();
        for (unit, now) in area.generators.iter().zip(&schedule.periods[t].units) {
            let gain = unit.gain(frequency.nominal_hz) * f64::from(now.online && !now.responding);
            idle = idle + Aggregates { droop: gain, fast_droop: gain * unit.turbine_fraction, ..Aggregates::default() };
        }
        let (reached, reckoned_hz) = match outcome {
            Some([rocof, steady_state]) => ([rocof.0, nadir_hz, steady_state.0], nadir_hz),
            None => {
                let credited = schedule.credited(t, &sums).map(|(credited, margin)| credited - margin);
                let credited = credited.unwrap_or(frequency.stiffness(&sums) / PAPER_ALLOWANCE) - taken_back;
                let reached = [frequency.rocof_hz_per_s(&sums), nadir_hz, frequency.steady_state_hz(&sums)];
                (reached, nadir_hz.max(frequency.incident_mw / credited))
            }
        };
        let owed_stiffness = owed_stiffness(schedule, t, surroundings, &frequency, frequency.stiffness(&sums));
        let events = [rocof_event, nadir_event, steady_event];
        Some(Self { frequency, sums, taken_back, reached, events, idle, reckoned_hz, owed_stiffness })
    }

    fn bound(&self, limit: FrequencyLimit) -> f64 {
        let Frequency { rocof_limit_hz_per_s, nadir_limit_hz, steady_state_limit_hz, .. } = self.frequency;
        [rocof_limit_hz_per_s, nadir_limit_hz, steady_state_limit_hz][limit as usize]
    }

    /// The value, and its limit.
    pub fn stated(&self, limit: FrequencyLimit) -> [f64; 2] {
        [self.reached[limit as usize], self.bound(limit)]
    }

    /// The name of the event that comes nearest to a limit.
    pub fn event(&self, limit: FrequencyLimit) -> &str {
        &self.events[limit as usize]
    }

    /// How much of a limit is used.
    fn share(&self, limit: FrequencyLimit) -> f64 {
        let value = if limit == FrequencyLimit::Nadir { self.reckoned_hz } else { self.reached[limit as usize] };
        (value / self.bound(limit)).min(1.0)
    }

    /// What a deviation is inversely proportional to.
    fn resistance(&self, limit: FrequencyLimit, sums: &Aggregates) -> f64 {
        let resistance = match limit {
            FrequencyLimit::Rocof => sums.inertia,
            FrequencyLimit::Nadir => self.frequency.stiffness(sums) - self.taken_back,
            FrequencyLimit::SteadyState => self.frequency.damping_mw_per_hz + sums.droop,
        };
        resistance.max(1e-9)
    }

    pub fn without_response(&self, unit: &Generator) -> Aggregates {
        let gain = unit.gain(self.frequency.nominal_hz);
        let (droop, fast_droop) = (self.sums.droop - gain, self.sums.fast_droop - gain * unit.turbine_fraction);
        Aggregates { droop, fast_droop, ..self.sums }
    }

    /// The idle governors take its place.
    pub fn without_unit(&self, unit: &Generator) -> Aggregates {
        let left = self.without_response(unit) + self.idle;
        Aggregates { inertia: left.inertia - unit.inertia(self.frequency.nominal_hz), ..left }
    }

    /// The limits that would be passed if only so much were `left`, the one that is passed by most first.
    pub fn passed(&self, left: &Aggregates) -> Vec<FrequencyLimit> {
        let share = |limit| self.share(limit) * self.resistance(limit, &self.sums) / self.resistance(limit, left);
        let mut passed: Vec<_> = FrequencyLimit::ALL.into_iter().filter(|&limit| share(limit) > 1.0 + 1e-9).collect();
        passed.sort_by(|&a, &b| share(b).total_cmp(&share(a)));
        passed
    }

    /// The MW of incident that the area withstands beyond what it would with so much `left`.
    pub fn withstood_mw(&self, limit: FrequencyLimit, left: &Aggregates) -> f64 {
        (self.resistance(limit, &self.sums) - self.resistance(limit, left)) * self.bound(limit)
    }

    pub fn sums(&self) -> &Aggregates {
        &self.sums
    }

    pub fn kinetic_mws(&self, sums: &Aggregates) -> f64 {
        sums.inertia * self.frequency.nominal_hz / 2.0
    }

    pub fn fails_neighbours(&self, left: &Aggregates) -> bool {
        let stiffness = self.frequency.stiffness(left);
        stiffness < self.owed_stiffness && stiffness < self.frequency.stiffness(&self.sums)
    }

    /// The nadir if links with this `gain` neither supported the area nor took anything back.
    pub fn nadir_without_hz(&self, gain: f64) -> f64 {
        let left = Aggregates { support: (self.sums.support - gain).max(0.0), ..self.sums };
        let taken_back = self.taken_back * left.support / self.sums.support.max(1e-9);
        let stiffness = (self.frequency.stiffness(&left) - taken_back).max(1e-9);
        self.reached[FrequencyLimit::Nadir as usize] * self.resistance(FrequencyLimit::Nadir, &self.sums) / stiffness
    }
}

/// A supporter keeps its own limit, and under bilateral support takes back no more than its neighbour can spare.
fn owed_stiffness(schedule: &Schedule, t: usize, surroundings: &Surroundings, own: &Frequency, stiffness: f64) -> f64 {
    let market = &schedule.day().market;
    let area = market.monitor(schedule.area().index);
    let owed_to = |neighbour: usize| {
        let theirs = (market.monitor(neighbour) != area).then(|| surroundings.whole(market, neighbour, t))??;
        let (limits, response_mw) =
            (theirs.frequency_in(0), |end| schedule.response_mw(surroundings, [area, neighbour], end, t));
        let gain = response_mw(neighbour) / limits.nominal_hz;
        let product = gain * response_mw(area) / own.nominal_hz;
        let net = limits.stiffness(&theirs.periods[0].aggregates) - surroundings.taken_back(market, neighbour, t);
        let spare = (net / PAPER_ALLOWANCE - limits.incident_mw / limits.nadir_limit_hz).max(0.0);
        let for_take_back = if product > 0.0 { product / (product / stiffness + spare) } else { 0.0 };
        Some(for_take_back.max(PAPER_ALLOWANCE * gain * limits.nadir_limit_hz / own.nadir_limit_hz))
    };
    market.neighbours(area).into_iter().filter_map(owed_to).fold(0.0, f64::max)
}

impl Schedule {
    /// Of the links between two areas that respond to the frequency at `end`.
    pub(super) fn response_mw(&self, surroundings: &Surroundings, [a, b]: [usize; 2], end: usize, t: usize) -> f64 {
        let links = self.day().market.links_at(a).filter(|(_, link)| link.across_from(a) == Some(b));
        let responding = links.filter(|&(at, link)| {
            let state = surroundings.links[at].get(t).copied().unwrap_or_default();
            if end == link.from { state.supports_from } else { state.supports_to }
        });
        responding.map(|(_, link)| link.response_mw).sum()
    }
}
