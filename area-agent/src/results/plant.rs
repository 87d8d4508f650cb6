//! The rotating mass of an area, or of its synchronous area, in one period: what it is left with after each event, and what
//! others are told of it.

use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_common::dynamics::machine::{GovernorModel, Machine};
use tieline_common::dynamics::response::{PeriodResponse, Plant};
use tieline_common::dynamics::simulator::{Governor, Mass};
use tieline_common::market::{Link, Security};
use tieline_common::surroundings::Surroundings;

use super::{Loss, OperatingPoint, Schedule};
use crate::model::Cause;

/// Into how many bands of room the nadir limit is divided where the machines are pooled for neighbours.
const DISCLOSED_BANDS: f64 = 10.0;

/// The worst RoCoF and the worst steady state, each with its event.
pub(super) type Outcome = [(f64, Cause); 2];

impl Schedule {
    /// Only for a delivered period of an area with frequency limits.
    pub(super) fn point(&self, t: usize) -> &OperatingPoint {
        &self.points[t]
    }

    fn own_mass(&self, t: usize, after: Option<&Loss>) -> Mass {
        self.point(t).mass(if self.day().market.is_full() { Security::Full } else { Security::Paper }, after)
    }

    /// The faults inside the area that neither the incident nor another outdoes; none without full security.
    pub(super) fn trips(&self, frequency: &Frequency, t: usize) -> Vec<&Loss> {
        let (point, incident_mw) = (self.point(t), self.area().harmless_mw(frequency, Deviation::Fall));
        let losses =
            point.losses.iter().filter(|loss| self.day().market.is_full() && !point.is_mild(loss, incident_mw));
        OperatingPoint::severest(losses.map(|loss| (loss, Deviation::after(loss.mw), point.severity(loss))).collect())
    }

    /// What others are told of one period.
    pub(super) fn response(&self, t: usize) -> PeriodResponse {
        let period = &self.periods[t];
        let plant = self.area().frequency.as_ref().and_then(|frequency| match self.is_member() {
            true => Some(self.part(frequency, t)),
            false => self.plant(frequency, t),
        });
        PeriodResponse {
            plant,
            aggregates: period.aggregates,
            reserve_mw: period.reserve_mw(),
            incident_mw: period.incident_mw,
        }
    }

    /// The limits with the period's incident, and the sums, of all that shares the area's frequency.
    pub(super) fn whole(&self, surroundings: &Surroundings, t: usize) -> Option<(Frequency, Aggregates)> {
        let (area, period) = (self.area(), &self.periods[t]);
        let joined = self.is_member().then(|| surroundings.whole(&self.day().market, area.index, t)).flatten();
        let own = (Frequency { incident_mw: period.incident_mw, ..area.frequency? }, period.aggregates);
        Some(joined.map_or(own, |whole| (whole.frequency_in(0), whole.periods[0].aggregates)))
    }

    /// The mass of all that shares its frequency, `after` a loss of its own. Members see each other pooled, and so all find
    /// the same nadir after an event that they have in common.
    pub(super) fn whole_mass(
        &self,
        surroundings: &Surroundings,
        frequency: &Frequency,
        t: usize,
        after: Option<&Loss>,
    ) -> Mass {
        let (market, own) = (&self.day().market, self.own_mass(t, after));
        let joined = self.is_member().then(|| {
            let aggregates = Aggregates { inertia: own.inertia, ..self.periods[t].aggregates };
            let plant = Some(self.pooled(frequency, own.clone()));
            let part = PeriodResponse { aggregates, reserve_mw: 0.0, incident_mw: 0.0, plant };
            surroundings.whole_with(market, self.area().index, t, part)
        });
        joined.flatten().map_or(own, |whole| whole.mass(0, market))
    }

    /// A member's governors and fast reserves.
    fn pooled(&self, frequency: &Frequency, own: Mass) -> Plant {
        let downward = f64::from(self.day().market.secure_pole_loss);
        let machine = |Governor { gain, turbine_fraction: fraction, room_up_mw, room_down_mw }| Machine {
            drive: GovernorModel { fraction, ..GovernorModel::default() },
            ..Machine::inverter(gain, [room_up_mw, downward * room_down_mw])
        };
        let ideal = Mass::real(frequency, 0.0, own.governors.into_iter().map(machine), Vec::new()).machines;
        Plant { machines: [own.machines, ideal].concat(), fast_reserves: own.fast_reserves, ..Plant::default() }
    }

    /// The same with its worst events as plain losses. Those of the poles are among them.
    fn part(&self, frequency: &Frequency, t: usize) -> Plant {
        let (point, mut plant) = (self.point(t), self.pooled(frequency, self.own_mass(t, None)));
        let trips = point.losses.iter().map(|loss| (loss.mw, point.as_plain_mw(loss)));
        let poles = self.own_pole_losses_mw(t).into_iter().map(|(_, mw)| (mw, [mw.abs(); 2]));
        for (loss_mw, [for_rocof, for_steady_state]) in trips.chain(poles).filter(|_| self.day().market.is_full()) {
            plant.trips_mw[0] = plant.trips_mw[0].max(for_rocof);
            let worst_mw = if loss_mw > 0.0 { &mut plant.trips_mw[1] } else { &mut plant.rise_mw };
            *worst_mw = worst_mw.max(for_steady_state);
        }
        if self.day().market.is_full() {
            let planes = self.model().frequency.as_ref().map_or(&[][..], |model| &model.nadir_criteria);
            plant.cover = Some(point.cover(&self.trips(frequency, t), planes));
        }
        plant
    }

    /// Under full security, that of the incident, the loss of a pole and its own trips.
    pub(super) fn worst_outcome(&self, surroundings: &Surroundings, t: usize) -> Option<Outcome> {
        let (frequency, _) = self.whole(surroundings, t).filter(|_| self.day().market.is_full())?;
        let mass = |after: Option<&Loss>| self.whole_mass(surroundings, &frequency, t, after);
        Some(self.outcome(&frequency, t, self.pole_losses_mw(surroundings, t), mass))
    }

    /// Each link whose flow is known, with what the loss of a pole takes from the area's frequency.
    fn losses_at(&self, flow_mw: impl Fn(usize) -> Option<f64>) -> Vec<(usize, f64)> {
        let (market, area) = (&self.day().market, self.area().index);
        let loss = |(at, link): (usize, &Link)| {
            Some((at, link.arrival_mw(market.monitor(area), flow_mw(at)?) / f64::from(link.poles)))
        };
        market.poles_at(area).filter_map(loss).collect()
    }

    fn own_pole_losses_mw(&self, t: usize) -> Vec<(usize, f64)> {
        self.losses_at(|link| self.periods[t].links_mw.get(&link).copied())
    }

    pub(super) fn pole_losses_mw(&self, surroundings: &Surroundings, t: usize) -> Vec<(usize, f64)> {
        let seen_mw = |link: usize| Some(surroundings.links.get(link)?.get(t)?.flow_mw);
        self.losses_at(|link| self.periods[t].links_mw.get(&link).copied().or_else(|| seen_mw(link)))
    }

    fn outcome(
        &self,
        frequency: &Frequency,
        t: usize,
        poles_mw: Vec<(usize, f64)>,
        mass: impl Fn(Option<&Loss>) -> Mass,
    ) -> Outcome {
        let mut worst = [(0.0, Cause::Incident); 2];
        let mut note = |cause: Cause, left: &Mass, loss_mw: f64| {
            let reached = [left.rocof_hz_per_s(loss_mw), left.steady_state_hz(loss_mw, frequency.nominal_hz)];
            for (worst, value) in worst.iter_mut().zip(reached).filter(|(worst, value)| *value > worst.0) {
                *worst = (value.min(f64::from(f32::MAX)), cause);
            }
        };
        let whole = mass(None);
        note(Cause::Incident, &whole, frequency.incident_mw);
        poles_mw.into_iter().for_each(|(link, mw)| note(Cause::Pole(link), &whole, mw));
        for loss in self.trips(frequency, t) {
            note(Cause::Trip(loss.trip), &mass(Some(loss)), loss.mw);
        }
        worst
    }

    /// What neighbours and the summary are told under full security.
    fn plant(&self, frequency: &Frequency, t: usize) -> Option<Plant> {
        let whole = self.day().market.is_full().then(|| self.own_mass(t, None))?;
        let (now, limit_hz) =
            (Frequency { incident_mw: self.periods[t].incident_mw, ..*frequency }, frequency.nadir_limit_hz);
        let [(rocof_hz_per_s, _), (steady_state_hz, _)] =
            self.outcome(&now, t, self.own_pole_losses_mw(t), |after| self.own_mass(t, after));
        let machines =
            Machine::pooled(whole.machines, limit_hz / DISCLOSED_BANDS, limit_hz.max(frequency.steady_state_limit_hz));
        Some(Plant {
            machines,
            fast_reserves: whole.fast_reserves,
            rocof_hz_per_s,
            steady_state_hz,
            ..Plant::default()
        })
    }
}
