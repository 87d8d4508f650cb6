//! `dc_lines.csv`: HVDC lines with both ends in the area.

use std::path::Path;

use tieline_common::input::{Columns, Findings, Range, Row, Table};

use super::Profiles;
use super::network::Buses;

#[derive(Debug, Clone)]
pub struct DcLine {
    pub name: String,
    pub from: usize,
    pub to: usize,
    pub forward_mw: f64,
    pub reverse_mw: f64,
    /// The profile that scales both capacities.
    pub profile: Option<usize>,
    /// The fraction of what is sent that does not arrive.
    pub loss: f64,
}

const MOST_LOSS: f64 = 0.5;
const COLUMNS: Columns = Columns {
    optional: &["reverse_capacity_mw", "capacity_profile", "loss"],
    ..Columns::exactly(&["name", "from_bus", "to_bus", "capacity_mw"])
};

pub(super) fn read(path: &Path, buses: &mut Buses, profiles: Option<&Profiles>, findings: &Findings) -> Vec<DcLine> {
    let table = Table::exists(path).then(|| Table::read_at_most(super::MOST_ROWS, path, COLUMNS, findings));
    let Some(table) = table.flatten() else { return Vec::new() };
    table.require_unique("name");
    let line = |row: Row| {
        let [from, to] = buses.ends_in(&row);
        let (forward_mw, loss) =
            (row.number("capacity_mw", Range::NonNegative), row.optional_number("loss", Range::NonNegative));
        if let Some(loss) = loss.filter(|&loss| loss > MOST_LOSS) {
            row.fault("loss", format!("is a fraction of at most {MOST_LOSS}, such as 0.02 for 2%, but is {loss}"));
        }
        DcLine {
            name: row.text("name").to_owned(),
            from,
            to,
            forward_mw,
            reverse_mw: row.optional_number("reverse_capacity_mw", Range::NonNegative).unwrap_or(forward_mw),
            profile: profiles.and_then(|profiles| profiles.in_optional_cell(&row, "capacity_profile")),
            loss: loss.unwrap_or(0.0),
        }
    };
    table.rows().map(line).collect()
}
