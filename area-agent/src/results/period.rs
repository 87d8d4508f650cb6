//! A solution's columns as what happens in each period, with each reserve at its exact share.

use std::collections::BTreeMap;

use tieline_common::bids::Sparse;
use tieline_common::border::Day;
use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_solver::{Loading, Program};

use super::spinning::{self, SpinningPeriod};
use super::{Dispatch, OperatingPoint, Running, congestion};
use crate::data::{Area, Generator};
use crate::model::{AreaModel, StoreColumns, UnitColumns};

/// Less reserve than this is the solver's rounding.
const LEAST_RESERVE_MW: f64 = 1e-6;

/// An amount that has a high price as the files state it, so that its cost follows from them to the cent.
/// The solver's own rounding is none.
pub(super) fn stated_mw(mw: f64) -> f64 {
    if mw < 1e-5 { 0.0 } else { (mw * 1e6).round() / 1e6 }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct UnitPeriod {
    pub online: bool,
    pub responding: bool,
    pub output_mw: f64,
    pub reserve_mw: f64,
    pub down_reserve_mw: f64,
    pub spinning_mw: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct StorePeriod {
    pub charge_mw: f64,
    pub discharge_mw: f64,
    pub spill_mw: f64,
    /// At the period's end.
    pub level_mwh: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Period {
    pub units: Vec<UnitPeriod>,
    pub stores: Vec<StorePeriod>,
    /// By inverter and deviation, the reserve in MW of one that responds.
    pub inverters: Vec<Option<[f64; 2]>>,
    pub shed_mw: Vec<f64>,
    pub curtailed_mw: Vec<f64>,
    /// By node; empty on a copper plate.
    pub injections_mw: Vec<f64>,
    pub flows_mw: Vec<f64>,
    pub binding: Vec<Loading>,
    /// As sent.
    pub dc_flows_mw: Vec<f64>,
    pub converted_mw: Vec<f64>,
    pub spinning: Vec<SpinningPeriod>,
    /// By the position in the market of each link and tie that lands in the area, or that it holds as a monitor.
    pub links_mw: BTreeMap<usize, f64>,
    /// By that of each link, the emergency power that is held for the area.
    pub emergency_mw: BTreeMap<usize, f64>,
    /// By offer.
    pub fast_mw: Vec<f64>,
    /// For a member of a synchronous area, this and the aggregates are its own part.
    pub incident_mw: f64,
    /// The deviation at which droop covers what the period's block must.
    pub level_hz: f64,
    pub aggregates: Aggregates,
    /// Σ k·T over the links that support it.
    pub lag: f64,
    /// The stiffness that was asked for beyond the nadir limit, where there are frequency limits.
    pub margin: Option<f64>,
}

impl Period {
    pub fn reserve_mw(&self) -> f64 {
        self.units.iter().map(|unit| unit.reserve_mw).chain(self.inverters.iter().flatten().map(|mw| mw[0])).sum()
    }

    /// What the area gains by the link or tie at one of its terminals.
    pub fn arrival_mw(&self, day: &Day, area: &Area, link: usize) -> f64 {
        day.market.links[link].arrival_mw(area.index, self.links_mw[&link])
    }

    pub fn operating_point(&self, day: &Day, area: &Area, t: usize) -> Option<OperatingPoint> {
        let running = |unit: &UnitPeriod| {
            let reserve_mw = unit.responding.then_some([unit.reserve_mw, unit.down_reserve_mw]);
            unit.online.then_some(Running { output_mw: unit.output_mw, reserve_mw })
        };
        let dispatch = Dispatch {
            units: self.units.iter().map(running).collect(),
            stores_mw: self.stores.iter().map(|store| store.discharge_mw - store.charge_mw).collect(),
            inverter_reserves_mw: self.inverters.clone(),
            shed_mw: &self.shed_mw,
            curtailed_mw: &self.curtailed_mw,
            dc_flows_mw: &self.dc_flows_mw,
            converted_mw: &self.converted_mw,
            arrivals_mw: area.terminals.keys().map(|&link| self.arrival_mw(day, area, link)).collect(),
            fast_mw: self.fast_mw.clone(),
        };
        OperatingPoint::new(area, &day.horizon, t, &dispatch)
    }

    /// The supply in MW that is synchronous, and that which is not: renewables, stores, units without inertia, and net imports
    /// over HVDC.
    pub fn supply_mw(&self, day: &Day, area: &Area, t: usize) -> [f64; 2] {
        let of_units = |is_synchronous: bool| -> f64 {
            let units = area.generators.iter().zip(&self.units);
            units.filter(|(unit, _)| (unit.inertia_s > 0.0) == is_synchronous).map(|(_, now)| now.output_mw).sum()
        };
        let renewables = area.renewables.iter().zip(&self.curtailed_mw);
        let renewables_mw: f64 = renewables.map(|(one, mw)| area.power_mw(one, &day.horizon, t) - mw).sum();
        let stores_mw: f64 = self.stores.iter().map(|store| store.discharge_mw).sum();
        let links = area.terminals.keys().filter(|&&link| day.market.links[link].tie.is_none());
        let imports_mw: f64 = links.map(|&link| self.arrival_mw(day, area, link)).sum();
        [of_units(true), of_units(false) + renewables_mw + stores_mw + imports_mw.max(0.0)]
    }

    /// The share of the latter.
    pub fn non_synchronous_share(&self, day: &Day, area: &Area, t: usize) -> f64 {
        let [synchronous_mw, other_mw] = self.supply_mw(day, area, t);
        other_mw / (synchronous_mw + other_mw).max(1e-9)
    }
}

/// A solution of the whole formulation.
pub(super) struct Solved<'a> {
    pub day: &'a Day,
    pub program: &'a Program,
    pub values: &'a [f64],
    /// By term.
    pub agreed: &'a [f64],
}

impl Solved<'_> {
    pub fn periods(&self, model: &AreaModel) -> Vec<Period> {
        let mut periods: Vec<Period> = (0..self.day.horizon.periods()).map(|t| self.period(model, t)).collect();
        if let Some(frequency) = &model.area.frequency {
            for (at, block) in self.day.horizon.blocks(self.day.market.reserve_block_hours).into_iter().enumerate() {
                if self.day.market.is_full() {
                    periods[block.clone()].iter_mut().for_each(|period| self.read_reserve(model, at, period));
                }
                block.clone().for_each(|t| self.sum_up(model, frequency, &mut periods[t], t));
                if self.day.market.is_full() {
                    continue;
                }
                let agreed_hz = model.levels.get(at).map(|&level| self.values[level]);
                let level_hz =
                    agreed_hz.unwrap_or_else(|| self.least_level_hz(&model.area, frequency, &periods[block.clone()]));
                periods[block]
                    .iter_mut()
                    .for_each(|period| self.share_reserve(&model.area, frequency, level_hz, period));
            }
        }
        for (i, unit) in model.area.generators.iter().enumerate().filter(|&(i, _)| model.units[i].spins_freely) {
            for (t, now) in
                periods.iter_mut().map(|period| &mut period.units[i]).enumerate().filter(|(_, now)| now.online)
            {
                now.spinning_mw =
                    (model.area.available_mw(unit, &self.day.horizon, t) - now.output_mw - now.reserve_mw).max(0.0);
            }
        }
        for (t, period) in periods.iter_mut().enumerate() {
            period.spinning = spinning::divide(model, &self.day.horizon, self.values, &period.units, t);
        }
        (0..model.stores.len()).for_each(|at| super::water::keep(&model.area, &self.day.horizon, at, &mut periods));
        if let Some((at, grid)) = &model.network.grid {
            let attached = &self.program.grids[*at];
            for ((t, period), binding) in periods.iter_mut().enumerate().zip(congestion::binding(attached, self.values))
            {
                period.injections_mw = attached.injected(t, self.values);
                (period.flows_mw, period.binding) =
                    (grid.power_flow(t).flows(&period.injections_mw[..model.area.nodes()]), binding);
            }
        }
        periods
    }

    fn period(&self, model: &AreaModel, t: usize) -> Period {
        let (area, network, values) = (&model.area, &model.network, self.values);
        let is_on = |columns: &[usize]| columns.get(t).is_some_and(|&column| values[column] > 0.5);
        let amount = |column: usize| values[column].max(0.0);
        let unit = |(unit, columns): (&Generator, &UnitColumns)| {
            let online = is_on(&columns.online);
            let output_mw = if online { (unit.min_mw + amount(columns.output[t])).min(unit.max_mw) } else { 0.0 };
            let spinning_mw = columns.spinning.get(t).filter(|_| online).map_or(0.0, |&column| amount(column));
            UnitPeriod {
                online,
                responding: is_on(&columns.responding),
                output_mw,
                spinning_mw,
                ..UnitPeriod::default()
            }
        };
        let store = |StoreColumns { charge, discharge, spill, level }| StorePeriod {
            charge_mw: amount(charge),
            discharge_mw: amount(discharge),
            spill_mw: amount(spill),
            level_mwh: amount(level),
        };
        let state = |link: usize| self.day.border.link_state(&self.day.market, link, t, self.agreed);
        let emergency =
            |link: usize| state(link).emergency_mw[usize::from(self.day.market.links[link].to == area.index)];
        let held = self.day.market.links_at(area.index).map(|(link, _)| link);
        Period {
            units: area.generators.iter().zip(&model.units).map(unit).collect(),
            stores: model.stores.iter().map(|columns| store(columns[t])).collect(),
            inverters: model.inverters.iter().map(|columns| is_on(columns).then_some([0.0; 2])).collect(),
            shed_mw: network.shed[t].iter().copied().map(amount).collect(),
            curtailed_mw: network.curtailed[t].iter().copied().map(amount).collect(),
            dc_flows_mw: network.dc_flows[t].iter().map(|&[forward, back]| values[forward] - values[back]).collect(),
            converted_mw: network.converted[t].iter().map(|&(flow, _)| values[flow]).collect(),
            links_mw: area.terminals.keys().copied().chain(held).map(|link| (link, state(link).flow_mw)).collect(),
            emergency_mw: self.day.market.links_at(area.index).map(|(link, _)| (link, emergency(link))).collect(),
            fast_mw: model.fast.iter().map(|columns| stated_mw(values[columns[t]])).collect(),
            ..Period::default()
        }
    }

    fn sum_up(&self, model: &AreaModel, frequency: &Frequency, period: &mut Period, t: usize) {
        let (Day { market, border, .. }, area, hz) = (self.day, &model.area, frequency.nominal_hz);
        let supports = |&by: &usize| border.support(area.index, by, t).is_some_and(|term| self.agreed[term] > 0.5);
        let supporters = market.neighbours(area.index).into_iter().filter(supports);
        let sums = &mut period.aggregates;
        for (_, link) in supporters.flat_map(|by| border.able_links(market, area.index, by, t)) {
            sums.support += link.gain(hz);
            period.lag += link.gain(hz) * link.time_constant_s;
        }
        for (unit, now) in area.generators.iter().zip(&period.units) {
            let gain = unit.gain(hz) * f64::from(now.responding);
            sums.inertia += unit.inertia(hz) * f64::from(now.online);
            sums.droop += gain;
            sums.fast_droop += gain * unit.turbine_fraction;
        }
        for (inverter, _) in area.inverters().zip(&period.inverters).filter(|(_, now)| now.is_some()) {
            sums.droop += inverter.gain(hz);
            sums.fast_droop += inverter.gain(hz);
        }
        period.margin = model.frequency.as_ref().map(|rows| self.values[rows.margins[t]]);
        let largest = |least: f64| period.units.iter().map(|unit| unit.output_mw).fold(least, f64::max);
        period.incident_mw = area.rules.least_incident_mw.map_or(frequency.incident_mw, largest);
    }

    /// Under full security, what each one holds is a decision of its own, and one that holds any responds.
    fn read_reserve(&self, model: &AreaModel, block: usize, period: &mut Period) {
        let sum =
            |terms: &Sparse| terms.iter().map(|&(column, factor)| factor * self.values[column]).sum::<f64>().max(0.0);
        let held_mw = |blocks: &[[Sparse; 2]]| {
            Some(blocks.get(block)?.each_ref().map(sum)).filter(|mw| mw[0].max(mw[1]) > LEAST_RESERVE_MW)
        };
        for (columns, now) in model.units.iter().zip(&mut period.units) {
            // Within the solver's tolerance, a unit that stops in the block may seem to hold a little.
            let runs_throughout = || {
                let blocks = self.day.horizon.blocks(self.day.market.reserve_block_hours);
                columns.online[blocks[block].clone()].iter().all(|&column| self.values[column] > 0.5)
            };
            if let Some(mw) = held_mw(&columns.reserve).filter(|mw| mw[0].max(mw[1]) > 0.01 || runs_throughout()) {
                (now.responding, [now.reserve_mw, now.down_reserve_mw]) = (true, mw);
            }
        }
        period.inverters = model.inverter_reserves.iter().map(|blocks| held_mw(blocks)).collect();
    }

    /// The model only bounds a share from below, so where reserve is free it may hold more.
    fn least_level_hz(&self, area: &Area, frequency: &Frequency, block: &[Period]) -> f64 {
        let (market, sums) = (&self.day.market, block[0].aggregates);
        let incident_mw = block.iter().map(|period| period.incident_mw).fold(0.0, f64::max);
        let of_pole = |(&link, &flow_mw): (&usize, &f64)| {
            market.links[link].arrival_mw(area.index, flow_mw).abs() / f64::from(market.links[link].poles)
        };
        let scheduled = block
            .iter()
            .flat_map(|period| &period.links_mw)
            .filter(|(link, _)| area.terminals.contains_key(link))
            .map(of_pole)
            .fold(0.0, f64::max);
        let pole_mw = if market.secure_pole_loss { scheduled } else { market.largest_pole_mw(area.index) };
        let alone_mw = incident_mw - frequency.damping_mw_per_hz * frequency.steady_state_limit_hz;
        let domestic_mw = pole_mw.max(area.rules.domestic_floor_mw).max(if area.rules.domestic_steady_state {
            alone_mw
        } else {
            0.0
        });
        if sums.droop + sums.support > 0.0 {
            (incident_mw / (sums.droop + sums.support)).max(domestic_mw / sums.droop.max(1e-9))
        } else {
            0.0
        }
    }

    fn share_reserve(&self, area: &Area, frequency: &Frequency, level_hz: f64, period: &mut Period) {
        let both_ways = |mw: f64| [mw, mw * f64::from(self.day.market.secure_pole_loss)];
        period.level_hz = level_hz;
        for (unit, now) in area.generators.iter().zip(&mut period.units).filter(|(_, now)| now.responding) {
            [now.reserve_mw, now.down_reserve_mw] = both_ways(unit.gain(frequency.nominal_hz) * level_hz);
        }
        for (inverter, now) in area.inverters().zip(&mut period.inverters) {
            *now = now.map(|_| both_ways(inverter.gain(frequency.nominal_hz) * level_hz.max(frequency.nadir_limit_hz)));
        }
    }
}
