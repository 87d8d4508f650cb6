//! Each operator's folder, with its own rows and its own profiles alone.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use tieline_area_agent::data::{PlainRow, PlainTable};
use tieline_common::market::calendar::rfc3339;
use tieline_common::output::{Csv, Files, area_folder};
use tieline_input::{Fault, Faults};
use toml::Table;

use super::ties::{Cut, far_half, x_node};
use super::{Division, table, toml_bytes};

/// Every area has these, if only their headers.
const REQUIRED: [&str; 2] = ["generators", "loads"];

/// Who gets the row of which table.
struct Dealer<'a> {
    division: &'a Division<'a>,
    buses: HashMap<&'a str, usize>,
    units: HashMap<&'a str, usize>,
    monitor: usize,
}

impl Dealer<'_> {
    fn one_operator(&self, what: String, mut operators: impl Iterator<Item = usize>) -> Result<usize, Fault> {
        let first = operators.next().unwrap_or(self.monitor);
        match operators.find(|&other| other != first) {
            Some(other) => {
                let [first, other] = [first, other].map(|operator| &self.division.operators.names[operator]);
                Err(self.division.refusal(format!("{what} is shared by {first:?} and {other:?}")))
            }
            None => Ok(first),
        }
    }

    fn of_reserve(&self, name: Option<&str>) -> Result<usize, Fault> {
        let (area, of_bus) = (self.division.area, &self.division.operators.of_bus);
        let providers = area.spinning.iter().filter(|reserve| reserve.name.as_deref() == name).flat_map(|reserve| {
            area.generators.iter().enumerate().filter(|(i, _)| reserve.admits(*i)).map(|(_, unit)| of_bus[unit.bus])
        });
        self.one_operator(format!("the spinning reserve {:?}", name.unwrap_or("of area.toml")), providers)
    }

    /// The row as each operator gets it.
    fn deal(&self, table: &str, row: &PlainRow) -> Result<Vec<(usize, PlainRow)>, Fault> {
        let cell = |column: &str| row.get(column).map_or("", String::as_str);
        let at = |column: &str| self.buses.get(cell(column)).copied();
        let operator = match table {
            "lines" | "dc_lines" if at("from_bus") != at("to_bus") => {
                let both = at("from_bus").into_iter().chain(at("to_bus"));
                return Ok(both.zip(halves(row)).filter(|_| table == "lines").collect());
            }
            "buses" => at("name").unwrap_or(self.monitor),
            "energy_costs" | "startup_costs" => self.units.get(cell("generator")).copied().unwrap_or(self.monitor),
            "reserves" => self.of_reserve(Some(cell("name")))?,
            "reserve_providers" => self.of_reserve(Some(cell("reserve")))?,
            _ => {
                let store = self
                    .division
                    .area
                    .stores
                    .iter()
                    .find(|store| [cell("reservoir"), cell("store")].contains(&store.name.as_str()));
                let buses = row.keys().filter(|column| column.contains("bus")).filter_map(|column| at(column));
                let operators = buses.chain(store.map(|store| self.division.operators.of_bus[store.bus]));
                self.one_operator(format!("{:?} of {table}", cell("name")), operators)?
            }
        };
        Ok(vec![(operator, row.clone())])
    }
}

fn halves(line: &PlainRow) -> [PlainRow; 2] {
    let (name, reactance_pu) = (&line["name"], line.get("reactance_pu").and_then(|pu| pu.parse::<f64>().ok()));
    let both = [("reactance_pu", (reactance_pu.unwrap_or_default() / 2.0).to_string())];
    let near = line.clone().into_iter().chain([("to_bus", x_node(name))]);
    let far = [
        ("name", far_half(name)),
        ("from_bus", x_node(name)),
        ("to_bus", line["to_bus"].clone()),
        ("capacity_mw", "none".into()),
    ];
    [near.chain(both.clone()).collect(), far.into_iter().chain(both).collect()]
}

/// The outages of units, renewables and loads, and those of lines.
fn outages(division: &Division) -> Result<[PlainTable; 2], Fault> {
    let (area, zone) = (division.area, &division.case.market.timezone);
    let row = |key, name: &str, bus: usize, during: &std::ops::Range<jiff::Timestamp>| {
        let [start, end] = [during.start, during.end].map(|time| rfc3339(&time.to_zoned(zone.clone())));
        PlainRow::from([(key, name.into()), ("bus", area.buses[bus].clone()), ("start", start), ("end", end)])
    };
    let refusal = |name| division.refusal(format!("an outage of {name:?} says what is taken, and not what is left"));
    let of_plants = area.plain_outages().map_err(refusal)?.into_iter().map(|(bus, name, during, mw)| {
        row("name", name, bus, &during).into_iter().chain([("available_mw", mw.to_string())]).collect()
    });
    let of_lines =
        area.line_outages().flat_map(|(during, out, _)| out.iter().map(move |&line| (&area.lines[line], during)));
    let of_lines = of_lines.map(|(line, during)| row("line", &line.name, line.from, during));
    Ok([
        PlainTable {
            name: "outages",
            columns: vec!["name", "start", "end", "available_mw"],
            rows: of_plants.collect(),
        },
        PlainTable { name: "line_outages", columns: vec!["line", "start", "end"], rows: of_lines.collect() },
    ])
}

fn area_file(division: &Division, cut: &Cut, operator: usize) -> Table {
    let (area, market) = (division.area, &division.case.market);
    let links = area.terminals.iter().filter(|(_, bus)| division.operators.of_bus[**bus] == operator);
    let links = links.map(|(&link, &bus)| (&market.links[link].name, &area.buses[bus]));
    let ties = cut
        .ties
        .iter()
        .filter_map(|tie| Some((&tie.name, &tie.terminals[tie.ends.iter().position(|&end| end == operator)?])));
    let terminals: Table = links.chain(ties).map(|(name, bus)| (name.clone(), bus.as_str().into())).collect();
    let name = division.operators.names[operator].as_str();
    let mut own = table([("format", 1.into()), ("name", name.into()), ("terminals", terminals.into())]);
    own.extend((!area.lines.is_empty()).then(|| ("base_mva".into(), area.network().base_mva.into())));
    own.extend(area.is_as_written.then(|| ("as_written".into(), true.into())));
    own
}

pub(super) fn write(division: &Division, cut: &Cut, files: &mut Files) -> Result<(), Faults> {
    let (area, market, operators) = (division.area, &division.case.market, &division.operators);
    if area.spinning.iter().any(|reserve| reserve.name.is_none()) {
        let cause = "the [spinning_reserve] of area.toml is all operators'; give each its own in reserves.csv";
        return Err(division.refusal(cause.into()).into());
    }
    let dealer = Dealer {
        division,
        buses: area.buses.iter().map(String::as_str).zip(operators.of_bus.iter().copied()).collect(),
        units: area.generators.iter().map(|unit| (unit.name.as_str(), operators.of_bus[unit.bus])).collect(),
        monitor: cut.members_in_order(division)[0],
    };
    let folder = |operator: usize| area_folder(Path::new(""), &operators.names[operator]);
    let mut cells = vec![BTreeSet::new(); operators.names.len()];
    for PlainTable { name, columns, rows } in
        area.plain_tables(&division.folder, market).into_iter().chain(outages(division)?)
    {
        let dealt = rows.iter().map(|row| dealer.deal(name, row)).collect::<Result<Vec<_>, _>>()?.concat();
        for (operator, cells) in cells.iter_mut().enumerate() {
            let (mut own, mut is_needed) = (Csv::new(&columns), REQUIRED.contains(&name));
            for (_, row) in dealt.iter().filter(|one| one.0 == operator) {
                own.row(&columns.iter().map(|column| row.get(column).map_or("", String::as_str)).collect::<Vec<_>>());
                let may_be_profile =
                    |column: &str| !column.contains("bus") && !["name", "technology"].contains(&column);
                cells.extend(row.iter().filter(|(column, _)| may_be_profile(column)).map(|(_, cell)| cell.clone()));
                is_needed = true;
            }
            if is_needed {
                files.add(folder(operator).join(format!("{name}.csv")), own.into_bytes());
            }
        }
    }
    let profiles = area.plain_profiles(market);
    for (operator, cells) in cells.iter().enumerate() {
        let used: Vec<_> =
            profiles[..1].iter().chain(profiles[1..].iter().filter(|one| cells.contains(&one.0))).collect();
        let mut own = Csv::new(&used.iter().map(|one| one.0.as_str()).collect::<Vec<_>>());
        (0..used[0].1.len()).for_each(|t| own.row(&used.iter().map(|one| &one.1[t]).collect::<Vec<_>>()));
        files.add(folder(operator).join("profiles.csv"), own.into_bytes());
        files.add(folder(operator).join("area.toml"), toml_bytes(&area_file(division, cut, operator)));
    }
    Ok(())
}
