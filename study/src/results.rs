//! Stored results, read back against their case.

use std::collections::HashMap;
use std::path::Path;

use jiff::Timestamp;
use tieline_area_agent::data::{Area, State};
use tieline_area_agent::results::{SCHEDULE_FILE, area_folder};
use tieline_common::calendar::Horizon;
use tieline_common::frequency::Aggregates;
use tieline_common::input::{Columns, Fault, Faults, Findings, Range, Row, Table, unknown};
use tieline_common::market::{Market, Overrides};
use tieline_common::simulator::LinkState;
use tieline_coordinator::Summary;

use crate::Case;

/// Values by period of the run, then by object.
pub(crate) type Grid<T> = Vec<Vec<T>>;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct UnitRow {
    pub online: bool,
    pub responding: bool,
    pub output_mw: f64,
    pub reserve_mw: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct LinkRow {
    pub state: LinkState,
    /// Towards the `from` end and the `to` end.
    pub headroom_mw: [f64; 2],
}

/// Its grids end where the area was decoupled.
#[derive(Debug, Default)]
pub(crate) struct AreaResults {
    /// The id of each day's schedule.
    pub schedules: Vec<String>,
    pub initial: State,
    pub last: State,
    pub units: Grid<UnitRow>,
    pub shed_mw: Grid<f64>,
    pub curtailed_mw: Grid<f64>,
    pub flows_mw: Grid<f64>,
    pub prices: Grid<f64>,
    /// RoCoF, nadir and steady state as they are reported; nothing for an area without limits.
    pub frequency: Grid<[f64; 3]>,
}

/// A run's files, complete and with every name known to the case.
#[derive(Debug)]
pub struct Results {
    pub summary: Summary,
    pub(crate) case: Case,
    /// With the run's overrides.
    pub(crate) market: Market,
    pub(crate) days: Vec<Horizon>,
    /// Each period of the run as its day and its period in that day.
    pub(crate) periods: Vec<(usize, usize)>,
    pub(crate) links: Grid<LinkRow>,
    pub(crate) areas: Vec<AreaResults>,
}

struct Reader<'a> {
    positions: HashMap<Timestamp, usize>,
    labels: Vec<String>,
    findings: &'a Findings,
}

impl Results {
    pub fn read(case: &Case, folder: &Path) -> Result<Self, Faults> {
        let path = folder.join("summary.json");
        let summary = Summary::read(&path)?;
        let settings = &summary.settings;
        let market = case.market.with(Overrides {
            scheme: settings.scheme,
            converter_headroom: Some(settings.converter_headroom),
            reserve_block_hours: Some(settings.reserve_block_hours),
        });
        let days = summary
            .days
            .iter()
            .map(|day| Horizon::new(&market, day.day, 0).map_err(|error| Fault::in_file(&path, error.to_string())));
        let days = days.collect::<Result<Vec<_>, _>>()?;
        days.iter().try_for_each(|day| case.areas.iter().try_for_each(|area| area.profiles.require_cover(day)))?;
        let periods: Vec<(usize, usize)> =
            days.iter().enumerate().flat_map(|(at, day)| (0..day.periods()).map(move |t| (at, t))).collect();

        let (links, areas) = Findings::collect(|findings| {
            let links = Reader::new(&days, findings).links(&folder.join("links.csv"), &market);
            let read = |area: &std::sync::Arc<Area>| {
                let days = &days[..summary.days.partition_point(|day| !day.decoupled.contains_key(&area.name))];
                if days.is_empty() {
                    return Some(AreaResults::default());
                }
                Reader::new(days, findings).area(&area_folder(folder, &area.name), area, days, settings.continued)
            };
            let areas: Vec<_> = case.areas.iter().map(read).collect();
            Some((links?, areas.into_iter().collect::<Option<_>>()?))
        })?;
        Ok(Self { summary, case: case.clone(), market, days, periods, links, areas })
    }

    /// The periods in which the area took part.
    pub(crate) fn periods_of(&self, area: usize) -> std::ops::Range<usize> {
        0..self.areas[area].units.len()
    }

    pub(crate) fn label(&self, period: usize) -> String {
        let (day, t) = self.periods[period];
        self.days[day].label(t)
    }

    /// The length of a period.
    pub(crate) fn hours(&self) -> f64 {
        self.days[0].hours()
    }

    /// A load's demand or a renewable's availability.
    pub(crate) fn power_mw(&self, area: &Area, of: &tieline_area_agent::data::Profiled, period: usize) -> f64 {
        let (day, t) = self.periods[period];
        area.power_mw(of, &self.days[day], t)
    }

    /// Whether `period` is in the same block of `hours` as the one before it.
    pub(crate) fn continues_block(&self, period: usize, hours: u32) -> bool {
        let (day, t) = self.periods[period];
        self.days[day].blocks(hours).iter().all(|block| block.start != t)
    }

    /// Summed from the units' and links' rows; zero for an area without limits.
    pub(crate) fn aggregates(&self, area: usize, period: usize) -> Aggregates {
        let mut sums = Aggregates::default();
        let Some(frequency) = self.frequency_in(area, period) else { return sums };
        for (unit, row) in
            self.case.areas[area].generators.iter().zip(&self.areas[area].units[period]).filter(|(_, row)| row.online)
        {
            let gain = if row.responding { unit.gain(frequency.nominal_hz) } else { 0.0 };
            sums.inertia += unit.inertia(frequency.nominal_hz);
            sums.droop += gain;
            sums.fast_droop += gain * unit.turbine_fraction;
        }
        for (at, link) in self.market.links_at(area) {
            let state = self.links[period][at].state;
            if if link.from == area { state.supports_from } else { state.supports_to } {
                sums.support += link.gain(frequency.nominal_hz);
            }
        }
        sums
    }
}

impl<'a> Reader<'a> {
    fn new(days: &[Horizon], findings: &'a Findings) -> Self {
        let periods = || days.iter().flat_map(|day| (0..day.periods()).map(move |t| (day, t)));
        Self {
            positions: periods().enumerate().map(|(at, (day, t))| (day.interval(t).start, at)).collect(),
            labels: periods().map(|(day, t)| day.label(t)).collect(),
            findings,
        }
    }

    /// Reads a table with one row for each period and name. Without a `key` it has one row per period.
    fn grid<T: Clone>(
        &self,
        path: &Path,
        key: Option<&str>,
        names: &[&str],
        columns: &[&str],
        cell: impl Fn(&Row) -> T,
    ) -> Option<Grid<T>> {
        let required: Vec<&str> = ["time"].into_iter().chain(key).chain(columns.iter().copied()).collect();
        let table = Table::read(path, Columns { required: &required, optional: &[], open: true }, self.findings)?;
        let places: HashMap<&str, usize> = names.iter().enumerate().map(|(at, &name)| (name, at)).collect();
        let mut grid = vec![vec![None; names.len()]; self.labels.len()];
        for row in table.rows() {
            let name = key.map_or("", |key| row.text(key));
            match (row.text("time").parse().ok().and_then(|time| self.positions.get(&time)), places.get(name)) {
                (None, _) => {
                    row.fault("time", format!("{:?} is not a period of the days in summary.json", row.text("time")))
                }
                (_, None) => {
                    row.fault(key.unwrap_or("time"), unknown(key.unwrap_or("row"), name, names.iter().copied()))
                }
                (Some(&period), Some(&at)) if grid[period][at].is_some() => {
                    row.fault("time", "a second row for the same period and name")
                }
                (Some(&period), Some(&at)) => grid[period][at] = Some(cell(&row)),
            }
        }
        let mut missing = grid.iter().zip(&self.labels).flat_map(|(cells, time)| {
            cells.iter().zip(names).filter(|(cell, _)| cell.is_none()).map(move |(_, name)| (time, name))
        });
        if let Some((time, name)) = missing.next() {
            let object = key.map_or(String::new(), |key| format!("{key} {name:?} at "));
            self.findings.add(Fault::in_file(
                path,
                format!("lacks {} of its rows, the first for {object}{time}", missing.count() + 1),
            ));
        }
        grid.into_iter().map(|cells| cells.into_iter().collect()).collect()
    }

    fn links(&self, path: &Path, market: &Market) -> Option<Grid<LinkRow>> {
        let names: Vec<&str> = market.links.iter().map(|link| link.name.as_str()).collect();
        let columns = ["flow_mw", "direction", "supports_from", "supports_to", "headroom_from_mw", "headroom_to_mw"];
        self.grid(path, Some("link"), &names, &columns, |row| {
            let direction = row.number("direction", Range::Any);
            if direction.is_finite() && ![-1.0, 0.0, 1.0].contains(&direction) {
                row.fault("direction", format!("must be 1, -1 or 0, but is {direction}"));
            }
            let state = LinkState {
                flow_mw: row.number("flow_mw", Range::Any),
                direction: direction as i8,
                supports_from: row.flag("supports_from"),
                supports_to: row.flag("supports_to"),
            };
            LinkRow {
                state,
                headroom_mw: ["headroom_from_mw", "headroom_to_mw"].map(|column| row.number(column, Range::Any)),
            }
        })
    }

    fn area(&self, folder: &Path, area: &Area, days: &[Horizon], continued: bool) -> Option<AreaResults> {
        let figures = |file: &str, key: &str, names: Vec<&String>, column: &str| {
            let names: Vec<&str> = names.into_iter().map(String::as_str).collect();
            self.grid(&folder.join(file), Some(key), &names, &[column], |row| row.number(column, Range::Any))
        };
        let names: Vec<&str> = area.generators.iter().map(|unit| unit.name.as_str()).collect();
        let units = self.grid(
            &folder.join("generators.csv"),
            Some("generator"),
            &names,
            &["online", "responding", "output_mw", "reserve_mw"],
            |row| UnitRow {
                online: row.flag("online"),
                responding: row.flag("responding"),
                output_mw: row.number("output_mw", Range::Any),
                reserve_mw: row.number("reserve_mw", Range::Any),
            },
        );
        let shed_mw = figures("loads.csv", "load", area.loads.iter().map(|load| &load.name).collect(), "shed_mw");
        let curtailed_mw = figures(
            "renewables.csv",
            "renewable",
            area.renewables.iter().map(|one| &one.name).collect(),
            "curtailed_mw",
        );
        let flows_mw = figures("lines.csv", "line", area.lines.iter().map(|line| &line.name).collect(), "flow_mw");
        let prices = figures("prices.csv", "bus", area.buses.iter().collect(), "price");
        let columns = ["rocof_hz_per_s", "nadir_hz", "steady_state_hz"];
        let rows: Vec<&str> = area.frequency.iter().map(|_| "").collect();
        let frequency = self.grid(&folder.join("frequency.csv"), None, &rows, &columns, |row| {
            columns.map(|column| row.optional_number(column, Range::Any).unwrap_or(f64::INFINITY))
        });

        let state = |file: &str, time: Timestamp| {
            self.findings.absorb(State::read(
                &folder.join(file),
                area,
                &time.to_zoned(days[0].start(0).time_zone().clone()),
            ))
        };
        let initial =
            if continued { state(State::INITIAL_FILE, days[0].span().start) } else { Some(area.initial.clone()) };
        let last = state(State::FINAL_FILE, days.last()?.span().end);
        let named = Table::read(&folder.join(SCHEDULE_FILE), Columns::exactly(&["day", "schedule"]), self.findings)?;
        Some(AreaResults {
            schedules: named.rows().map(|row| row.text("schedule").to_owned()).collect(),
            initial: initial?,
            last: last?,
            units: units?,
            shed_mw: shed_mw?,
            curtailed_mw: curtailed_mw?,
            flows_mw: flows_mw?,
            prices: prices?,
            frequency: frequency?,
        })
    }
}
