//! What one area does under a plan, in MW.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tieline_common::border::Day;
use tieline_common::dynamics::frequency::Aggregates;
use tieline_common::dynamics::response::Response;
use tieline_common::exchange::{Assessment, Costs, Plan, PlaneLoss};
use tieline_common::surroundings::Surroundings;
use tieline_solver::{Basis, LineLimit};

use super::OperatingPoint;
use super::congestion::overload_mw;
use super::period::{Period, Solved};
use crate::data::{Area, Bottleneck, State, UnitState};
use crate::model::{AreaModel, Triple};
use crate::optimiser::{Optimiser, OptimiserError};

/// The nadirs by period with their events, and the surroundings in which they were simulated.
type Simulated = (Surroundings, Vec<(f64, String)>);

/// One area's schedule over a horizon, look-ahead included.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub(super) optimiser: Arc<Optimiser>,
    /// The area's position in the formulation.
    position: usize,
    plan: Plan,
    /// That of its dispatch, if the LPs for its prices are to start there.
    pub(super) basis: Option<Arc<Basis>>,
    pub(super) periods: Vec<Period>,
    /// What the program charges for the area's own columns, over the whole horizon.
    objective: f64,
    /// By delivered period; empty without frequency limits.
    pub(super) points: Arc<[OperatingPoint]>,
    pub(super) simulated: Arc<Mutex<Option<Simulated>>>,
}

impl Schedule {
    /// The schedule of each area of the formulation.
    pub fn of(optimiser: &Arc<Optimiser>, plan: &Plan) -> Result<Vec<Self>, OptimiserError> {
        let (formulation, delivered) = (optimiser.formulation(), optimiser.deliver(plan)?);
        let (values, basis) = (delivered.values(), delivered.basis.map(Arc::new));
        let mut planned = plan.values.iter().copied();
        let agreed: Vec<f64> =
            formulation.terms.iter().map(|held| held.and_then(|_| planned.next()).unwrap_or(0.0)).collect();
        let solved = Solved { day: &formulation.day, program: &formulation.program, values: &values, agreed: &agreed };
        let schedule = |(position, model): (usize, &AreaModel)| {
            let (day, periods) = (&formulation.day, solved.periods(model));
            let points = (0..day.horizon.delivered()).filter_map(|t| periods[t].operating_point(day, &model.area, t));
            let cost = |column: usize| formulation.program.columns[column].cost * values[column];
            Self {
                objective: model.columns.clone().map(cost).sum(),
                optimiser: optimiser.clone(),
                position,
                plan: plan.clone(),
                basis: basis.clone(),
                points: points.collect(),
                periods,
                simulated: Arc::default(),
            }
        };
        Ok(formulation.areas.iter().enumerate().map(schedule).collect())
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(super) fn day(&self) -> &Day {
        &self.optimiser.formulation().day
    }

    pub(super) fn model(&self) -> &AreaModel {
        &self.optimiser.formulation().areas[self.position]
    }

    pub(crate) fn area(&self) -> &Area {
        &self.model().area
    }

    pub(super) fn delivered(&self) -> &[Period] {
        &self.periods[..self.day().horizon.delivered()]
    }

    pub fn assess(&self) -> Assessment {
        let horizon = &self.day().horizon;
        let energy =
            |of: fn(&Period) -> &Vec<f64>| self.delivered().iter().flat_map(of).sum::<f64>() * horizon.hours() + 0.0;
        Assessment {
            costs: (0..horizon.delivered()).map(|t| self.costs(t)).sum(),
            look_ahead_cost: self.look_ahead_cost(),
            shed_mwh: energy(|period| &period.shed_mw),
            curtailed_mwh: energy(|period| &period.curtailed_mw),
            response: self.area().frequency.map(|frequency| Response {
                frequency,
                periods: (0..horizon.delivered()).map(|t| self.response(t)).collect(),
            }),
            plane_loss: self.plane_loss(),
            assumed: self
                .model()
                .frequency
                .as_ref()
                .filter(|_| self.day().market.is_full())
                .map(|_| self.area().assumed())
                .unwrap_or_default(),
        }
    }

    fn look_ahead_cost(&self) -> f64 {
        let horizon = &self.day().horizon;
        let total = |periods: Range<usize>| periods.map(|t| self.costs(t)).sum::<Costs>().total();
        if !horizon.is_coarse(horizon.periods() - 1) {
            return total(horizon.delivered()..horizon.periods()) + self.value_drawn();
        }
        // The periods hold rounded statuses, so only the program knows what the fractions cost.
        let beside_columns = (0..horizon.periods()).map(|t| self.emergency_cost(t) + self.overload_cost(t));
        self.objective + beside_columns.sum::<f64>() - total(0..horizon.delivered())
    }

    fn emergency_cost(&self, t: usize) -> f64 {
        let (links, hours) = (&self.day().market.links, self.day().horizon.hours_of(t));
        let cost =
            |(&link, held_mw): (&usize, &f64)| links[link].emergency.map_or(0.0, |power| power.price) * held_mw * hours;
        self.periods[t].emergency_mw.iter().map(cost).sum()
    }

    fn overload_cost(&self, t: usize) -> f64 {
        let binding = self.periods[t].binding.iter();
        binding.fold(0.0, |sum, loading| sum + loading.overload_cost.unwrap_or(0.0) * overload_mw(loading))
    }

    /// What the stores are worth less at the end of the horizon than at its start.
    fn value_drawn(&self) -> f64 {
        let levels = self.model().start.stored_mwh.iter().zip(&self.periods[self.periods.len() - 1].stores);
        let drawn_mwh = levels.map(|(first, last)| first.map_or(0.0, |first| first - last.level_mwh));
        self.area().stores.iter().zip(drawn_mwh).map(|(store, mwh)| store.final_value * mwh).sum()
    }

    fn units_costs(&self, t: usize) -> Costs {
        let (area, period, horizon) = (self.area(), &self.periods[t], &self.day().horizon);
        let (hours, mut costs) = (horizon.hours_of(t), Costs::default());
        for (i, (unit, now)) in area.generators.iter().zip(&period.units).enumerate() {
            let before = if t > 0 {
                Some(self.periods[t - 1].units[i].online)
            } else {
                self.model().start.units[i].map(|state| state.online)
            };
            if now.online {
                costs.energy += (unit.running_cost(now.output_mw)
                    + area.unit_in(unit, horizon, t).extra_cost(now.output_mw))
                    * hours;
            }
            costs.reserve += unit.reserve_cost * now.reserve_mw * hours;
            if before == Some(false) && now.online {
                costs.startup += unit.startup_cost_after(self.hours_before(i, t, false));
            }
            costs.shutdown += unit.shutdown_cost * f64::from(before == Some(true) && !now.online);
        }
        costs
    }

    fn costs(&self, t: usize) -> Costs {
        let (area, period, horizon) = (self.area(), &self.periods[t], &self.day().horizon);
        let hours = horizon.hours_of(t);
        let given_up = |all: &[crate::data::Profiled], mw: &[f64]| {
            all.iter().zip(mw).fold(0.0, |sum, (one, mw)| sum + one.cost * mw * hours)
        };
        let mut costs = Costs {
            lost_load: given_up(&area.loads, &period.shed_mw),
            curtailment: given_up(&area.renewables, &period.curtailed_mw),
            ..self.units_costs(t)
        };
        for (store, now) in area.stores.iter().zip(&period.stores) {
            costs.energy += area.store_in(store, horizon, t).running_cost(now.charge_mw, now.discharge_mw) * hours;
        }
        for (converter, flow_mw) in area.converters.iter().zip(&period.converted_mw) {
            costs.energy += area.converter_in(converter, horizon, t).cost * flow_mw * hours;
        }
        for (inverter, held_mw) in area.inverters().zip(&period.inverters) {
            costs.reserve += inverter.reserve_cost * held_mw.map_or(0.0, |mw| mw[0]) * hours;
        }
        for (offer, volume_mw) in area.fast_offers.iter().zip(&period.fast_mw) {
            costs.reserve += offer.price * volume_mw * hours;
        }
        costs.reserve += self.emergency_cost(t);
        costs.overload = self.overload_cost(t);
        for (reserve, now) in area.spinning.iter().zip(&period.spinning) {
            costs.reserve_shortfall += reserve.shortfall_cost.unwrap_or(0.0) * now.shortfall_mw * hours;
        }
        costs
    }

    /// How long a unit has been `online`, or not, when period `t` starts.
    pub(super) fn hours_before(&self, unit: usize, t: usize, online: bool) -> f64 {
        let run = self.periods[..t].iter().rev().take_while(|period| period.units[unit].online == online).count();
        let earlier = match self.model().start.units[unit] {
            _ if run < t => 0.0,
            Some(before) if before.online == online => before.hours,
            Some(_) => 0.0,
            // A unit whose first period was free owes no minimum time, and is cold.
            None => self.area().generators[unit].memory_h(),
        };
        earlier + self.day().horizon.hours_in(t - run..t)
    }

    /// Whether it shares its frequency with other areas.
    pub(super) fn is_member(&self) -> bool {
        self.day().market.shared_frequency(self.area().index).is_some()
    }

    /// The stiffness that the paper's planes credit these sums with in a period, and the margin that it asked of that. `None` where the
    /// area has no such rows.
    pub(super) fn credited(&self, t: usize, sums: &Aggregates) -> Option<(f64, f64)> {
        let (margin, frequency) = self.periods[t].margin.zip(self.area().frequency)?;
        let point = Triple {
            inertia: sums.inertia - self.periods[t].lag,
            fast: frequency.damping_mw_per_hz + sums.fast_droop + sums.support,
            slow: sums.droop - sums.fast_droop,
        };
        Some((self.model().frequency.as_ref()?.planes.as_ref()?.at(point), margin))
    }

    fn plane_loss(&self) -> Option<PlaneLoss> {
        let (planes, frequency) = (self.model().frequency.as_ref()?.planes.as_ref()?, self.area().frequency?);
        let loss = |(t, period): (usize, &Period)| {
            let credited = self.credited(t, &period.aggregates)?.0;
            Some(1.0 - credited / frequency.stiffness(&period.aggregates)).filter(|loss| loss.is_finite())
        };
        let scheduled = match self.is_member() {
            // A monitor has only what the others have undertaken, so the planes' usual loss stands in.
            true => planes.mean_loss,
            false => self.delivered().iter().enumerate().filter_map(loss).sum::<f64>() / self.delivered().len() as f64,
        };
        Some(PlaneLoss { mean: planes.mean_loss, worst: planes.worst_loss, scheduled })
    }

    /// The state after the last delivered period.
    pub fn final_state(&self) -> State {
        let (end, links) = (self.day().horizon.delivered(), &self.day().market.links);
        let last = &self.periods[end - 1];
        let unit = |(i, now): (usize, &super::period::UnitPeriod)| {
            Some(UnitState {
                online: now.online,
                hours: self.hours_before(i, end, now.online),
                output_mw: Some(now.output_mw),
            })
        };
        let bottleneck = |LineLimit { period, line, contingency, forward, .. }| Bottleneck {
            time: self.day().horizon.start(period).time(),
            line,
            contingency,
            forward,
        };
        State {
            bottlenecks: self
                .delivered()
                .iter()
                .flat_map(|period| &period.binding)
                .filter(|one| one.limit.contingency < Some(self.area().contingencies.len()))
                .map(|one| bottleneck(one.limit))
                .collect(),
            units: last.units.iter().enumerate().map(unit).collect(),
            stored_mwh: last.stores.iter().map(|store| Some(store.level_mwh)).collect(),
            flows_mw: self
                .area()
                .terminals
                .keys()
                .map(|&link| (links[link].name.clone(), last.links_mw[&link]))
                .collect(),
        }
    }
}
