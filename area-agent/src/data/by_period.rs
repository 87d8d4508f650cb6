//! What an area's data comes to in one period.

use std::borrow::Cow;

use tieline_common::Span;
use tieline_common::market::calendar::Horizon;

use super::outages::left_mw;
use super::{
    Area, Converter, DcLine, FastOffer, Generator, Line, Profiled, Rating, SpinningReserve, Store, UnitInPeriod,
    line_outages,
};

/// What holds for a converter in one period.
#[derive(Debug, Clone)]
pub struct ConverterInPeriod {
    /// Of what it takes from its first bus.
    pub span: Span,
    /// Per MWh of that.
    pub cost: f64,
    /// Each of its buses, with what that gains by one MW: of a flow forward, and of one below zero.
    pub gains: Vec<(usize, [f64; 2])>,
}

impl ConverterInPeriod {
    /// Each of its buses, with what that gains by one MW more than `flow_mw`.
    pub fn gains_at(&self, flow_mw: f64) -> Vec<(usize, f64)> {
        self.gains.iter().map(|&(bus, gains)| (bus, gains[usize::from(flow_mw < 0.0)])).collect()
    }

    /// Whether it can run both ways, at two ratios.
    pub fn has_kink(&self) -> bool {
        let differs = |[forward, back]: [f64; 2]| (forward - back).abs() > 1e-7;
        self.span.lower < 0.0 && self.span.upper > 0.0 && self.gains.iter().any(|one| differs(one.1))
    }
}

impl Area {
    fn factor(&self, profile: Option<usize>, horizon: &Horizon, period: usize) -> Option<f64> {
        profile.map(|profile| self.profiles.mean(profile, horizon.interval(period)))
    }

    /// A load's demand or a renewable's availability.
    pub fn power_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        let interval = horizon.interval(period);
        left_mw(&of.outages, interval.clone(), of.size_mw * self.profiles.mean(of.profile, interval))
    }

    /// The part of that which may not be given up. One that a planned outage cuts off may give up all.
    pub fn firm_mw(&self, of: &Profiled, horizon: &Horizon, period: usize) -> f64 {
        let factor = self.factor(of.min_profile, horizon, period).filter(|_| !self.is_cut_off(of.bus, horizon, period));
        factor.map_or(0.0, |factor| self.power_mw(of, horizon, period).min(of.size_mw * factor))
    }

    /// The share of a unit that is available; `None` if nothing limits it. One that a planned outage cuts off has none.
    fn availability(&self, unit: &Generator, horizon: &Horizon, period: usize) -> Option<f64> {
        if self.is_cut_off(unit.bus, horizon, period) {
            return Some(0.0);
        }
        // A condenser has no output to lose.
        let size_mw = unit.max_mw.max(f64::MIN_POSITIVE);
        let left = Some(left_mw(&unit.outages, horizon.interval(period), size_mw)).filter(|&mw| mw < size_mw);
        let of_outage = left.map(|mw| mw / size_mw);
        self.factor(unit.availability, horizon, period).into_iter().chain(of_outage).reduce(f64::min)
    }

    /// What its availability leaves of a unit. Output may fall as fast as this does.
    pub fn derated_mw(&self, unit: &Generator, horizon: &Horizon, period: usize) -> f64 {
        unit.max_mw * self.availability(unit, horizon, period).map_or(1.0, |factor| factor.min(1.0))
    }

    /// The most that a unit can give or hold.
    pub fn available_mw(&self, unit: &Generator, horizon: &Horizon, period: usize) -> f64 {
        self.derated_mw(unit, horizon, period).min(self.unit_in(unit, horizon, period).limit_mw)
    }

    /// The outputs between which an online unit can move.
    pub fn range_mw(&self, unit: &Generator, horizon: &Horizon, period: usize) -> Span {
        Span { lower: self.unit_in(unit, horizon, period).least_mw, upper: self.available_mw(unit, horizon, period) }
    }

    pub fn unit_in(&self, unit: &Generator, horizon: &Horizon, period: usize) -> UnitInPeriod {
        let now = unit.terms.in_period(unit, &self.profiles, horizon, period);
        // An outage overrules a set point, and a coarse period has none.
        let set_mw = now.set_mw.filter(|_| !horizon.is_coarse(period) && !self.is_out(unit, horizon, period));
        UnitInPeriod { set_mw: set_mw.map(|mw| mw.min(self.derated_mw(unit, horizon, period))), ..now }
    }

    /// Per hour at full output, in the mean of the horizon.
    pub(crate) fn full_load_cost(&self, unit: &Generator, horizon: &Horizon) -> f64 {
        let extra: f64 = (0..horizon.periods()).map(|t| self.unit_in(unit, horizon, t).extra_cost(unit.max_mw)).sum();
        unit.running_cost(unit.max_mw) + extra / horizon.periods() as f64
    }

    /// Whether a unit cannot be on, because nothing or less than its minimum is available in some period of the step.
    pub fn is_out(&self, unit: &Generator, horizon: &Horizon, period: usize) -> bool {
        let is_short = |t: usize, factor: f64| {
            factor == 0.0
                || factor * unit.max_mw < unit.terms.in_period(unit, &self.profiles, horizon, t).least_mw - 1e-6
        };
        horizon.step_of(period).any(|t| self.availability(unit, horizon, t).is_some_and(|factor| is_short(t, factor)))
    }

    pub fn inflow_mw(&self, store: &Store, horizon: &Horizon, period: usize) -> f64 {
        store.inflow_mw * self.factor(store.inflow_profile, horizon, period).unwrap_or(1.0)
    }

    /// The spinning reserve that is required.
    pub fn spinning_mw(&self, reserve: &SpinningReserve, horizon: &Horizon, period: usize) -> f64 {
        reserve.mw * self.factor(reserve.profile, horizon, period).unwrap_or(1.0)
    }

    /// The most that there is of a fast reserve, in every period of a step of commitment.
    pub fn offered_mw(&self, offer: &FastOffer, horizon: &Horizon, period: usize) -> f64 {
        let is_cut_off =
            |store: usize| horizon.step_of(period).any(|t| self.is_cut_off(self.stores[store].bus, horizon, t));
        if offer.store.is_some_and(is_cut_off) {
            return 0.0;
        }
        let factors = horizon.step_of(period).map(|t| self.factor(offer.profile, horizon, t).unwrap_or(1.0));
        offer.max_mw * factors.fold(f64::INFINITY, f64::min).max(0.0)
    }

    /// A line's limit in the intact grid, and after the loss of another.
    pub fn ratings_mw(&self, line: &Line, horizon: &Horizon, period: usize) -> [f64; 2] {
        let scaled = |Rating { mw, profile }| {
            mw * self.factor(profile.filter(|_| mw.is_finite()), horizon, period).unwrap_or(1.0)
        };
        line.ratings.map(scaled)
    }

    /// What a DC line may send, positive from its first bus to its second.
    pub fn dc_span(&self, line: &DcLine, horizon: &Horizon, period: usize) -> Span {
        let factor = self.factor(line.profile, horizon, period).unwrap_or(1.0);
        Span::new(-factor * line.reverse_mw, factor * line.forward_mw)
    }

    pub(super) fn stretch(&self, horizon: &Horizon, period: usize) -> Option<&line_outages::Stretch> {
        let time = horizon.start(period).timestamp();
        let next = self.planned_outages.partition_point(|stretch| stretch.during.end <= time);
        self.planned_outages.get(next).filter(|stretch| stretch.during.contains(&time))
    }

    /// The lines that a planned outage has out of service, ascending.
    pub fn lines_out(&self, horizon: &Horizon, period: usize) -> &[usize] {
        self.stretch(horizon, period).map_or(&[], |stretch| &stretch.lines_out)
    }

    /// Whether a planned outage leaves a bus outside the largest island.
    pub fn is_cut_off(&self, bus: usize, horizon: &Horizon, period: usize) -> bool {
        self.stretch(horizon, period).is_some_and(|stretch| stretch.cut_off.binary_search(&bus).is_ok())
    }

    pub fn store_in<'a>(&self, store: &'a Store, horizon: &Horizon, period: usize) -> Cow<'a, Store> {
        store.in_period(&self.profiles, horizon, period)
    }

    pub fn converter_in(&self, converter: &Converter, horizon: &Horizon, period: usize) -> ConverterInPeriod {
        let value = |figure| self.profiles.value(figure, horizon, period);
        let both_ways = |forward: f64| {
            let loses = converter.outputs.len() == 1 && forward > 0.0 && forward < 1.0;
            let reverse = converter.reverse_efficiency.map(value).or(loses.then_some(forward));
            [forward, reverse.map_or(forward, f64::recip)]
        };
        let outputs = converter.outputs.iter().map(|&(bus, efficiency)| (bus, both_ways(value(efficiency))));
        let most_mw = value(converter.max_mw);
        let span = Span::new(value(converter.min_mw).min(most_mw), most_mw);
        ConverterInPeriod {
            span: self.profiles.given(converter.set_mw, horizon, period).map_or(span, |mw| Span::at(span.nearest(mw))),
            cost: value(converter.energy_cost),
            gains: [(converter.from, [-1.0; 2])].into_iter().chain(outputs).collect(),
        }
    }
}
