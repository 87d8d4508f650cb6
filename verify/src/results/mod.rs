//! Stored results, read back against their case.

mod border;
mod costs;
mod layout;
mod members;
mod reader;
mod sparse;

use std::collections::BTreeMap;
use std::path::Path;

use tieline_area_agent::data::{Area, Generator, Start, State, UnitInPeriod};
use tieline_area_agent::results::{NEIGHBOURS_FILE, OperatingPoint};
use tieline_common::dynamics::response::Response;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{LinkState, Market, Overrides, Security, link_table};
use tieline_input::{Fault, Faults, Findings};
use tieline_results::Summary;

pub(crate) use self::costs::unit_costs;
use self::layout::Layout;
pub(crate) use self::members::Part;
use self::reader::Reader;
use crate::Case;

/// Values by period of the run, then by object.
pub(crate) type Grid<T> = Vec<Vec<T>>;

#[derive(Debug, Clone, Copy, Default)]
pub struct UnitRow {
    pub online: bool,
    pub responding: bool,
    pub output_mw: f64,
    pub reserve_mw: f64,
    pub down_reserve_mw: f64,
    pub spinning_mw: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct StoreRow {
    pub charge_mw: f64,
    pub discharge_mw: f64,
    pub spill_mw: f64,
    pub level_mwh: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct InverterRow {
    pub responding: bool,
    pub reserve_mw: f64,
    pub down_reserve_mw: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct LinkRow {
    pub state: LinkState,
    /// Towards the `from` end and the `to` end.
    pub headroom_mw: [f64; 2],
    /// At those ends, where they are stated.
    pub prices: [Option<f64>; 2],
}

/// Its grids end where the area was decoupled, and are empty if its data is not at hand.
#[derive(Debug, Default)]
pub struct AreaResults {
    /// The id of each day's schedule.
    pub schedules: Vec<String>,
    /// Its own copy of its links' schedules, by link and period.
    pub links: BTreeMap<(usize, usize), LinkRow>,
    pub initial: State,
    pub last: State,
    pub units: Grid<UnitRow>,
    pub stores: Grid<StoreRow>,
    /// Those of the stores, then those of the renewables.
    pub inverters: Grid<InverterRow>,
    pub shed_mw: Grid<f64>,
    pub curtailed_mw: Grid<f64>,
    pub flows_mw: Grid<f64>,
    /// Empty without DC lines.
    pub dc_flows_mw: Grid<f64>,
    /// Empty without converters.
    pub converted_mw: Grid<f64>,
    /// By period and line, where there is one.
    pub overloads_mw: BTreeMap<(usize, usize), f64>,
    /// By period and named reserve.
    pub shortfalls_mw: BTreeMap<(usize, usize), f64>,
    /// By period, named reserve and unit.
    pub holdings_mw: BTreeMap<(usize, usize, usize), f64>,
    /// By period and offer.
    pub fast_mw: BTreeMap<(usize, usize), f64>,
    pub prices: Grid<f64>,
    /// RoCoF, nadir and steady state as they are reported; nothing for an area without limits.
    pub frequency: Grid<[f64; 3]>,
    /// The prices of inertia and of droop, in the same shape.
    pub frequency_prices: Grid<[f64; 2]>,
}

/// A run's files, complete and with every name known to the case.
#[derive(Debug)]
pub struct Results {
    pub summary: Summary,
    pub case: Case,
    layout: Layout,
    /// With the run's overrides, and [monitored](Market::monitored) by the first member of each synchronous area.
    pub market: Market,
    pub days: Vec<Horizon>,
    /// Each period of the run as its day and its period in that day.
    pub periods: Vec<(usize, usize)>,
    pub links: Grid<LinkRow>,
    pub areas: Vec<AreaResults>,
    /// By area and period, what is known of an area whose data is not at hand.
    pub(crate) neighbours: BTreeMap<(usize, usize), Response>,
    /// By area and period; empty for an area without limits, or whose data is not at hand.
    pub(crate) points: Grid<OperatingPoint>,
    /// Whether its user holds the schedule to full security, whatever it was cleared under.
    pub(crate) is_held_to_full: bool,
}

/// Whether an area's files in `folder` are for these days.
fn covers(folder: &Path, days: &[Horizon]) -> bool {
    State::time_in(&folder.join(State::FINAL_FILE)) == days.last().map(|day| day.span().end)
}

impl Results {
    /// Reads the case as well, or the one `area` of it, with the changes that the run was given.
    pub fn read(case: &Path, area: Option<&str>, folder: &Path) -> Result<Self, Faults> {
        let path = folder.join(layout::SUMMARY_FILE);
        let of_summary = |summary: Summary| {
            // Version 0.1 took every case as it was written.
            let is_lenient = summary.version.starts_with("0.1.");
            summary.settings.set.into_iter().chain(is_lenient.then(|| "areas.*.as_written=true".into())).collect()
        };
        let written: Vec<String> = Summary::read(&path).map(of_summary).unwrap_or_default();
        let changes = written.iter().map(|change| change.parse().map_err(|cause: String| Fault::in_file(&path, cause)));
        Self::of(&Case::read_area(case, area, Start::Stored, &changes.collect::<Result<Vec<_>, _>>()?)?, folder)
    }

    pub fn of(case: &Case, folder: &Path) -> Result<Self, Faults> {
        let layout = Layout::of(case, folder);
        let path = layout.root().join(layout::SUMMARY_FILE);
        let summary = Summary::read(&path)?;
        let settings = &summary.settings;
        let mut market = case
            .market
            .with(Overrides {
                scheme: settings.scheme,
                security: Some(settings.security),
                converter_headroom: Some(settings.converter_headroom),
                reserve_block_hours: Some(settings.reserve_block_hours),
            })
            .monitored(&[]);
        // The run's own rules count, also where its level of security now means others.
        market.secure_pole_loss |= settings.secure_pole_loss;
        market.converter_headroom = settings.converter_headroom;
        let days = summary
            .days
            .iter()
            .map(|day| Horizon::new(&market, day.day).map_err(|error| Fault::in_file(&path, error.to_string())));
        let days = days.collect::<Result<Vec<_>, _>>()?;
        if days.windows(2).any(|pair| pair[0].span().end != pair[1].span().start) {
            return Err(Fault::in_file(&path, "days must list one or more consecutive days").into());
        }
        days.iter().try_for_each(|day| case.known_areas().try_for_each(|area| area.profiles.require_cover(day)))?;
        let periods: Vec<(usize, usize)> =
            days.iter().enumerate().flat_map(|(at, day)| (0..day.periods()).map(move |t| (at, t))).collect();

        let (links, areas, neighbours) = Findings::collect(|findings| {
            let reader = Reader::new(&days, &market.timezone, findings);
            let links = match (&layout, case.only) {
                (Layout::Revision(folder), Some(area)) => reader.links_seen(folder, &market, area, periods.len()),
                _ => reader.links(&layout.root().join(link_table::FILE), &market),
            };
            let read = |area: &std::sync::Arc<Area>| {
                let taken = summary.days.partition_point(|day| !day.decoupled.contains_key(&area.name));
                // A member that is lost stays connected, so its fallback counts if it has been put among the results.
                let own = layout.area(&area.name);
                let is_lost = taken < days.len() && market.membership(area.index).is_some() && case.only.is_none();
                let folders = [own.clone(), own.join("fallback").join(days[0].day().to_string())];
                let fallback = folders.into_iter().find(|folder| is_lost && covers(folder, &days));
                let days = &days[..if fallback.is_some() { days.len() } else { taken }];
                if days.is_empty() || !case.knows(area.index) {
                    return Some(AreaResults::default());
                }
                Reader::new(days, &market.timezone, findings).area(
                    &fallback.unwrap_or(own),
                    &market,
                    area,
                    days,
                    settings.continued,
                )
            };
            let areas: Vec<_> = case.areas.iter().map(read).collect();
            let areas: Vec<AreaResults> = areas.into_iter().collect::<Option<_>>()?;
            let told_to = |area: usize| reader.neighbours(&layout.area(&market.areas[area]), &market);
            let neighbours = match case.only {
                Some(area) => told_to(area),
                // A lost member whose files are not at hand counts with what the others were told of it.
                None => {
                    let is_missing = |area: usize, period: usize| areas[area].units.len() <= period;
                    let members = market.synchronous_areas.iter().map(|whole| whole.areas().collect::<Vec<_>>());
                    let incomplete = members.filter(|all| all.iter().any(|&one| is_missing(one, periods.len() - 1)));
                    let told = incomplete.flatten().filter(|&member| !is_missing(member, 0)).flat_map(told_to);
                    told.filter(|&((area, period), _)| is_missing(area, period)).collect()
                }
            };
            Some((links?, areas, neighbours))
        })?;
        let mut results = Self {
            summary,
            case: case.clone(),
            layout,
            market,
            days,
            periods,
            links,
            areas,
            neighbours,
            points: Vec::new(),
            is_held_to_full: false,
        };
        results.points = (0..results.areas.len()).map(|area| results.operating_points(area)).collect();
        case.only.map_or(Ok(()), |area| results.require_enough_for(area))?;
        Ok(results)
    }

    /// Judges and simulates the schedule at this level at least.
    pub fn held_to(self, level: Option<Security>) -> Self {
        Self { is_held_to_full: level == Some(Security::Full), ..self }
    }

    pub(crate) fn is_judged_full(&self) -> bool {
        self.is_held_to_full || self.market.is_full()
    }

    /// The level of security whose events and governors count.
    pub(crate) fn judged_at(&self) -> Security {
        if self.is_judged_full() { Security::Full } else { Security::Paper }
    }

    pub(crate) fn fast_mw(&self, area: usize, offer: usize, period: usize) -> f64 {
        self.areas[area].fast_mw.get(&(period, offer)).copied().unwrap_or(0.0)
    }

    /// What `area` pays for the emergency power that a link holds for its frequency. Of several members, the monitor pays.
    pub(crate) fn emergency_cost_per_h(&self, link: usize, area: usize, period: usize) -> f64 {
        let (end, pays) = (self.market.monitor(area), self.acting_monitor(area, period) == area);
        let (spec, state) = (&self.market.links[link], self.links[period][link].state);
        spec.emergency.map_or(0.0, |power| power.price)
            * state.emergency_mw[usize::from(spec.to == end)]
            * f64::from(pays)
    }

    /// An area is checked alone only if it took part, and with the response of each neighbour that shares reserve with it.
    fn require_enough_for(&self, area: usize) -> Result<(), Fault> {
        let name = &self.market.areas[area];
        if self.periods_of(area).is_empty() {
            let cause =
                format!("area {name:?} took no part in this run; its own --out holds what it has cleared by itself");
            return Err(Fault::in_file(&self.layout.root().join(layout::SUMMARY_FILE), cause));
        }
        for (period, (at, link)) in
            self.periods_of(area).flat_map(|period| self.market.poles_at(area).map(move |link| (period, link)))
        {
            let (state, other) = (self.links[period][at].state, link.from + link.to - self.market.monitor(area));
            if state.shares_reserve() && self.parts(other, period).is_empty() {
                let (other, time) = (&self.market.areas[other], self.label(period));
                let cause = format!(
                    "has no row for area {other:?} at {time}, which shares reserve then; results of the first release need the whole case"
                );
                return Err(Fault::in_file(&self.layout.area(name).join(NEIGHBOURS_FILE), cause));
            }
        }
        Ok(())
    }

    /// The folder with the summary.
    pub(crate) fn root(&self) -> &Path {
        self.layout.root()
    }

    /// Where a settlement is kept. That of one area stays among its own files.
    pub fn settlement_folder(&self) -> std::path::PathBuf {
        self.case.only.map_or(self.layout.root().into(), |area| self.layout.area(&self.market.areas[area]))
    }

    /// Whether the period's day was cleared with a look-ahead.
    pub(crate) fn looks_ahead(&self, period: usize) -> bool {
        let stated = self.summary.days[self.periods[period].0].look_ahead_hours;
        stated.unwrap_or(self.summary.settings.look_ahead_hours.into()) > 0.0
    }

    /// Whether the rule on a store's last level holds at the end of the period's day. Version 0.1, which does not state a
    /// day's look-ahead, put that off for every store.
    pub(crate) fn must_end_within_day(&self, store: &tieline_area_agent::data::Store, period: usize) -> bool {
        let is_stated = self.summary.days[self.periods[period].0].look_ahead_hours.is_some();
        !self.looks_ahead(period) || (is_stated && store.final_mwh.is_none())
    }

    pub(crate) fn takes_part(&self, area: usize, period: usize) -> bool {
        !self.summary.days[self.periods[period].0].decoupled.contains_key(&self.market.areas[area])
    }

    /// Whether the area's results for a period are at hand, and are part of the run.
    pub(crate) fn has_cleared(&self, area: usize, period: usize) -> bool {
        self.periods_of(area).contains(&period) && self.takes_part(area, period)
    }

    /// The links with an end whose data is at hand.
    pub(crate) fn known_links(&self) -> impl Iterator<Item = (usize, &tieline_common::market::Link)> {
        self.market.links.iter().enumerate().filter(|(_, link)| link.lands_in.iter().any(|&end| self.case.knows(end)))
    }

    /// The price at one end of a link.
    pub(crate) fn terminal_price(&self, link: usize, end: usize, period: usize) -> Option<f64> {
        let own = self.areas[end].prices.get(period).map(|prices| prices[self.case.areas[end].terminals[&link]]);
        own.or(self.links[period][link].prices[usize::from(self.market.links[link].lands_in[1] == end)])
    }

    /// The periods for which the area's results are at hand.
    pub fn periods_of(&self, area: usize) -> std::ops::Range<usize> {
        0..self.areas[area].units.len()
    }

    pub(crate) fn label(&self, period: usize) -> String {
        let (day, t) = self.periods[period];
        self.days[day].label(t)
    }

    /// The length of a period.
    pub fn hours(&self) -> f64 {
        self.days[0].hours()
    }

    /// A load's demand or a renewable's availability.
    pub fn power_mw(&self, area: &Area, of: &tieline_area_agent::data::Profiled, period: usize) -> f64 {
        let (day, t) = self.periods[period];
        area.power_mw(of, &self.days[day], t)
    }

    /// The period's horizon, and its place in that.
    pub fn when(&self, period: usize) -> (&Horizon, usize) {
        let (day, t) = self.periods[period];
        (&self.days[day], t)
    }

    /// The blocks of `hours` in which the area took part.
    pub(crate) fn blocks(&self, area: usize, hours: u32) -> Vec<std::ops::Range<usize>> {
        let firsts = self.periods_of(area).filter(|&period| self.periods[period].1 == 0);
        let of_day = |first: usize| {
            self.when(first).0.blocks(hours).into_iter().map(move |block| first + block.start..first + block.end)
        };
        firsts.flat_map(of_day).collect()
    }

    pub(crate) fn available_mw(&self, area: usize, unit: &Generator, period: usize) -> f64 {
        let (horizon, t) = self.when(period);
        self.case.areas[area].available_mw(unit, horizon, t)
    }

    pub(crate) fn unit_in(&self, area: usize, unit: &Generator, period: usize) -> UnitInPeriod {
        let (horizon, t) = self.when(period);
        self.case.areas[area].unit_in(unit, horizon, t)
    }

    pub(crate) fn derated_mw(&self, area: usize, unit: &Generator, period: usize) -> f64 {
        let (horizon, t) = self.when(period);
        self.case.areas[area].derated_mw(unit, horizon, t)
    }

    /// The flows that a link's capacity allows.
    pub(crate) fn span(&self, link: usize, period: usize) -> tieline_common::Span {
        let (horizon, t) = self.when(period);
        self.market.links[link].span(horizon.interval(t))
    }

    /// Whether `period` is in the same block of `hours` as the one before it.
    pub(crate) fn continues_block(&self, period: usize, hours: u32) -> bool {
        let (day, t) = self.periods[period];
        self.days[day].blocks(hours).iter().all(|block| block.start != t)
    }
}
