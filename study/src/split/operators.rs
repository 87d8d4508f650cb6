//! The table of each bus's operator.

use std::collections::HashMap;
use std::path::Path;

use tieline_common::market::Market;
use tieline_input::{Columns, Faults, Findings, Row, Table, unknown};
use tieline_verify::Case;

const BUSES_LISTED: usize = 5;

/// Those of one area.
pub(super) struct Operators {
    pub names: Vec<String>,
    pub of_bus: Vec<usize>,
}

/// By area; `None` for one that the table does not name.
pub(super) fn read(case: &Case, path: &Path) -> Result<Vec<Option<Operators>>, Faults> {
    Findings::collect(|findings| {
        let table = Table::read(path, Columns::exactly(&["area", "bus", "operator"]), findings)?;
        let places: Vec<HashMap<&str, usize>> =
            case.areas.iter().map(|area| area.buses.iter().map(String::as_str).zip(0..).collect()).collect();
        let mut given: Vec<Vec<Option<String>>> = case.areas.iter().map(|area| vec![None; area.buses.len()]).collect();
        let mut homes: HashMap<String, (usize, Row)> = HashMap::new();
        for row in table.rows() {
            let Some((area, bus)) = bus_in(case, &places, &row) else { continue };
            // Any kind of space is one space.
            let name = &row.name("operator").split_whitespace().collect::<Vec<_>>().join(" ");
            if given[area][bus].replace(name.clone()).is_some() {
                row.fault("bus", "a second row for this bus");
            }
            match homes.get(&name.to_lowercase()) {
                _ if name.is_empty() => {}
                None => {
                    Market::check_area_name(name).unwrap_or_else(|cause| row.fault("operator", cause));
                    homes.insert(name.to_lowercase(), (area, row));
                }
                Some((home, _)) if *home != area => {
                    let home = &case.market.areas[*home];
                    row.fault(
                        "operator",
                        format!("{name:?} also runs buses of area {home:?}; it needs a name and an agent for each"),
                    );
                }
                Some((_, first)) if !first.text("operator").split_whitespace().eq(name.split(' ')) => {
                    row.fault("operator", format!("differs only in letter case from that in line {}", first.line()));
                }
                Some(_) => {}
            }
        }
        let is_named = |area: usize| given[area].iter().any(Option::is_some);
        for (_, (_, row)) in homes.iter().filter(|(name, _)| {
            case.market
                .areas
                .iter()
                .enumerate()
                .any(|(area, other)| other.to_lowercase() == **name && area != homes[*name].0)
        }) {
            row.fault("operator", "another area of the market has this name");
        }
        if table.rows().next().is_none() {
            table.fault("has no rows, so there is nothing to split");
        }
        let of_area = |(area, given): (usize, &Vec<Option<String>>)| {
            let buses = case.areas[area].buses.iter().zip(given);
            let missing: Vec<&String> = buses.filter(|(_, name)| name.is_none()).map(|(bus, _)| bus).collect();
            if is_named(area) && !missing.is_empty() && !findings.has_faults() {
                let (name, some) = (&case.market.areas[area], &missing[..missing.len().min(BUSES_LISTED)]);
                table.fault(format!("gives no operator to {} buses of area {name:?}, such as {some:?}", missing.len()));
            }
            let mut names: Vec<String> = given.iter().flatten().cloned().collect();
            names.sort_unstable();
            names.dedup();
            let of_bus = given.iter().map(|name| names.iter().position(|one| Some(one) == name.as_ref()));
            Some(Operators { of_bus: of_bus.collect::<Option<_>>().filter(|_| is_named(area))?, names })
        };
        Some(given.iter().enumerate().map(of_area).collect())
    })
}

fn bus_in(case: &Case, places: &[HashMap<&str, usize>], row: &Row) -> Option<(usize, usize)> {
    let (market, name) = (&case.market, row.text("bus"));
    let Some(area) = market.area(row.text("area")) else {
        row.fault("area", unknown("area", row.text("area"), market.areas.iter().map(String::as_str)));
        return None;
    };
    if let Some((whole, _)) = market.membership(area) {
        row.fault(
            "area",
            format!("is a member of {:?} already; split the case that this one was made from", whole.name),
        );
        return None;
    }
    let bus = places[area].get(name).copied();
    if bus.is_none() {
        row.fault("bus", unknown("bus", name, case.areas[area].buses.iter().map(String::as_str)));
    }
    Some((area, bus?))
}
