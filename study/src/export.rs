//! A day's MILPs as MPS files, for other solvers.

use std::path::Path;

use tieline_area_agent::data::State;
use tieline_area_agent::model::Formulation;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::{WriteError, keep_private, private_folder, require_replaceable};
use tieline_results::{Method, Settings};
use tieline_solver::write_mps;
use tieline_verify::Case;

/// Writes `DAY.mps` for the central method, and else `DAY-AREA.mps` for each area, with its border terms free and unpriced.
pub(crate) fn write(
    case: &Case,
    settings: &Settings,
    horizon: &Horizon,
    states: &[State],
    folder: &Path,
) -> Result<(), WriteError> {
    let made = if folder.exists() { Ok(()) } else { private_folder(folder) };
    made.map_err(WriteError::at(folder))?;
    let (day, areas) = (horizon.day(), case.areas.iter().cloned().zip(states.iter().cloned()));
    let problems: Vec<(String, Vec<_>)> = match settings.method {
        Method::Central => vec![(format!("{day}.mps"), areas.collect())],
        Method::Decomposed => areas.map(|area| (format!("{day}-{}.mps", area.0.name), vec![area])).collect(),
    };
    problems.into_iter().try_for_each(|(name, areas)| {
        let (formulation, path) =
            (Formulation::new(case.day(settings, horizon.clone(), states), areas), folder.join(name));
        require_replaceable(Path::new(""), [(&path, "NAME")])?;
        let program = formulation.written_out().map_err(std::io::Error::other);
        let written =
            program.and_then(|(program, names)| write_mps(&program, &names, &path).map_err(std::io::Error::other));
        written.and_then(|()| keep_private(&path)).map_err(|source| WriteError { path, source })
    })
}
