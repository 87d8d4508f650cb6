//! The file that PyPSA's `export_to_netcdf` writes.

use std::error::Error;
use std::path::Path;

use jiff::SignedDuration;
use jiff::tz::TimeZone;
use netcdf_reader::{NcFile, NcType, NcVariable};
use tieline_input::{Fault, Findings, instant, memory, read_bytes};

use super::frames::{Column, Frame, Frames};

/// A small file can claim any size.
const MOST_VALUES: u64 = 200_000_000;

type Read<T> = Result<T, Box<dyn Error>>;

pub(super) fn read(path: &Path, findings: &Findings) -> Option<Frames> {
    let frames = frames(path, findings.absorb(read_bytes(path))?);
    frames
        .map_err(|error| {
            findings.add(Fault::in_file(path, format!("is not a netCDF file of PyPSA that can be read: {error}")))
        })
        .ok()
}

fn frames(path: &Path, bytes: Vec<u8>) -> Read<Frames> {
    let (file, mut frames, mut values) = (NcFile::from_vec(bytes)?, Frames::new(), 0_u64);
    let mut add = |table: &str, rows: u64, name: &str, column: Column| {
        let place = format!("{}, {table}", path.display()).into();
        let frame = frames.entry(table.into()).or_insert(Frame { place, rows: rows as usize, ..Frame::default() });
        frame.columns.insert(name.into(), column);
    };
    if let Some(version) =
        file.global_attribute("network_pypsa_version").ok().and_then(|version| version.value.as_string())
    {
        add("network", 1, "pypsa_version", Column::Texts(vec![version]));
    }
    for variable in file.variables()?.iter().filter(|variable| !variable.shape().contains(&0)) {
        values = values.saturating_add(variable.num_elements()?);
        if values > MOST_VALUES.min(memory::file_bytes() as u64 / 16) {
            return Err(
                format!("it has more than the limit of {MOST_VALUES} values, or {}", memory::too_large_file()).into()
            );
        }
        // A text in the classic format has a dimension for its letters.
        let dimensions =
            &variable.dimensions[..variable.ndim().saturating_sub(usize::from(variable.dtype == NcType::Char))];
        match dimensions {
            [index] if index.name.contains("_t_") || index.name.contains("_pw_") || index.name == "breakpoint" => {}
            [index] => {
                let table = index.name.strip_suffix("_i").unwrap_or(&index.name);
                let attribute =
                    variable.name.strip_prefix(&format!("{table}_")).filter(|_| variable.name != index.name);
                add(table, index.size, attribute.unwrap_or("name"), column(&file, variable)?);
            }
            [snapshots, index] if snapshots.name == "snapshots" && variable.name.contains("_t_") => {
                let (table, values) = (variable.name.replacen("_t_", "-", 1), numbers(&file, variable)?);
                let names = labels(&file, &index.name)?;
                for (at, name) in names.iter().enumerate() {
                    add(
                        &table,
                        snapshots.size,
                        name,
                        Column::Numbers(values.iter().skip(at).step_by(names.len()).copied().collect()),
                    );
                }
            }
            [breakpoints, components, attributes] if variable.name.contains("_pw_") => {
                let (table, values) = (variable.name.replacen("_pw_", "-", 1) + "-pw", numbers(&file, variable)?);
                let (components, attributes) = (labels(&file, &components.name)?, labels(&file, &attributes.name)?);
                let names = components
                    .iter()
                    .flat_map(|one| attributes.iter().map(move |attribute| format!("{one}/{attribute}")));
                for (at, name) in names.enumerate() {
                    let own = values.iter().skip(at).step_by(components.len() * attributes.len());
                    add(&table, breakpoints.size, &name, Column::Numbers(own.copied().collect()));
                }
            }
            _ => add(&variable.name, 1, "", Column::Numbers(Vec::new())),
        }
    }
    Ok(frames)
}

fn labels(file: &NcFile, dimension: &str) -> Read<Vec<String>> {
    Ok(match column(file, file.variable(dimension)?)? {
        Column::Texts(names) => names,
        Column::Numbers(names) => names.iter().map(f64::to_string).collect(),
    })
}

fn numbers(file: &NcFile, variable: &NcVariable) -> Read<Vec<f64>> {
    Ok(file.read_variable_unpacked_masked(&variable.name)?.into_iter().collect())
}

fn column(file: &NcFile, variable: &NcVariable) -> Read<Column> {
    if matches!(variable.dtype, NcType::String | NcType::Char) {
        return Ok(Column::Texts(
            file.read_variable_as_strings(&variable.name)?.iter().map(|text| text.trim().into()).collect(),
        ));
    }
    let (numbers, units) =
        (numbers(file, variable)?, variable.attribute("units").and_then(|units| units.value.as_string()));
    let Some((unit, epoch)) = units.as_ref().and_then(|units| units.split_once(" since ")) else {
        return Ok(Column::Numbers(numbers));
    };
    let seconds = match unit {
        "days" => 86_400.0,
        "hours" => 3600.0,
        "minutes" => 60.0,
        "seconds" => 1.0,
        "milliseconds" => 1e-3,
        "microseconds" => 1e-6,
        "nanoseconds" => 1e-9,
        _ => return Err(format!("{} counts in {unit}", variable.name).into()),
    };
    let epoch = instant(epoch, &TimeZone::UTC)?;
    let time =
        |count: &f64| Ok(epoch.checked_add(SignedDuration::try_from_secs_f64((count * seconds).round())?)?.to_string());
    Ok(Column::Texts(numbers.iter().map(time).collect::<Read<_>>()?))
}
