//! Reading the files about links and neighbours.

use std::collections::BTreeMap;
use std::path::Path;

use tieline_area_agent::results::{FAR_LINKS_FILE, NEIGHBOURS_FILE};
use tieline_common::dynamics::frequency::{Aggregates, Frequency};
use tieline_common::dynamics::response::{PeriodResponse, Response};
use tieline_common::market::{LinkState, Market, link_table};
use tieline_input::{Columns, Range, Row, Table, unknown};

use super::reader::Reader;
use super::{Grid, LinkRow};

const LINK_COLUMNS: [&str; 6] =
    ["flow_mw", "direction", "supports_from", "supports_to", "headroom_from_mw", "headroom_to_mw"];
const NEIGHBOUR_COLUMNS: [&str; 12] = [
    "inertia_mws_per_hz",
    "droop_mw_per_hz",
    "fast_droop_mw_per_hz",
    "support_mw_per_hz",
    "reserve_mw",
    "incident_mw",
    "damping_mw_per_hz",
    "nominal_hz",
    "turbine_time_constant_s",
    "rocof_limit_hz_per_s",
    "nadir_limit_hz",
    "steady_state_limit_hz",
];

fn link_row(row: &Row) -> LinkRow {
    let direction = row.number("direction", Range::Any);
    if direction.is_finite() && ![-1.0, 0.0, 1.0].contains(&direction) {
        row.fault("direction", format!("must be 1, -1 or 0, but is {direction}"));
    }
    let state = LinkState {
        flow_mw: row.number("flow_mw", Range::Any),
        direction: direction as i8,
        supports_from: row.flag("supports_from"),
        supports_to: row.flag("supports_to"),
        emergency_mw: ["emergency_from_mw", "emergency_to_mw"]
            .map(|column| row.optional_number(column, Range::NonNegative).unwrap_or(0.0)),
    };
    LinkRow {
        state,
        headroom_mw: ["headroom_from_mw", "headroom_to_mw"].map(|column| row.number(column, Range::Any)),
        prices: ["price_from", "price_to"].map(|column| row.optional_number(column, Range::Any)),
    }
}

/// A response of one period.
fn response(row: &Row) -> Response {
    let number =
        |at: usize| row.number(NEIGHBOUR_COLUMNS[at], if at < 7 { Range::NonNegative } else { Range::Positive });
    let aggregates = Aggregates { inertia: number(0), droop: number(1), fast_droop: number(2), support: number(3) };
    let (reserve_mw, incident_mw) = (number(4), number(5));
    let frequency = Frequency {
        incident_mw,
        damping_mw_per_hz: number(6),
        nominal_hz: number(7),
        turbine_time_constant_s: number(8),
        rocof_limit_hz_per_s: number(9),
        nadir_limit_hz: number(10),
        steady_state_limit_hz: number(11),
    };
    let plant = Some(row.text("plant")).filter(|text| !text.is_empty()).and_then(|text| {
        serde_json::from_str(text).inspect_err(|error| row.fault("plant", format!("cannot be read: {error}"))).ok()
    });
    Response { frequency, periods: vec![PeriodResponse { aggregates, reserve_mw, incident_mw, plant }] }
}

impl Reader<'_> {
    /// The public file, which has all links.
    pub fn links(&self, path: &Path, market: &Market) -> Option<Grid<LinkRow>> {
        let names: Vec<&str> = market.links.iter().map(|link| link.name.as_str()).collect();
        self.grid(path, Some("link"), &names, &LINK_COLUMNS, link_row)
    }

    /// The same from an area's own files. A link that is out of its sight is taken to be idle.
    pub fn links_seen(&self, folder: &Path, market: &Market, area: usize, periods: usize) -> Option<Grid<LinkRow>> {
        let names: Vec<&str> = market.terminals_in(area).map(|(_, link)| link.name.as_str()).collect();
        self.grid(&folder.join(link_table::FILE), Some("link"), &names, &LINK_COLUMNS, |_| ())?;
        let mut grid = vec![vec![LinkRow::default(); market.links.len()]; periods];
        for file in [link_table::FILE, FAR_LINKS_FILE] {
            self.some_links(&folder.join(file), market)
                .into_iter()
                .for_each(|((link, period), row)| grid[period][link] = row);
        }
        Some(grid)
    }

    /// By link and period.
    pub fn some_links(&self, path: &Path, market: &Market) -> BTreeMap<(usize, usize), LinkRow> {
        let names: Vec<&str> = market.links.iter().map(|link| link.name.as_str()).collect();
        self.by_name_and_period(path, "link", &names, &LINK_COLUMNS, link_row)
    }

    /// By area and period.
    pub fn neighbours(&self, folder: &Path, market: &Market) -> BTreeMap<(usize, usize), Response> {
        let names: Vec<&str> = market.areas.iter().map(String::as_str).collect();
        self.by_name_and_period(&folder.join(NEIGHBOURS_FILE), "area", &names, &NEIGHBOUR_COLUMNS, response)
    }

    /// Results from before the file existed have no rows.
    fn by_name_and_period<T>(
        &self,
        path: &Path,
        key: &str,
        names: &[&str],
        columns: &[&str],
        cell: fn(&Row) -> T,
    ) -> BTreeMap<(usize, usize), T> {
        let required = [&["time", key], columns].concat();
        let table = Table::exists(path)
            .then(|| Table::read(path, Columns { required: &required, optional: &[], open: true }, self.findings));
        let read = |row: Row| {
            let at = names.iter().position(|name| *name == row.text(key));
            if at.is_none() {
                row.fault(key, unknown(key, row.text(key), names.iter().copied()));
            }
            Some(((at?, self.period(&row)?), cell(&row)))
        };
        table.iter().flatten().flat_map(Table::rows).filter_map(read).collect()
    }
}
