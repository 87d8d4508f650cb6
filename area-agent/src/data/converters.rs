//! `converters.csv`: what takes power from one bus, and gives a multiple of it to others.

use tieline_input::{Columns, Folder, Range, Row};

use super::Figure;
use super::catalogue::Catalogue;
use super::network::Buses;

/// Its flow is what it takes from its first bus.
#[derive(Debug, Clone)]
pub struct Converter {
    pub name: String,
    pub from: usize,
    /// Each bus that it feeds, with its efficiency.
    pub(super) outputs: Vec<(usize, Figure)>,
    /// What it gives to its first bus for each MW that it takes from its only other one, if that is stated.
    pub(super) reverse_efficiency: Option<Figure>,
    pub(super) min_mw: Figure,
    pub(super) max_mw: Figure,
    pub(super) set_mw: Option<Figure>,
    pub(super) energy_cost: Figure,
    /// The most that one fault takes of what it gives to the AC buses, or takes from them.
    pub trip_mw: f64,
}

const OUTPUTS: [[&str; 2]; 4] =
    [["to_bus", "efficiency"], ["bus_2", "efficiency_2"], ["bus_3", "efficiency_3"], ["bus_4", "efficiency_4"]];

pub(super) const COLUMNS: Columns = Columns {
    optional: &[
        "min_mw",
        "reverse_efficiency",
        "set_mw",
        "energy_cost",
        "bus_2",
        "efficiency_2",
        "bus_3",
        "efficiency_3",
        "bus_4",
        "efficiency_4",
        "trip_mw",
    ],
    ..Columns::exactly(&["name", "from_bus", "to_bus", "max_mw", "efficiency"])
};

/// Heat pumps stay below this, and a higher figure is likely one in per cent.
const LARGEST_LIKELY_EFFICIENCY: f64 = 10.0;

pub(super) fn read(folder: &Folder, buses: &mut Buses, profiles: &Catalogue) -> Vec<Converter> {
    let Some(table) = folder.optional("converters") else { return Vec::new() };
    table.require_unique("name");
    table.rows().map(|row| converter(&row, buses, profiles)).collect()
}

fn converter(row: &Row, buses: &mut Buses, profiles: &Catalogue) -> Converter {
    let (from, mut outputs) = (buses.in_cell(row, "from_bus"), Vec::new());
    for [bus, efficiency] in
        OUTPUTS.into_iter().filter(|port| port[0] == "to_bus" || !port.iter().all(|column| row.is_missing(column)))
    {
        let figure = profiles.required_figure(row, efficiency, Range::Any);
        if profiles.extremes(figure).upper > LARGEST_LIKELY_EFFICIENCY {
            row.doubt(efficiency, "is far above 1; it is a factor, such as 0.4 or 40%");
        }
        outputs.push((buses.in_cell(row, bus), figure));
    }
    if !buses.are_apart(from, outputs[0].0) && outputs.len() == 1 && row.text("from_bus") != row.text("to_bus") {
        row.fault(
            "to_bus",
            "is one node with from_bus on a copper plate; give one of them another carrier in buses.csv",
        );
    }
    let optional = |column| profiles.figure(row, column, Range::Any);
    let (min_mw, max_mw) =
        (optional("min_mw").unwrap_or(Figure::Fixed(0.0)), profiles.required_figure(row, "max_mw", Range::Any));
    if profiles.extremes(min_mw).lower > profiles.extremes(max_mw).upper {
        row.fault("min_mw", "is above max_mw");
    }
    let reverse_efficiency = profiles.figure(row, "reverse_efficiency", Range::Positive);
    if reverse_efficiency.is_some() && outputs.len() > 1 {
        row.fault("reverse_efficiency", "is for a converter with one output");
    }
    Converter {
        reverse_efficiency,
        name: row.text("name").to_owned(),
        from,
        outputs,
        min_mw,
        max_mw,
        set_mw: optional("set_mw"),
        energy_cost: optional("energy_cost").unwrap_or(Figure::Fixed(0.0)),
        trip_mw: row.optional_number("trip_mw", Range::NonNegative).unwrap_or(f64::INFINITY),
    }
}
