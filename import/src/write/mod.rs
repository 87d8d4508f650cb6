//! From a system and its areas to the files of a case.

mod calendar;
mod tables;

use jiff::Timestamp;
use tieline_common::output::Files;
use toml::{Table, Value};

use self::calendar::Calendar;
use self::tables::Sheets;
use crate::areas::Areas;
use crate::system::{Link, Series, System};
use crate::{Options, dynamics};

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

pub(crate) fn case(system: &mut System, areas: &Areas, options: &Options) -> Result<Files, String> {
    let Calendar { times, zone, length } = Calendar::of(system, options)?;
    // Shedding must stay dearer than any supply.
    let usual_cost = Options::LOST_LOAD_COST.max(2.0 * system.highest_cost()).min(1e9);
    let lost_load_cost =
        *system.lost_load_cost.insert(options.lost_load_cost.or(system.lost_load_cost).unwrap_or(usual_cost));
    let mut notes = std::mem::take(&mut system.notes);
    notes.remark(format!("load may be shed at {lost_load_cost} per MWh, and curtailment is free"));
    let mut files = Files::default();
    for (area, name) in areas.names.iter().enumerate() {
        let holds = |bus: usize| areas.of_bus[bus] == Some(area);
        let mut sheets = Sheets::new(system, &holds, &areas.is_side, options, &mut notes);
        let mut header = table([("format", 1.into()), ("name", name.as_str().into())]);
        let ends = system
            .links
            .iter()
            .flat_map(|link| link.ends.into_iter().filter(|&bus| holds(bus)).map(move |bus| (link, bus)));
        let terminals: Table =
            ends.map(|(link, bus)| (link.name.clone(), system.buses[bus].name.as_str().into())).collect();
        header.extend((!terminals.is_empty()).then(|| ("terminals".into(), terminals.into())));
        let required: Vec<Vec<f64>> =
            system.spinning.iter().filter(|part| holds(part.0)).map(|part| part.1.mw().collect()).collect();
        let spinning = Series::new((0..system.periods).map(|t| required.iter().map(|mw| mw[t]).sum()));
        if spinning.most() > 0.0 {
            let profile = sheets.profile("spinning reserve", &spinning, spinning.most());
            header.insert(
                "spinning_reserve".into(),
                table([("mw", spinning.most().into()), ("profile", profile.into())]).into(),
            );
        }
        if options.assume_dynamics
            && system
                .units
                .iter()
                .any(|unit| holds(unit.bus) && !areas.is_side[unit.bus] && dynamics::of(unit).droop.is_some())
        {
            let load_mw = system
                .loads
                .iter()
                .filter(|load| holds(load.bus) && !areas.is_side[load.bus])
                .flat_map(|load| load.power.mw())
                .sum::<f64>();
            let limits =
                dynamics::limits(options.nominal_hz.unwrap_or(system.nominal_hz), load_mw / system.periods as f64);
            header.insert("frequency".into(), table(limits.map(|(key, value)| (key, value.into()))).into());
            notes.differ_as_asked(
                "frequency limits and damping were assumed, and the incident is the largest unit",
                name,
            );
        }
        let folder = std::path::Path::new("areas").join(name);
        files.add(folder.join("area.toml"), header.to_string().into_bytes());
        sheets.finish(&times).into_iter().for_each(|(file, contents)| files.add(folder.join(file), contents));
    }
    let named = |name: &String| Value::from(table([("name", name.as_str().into())]));
    let mut market = table([
        ("format", 1.into()),
        ("name", system.name.as_str().into()),
        ("currency", system.currency.into()),
        ("timezone", zone.into()),
        ("period_minutes", system.period_minutes.into()),
        length,
        ("scheme", if options.assume_dynamics { "no-spc" } else { "no-limits" }.into()),
        ("area", Value::Array(areas.names.iter().map(named).collect())),
    ]);
    if !system.links.is_empty() {
        market.insert(
            "link".into(),
            Value::Array(system.links.iter().map(|one| link(one, areas, &times, options).into()).collect()),
        );
    }
    if options.assume_dynamics {
        market.insert("reserve_block_hours".into(), dynamics::RESERVE_BLOCK_HOURS.into());
        notes.remark("primary reserve was taken to be free, in blocks of 4 hours, and each link to have two poles and a droop of 4%");
    } else {
        notes.remark("there are no frequency limits; --assume-dynamics adds typical ones");
    }
    files.add("market.toml", market.to_string().into_bytes());
    system.notes = notes;
    Ok(files)
}

fn link(link: &Link, areas: &Areas, times: &[Timestamp], options: &Options) -> Table {
    // A link's reverse capacity is at most its forward one, so one that is larger in reverse gets a limit throughout.
    let [forward_mw, reverse_mw] = link.capacity.each_ref().map(Series::most);
    let [from, to] = link.ends.map(|bus| areas.of_bus[bus].map_or("", |area| areas.names[area].as_str()));
    let capacity_mw = forward_mw.max(reverse_mw);
    let mut entry = table([
        ("name", link.name.as_str().into()),
        ("from", from.into()),
        ("to", to.into()),
        ("technology", if link.is_lcc { "lcc" } else { "vsc" }.into()),
        ("capacity_mw", capacity_mw.into()),
        ("reverse_capacity_mw", reverse_mw.into()),
        ("loss", link.loss.into()),
    ]);
    entry.extend(link.ramp_mw_per_h.map(|ramp| ("ramp_mw_per_h".into(), ramp.into())));
    if options.assume_dynamics {
        entry.extend(table([("droop", dynamics::LINK_DROOP.into()), ("poles", dynamics::LINK_POLES.into())]));
    }
    let by_period: Vec<(f64, f64)> = link.capacity[0].mw().zip(link.capacity[1].mw()).collect();
    let (mut limits, mut first) = (Vec::new(), 0);
    for run in by_period.chunk_by(|a, b| a == b) {
        let [start, end] = [first, first + run.len()].map(|t| times[t].to_string().into());
        if run[0] != (capacity_mw, reverse_mw) {
            limits.push(
                table([
                    ("start", start),
                    ("end", end),
                    ("forward_mw", run[0].0.into()),
                    ("reverse_mw", run[0].1.into()),
                ])
                .into(),
            );
        }
        first += run.len();
    }
    entry.extend((!limits.is_empty()).then(|| ("limit".into(), Value::Array(limits))));
    entry
}
