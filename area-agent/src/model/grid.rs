//! An area's AC grid through a horizon: its flows, and the limits that they come near.
//!
//! Each topology that the planned outages leave is factorised once. The loss of lines that would cut
//! buses off leaves no flows to check, and is an [event](super::trips) for the frequency instead.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use tieline_common::border::Day;
use tieline_common::market::Market;
use tieline_grid::{ContingencyAnalysis, PowerFlow};
use tieline_solver::{Grid, LineLimit, Loading, Sensitivity};

use super::common_grid::CommonOutages;
use super::power_shifts::{Place, PowerShifts};
use crate::data::Area;

/// A factor below this is rounding, and HiGHS would drop it.
pub(super) const NEGLIGIBLE: f64 = 1e-10;
/// How many factors are kept for later rows: 200 MB.
const MOST_KEPT: usize = 25_000_000;

#[derive(Debug)]
pub(crate) struct AreaGrid {
    area: usize,
    topologies: Vec<Topology>,
    /// By period.
    topology_of: Vec<usize>,
    /// By period and line, in the intact grid and after an outage.
    ratings_mw: Vec<Vec<[f64; 2]>>,
    /// By line, per MW for one period.
    overload_costs: Vec<Option<f64>>,
    is_limited: bool,
    /// Each with the lines that it takes.
    contingencies: Vec<Vec<usize>>,
    /// In their place, where the outages are those of a synchronous area.
    pub(super) common: Option<CommonOutages>,
    /// Those that are numbered after them.
    pub(super) shifts: Option<PowerShifts>,
    nodes: usize,
    known: Mutex<HashMap<FlowKey, Flow>>,
}

/// A topology, a line and a contingency, and where they matter the common grid's topology and the direction.
type FlowKey = (usize, usize, Option<usize>, Option<(usize, bool)>);

#[derive(Debug)]
struct Topology {
    analysis: ContingencyAnalysis,
    /// By line, what the phase shifters drive round the loops.
    circulating_mw: Vec<f64>,
}

/// A flow as a function of the injections.
#[derive(Debug, Clone)]
struct Flow {
    idle_mw: f64,
    factors: Arc<[f64]>,
}

impl AreaGrid {
    /// The area has lines.
    pub(super) fn new(area: &Area, day: &Day) -> Self {
        let (horizon, own) = (&day.horizon, area.contingencies.iter().filter(|_| !area.has_common_grid));
        let contingencies: Vec<Vec<usize>> = own.map(|one| one.lines.clone()).collect();
        let watched = || (0..area.lines.len()).filter(|&line| area.lines[line].ratings[1].mw.is_finite());
        let (mut topologies, mut positions) = (Vec::new(), HashMap::new());
        let topology_of = (0..horizon.periods()).map(|t| {
            *positions.entry(area.lines_out(horizon, t)).or_insert_with_key(|lines_out| {
                let power_flow =
                    area.network().power_flow(lines_out).expect("the reader has factorised every topology");
                let circulating_mw = power_flow.flows(&vec![0.0; area.nodes()]);
                topologies.push(Topology {
                    analysis: ContingencyAnalysis::new(power_flow, &contingencies, watched()),
                    circulating_mw,
                });
                topologies.len() - 1
            })
        });
        let ratings = |t: usize| area.lines.iter().map(|line| area.ratings_mw(line, horizon, t)).collect();
        let topology_of = topology_of.collect();
        Self {
            area: area.index,
            topology_of,
            shifts: PowerShifts::new(&day.market, area, topologies.len()),
            topologies,
            ratings_mw: (0..horizon.periods()).map(ratings).collect(),
            overload_costs: area.lines.iter().map(|line| Some(line.overload_cost? * horizon.hours())).collect(),
            is_limited: area.lines.iter().flat_map(|line| line.ratings).any(|rating| rating.mw.is_finite()),
            contingencies,
            common: CommonOutages::new(day, area),
            nodes: area.nodes(),
            known: Mutex::default(),
        }
    }

    pub fn power_flow(&self, period: usize) -> &PowerFlow {
        self.topologies[self.topology_of[period]].analysis.power_flow()
    }

    /// By bus. The largest is the first.
    pub fn islands(&self, period: usize) -> &[usize] {
        self.power_flow(period).graph().islands()
    }

    /// That of a limit's contingency.
    pub fn outage_name(&self, market: &Market, area: &Area, contingency: usize) -> String {
        let of_lines = area.contingencies.get(contingency).map(|one| one.name.clone());
        let shift = || self.shifts.as_ref()?.name(market, area, contingency - self.contingencies.len());
        of_lines.or_else(shift).unwrap_or_default()
    }

    fn place(&self, period: usize, line: usize) -> Place<'_> {
        Place { topology: self.topology_of[period], power_flow: self.power_flow(period), line }
    }

    /// The limits after the loss of a DC line, and while reserve is delivered.
    fn screen_shifts(&self, period: usize, injections: &[f64], flows_mw: &[f64], spare: f64) -> Vec<Loading> {
        let Some(shifts) = &self.shifts else { return Vec::new() };
        let lines = flows_mw.iter().zip(&self.ratings_mw[period]).enumerate();
        let rated = lines.filter(|(_, (_, ratings_mw))| ratings_mw[1].is_finite());
        let rated =
            rated.map(|(line, (&mw, ratings_mw))| (self.place(period, line), mw, (1.0 - spare) * ratings_mw[1]));
        let loading = |(line, shift, mw)| self.loading(period, line, Some(self.contingencies.len() + shift), mw);
        shifts.overflows(&injections[self.nodes..], rated).into_iter().map(loading).collect()
    }

    fn loading(&self, period: usize, line: usize, contingency: Option<usize>, flow_mw: f64) -> Loading {
        Loading {
            limit: LineLimit { area: self.area, period, line, contingency, forward: flow_mw >= 0.0 },
            flow_mw: flow_mw.abs(),
            rating_mw: self.ratings_mw[period][line][usize::from(contingency.is_some())],
            overload_cost: self.overload_costs[line],
        }
    }

    /// A line's flow when nothing is injected, and its factors by node.
    pub(super) fn intact_flow(&self, period: usize, line: usize) -> (f64, Vec<f64>) {
        let circulating_mw = self.topologies[self.topology_of[period]].circulating_mw[line];
        (circulating_mw, self.power_flow(period).shift_factors(&[(line, 1.0)]))
    }

    /// The limits after the outages of the common grid.
    fn screen_common(&self, period: usize, injections: &[f64], flows_mw: &[f64], spare: f64) -> Vec<Loading> {
        let Some(common) = &self.common else { return Vec::new() };
        let allowed_mw = |line: usize| (1.0 - spare) * self.ratings_mw[period][line][1];
        let found = common.overflows(period, flows_mw, &injections[self.nodes..], allowed_mw).into_iter();
        let mut all: Vec<Loading> =
            found.map(|one| self.loading(period, one.branch, Some(one.contingency), one.flow_mw)).collect();
        for (&at, line) in common.compound.iter().flat_map(|at| (0..flows_mw.len()).map(move |line| (at, line))) {
            let limit = |forward| LineLimit { area: self.area, period, line, contingency: Some(at), forward };
            let both =
                [true, false].into_iter().filter_map(|forward| Some(self.sensitivity(limit(forward))?.at(injections)));
            all.extend(both.filter(|loading| loading.flow_mw > allowed_mw(line)));
        }
        all
    }

    fn flow(&self, LineLimit { period, line, contingency, forward, .. }: LineLimit) -> Option<Flow> {
        let (topology, common) = (self.topology_of[period], self.common.as_ref().zip(contingency));
        let shift = self.shifts.as_ref().zip(contingency.and_then(|at| at.checked_sub(self.contingencies.len())));
        let of_common = common.map(|(common, _)| (common.topology_of[period], forward));
        let key = (topology, line, contingency, of_common.or(shift.map(|_| (0, forward))));
        if let Some(flow) = self.known.lock().get(&key) {
            return Some(flow.clone());
        }
        let Topology { analysis, circulating_mw } = &self.topologies[topology];
        let (weights, beyond) = match (common, shift, contingency) {
            (Some((common, contingency)), ..) => common.after(period, line, contingency, forward)?,
            (_, Some((shifts, at)), _) => (vec![(line, 1.0)], shifts.weights(self.place(period, line), at, forward)?),
            (.., Some(contingency)) => (analysis.after(line, contingency)?, Vec::new()),
            (.., None) => (vec![(line, 1.0)], Vec::new()),
        };
        let (factors, islands) =
            (analysis.power_flow().shift_factors(&weights), analysis.power_flow().graph().islands());
        let factors = centred(factors, islands, islands[analysis.power_flow().branches()[line].ends[0]]);
        let flow = Flow {
            idle_mw: weights.iter().map(|&(line, weight)| weight * circulating_mw[line]).sum(),
            factors: factors.chain(beyond).map(|factor| if factor.abs() < NEGLIGIBLE { 0.0 } else { factor }).collect(),
        };
        let mut known = self.known.lock();
        if known.len() * islands.len() > MOST_KEPT {
            known.clear();
        }
        known.insert(key, flow.clone());
        Some(flow)
    }
}

/// An island's injections sum to zero, so its factors may all be shifted. Their median leaves the most at zero.
fn centred(factors: Vec<f64>, islands: &[usize], island: usize) -> impl Iterator<Item = f64> {
    let mut within: Vec<f64> = factors.iter().zip(islands).filter(|(_, of)| **of == island).map(|one| *one.0).collect();
    let middle = within.len() / 2;
    let median = *within.select_nth_unstable_by(middle, f64::total_cmp).1;
    factors.into_iter().zip(islands).map(move |(factor, &of)| if of == island { factor - median } else { factor })
}

impl Grid for AreaGrid {
    fn screen(&self, first: usize, injections: &[Vec<f64>], spare: f64) -> Vec<Loading> {
        let mut worst = BTreeMap::<(usize, usize), Loading>::new();
        let mut note = |loading: Loading| {
            let known = worst.entry((loading.limit.period, loading.limit.line)).or_insert(loading);
            if loading.excess_mw() > known.excess_mw() {
                *known = loading;
            }
        };
        for (at, Topology { analysis, .. }) in self.topologies.iter().enumerate().filter(|_| self.is_limited) {
            let periods: Vec<usize> =
                (first..first + injections.len()).filter(|&t| self.topology_of[t] == at).collect();
            let flows: Vec<Vec<f64>> =
                periods.iter().map(|&t| analysis.power_flow().flows(&injections[t - first][..self.nodes])).collect();
            let allowed_mw =
                |period: usize, line: usize, rating: usize| (1.0 - spare) * self.ratings_mw[period][line][rating];
            for (&period, flows) in periods.iter().zip(&flows) {
                let near = flows.iter().enumerate().filter(|&(line, mw)| mw.abs() > allowed_mw(period, line, 0));
                near.for_each(|(line, &flow_mw)| note(self.loading(period, line, None, flow_mw)));
                self.screen_common(period, &injections[period - first], flows, spare).into_iter().for_each(&mut note);
                self.screen_shifts(period, &injections[period - first], flows, spare).into_iter().for_each(&mut note);
            }
            for found in analysis.overflows(&flows, |state, line| allowed_mw(periods[state], line, 1)) {
                note(self.loading(periods[found.state], found.branch, Some(found.contingency), found.flow_mw));
            }
        }
        worst.into_values().collect()
    }

    fn sensitivity(&self, limit: LineLimit) -> Option<Sensitivity> {
        let LineLimit { period, line, contingency, forward, .. } = limit;
        let rating_mw = self.ratings_mw.get(period)?.get(line)?[usize::from(contingency.is_some())];
        let Flow { idle_mw, factors } = rating_mw.is_finite().then(|| self.flow(limit))??;
        let flow_mw = if forward { idle_mw } else { -idle_mw };
        Some(Sensitivity {
            idle: Loading { limit, flow_mw, rating_mw, overload_cost: self.overload_costs[line] },
            factors,
        })
    }

    fn digest(&self) -> u64 {
        let branches = (0..self.topology_of.len()).flat_map(|t| self.power_flow(t).branches());
        let branches = branches.flat_map(|one| [one.ends[0] as f64, one.ends[1] as f64, one.susceptance, one.shift_mw]);
        let outages = self.contingencies.iter().flat_map(|lost| lost.iter().map(|&line| line as f64).chain([-1.0]));
        let costs = self.overload_costs.iter().map(|cost| cost.unwrap_or(-1.0));
        let numbers = branches.chain(outages).chain(costs).chain(self.ratings_mw.iter().flatten().flatten().copied());
        tieline_common::digest::number(&numbers.flat_map(f64::to_le_bytes).collect::<Vec<u8>>())
    }
}
