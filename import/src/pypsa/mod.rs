//! A folder that PyPSA's `export_to_csv_folder` wrote.

mod component;
mod plants;

use std::path::Path;

use jiff::tz::TimeZone;
use tieline_common::input::{Columns, Findings, Range, Table};

use self::component::{Component, Folder};
use crate::system::{Line, Link, Series, System};

pub(crate) fn read(source: &Path, findings: &Findings) -> Option<System> {
    let (mut system, folder) = (System::new("EUR", 50.0), Folder::new(source, findings));
    system.is_one_problem = true;
    snapshots(&folder, &mut system)?;
    let mut voltages = Vec::new();
    folder.each("buses", &mut system, |system, bus| {
        system.add_bus(bus.name(), bus.text("country"));
        voltages.push(bus.number("v_nom", 1.0));
    });
    folder.each("lines", &mut system, |system, line| {
        let base = voltages.get(line.bus(system, "bus0")).map_or(1.0, |kv| kv * kv);
        add_line(system, line, base);
    });
    folder.each("transformers", &mut system, |system, one| {
        add_line(system, one, one.number("s_nom", 0.0) / one.number("tap_ratio", 1.0))
    });
    folder.each("links", &mut system, add_link);
    folder.each("loads", &mut system, |system, load| {
        let power = load.series(system, "p_set", 0.0).times(-load.number("sign", -1.0));
        system.add_load(load.name(), load.bus(system, "bus"), power);
    });
    folder.each("generators", &mut system, plants::add_generator);
    folder.each("storage_units", &mut system, plants::add_storage_unit);
    folder.each("stores", &mut system, plants::add_store);
    folder.note_unread(&mut system.notes);
    Some(system)
}

fn snapshots(folder: &Folder, system: &mut System) -> Option<()> {
    let table =
        Table::read(&folder.take("snapshots"), Columns { required: &[], optional: &[], open: true }, folder.findings)?;
    let Some(column) = ["snapshot", "name"].into_iter().find(|name| table.headers().any(|header| header == *name))
    else {
        table.fault("has no column snapshot; a network with investment periods cannot be imported");
        return None;
    };
    system.periods = table.rows().count();
    let mut hours =
        table.rows().next().and_then(|row| row.optional_number("objective", Range::Positive)).unwrap_or(1.0);
    if table.rows().any(|row| row.text(column).parse::<f64>().is_err() && row.text(column) != "now") {
        let times = table.times(column, &TimeZone::UTC).into_iter().collect::<Option<Vec<_>>>()?;
        let steps: Vec<i64> = times.windows(2).map(|pair| pair[1].as_second() - pair[0].as_second()).collect();
        if let Some((row, _)) = table.rows().skip(1).zip(&steps).find(|(_, step)| **step != steps[0]) {
            row.fault(column, "the snapshots are not evenly spaced");
        }
        (system.start, hours) = (times.first().copied(), steps.first().map_or(1.0, |&step| step as f64 / 3600.0));
    }
    if ![0.25, 0.5, 1.0].contains(&hours) {
        table.fault(format!("the snapshots must be 15, 30 or 60 minutes apart, but are {hours} hours"));
        return None;
    }
    system.period_minutes = (hours * 60.0) as u32;
    for weighting in ["objective", "stores", "weightings"] {
        if table.rows().filter_map(|row| row.optional_number(weighting, Range::Any)).any(|weight| weight != hours) {
            system.notes.about("snapshot weightings were replaced by the period's length", weighting);
        }
    }
    Some(())
}

/// `base` turns its reactance into per unit of 1 MVA.
fn add_line(system: &mut System, line: &Component, base: f64) {
    let (reactance, rating) =
        (line.number("x", 0.0), line.series(system, "s_max_pu", 1.0).times(line.size(system, "s_nom")));
    if reactance <= 0.0 || base <= 0.0 {
        line.fault("x", "needs a positive reactance and rating; for a standard type, call calculate_dependent_values() before the export");
    } else if rating.varies() {
        system.notes.about("a rating that varies became its lowest", line.name());
    }
    let (ends, capacity_mw) =
        (["bus0", "bus1"].map(|end| line.bus(system, end)), Some(rating.least()).filter(|mw| mw.is_finite()));
    // A line and a transformer may share a name.
    let name = if line.kind == "lines" { line.name().into() } else { format!("transformer {}", line.name()) };
    system.lines.push(Line { name, ends, reactance_pu: reactance / base, capacity_mw, ..Line::default() });
}

fn add_link(system: &mut System, link: &Component) {
    let (size_mw, efficiency) = (link.size(system, "p_nom"), link.steady(system, "efficiency", 1.0));
    let [most, least] =
        [("p_max_pu", 1.0), ("p_min_pu", 0.0)].map(|(column, usual)| link.series(system, column, usual));
    if !(0.5..=1.0).contains(&efficiency) || !size_mw.is_finite() {
        return system
            .notes
            .about("links of unlimited size, or with an efficiency outside 0.5 to 1, were left out", link.name());
    } else if least.most() > 0.0 || most.least() < 0.0 {
        system.notes.about("a link's least flow was left out", link.name());
    }
    if efficiency < 1.0 && least.least() < 0.0 {
        system.notes.about("a link loses power in reverse too, where PyPSA's gains it", link.name());
    }
    let ramps = ["ramp_limit_up", "ramp_limit_down"].map(|column| link.steady(system, column, f64::NAN));
    if ramps[0].to_bits() != ramps[1].to_bits() {
        system.notes.about("the lower of a link's ramp limits holds both ways", link.name());
    }
    system.links.push(Link {
        name: link.name().into(),
        ends: ["bus0", "bus1"].map(|end| link.bus(system, end)),
        capacity: [(most, size_mw), (least, -size_mw)]
            .map(|(limit, mw)| Series::new(limit.mw().map(|factor| (factor * mw).max(0.0) + 0.0))),
        loss: ((1.0 - efficiency) * 1e12).round() / 1e12,
        is_lcc: false,
        ramp_mw_per_h: Some(ramps[0].min(ramps[1]) * size_mw / system.hours()).filter(|ramp| ramp.is_finite()),
    });
}
