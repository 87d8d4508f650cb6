//! An area's rotating mass in one period, as the level of security has it, and the trips that may be its worst.

use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::machine::Machine;
use tieline_common::dynamics::product::FastReserve;
use tieline_common::dynamics::response::Plant;
use tieline_common::dynamics::simulator::{Governor, Mass, severest};

use super::Schedule;

/// Into how many bands of room the nadir limit is divided where the machines are pooled for neighbours.
const DISCLOSED_BANDS: f64 = 10.0;

impl Schedule {
    pub(super) fn mass(&self, frequency: &Frequency, t: usize) -> Mass {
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
    pub(super) fn real_mass(&self, frequency: &Frequency, t: usize, tripped: Option<usize>) -> Mass {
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

    /// The online units whose trip no other's outdoes; none without full security.
    pub(super) fn trips(&self, frequency: &Frequency, t: usize) -> Vec<usize> {
        let units = self.area().generators.iter().zip(&self.periods[t].units).enumerate();
        let online = units.filter(|(_, (_, now))| now.online && self.day().market.is_full());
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

    /// What neighbours and the summary are told under full security.
    pub(super) fn plant(&self, t: usize) -> Option<Plant> {
        let (area, market, period) = (self.area(), &self.day().market, &self.periods[t]);
        let frequency = area.frequency.as_ref().filter(|_| market.is_full())?;
        let after = |mass: &Mass, loss_mw: f64| {
            [mass.rocof_hz_per_s(loss_mw), mass.steady_state_hz(loss_mw, frequency.nominal_hz)]
        };
        let (whole, limit_hz) = (self.real_mass(frequency, t, None), frequency.nadir_limit_hz);
        let poles = period
            .links_mw
            .iter()
            .map(|(&at, &mw)| market.links[at].arrival_mw(area.index, mw) / f64::from(market.links[at].poles));
        let trips = self
            .trips(frequency, t)
            .into_iter()
            .map(|i| after(&self.real_mass(frequency, t, Some(i)), period.units[i].output_mw));
        let outcomes = poles.chain([period.incident_mw]).map(|loss_mw| after(&whole, loss_mw)).chain(trips);
        let [rocof_hz_per_s, steady_state_hz] = outcomes
            .fold([0.0_f64; 2], |worst, one| [worst[0].max(one[0]), worst[1].max(one[1])])
            .map(|worst| worst.min(f64::from(f32::MAX)));
        let machines =
            Machine::pooled(whole.machines, limit_hz / DISCLOSED_BANDS, limit_hz.max(frequency.steady_state_limit_hz));
        Some(Plant { machines, fast_reserves: whole.fast_reserves, rocof_hz_per_s, steady_state_hz })
    }
}
