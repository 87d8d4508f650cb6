//! A network that PyPSA exported, to a folder or to a netCDF file.

mod branches;
mod component;
mod frames;
mod generators;
mod netcdf;
mod snapshots;
mod standard_types;
mod stores;

use std::path::Path;

use tieline_input::Findings;

use self::component::Network;
use crate::Options;
use crate::system::System;

pub(crate) fn read(source: &Path, options: &Options, findings: &Findings) -> Option<System> {
    let frames = if source.is_dir() { frames::of_folder(source, findings) } else { netcdf::read(source, findings)? };
    let (mut system, network) = (System::new("EUR", 50.0), Network::new(source, frames, findings));
    system.is_one_problem = true;
    let (weights, mut voltages_kv) = (snapshots::read(&network, &mut system)?, Vec::new());
    network.each("buses", &mut system, |system, bus| {
        system.add_bus(&bus.name, &bus.text("country"));
        if let Some(own) = system.buses.last_mut().filter(|_| !bus.text("carrier").is_empty()) {
            own.carrier = bus.text("carrier");
        }
        voltages_kv.push(bus.number("v_nom", 1.0));
    });
    network.each("loads", &mut system, |system, load| {
        let power = load.series(system, "p_set", 0.0).times(-load.number("sign", -1.0));
        let sign = load.number("sign", -1.0).recip();
        load.becomes(system, "loads", &load.name)
            .scaled("p", "demand_mw", -sign, 0.0)
            .scaled("p", "shed_mw", sign, 0.0);
        if power.least() < 0.0 {
            load.becomes(system, "renewables", &format!("{} supply", load.name)).scaled("p", "output_mw", sign, 0.0);
        }
        system.add_load(&load.name, load.bus(system, "bus"), power);
    });
    network.each("lines", &mut system, |system, line| branches::add_line(system, line, &network, &voltages_kv));
    network.each("transformers", &mut system, |system, one| branches::add_transformer(system, one, &network));
    for kind in ["links", "processes"] {
        network.each(kind, &mut system, |system, link| branches::add_link(system, link, &weights));
    }
    network.each("generators", &mut system, |system, one| generators::add(system, one, &weights, options));
    network.each("storage_units", &mut system, |system, one| stores::add_storage_unit(system, one, &weights));
    network.each("stores", &mut system, |system, one| stores::add_store(system, one, &weights));
    network.each("global_constraints", &mut system, |system, one| {
        system.notes.differ_in("global constraints were left out", &one.name);
    });
    network.note_unread(&mut system.notes);
    Some(system)
}
