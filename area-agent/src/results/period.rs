//! A solution's columns as what happens in each period, with each reserve at its exact share.

use std::collections::BTreeMap;

use tieline_common::border::Day;
use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_solver::{Loading, Program};

use super::congestion;
use super::spinning::{self, SpinningPeriod};
use crate::data::{Area, Generator};
use crate::model::{AreaModel, FrequencyModel, StoreColumns, UnitColumns};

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
    /// By inverter, the reserve in MW of one that responds.
    pub inverters: Vec<Option<f64>>,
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
    /// By the position in the market of each link and tie that lands in the area.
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
    /// The stiffness that the solution has and the margin that was asked of it, where there are frequency limits.
    pub stiffness: Option<(f64, f64)>,
}

impl Period {
    pub fn reserve_mw(&self) -> f64 {
        self.units.iter().map(|unit| unit.reserve_mw).chain(self.inverters.iter().flatten().copied()).sum()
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
            periods.iter_mut().enumerate().for_each(|(t, period)| self.sum_up(model, frequency, period, t));
            for (at, block) in self.day.horizon.blocks(self.day.market.reserve_block_hours).into_iter().enumerate() {
                if self.day.market.is_full() {
                    periods[block].iter_mut().for_each(|period| self.read_reserve(model, at, period));
                    continue;
                }
                let agreed_hz = model.levels.get(at).map(|&level| self.values[level]);
                let level_hz =
                    agreed_hz.unwrap_or_else(|| self.least_level_hz(&model.area, frequency, &periods[block.clone()]));
                periods[block].iter_mut().for_each(|period| share_reserve(&model.area, frequency, level_hz, period));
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
            UnitPeriod { online, responding: is_on(&columns.responding), output_mw, reserve_mw: 0.0, spinning_mw }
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
        Period {
            units: area.generators.iter().zip(&model.units).map(unit).collect(),
            stores: model.stores.iter().map(|columns| store(columns[t])).collect(),
            inverters: model.inverters.iter().map(|columns| is_on(columns).then_some(0.0)).collect(),
            shed_mw: network.shed[t].iter().copied().map(amount).collect(),
            curtailed_mw: network.curtailed[t].iter().copied().map(amount).collect(),
            dc_flows_mw: network.dc_flows[t].iter().map(|&[forward, back]| values[forward] - values[back]).collect(),
            converted_mw: network.converted[t].iter().map(|&column| values[column]).collect(),
            links_mw: area.terminals.keys().map(|&link| (link, state(link).flow_mw)).collect(),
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
        let figures = |rows: &FrequencyModel| (self.values[rows.stiffness[t]], self.values[rows.margins[t]]);
        period.stiffness = model.frequency.as_ref().map(figures);
        let largest = |least: f64| period.units.iter().map(|unit| unit.output_mw).fold(least, f64::max);
        period.incident_mw = area.rules.least_incident_mw.map_or(frequency.incident_mw, largest);
    }

    /// Under full security, what each one holds is a decision of its own.
    fn read_reserve(&self, model: &AreaModel, block: usize, period: &mut Period) {
        let held_mw = |blocks: &[Vec<(usize, f64)>]| {
            blocks[block].iter().map(|&(column, factor)| factor * self.values[column]).sum::<f64>().max(0.0)
        };
        for (columns, now) in model.units.iter().zip(&mut period.units).filter(|(_, now)| now.responding) {
            now.reserve_mw = held_mw(&columns.reserve);
        }
        for (blocks, now) in model.inverter_reserves.iter().zip(&mut period.inverters) {
            *now = now.map(|_| held_mw(blocks));
        }
    }

    /// The model only bounds a share from below, so where reserve is free it may hold more.
    fn least_level_hz(&self, area: &Area, frequency: &Frequency, block: &[Period]) -> f64 {
        let (market, sums) = (&self.day.market, block[0].aggregates);
        let incident_mw = block.iter().map(|period| period.incident_mw).fold(0.0, f64::max);
        let of_pole = |(&link, &flow_mw): (&usize, &f64)| {
            market.links[link].arrival_mw(area.index, flow_mw).abs() / f64::from(market.links[link].poles)
        };
        let scheduled = block.iter().flat_map(|period| &period.links_mw).map(of_pole).fold(0.0, f64::max);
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
}

fn share_reserve(area: &Area, frequency: &Frequency, level_hz: f64, period: &mut Period) {
    period.level_hz = level_hz;
    for (unit, now) in area.generators.iter().zip(&mut period.units).filter(|(_, now)| now.responding) {
        now.reserve_mw = unit.gain(frequency.nominal_hz) * level_hz;
    }
    for (inverter, now) in area.inverters().zip(&mut period.inverters) {
        *now = now.map(|_| inverter.gain(frequency.nominal_hz) * level_hz.max(frequency.nadir_limit_hz));
    }
}
