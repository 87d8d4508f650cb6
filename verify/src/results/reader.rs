//! From result files to grids by period and name.

use std::collections::HashMap;
use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tieline_area_agent::data::{Area, State};
use tieline_area_agent::results::SCHEDULE_FILE;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::{Market, link_table};
use tieline_input::{Columns, Fault, Findings, Range, Row, Table, as_number, unknown};

use super::{AreaResults, Grid, InverterRow, StoreRow, UnitRow};

pub(super) struct Reader<'a> {
    positions: HashMap<Timestamp, usize>,
    labels: Vec<String>,
    zone: TimeZone,
    pub findings: &'a Findings,
}

impl<'a> Reader<'a> {
    pub fn new(days: &[Horizon], zone: &TimeZone, findings: &'a Findings) -> Self {
        let periods = || days.iter().flat_map(|day| (0..day.periods()).map(move |t| (day, t)));
        Self {
            positions: periods().enumerate().map(|(at, (day, t))| (day.interval(t).start, at)).collect(),
            labels: periods().map(|(day, t)| day.label(t)).collect(),
            zone: zone.clone(),
            findings,
        }
    }

    pub fn period(&self, row: &Row) -> Option<usize> {
        let period = row.possible_times("time", &self.zone).iter().find_map(|time| self.positions.get(time));
        if period.is_none() {
            row.fault("time", format!("{:?} is not a period of the days in summary.json", row.text("time")));
        }
        period.copied()
    }

    /// Reads a table with one row for each period and name. Without a `key` it has one row per period.
    pub fn grid<T: Clone>(
        &self,
        path: &Path,
        key: Option<&str>,
        names: &[&str],
        columns: &[&str],
        cell: impl Fn(&Row) -> T,
    ) -> Option<Grid<T>> {
        let required: Vec<&str> = ["time"].into_iter().chain(key).chain(columns.iter().copied()).collect();
        let table = Table::read(path, Columns { required: &required, optional: &[], open: true }, self.findings)?;
        let saved = names.iter().zip(0..).filter_map(|(name, at)| Some((as_number(name)?, at)));
        let places: HashMap<String, usize> = saved.chain(names.iter().map(|name| name.to_string()).zip(0..)).collect();
        let mut grid = vec![vec![None; names.len()]; self.labels.len()];
        for row in table.rows() {
            let name = key.map_or("", |key| row.text(key));
            match (self.period(&row), places.get(name)) {
                (None, _) => {}
                (_, None) => {
                    row.fault(key.unwrap_or("time"), unknown(key.unwrap_or("row"), name, names.iter().copied()))
                }
                (Some(period), Some(&at)) if grid[period][at].is_some() => {
                    row.fault("time", "a second row for the same period and name")
                }
                (Some(period), Some(&at)) => grid[period][at] = Some(cell(&row)),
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

    pub fn area(
        &self,
        folder: &Path,
        market: &Market,
        area: &Area,
        days: &[Horizon],
        continued: bool,
    ) -> Option<AreaResults> {
        let figures = |file: &str, key: &str, names: Vec<&String>, column: &str| {
            let names: Vec<&str> = names.into_iter().map(String::as_str).collect();
            self.grid(&folder.join(file), Some(key), &names, &[column], |row| row.number(column, Range::Any))
        };
        // Where the paper's reserve is held downward too, it is the same both ways. So it is in results without the column.
        let down_reserve_mw = |row: &Row| {
            let stated_mw = row.optional_number("down_reserve_mw", Range::Any).filter(|_| market.is_full());
            stated_mw.unwrap_or_else(|| row.number("reserve_mw", Range::Any) * f64::from(market.secure_pole_loss))
        };
        let names: Vec<&str> = area.generators.iter().map(|unit| unit.name.as_str()).collect();
        let units = self.grid(
            &folder.join("generators.csv"),
            Some("generator"),
            &names,
            &["online", "responding", "output_mw", "reserve_mw", "spinning_mw"],
            |row| UnitRow {
                online: row.flag("online"),
                responding: row.flag("responding"),
                output_mw: row.number("output_mw", Range::Any),
                reserve_mw: row.number("reserve_mw", Range::Any),
                down_reserve_mw: down_reserve_mw(row),
                spinning_mw: row.number("spinning_mw", Range::Any),
            },
        );
        let shed_mw = figures("loads.csv", "load", area.loads.iter().map(|load| &load.name).collect(), "shed_mw");
        let inverter = |row: &Row| InverterRow {
            responding: row.flag("responding"),
            reserve_mw: row.number("reserve_mw", Range::Any),
            down_reserve_mw: down_reserve_mw(row),
        };
        let names: Vec<&str> = area.renewables.iter().map(|one| one.name.as_str()).collect();
        let renewables = self.grid(
            &folder.join("renewables.csv"),
            Some("renewable"),
            &names,
            &["curtailed_mw", "responding", "reserve_mw"],
            |row| (row.number("curtailed_mw", Range::Any), inverter(row)),
        );
        let names: Vec<&str> = area.stores.iter().map(|one| one.name.as_str()).collect();
        let columns = ["charge_mw", "discharge_mw", "spill_mw", "level_mwh", "responding", "reserve_mw"];
        let stores = self.grid(&folder.join("storage.csv"), Some("store"), &names, &columns, |row| {
            let [charge_mw, discharge_mw, spill_mw, level_mwh] =
                [0, 1, 2, 3].map(|at| row.number(columns[at], Range::Any));
            (StoreRow { charge_mw, discharge_mw, spill_mw, level_mwh }, inverter(row))
        });
        let flows_mw = figures("lines.csv", "line", area.lines.iter().map(|line| &line.name).collect(), "flow_mw");
        // Results of an earlier release lack these files.
        let flows = |file: &str, key: &str, names: Vec<&String>| {
            if names.is_empty() { Some(Vec::new()) } else { figures(file, key, names, "flow_mw") }
        };
        let dc_flows_mw = flows("dc_lines.csv", "dc_line", area.dc_lines.iter().map(|line| &line.name).collect());
        let converted_mw = flows("converters.csv", "converter", area.converters.iter().map(|one| &one.name).collect());
        let prices = figures("prices.csv", "bus", area.buses.iter().collect(), "price");
        let columns = ["rocof_hz_per_s", "nadir_hz", "steady_state_hz"];
        let rows: Vec<&str> = area.frequency.iter().map(|_| "").collect();
        let frequency = self.grid(&folder.join("frequency.csv"), None, &rows, &columns, |row| {
            let figure = |column: &str| row.optional_number(column, Range::Any);
            (
                columns.map(|column| figure(column).unwrap_or(f64::INFINITY)),
                ["inertia_price", "droop_price"].map(|column| figure(column).unwrap_or(0.0)),
            )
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
        let ((stores, of_stores), (curtailed_mw, of_renewables)) = (unzip(stores?), unzip(renewables?));
        let (frequency, frequency_prices) = unzip(frequency?);
        Some(AreaResults {
            schedules: named.rows().map(|row| row.text("schedule").to_owned()).collect(),
            links: self.some_links(&folder.join(link_table::FILE), market),
            initial: initial?,
            last: last?,
            units: units?,
            shed_mw: shed_mw?,
            curtailed_mw,
            stores,
            inverters: of_stores.into_iter().zip(of_renewables).map(|(a, b)| [a, b].concat()).collect(),
            flows_mw: flows_mw?,
            dc_flows_mw: dc_flows_mw?,
            converted_mw: converted_mw?,
            overloads_mw: self.overloads_mw(folder, area),
            shortfalls_mw: self.shortfalls_mw(folder, area),
            fast_mw: self.fast_mw(folder, area),
            holdings_mw: self.holdings_mw(folder, area),
            prices: prices?,
            frequency,
            frequency_prices,
        })
    }
}

fn unzip<A, B>(grid: Grid<(A, B)>) -> (Grid<A>, Grid<B>) {
    grid.into_iter().map(|cells| cells.into_iter().unzip()).unzip()
}
