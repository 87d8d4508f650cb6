//! A priority list: which units run, from prices that need no LP.
//!
//! Each area is taken as a copper plate with three needs in each period: energy, capacity, and machines for its
//! frequency. Each need has a price, against which the units schedule themselves. The prices follow the signs of
//! the shortages, by resilient steps (Riedmiller and Braun). Then the last two only rise, until nothing is short.

use std::ops::Range;

use super::self_schedule::{Rates, SelfSchedule, SelfScheduler};
use crate::data::{Generator, Profiled};
use crate::model::{AreaModel, Formulation, Triple};
use tieline_common::border::Service;
use tieline_common::dynamics::frequency::Aggregates;

const ROUNDS: usize = 60;
/// The prices are the mean of this many last rounds, over which they swing round their level.
const AVERAGED: usize = 15;
const REPAIRS: usize = 40;
/// The first step of a price, and of a repair, as shares of a typical price.
const FIRST_STEP: f64 = 0.1;
const FIRST_REPAIR: f64 = 0.005;
/// Capacity beyond load and reserves, as a share of the load, for what a copper plate without ramps overlooks.
const SPARE_CAPACITY: f64 = 0.01;
/// How many times over the units that are on would meet the frequency limits, if all responded.
const SPARE_MACHINES: f64 = 1.15;
/// A first guess at what is left of the closed form's stiffness under full security.
const REAL_GOVERNORS: f64 = 0.7;

/// Per MW for one period.
#[derive(Debug, Clone, Copy, Default)]
struct Prices {
    energy: f64,
    capacity: f64,
    machines: f64,
}

pub(super) struct PriorityList<'a> {
    formulation: &'a Formulation,
    model: &'a AreaModel,
    units: &'a [SelfScheduler],
    /// By unit, its share of the fleet's inertia and droop, times the fleet's size in MW.
    machine_mw: Vec<f64>,
    needs: Vec<Need>,
    /// By period, where supply meets demand.
    prices: Vec<Prices>,
    typical_price: f64,
}

/// What the units must give in one period.
struct Need {
    /// With all renewables taken, and with all that may be curtailed.
    energy_mw: [f64; 2],
    capacity_mw: f64,
}

impl<'a> PriorityList<'a> {
    /// `imports_mw` is by period.
    pub fn new(
        formulation: &'a Formulation,
        model: &'a AreaModel,
        units: &'a [SelfScheduler],
        imports_mw: &[f64],
    ) -> Self {
        let (area, horizon) = (&model.area, &formulation.day.horizon);
        let total = |of: &dyn Fn(&Generator) -> f64| area.generators.iter().map(of).sum::<f64>().max(1e-9);
        let (size, inertia, gain) =
            (total(&|unit| unit.max_mw), total(&|unit| unit.inertia(1.0)), total(&|unit| unit.gain(1.0)));
        let machine_mw =
            area.generators.iter().map(|unit| size * f64::midpoint(unit.inertia(1.0) / inertia, unit.gain(1.0) / gain));
        let primary_mw = match formulation.day.market.membership(area.index) {
            Some((whole, at)) => Service::Reserve.agreed(whole, &whole.members[at]),
            None => area.frequency.map_or(0.0, |frequency| frequency.incident_mw),
        };
        let need = |t: usize| {
            let power = |all: &[Profiled]| all.iter().map(|one| area.power_mw(one, horizon, t)).sum::<f64>();
            let firm_mw: f64 = area.renewables.iter().map(|one| area.firm_mw(one, horizon, t)).sum();
            let spinning_mw: f64 = area.spinning.iter().map(|reserve| area.spinning_mw(reserve, horizon, t)).sum();
            let load_mw = power(&area.loads);
            let energy_mw = [power(&area.renewables), firm_mw].map(|supply_mw| load_mw - imports_mw[t] - supply_mw);
            Need { energy_mw, capacity_mw: energy_mw[0].max(0.0) + spinning_mw + primary_mw }
        };
        let mut list = Self {
            formulation,
            model,
            units,
            machine_mw: machine_mw.collect(),
            needs: (0..horizon.periods()).map(need).collect(),
            prices: Vec::new(),
            typical_price: 0.0,
        };
        list.start_at_merit_order();
        list.find_prices();
        list
    }

    fn start_at_merit_order(&mut self) {
        let (area, horizon) = (&self.model.area, &self.formulation.day.horizon);
        let fleet = &area.generators;
        let offer =
            |unit: &Generator| (horizon.hours() * area.full_load_cost(unit, horizon) / unit.max_mw, unit.max_mw);
        let mut order: Vec<(f64, f64)> = fleet.iter().filter(|unit| unit.max_mw > 0.0).map(offer).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let price = |need: &Need| {
            let mut left_mw = need.energy_mw[0];
            let marginal = order.iter().find(|offer| {
                left_mw -= offer.1;
                left_mw <= 0.0
            });
            Prices { energy: marginal.or(order.last()).map_or(0.0, |offer| offer.0), ..Prices::default() }
        };
        self.prices = self.needs.iter().map(price).collect();
        let mean = self.prices.iter().map(|price| price.energy.abs()).sum::<f64>() / self.prices.len() as f64;
        self.typical_price = mean.max(order.get(order.len() / 2).map_or(0.0, |offer| offer.0.abs()) / 2.0).max(1e-3);
        for (t, price) in self.prices.iter_mut().enumerate() {
            price.energy *= horizon.hours_of(t) / horizon.hours();
        }
    }

    fn find_prices(&mut self) {
        let mut prices = self.prices.clone();
        let horizon = &self.formulation.day.horizon;
        let first_step = |t: usize| FIRST_STEP * self.typical_price * (horizon.hours_of(t) / horizon.hours());
        let mut steps: Vec<[f64; 3]> = (0..prices.len()).map(|t| [first_step(t); 3]).collect();
        let mut sums = vec![[0.0; 3]; prices.len()];
        for round in 0..ROUNDS {
            let schedules = self.schedules(&prices, 1.0);
            for (t, (price, steps)) in prices.iter_mut().zip(&mut steps).enumerate() {
                let (shortages, all) = (
                    self.shortages(&schedules, t, price.energy),
                    [&mut price.energy, &mut price.capacity, &mut price.machines],
                );
                for (at, price) in all.into_iter().enumerate() {
                    let is_short = shortages[at] > 0.0;
                    let is_at_rest = at > 0 && *price == 0.0 && !is_short;
                    steps[at] *= if is_at_rest {
                        1.0
                    } else if is_short == (steps[at] > 0.0) {
                        1.2
                    } else {
                        -0.5
                    };
                    *price = if at > 0 {
                        (*price + steps[at] * f64::from(!is_at_rest)).max(0.0)
                    } else {
                        *price + steps[at]
                    };
                    sums[t][at] += f64::from(round + AVERAGED >= ROUNDS) * *price / AVERAGED as f64;
                }
            }
        }
        self.prices =
            sums.into_iter().map(|[energy, capacity, machines]| Prices { energy, capacity, machines }).collect();
    }

    fn rates_at(&self, prices: &[Prices], factor: f64, i: usize) -> Vec<Rates> {
        let min_mw = self.model.area.generators[i].min_mw;
        let rates = |&Prices { energy, capacity, machines }: &Prices| {
            let output = energy + (factor - 1.0) * energy.abs().max(0.2 * self.typical_price) + capacity;
            Rates { online: output * min_mw + machines * self.machine_mw[i], output, headroom: capacity }
        };
        prices.iter().map(rates).collect()
    }

    /// What one unit is paid, with the price of energy changed by `factor`.
    pub fn rates(&self, unit: usize, factor: f64) -> Vec<Rates> {
        self.rates_at(&self.prices, factor, unit)
    }

    /// The mean price of one MW for one period.
    pub fn typical_price(&self) -> f64 {
        self.typical_price
    }

    fn schedules(&self, prices: &[Prices], factor: f64) -> Vec<Option<SelfSchedule>> {
        self.units.iter().enumerate().map(|(i, unit)| unit.schedule(&self.rates_at(prices, factor, i))).collect()
    }

    /// Of energy, capacity and machines. Only their signs count.
    fn shortages(&self, schedules: &[Option<SelfSchedule>], t: usize, energy_price: f64) -> [f64; 3] {
        let (need, fleet) = (&self.needs[t], &self.model.area.generators);
        let online =
            || schedules.iter().enumerate().filter_map(|(i, one)| Some((i, one.as_ref().filter(|one| one.online[t])?)));
        let sum = |above: fn(&SelfSchedule) -> &[f64]| -> f64 {
            online().map(|(i, one)| (fleet[i].min_mw + above(one)[t]).min(sustained_mw(&fleet[i]))).sum()
        };
        let running: Vec<usize> = online().map(|(i, _)| i).collect();
        [
            need.energy_mw[usize::from(energy_price < 0.0)] - sum(|one| &one.output_mw),
            need.capacity_mw + SPARE_CAPACITY * need.energy_mw[1].max(0.0) - sum(|one| &one.reach_mw),
            SPARE_MACHINES - self.adequacy(&running, &running).into_iter().fold(f64::INFINITY, f64::min),
        ]
    }

    /// How many times over the `running` units meet the limit on RoCoF, and the `responding` ones all else.
    fn adequacy(&self, running: &[usize], responding: &[usize]) -> [f64; 2] {
        let (area, market) = (&self.model.area, &self.formulation.day.market);
        let Some(frequency) = area.frequency else { return [f64::INFINITY; 2] };
        let (incident_mw, hz) =
            (area.rules.least_incident_mw.unwrap_or(frequency.incident_mw).max(1e-9), frequency.nominal_hz);
        let able =
            || responding.iter().filter(|&&i| !self.model.units[i].reserve.is_empty()).map(|&i| &area.generators[i]);
        let (droop, fast): (f64, f64) =
            (able().map(|unit| unit.gain(hz)).sum(), able().map(|unit| unit.gain(hz) * unit.turbine_fraction).sum());
        let (inertia, room_mw): (f64, f64) = (
            running.iter().map(|&i| area.generators[i].inertia(hz)).sum(),
            able().map(Generator::most_reserve_mw).sum(),
        );
        if let Some((whole, at)) = market.membership(area.index) {
            // A member's list is for what it has agreed to bring.
            let times = |own: f64, service: Service| match service.agreed(whole, &whole.members[at]) {
                agreed if agreed > 0.0 && (market.limits_frequency() || service == Service::Reserve) => own / agreed,
                _ => f64::INFINITY,
            };
            let of_droop = times(fast, Service::FastDroop).min(times(droop - fast, Service::SlowDroop));
            let held_mw = room_mw.min(droop * whole.agreed_level_hz());
            return [times(inertia, Service::Inertia), of_droop.min(times(held_mw, Service::Reserve))];
        }
        let room = room_mw / incident_mw.max(market.largest_pole_mw(area.index)).max(area.rules.domestic_floor_mw);
        let Some(model) = &self.model.frequency else { return [f64::INFINITY, room] };
        let stiffness = match &model.planes {
            Some(planes) => planes.at(Triple { inertia, fast: frequency.damping_mw_per_hz + fast, slow: droop - fast }),
            None => {
                REAL_GOVERNORS * frequency.stiffness(&Aggregates { inertia, droop, fast_droop: fast, support: 0.0 })
            }
        };
        let held_mw = (stiffness * frequency.nadir_limit_hz)
            .min((frequency.damping_mw_per_hz + droop) * frequency.steady_state_limit_hz);
        [inertia * frequency.rocof_limit_hz_per_s / incident_mw, room.min(held_mw / incident_mw)]
    }

    /// By unit and period, statuses under which nothing is short, as far as the fleet allows. `None` for a
    /// unit that has no schedule.
    pub fn statuses(&self) -> Vec<Option<Vec<bool>>> {
        let mut prices = self.prices.clone();
        let (mut steps, mut schedules) =
            (vec![[FIRST_REPAIR * self.typical_price; 2]; prices.len()], self.schedules(&prices, 1.0));
        for _ in 0..REPAIRS {
            let mut is_short = false;
            for (t, (price, steps)) in prices.iter_mut().zip(&mut steps).enumerate() {
                let [_, shortages @ ..] = self.shortages(&schedules, t, price.energy);
                for ((price, step), shortage) in
                    [&mut price.capacity, &mut price.machines].into_iter().zip(steps).zip(shortages)
                {
                    if shortage > 0.0 {
                        (*price, *step, is_short) = (*price + *step, 1.4 * *step, true);
                    }
                }
            }
            if !is_short {
                break;
            }
            schedules = self.schedules(&prices, 1.0);
        }
        schedules.into_iter().map(|schedule| Some(schedule?.online)).collect()
    }

    /// Those of the units `running` throughout a reserve block whose response is cheapest, enough to meet the
    /// limits `times` over.
    pub fn responders(&self, running: &[usize], block: Range<usize>, times: f64) -> Vec<usize> {
        let (fleet, hours) = (&self.model.area.generators, self.formulation.day.horizon.hours());
        let forgone =
            |i: usize| block.clone().map(|t| (self.prices[t].energy - self.units[i].top_cost()).max(0.0)).sum::<f64>();
        let mut order: Vec<(f64, usize)> =
            running.iter().map(|&i| (fleet[i].reserve_cost * hours * block.len() as f64 + forgone(i), i)).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let order: Vec<usize> = order.into_iter().map(|cheap| cheap.1).collect();
        let counts: Vec<usize> = (0..order.len()).collect();
        order[..counts.partition_point(|&count| self.adequacy(running, &order[..count])[1] < times)].to_vec()
    }
}

/// What a unit can give all day.
fn sustained_mw(unit: &Generator) -> f64 {
    unit.daily_energy_mwh.map_or(f64::INFINITY, |mwh| mwh / 24.0)
}
