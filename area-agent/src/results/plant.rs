//! An area's rotating mass in one period, as the level of security has it, and the trips that may be its worst.

use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_common::dynamics::machine::{Drive, Machine};
use tieline_common::dynamics::product::FastReserve;
use tieline_common::dynamics::response::{PeriodResponse, Plant, Surroundings};
use tieline_common::dynamics::simulator::{Governor, Mass, severest};
use tieline_common::market::Link;

use super::Schedule;
use super::period::UnitPeriod;

/// Into how many bands of room the nadir limit is divided where the machines are pooled for neighbours.
const DISCLOSED_BANDS: f64 = 10.0;

impl Schedule {
    fn mass(&self, frequency: &Frequency, t: usize) -> Mass {
        if self.day().market.is_full() {
            return self.real_mass(frequency, t, None);
        }
        let (area, horizon, period) = (self.area(), &self.day().horizon, &self.periods[t]);
        let responding = area.generators.iter().zip(&period.units).filter(|(_, now)| now.responding);
        let units = responding.map(|(unit, now)| Governor {
            gain: unit.gain(frequency.nominal_hz),
            turbine_fraction: unit.turbine_fraction,
            room_up_mw: area.available_mw(unit, horizon, t) - now.output_mw,
            room_down_mw: now.output_mw - area.unit_in(unit, horizon, t).least_mw,
        });
        let symmetric = self.day().market.secure_pole_loss;
        let inverters = area.inverters().zip(&period.inverters).filter_map(|(inverter, held_mw)| {
            Some(Governor::inverter(inverter.gain(frequency.nominal_hz), (*held_mw)?, symmetric))
        });
        Mass::new(frequency, period.aggregates.inertia, units.chain(inverters).collect())
    }

    /// `None` for a unit that does not respond.
    fn machine(&self, frequency: &Frequency, t: usize, i: usize) -> Option<Machine> {
        let (unit, now) = (&self.area().generators[i], self.periods[t].units[i]);
        now.responding
            .then(|| unit.machine(frequency, now.output_mw, self.area().range_mw(unit, &self.day().horizon, t)))
    }

    /// With governors as they are built, and without the rotor and governor of a `tripped` unit.
    fn real_mass(&self, frequency: &Frequency, t: usize, tripped: Option<usize>) -> Mass {
        let (area, period, hz) = (self.area(), &self.periods[t], frequency.nominal_hz);
        let units =
            (0..period.units.len()).filter(|&i| Some(i) != tripped).filter_map(|i| self.machine(frequency, t, i));
        let inverters = area.inverters().zip(&period.inverters);
        let inverters = inverters.filter_map(|(one, held_mw)| Some(Machine::inverter(one.gain(hz), (*held_mw)?, true)));
        let bought = area.fast_offers.iter().zip(&period.fast_mw).filter(|(_, mw)| **mw > 0.0);
        let fast = bought.map(|(offer, &volume_mw)| FastReserve { activation: offer.activation, volume_mw });
        let inertia = period.aggregates.inertia - tripped.map_or(0.0, |i| area.generators[i].inertia(hz));
        Mass::real(frequency, inertia, units.chain(inverters), fast.collect())
    }

    /// The online units whose trip neither the incident nor another's outdoes; none without full security.
    pub(super) fn trips(&self, frequency: &Frequency, t: usize) -> Vec<usize> {
        let units = self.area().generators.iter().zip(&self.periods[t].units).enumerate();
        let incident_mw = self.area().rules.least_incident_mw.unwrap_or(frequency.incident_mw);
        let online = units.filter(|(_, (unit, now))| {
            now.online && self.day().market.is_full() && !unit.trips_mildly(frequency, now.output_mw, incident_mw)
        });
        let stakes = online.map(|(i, (unit, now))| {
            (
                i,
                Machine::stakes(
                    now.output_mw,
                    unit.inertia(frequency.nominal_hz),
                    self.machine(frequency, t, i),
                    frequency.nadir_limit_hz,
                ),
            )
        });
        severest(&stakes.collect::<Vec<_>>())
    }

    /// What others are told of one period.
    pub(super) fn response(&self, t: usize) -> PeriodResponse {
        let period = &self.periods[t];
        let plant = self.area().frequency.as_ref().and_then(|frequency| match self.is_member() {
            true => Some(self.part(frequency, t, None)),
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

    /// The mass of all that shares its frequency, without a `tripped` unit of its own. Members see each other pooled, and so
    /// all find the same nadir after an event that they have in common.
    pub(super) fn whole_mass(
        &self,
        surroundings: &Surroundings,
        frequency: &Frequency,
        t: usize,
        tripped: Option<usize>,
    ) -> Mass {
        let (market, area) = (&self.day().market, self.area());
        let joined = self.is_member().then(|| {
            let mut aggregates = self.periods[t].aggregates;
            aggregates.inertia -= tripped.map_or(0.0, |i| area.generators[i].inertia(frequency.nominal_hz));
            let plant = Some(self.part(frequency, t, tripped));
            let own = PeriodResponse { aggregates, reserve_mw: 0.0, incident_mw: 0.0, plant };
            surroundings.whole_with(market, area.index, t, own)
        });
        match (joined.flatten(), tripped) {
            (Some(whole), _) => whole.mass(0, market),
            (None, Some(_)) => self.real_mass(frequency, t, tripped),
            (None, None) => self.mass(frequency, t),
        }
    }

    /// A member's governors and fast reserves, pooled.
    fn part(&self, frequency: &Frequency, t: usize, tripped: Option<usize>) -> Plant {
        let (market, period) = (&self.day().market, &self.periods[t]);
        if !market.is_full() {
            let machine = |Governor { gain, turbine_fraction: fraction, room_up_mw, room_down_mw }| Machine {
                drive: Drive { fraction, ..Drive::default() },
                room_down_mw: room_down_mw * f64::from(market.secure_pole_loss),
                ..Machine::inverter(gain, room_up_mw, false)
            };
            let machines = self.mass(frequency, t).governors.into_iter().map(machine);
            return Plant { machines: Mass::real(frequency, 0.0, machines, Vec::new()).machines, ..Plant::default() };
        }
        let as_loss = |(i, now): (usize, &UnitPeriod)| {
            let rotor = self.area().generators[i].inertia(frequency.nominal_hz) * f64::from(now.online);
            let steady_mw =
                self.machine(frequency, t, i).map_or(0.0, |one| one.steady_mw(frequency.steady_state_limit_hz));
            [now.output_mw + rotor * frequency.rocof_limit_hz_per_s, now.output_mw + steady_mw]
        };
        let (trips_mw, mass) =
            (worst_of(period.units.iter().enumerate().map(as_loss)), self.real_mass(frequency, t, tripped));
        Plant { machines: mass.machines, fast_reserves: mass.fast_reserves, trips_mw, ..Plant::default() }
    }

    /// Under full security, RoCoF and steady state after the worst of the incident, the loss of a pole and its own trips.
    pub(super) fn worst_outcome(&self, surroundings: &Surroundings, t: usize) -> Option<[f64; 2]> {
        let (frequency, _) = self.whole(surroundings, t).filter(|_| self.day().market.is_full())?;
        let mass = |tripped| self.whole_mass(surroundings, &frequency, t, tripped);
        Some(self.outcome(&frequency, t, self.pole_losses_mw(surroundings, t), mass))
    }

    /// What the loss of a pole of each link takes from the area's frequency.
    pub(super) fn pole_losses_mw(&self, surroundings: &Surroundings, t: usize) -> Vec<f64> {
        let market = &self.day().market;
        let loss = |(at, link): (usize, &Link)| {
            let flow_mw = self.periods[t].links_mw.get(&at).copied().or(surroundings
                .links
                .get(at)?
                .get(t)
                .map(|now| now.flow_mw))?;
            Some(link.arrival_mw(market.monitor(self.area().index), flow_mw) / f64::from(link.poles))
        };
        market.poles_at(self.area().index).filter_map(loss).collect()
    }

    fn outcome(
        &self,
        frequency: &Frequency,
        t: usize,
        poles_mw: Vec<f64>,
        mass: impl Fn(Option<usize>) -> Mass,
    ) -> [f64; 2] {
        let after = |mass: &Mass, loss_mw: f64| {
            [mass.rocof_hz_per_s(loss_mw), mass.steady_state_hz(loss_mw, frequency.nominal_hz)]
        };
        let trips =
            self.trips(frequency, t).into_iter().map(|i| after(&mass(Some(i)), self.periods[t].units[i].output_mw));
        let (whole, losses_mw) = (mass(None), poles_mw.into_iter().chain([frequency.incident_mw]));
        worst_of(losses_mw.map(|loss_mw| after(&whole, loss_mw)).chain(trips))
            .map(|worst| worst.min(f64::from(f32::MAX)))
    }

    /// What neighbours and the summary are told under full security.
    fn plant(&self, frequency: &Frequency, t: usize) -> Option<Plant> {
        let (market, period, limit_hz) = (&self.day().market, &self.periods[t], frequency.nadir_limit_hz);
        let whole = market.is_full().then(|| self.real_mass(frequency, t, None))?;
        let pole = |(&at, &mw): (&usize, &f64)| {
            market.links[at].arrival_mw(self.area().index, mw) / f64::from(market.links[at].poles)
        };
        let (now, poles_mw) =
            (Frequency { incident_mw: period.incident_mw, ..*frequency }, period.links_mw.iter().map(pole));
        let [rocof_hz_per_s, steady_state_hz] =
            self.outcome(&now, t, poles_mw.collect(), |tripped| self.real_mass(frequency, t, tripped));
        let machines =
            Machine::pooled(whole.machines, limit_hz / DISCLOSED_BANDS, limit_hz.max(frequency.steady_state_limit_hz));
        Some(Plant {
            machines,
            fast_reserves: whole.fast_reserves,
            rocof_hz_per_s,
            steady_state_hz,
            trips_mw: [0.0; 2],
        })
    }
}

fn worst_of(pairs: impl Iterator<Item = [f64; 2]>) -> [f64; 2] {
    pairs.fold([0.0; 2], |worst, one| [worst[0].max(one[0]), worst[1].max(one[1])])
}
