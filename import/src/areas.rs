//! Which buses form an area: those that AC lines join.

use std::collections::BTreeSet;

use crate::system::{Link, System};

pub(crate) struct Areas {
    pub names: Vec<String>,
    /// By bus; `None` for one that has nothing on it and is joined to nothing.
    pub of_bus: Vec<Option<usize>>,
}

/// Also removes the links that an area would hold both ends of.
pub(crate) fn split(system: &mut System, asynchronous: bool) -> Result<Areas, String> {
    if asynchronous {
        cut_ties(system)?;
    }
    let mut adjacent = vec![Vec::new(); system.buses.len()];
    let plate = (1..system.buses.len()).filter(|_| system.is_copper_plate).map(|bus| [0, bus]);
    for [from, to] in system.lines.iter().map(|line| line.ends).chain(plate) {
        adjacent[from].push(to);
        adjacent[to].push(from);
    }
    let used: BTreeSet<usize> = (system.units.iter().map(|one| one.bus))
        .chain(system.stores.iter().map(|one| one.bus))
        .chain(system.loads.iter().chain(&system.renewables).map(|one| one.bus))
        .chain(system.links.iter().flat_map(|link| link.ends))
        .collect();
    let mut areas = Areas { names: Vec::new(), of_bus: vec![None; adjacent.len()] };
    for &first in &used {
        let (mut pending, area) = (vec![first], areas.names.len());
        if areas.of_bus[first].is_none() {
            areas.names.push(name(system, first, &areas.names, asynchronous));
        }
        while let Some(bus) = pending.pop() {
            if areas.of_bus[bus].is_none() {
                areas.of_bus[bus] = Some(area);
                pending.extend(&adjacent[bus]);
            }
        }
    }
    if let [only] = &mut areas.names[..] {
        *only = "system".into();
    }
    for (bus, _) in system.buses.iter().zip(&areas.of_bus).filter(|(_, area)| area.is_none()) {
        system
            .notes
            .about("buses that are cut off from every unit and load were left out, with their lines", &bus.name);
    }
    for link in system.links.extract_if(.., |link| areas.of_bus[link.ends[0]] == areas.of_bus[link.ends[1]]) {
        system.notes.about("DC links within one AC network were left out", &link.name);
    }
    if areas.names.len() > 1 && !system.reserves.is_empty() {
        return Err("has reserves for a network that falls into several parts, which no area of a case can hold".into());
    }
    if areas.names.is_empty() { Err("has no unit and no load".into()) } else { Ok(areas) }
}

/// An area is named after its region, or else after a bus.
fn name(system: &System, bus: usize, taken: &[String], by_region: bool) -> String {
    let bus = &system.buses[bus];
    let wanted = if by_region { format!("region-{}", bus.region) } else { bus.name.clone() };
    let plain: String =
        wanted.chars().take(60).map(|c| if c.is_alphanumeric() || c == '_' { c } else { '-' }).collect();
    let numbered = (2..).map(|count| format!("{plain}-{count}"));
    let free =
        |name: &String| !name.is_empty() && taken.iter().all(|other| other.to_lowercase() != name.to_lowercase());
    [plain.clone()].into_iter().chain(numbered).find(free).unwrap_or_default()
}

fn cut_ties(system: &mut System) -> Result<(), String> {
    let buses = &system.buses;
    if buses.iter().all(|bus| bus.region == buses[0].region) {
        return Err("has no two regions for --asynchronous to part".into());
    }
    let ties: Vec<_> =
        system.lines.extract_if(.., |line| buses[line.ends[0]].region != buses[line.ends[1]].region).collect();
    for tie in ties {
        let capacity_mw =
            tie.capacity_mw.ok_or_else(|| format!("tie {} has no rating, so it cannot become a link", tie.name))?;
        system.notes.about("AC ties between regions became lossless VSC links of the same rating", &tie.name);
        let capacity = [(); 2].map(|()| system.constant(capacity_mw));
        system.links.push(Link {
            name: tie.name,
            ends: tie.ends,
            capacity,
            loss: 0.0,
            is_lcc: false,
            ramp_mw_per_h: None,
        });
    }
    Ok(())
}
