//! `fast_reserves.csv`: the products that the operator can buy against a deviation of frequency.

use tieline_common::dynamics::product::{Activation, Direction, FastReserve, MOST_DEVIATION_HZ, Ramp, Step};
use tieline_input::{Columns, Folder, Range, Row, unknown};

use super::Store;
use super::catalogue::Catalogue;

#[derive(Debug, Clone)]
pub struct FastOffer {
    pub name: String,
    pub activation: Activation,
    pub direction: Direction,
    /// The store whose power and energy it uses.
    pub store: Option<usize>,
    pub max_mw: f64,
    /// The profile that scales that.
    pub profile: Option<usize>,
    /// Per MW and hour.
    pub price: f64,
}

impl FastOffer {
    pub fn product(&self, volume_mw: f64) -> FastReserve {
        FastReserve { activation: self.activation, direction: self.direction, volume_mw }
    }

    /// How long a `store` must be able to deliver it.
    pub fn hours_in(&self, store: &Store) -> f64 {
        self.activation.duration_s().map_or(store.response_h, |seconds| seconds / 3600.0)
    }
}

const RAMP_COLUMNS: [&str; 3] = ["knee_hz", "knee_share", "full_hz"];
pub(super) const COLUMNS: Columns = Columns {
    optional: &["profile", "direction", "store", "duration_s", "knee_hz", "knee_share", "full_hz"],
    ..Columns::exactly(&["name", "kind", "max_mw", "price", "trigger_hz", "delay_s"])
};

/// A figure in Hz from nominal.
pub(super) fn deviation(row: &Row, column: &str) -> Option<f64> {
    let hz = row.optional_number(column, Range::NonNegative)?;
    if hz > MOST_DEVIATION_HZ {
        row.fault(column, format!("is a deviation from nominal in Hz, such as 0.015 or 0.3, but is {hz}"));
    }
    Some(hz)
}

fn activation(row: &Row) -> Activation {
    let (kind, delay_s) = (row.required_text("kind").to_lowercase(), row.number("delay_s", Range::NonNegative));
    let trigger_hz = deviation(row, "trigger_hz").unwrap_or_else(|| row.number("trigger_hz", Range::NonNegative));
    let foreign = match kind.as_str() {
        "step" => &RAMP_COLUMNS[..],
        "load" => &["duration_s", "knee_hz", "knee_share", "full_hz"],
        "ramp" => &["duration_s"],
        _ => {
            row.fault("kind", format!("must be step, ramp or load, but is {:?}", row.text("kind")));
            &[]
        }
    };
    for column in foreign.iter().filter(|column| !row.is_missing(column)) {
        row.fault(column, format!("does not apply to the kind {kind}; leave it blank"));
    }
    if kind != "ramp" {
        return Activation::Step(Step {
            trigger_hz,
            delay_s,
            duration_s: row.optional_number("duration_s", Range::Positive),
        });
    }
    let (knee_hz, knee_share) = (deviation(row, "knee_hz"), row.optional_number("knee_share", Range::Fraction));
    let full_hz = deviation(row, "full_hz").unwrap_or_else(|| row.number("full_hz", Range::Positive));
    if knee_hz.is_some() != knee_share.is_some() {
        row.fault("knee_hz", "and knee_share go together; give both or neither");
    } else if !(trigger_hz..full_hz).contains(&knee_hz.unwrap_or(trigger_hz))
        && full_hz.is_finite()
        && trigger_hz.is_finite()
    {
        row.fault("full_hz", "must be beyond trigger_hz, with any knee_hz between the two");
    }
    let (knee_hz, knee_share) = (knee_hz.unwrap_or(trigger_hz), knee_share.unwrap_or(0.0));
    Activation::Ramp(Ramp { deadband_hz: trigger_hz, knee_hz, knee_share, full_hz, lag_s: delay_s })
}

fn direction(row: &Row) -> Direction {
    if row.is_missing("direction") {
        return Direction::Up;
    }
    let direction = row.text("direction").to_lowercase().parse().unwrap_or_else(|_| {
        row.fault("direction", format!("must be up, down or both, but is {:?}", row.text("direction")));
        Direction::Up
    });
    if direction != Direction::Up && row.text("kind").eq_ignore_ascii_case("load") {
        row.fault("direction", "must be up for load that trips by contract");
    }
    direction
}

fn store(row: &Row, stores: &[Store]) -> Option<usize> {
    let name = Some(row.text("store")).filter(|name| !name.is_empty())?;
    let position = stores.iter().position(|store| store.name == name);
    if position.is_none() {
        row.fault("store", unknown("store", name, stores.iter().map(|store| store.name.as_str())));
    }
    position
}

pub(super) fn read(folder: &Folder, stores: &[Store], profiles: &Catalogue) -> Vec<FastOffer> {
    let Some(table) = folder.optional("fast_reserves") else { return Vec::new() };
    table.require_unique("name");
    let offer = |row: Row| {
        let max_mw = row.number("max_mw", Range::NonNegative);
        FastOffer {
            name: row.text("name").to_owned(),
            activation: activation(&row),
            direction: direction(&row),
            store: store(&row, stores),
            max_mw,
            profile: profiles.in_optional_cell(&row, "profile", max_mw),
            price: row.number("price", Range::NonNegative),
        }
    };
    table.rows().map(offer).collect()
}
