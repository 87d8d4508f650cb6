//! `dc_lines.csv`: HVDC lines with both ends in the area.

use tieline_input::{Columns, Folder, Range, Row};

use super::catalogue::Catalogue;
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
pub(super) const COLUMNS: Columns = Columns {
    optional: &["reverse_capacity_mw", "capacity_profile", "loss"],
    ..Columns::exactly(&["name", "from_bus", "to_bus", "capacity_mw"])
};

pub(super) fn read(folder: &Folder, buses: &mut Buses, profiles: &Catalogue) -> Vec<DcLine> {
    let Some(table) = folder.optional("dc_lines") else { return Vec::new() };
    table.require_unique("name");
    let line = |row: Row| {
        let [from, to] = buses.ends_in(&row);
        if from != to && !buses.are_apart(from, to) {
            row.fault("to_bus", "needs lines.csv, since on a copper plate both ends of a line are one node");
        }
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
            profile: profiles.in_optional_cell(&row, "capacity_profile", forward_mw),
            loss: loss.unwrap_or(0.0),
        }
    };
    table.rows().map(line).collect()
}
