//! The joined MILP in the hands of HiGHS alone, with its own defaults and all cores.
//!
//! Its solutions count from the moment that HiGHS has them, without the simulation that the other
//! contestants run first, and none is published.

use tieline_area_agent::model::{Formulation, Shares};
use tieline_results::{ClearError, Phase, Progress, Status};
use tieline_solver::{MipOptions, News, solve_mip};
use tieline_verify::Case;

use super::Ending;
use crate::Run;

pub(super) fn solve(case: &Case, run: &Run, shares: Shares) -> Result<Ending, ClearError> {
    let horizon = case.horizons(&run.settings)?.swap_remove(0);
    let (progress, stop) =
        (Progress::begin(horizon.day(), run.observer.clone()), run.stop.within(run.settings.time_limit));
    let states: Vec<_> = case.areas.iter().map(|area| area.initial.clone()).collect();
    let day = case.day(&run.settings, horizon, &states);
    let formulation = Formulation::with_shares(day, case.areas.iter().cloned().zip(states).collect(), shares);
    let threads = run.threads.or_else(|| std::thread::available_parallelism().ok());
    let options = MipOptions { relative_gap: run.settings.gap, threads, ..MipOptions::default() };
    let outcome = solve_mip(formulation.program(), &options, &stop, &mut |news| match news {
        News::Solution(found) => progress.found(Phase::Prove, found.objective),
        News::Bound(bound) => progress.proved(Phase::Prove, bound),
    });
    let outcome = outcome.map_err(|error| ClearError::Solver(error.to_string()))?;
    outcome.best.iter().for_each(|best| progress.found(Phase::Prove, best.objective));
    progress.proved(Phase::Prove, outcome.bound);
    let proven = outcome.best.as_ref().is_some_and(|best| {
        best.objective - outcome.bound <= (run.settings.gap + 1e-9) * best.objective.abs().max(1.0)
    });
    Ok(Ending {
        status: if proven { Status::Converged } else { Status::of_stop(&stop).unwrap_or(Status::Stalled) },
        traffic: None,
        reserve_shortfall: outcome
            .best
            .filter(|_| shares == Shares::Paper)
            .map(|best| formulation.reserve_shortfall(&best.values)),
    })
}
