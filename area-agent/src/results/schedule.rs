//! What one area does under a plan, in MW.

use std::sync::{Arc, Mutex};

use tieline_common::border::Day;
use tieline_common::exchange::{Assessment, Costs, Offer, Plan, PlaneLoss};
use tieline_common::frequency::{Aggregates, Frequency};
use tieline_common::response::{PeriodResponse, Response, Surroundings};

use crate::data::{Area, State, UnitState};
use crate::model::{AreaModel, Triple};
use crate::optimiser::{Optimiser, OptimiserError};

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct UnitPeriod {
    pub online: bool,
    pub responding: bool,
    pub output_mw: f64,
    pub reserve_mw: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Period {
    pub units: Vec<UnitPeriod>,
    pub shed_mw: Vec<f64>,
    pub curtailed_mw: Vec<f64>,
    pub flows_mw: Vec<f64>,
    pub aggregates: Aggregates,
    /// The stiffness that the nadir planes credit, where there are any.
    pub credited: Option<f64>,
}

/// The nadirs by period, and the surroundings in which they were simulated.
type Simulated = (Surroundings, Vec<f64>);

/// One area's schedule over a horizon, look-ahead included.
#[derive(Debug, Clone)]
pub struct Schedule {
    pub(super) optimiser: Arc<Optimiser>,
    /// The area's position in the formulation.
    position: usize,
    plan: Plan,
    pub(super) periods: Vec<Period>,
    pub(super) simulated: Arc<Mutex<Option<Simulated>>>,
}

impl Schedule {
    /// The schedule of each area of the formulation.
    pub fn of(optimiser: &Arc<Optimiser>, plan: &Plan) -> Result<Vec<Self>, OptimiserError> {
        let (formulation, values) = (optimiser.formulation(), optimiser.deliver(plan)?.values);
        let term = |term: usize| formulation.terms[term].map_or(0.0, |column| values[column]);
        let schedule = |(position, model)| {
            let periods =
                (0..formulation.day.horizon.periods()).map(|t| period(&formulation.day, model, &values, &term, t));
            Self {
                optimiser: optimiser.clone(),
                position,
                plan: plan.clone(),
                periods: periods.collect(),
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

    pub(super) fn area(&self) -> &Area {
        &self.model().area
    }

    pub(super) fn delivered(&self) -> &[Period] {
        &self.periods[..self.day().horizon.delivered()]
    }

    pub fn assess(&self) -> Assessment {
        let horizon = &self.day().horizon;
        let energy =
            |of: fn(&Period) -> &Vec<f64>| self.delivered().iter().flat_map(of).sum::<f64>() * horizon.hours() + 0.0;
        let response = |period: &Period| PeriodResponse {
            aggregates: period.aggregates,
            reserve_mw: period.units.iter().map(|unit| unit.reserve_mw).sum(),
        };
        Assessment {
            costs: (0..horizon.delivered()).map(|t| self.costs(t)).sum(),
            look_ahead_cost: (horizon.delivered()..horizon.periods()).map(|t| self.costs(t)).sum::<Costs>().total(),
            shed_mwh: energy(|period| &period.shed_mw),
            curtailed_mwh: energy(|period| &period.curtailed_mw),
            response: self
                .area()
                .frequency
                .map(|frequency| Response { frequency, periods: self.delivered().iter().map(response).collect() }),
            plane_loss: self.plane_loss(),
        }
    }

    fn costs(&self, t: usize) -> Costs {
        let (area, period, hours) = (self.area(), &self.periods[t], self.day().horizon.hours());
        let given_up = |all: &[crate::data::Profiled], mw: &[f64]| {
            all.iter().zip(mw).fold(0.0, |sum, (one, mw)| sum + one.cost * mw * hours)
        };
        let mut costs = Costs {
            lost_load: given_up(&area.loads, &period.shed_mw),
            curtailment: given_up(&area.renewables, &period.curtailed_mw),
            ..Costs::default()
        };
        for (i, (unit, now)) in area.generators.iter().zip(&period.units).enumerate() {
            let before = if t > 0 {
                Some(self.periods[t - 1].units[i].online)
            } else {
                self.model().start.0[i].map(|state| state.online)
            };
            costs.energy += unit.energy_cost * now.output_mw * hours;
            costs.reserve += unit.reserve_cost * now.reserve_mw * hours;
            costs.startup += unit.startup_cost * f64::from(before == Some(false) && now.online);
            costs.shutdown += unit.shutdown_cost * f64::from(before == Some(true) && !now.online);
        }
        costs
    }

    fn plane_loss(&self) -> Option<PlaneLoss> {
        let (planes, frequency) = (self.model().planes.as_ref()?, self.area().frequency?);
        let loss = |period: &Period| {
            Some(1.0 - period.credited? / frequency.stiffness(&period.aggregates)).filter(|loss| loss.is_finite())
        };
        let scheduled = self.delivered().iter().filter_map(loss).sum::<f64>() / self.delivered().len() as f64;
        Some(PlaneLoss { mean: planes.mean_loss, worst: planes.worst_loss, scheduled })
    }

    /// The state after the last delivered period.
    pub fn final_state(&self) -> State {
        let (periods, hours) = (self.delivered(), self.day().horizon.hours());
        let state = |(i, (unit, before)): (usize, (&crate::data::Generator, &Option<UnitState>))| {
            let last = periods.last()?.units[i];
            let run = periods.iter().rev().take_while(|period| period.units[i].online == last.online).count();
            let earlier = match before {
                _ if run < periods.len() => 0.0,
                Some(before) if before.online == last.online => before.hours,
                Some(_) => 0.0,
                // A unit whose first period was free owes no minimum time.
                None => unit.min_up_h.max(unit.min_down_h),
            };
            Some(UnitState { online: last.online, hours: earlier + run as f64 * hours, output_mw: last.output_mw })
        };
        State(self.area().generators.iter().zip(&self.model().start.0).enumerate().map(state).collect())
    }

    /// The price per MWh by period and node: the balance's dual with all integers fixed.
    pub(super) fn prices(&self, pricing: &[Offer]) -> Result<Vec<Vec<f64>>, OptimiserError> {
        let duals = self.optimiser.dispatch_afresh(self.plan.commitment, pricing)?.balances.swap_remove(self.position);
        // Where all load is shed, or a unit is at a limit, the dual is not unique and may be any higher figure.
        let ceiling = self.area().loads.iter().map(|load| load.cost).reduce(f64::max).unwrap_or(f64::INFINITY);
        let price = |dual: f64| (dual / self.day().horizon.hours()).min(ceiling);
        Ok(duals.into_iter().map(|nodes| nodes.into_iter().map(price).collect()).collect())
    }
}

fn period(day: &Day, model: &AreaModel, values: &[f64], term: &dyn Fn(usize) -> f64, t: usize) -> Period {
    let (area, network) = (&model.area, &model.network);
    let unit = |(unit, columns): (&crate::data::Generator, &crate::model::UnitColumns)| {
        let online = values[columns.online[t]] > 0.5;
        let output_mw =
            if online { (unit.min_mw + values[columns.output[t]]).clamp(unit.min_mw, unit.max_mw) } else { 0.0 };
        let responding = columns.responding.get(t).is_some_and(|&column| values[column] > 0.5);
        UnitPeriod { online, responding, output_mw, reserve_mw: 0.0 }
    };
    let angle = |node: usize| values[network.angles[t][node]];
    let given_up = |columns: &[usize]| columns.iter().map(|&column| values[column].max(0.0)).collect();
    let mut period = Period {
        units: area.generators.iter().zip(&model.units).map(unit).collect(),
        shed_mw: given_up(&network.shed[t]),
        curtailed_mw: given_up(&network.curtailed[t]),
        flows_mw: area
            .lines
            .iter()
            .map(|line| network.base / line.reactance_pu * (angle(line.from) - angle(line.to)))
            .collect(),
        aggregates: Aggregates::default(),
        credited: None,
    };
    if let Some(frequency) = &area.frequency {
        let supports = |&by: &usize| day.border.support(area.index, by, t).is_some_and(|support| term(support) > 0.5);
        let supporters = day.market.neighbours(area.index).into_iter().filter(supports);
        let links: Vec<_> = supporters.flat_map(|by| day.market.links_between(area.index, by)).collect();
        period.aggregates.support = links.iter().fold(0.0, |sum, link| sum + link.gain(frequency.nominal_hz));
        share_reserve(&mut period, area, frequency, day.market.largest_pole_mw(area.index));
        let Aggregates { inertia, droop, fast_droop, support } = period.aggregates;
        let lag: f64 = links.iter().map(|link| link.gain(frequency.nominal_hz) * link.time_constant_s).sum();
        let point = Triple {
            inertia: inertia - lag,
            fast: frequency.damping_mw_per_hz + fast_droop + support,
            slow: droop - fast_droop,
        };
        period.credited = model.planes.as_ref().map(|planes| planes.at(point));
    }
    period
}

/// Sums the units' aggregates and gives each its exact share. The model only bounds a share from
/// below, so where reserve is free it may hold more.
fn share_reserve(period: &mut Period, area: &Area, frequency: &Frequency, pole_mw: f64) {
    let sums = &mut period.aggregates;
    for (unit, now) in area.generators.iter().zip(&period.units) {
        let gain = unit.gain(frequency.nominal_hz) * f64::from(now.responding);
        sums.inertia += unit.inertia(frequency.nominal_hz) * f64::from(now.online);
        sums.droop += gain;
        sums.fast_droop += gain * unit.turbine_fraction;
    }
    let level_hz = (frequency.incident_mw / (sums.droop + sums.support)).max(pole_mw / sums.droop);
    for (unit, now) in area.generators.iter().zip(&mut period.units).filter(|(_, now)| now.responding) {
        now.reserve_mw = unit.gain(frequency.nominal_hz) * level_hz;
    }
}
