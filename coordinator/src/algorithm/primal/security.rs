//! From an agreement to a schedule that may be published: every area simulates it first.

use tieline_common::exchange::{Effort, Task};
use tieline_results::{Checked, ClearError, Phase};

use super::commit::{recommit, repair};
use super::dispatch::{Agreement, Trial};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::round::{Request, Worker};
use crate::algorithm::subproblem::Exposure;

/// Its name in the statistics.
const STEP: &str = "simulate";

/// An agreement with the assessments and simulations of its areas.
#[derive(Debug, Clone)]
pub(in crate::algorithm) struct Incumbent {
    pub agreement: Agreement,
    pub checked: Checked,
}

/// The last simulation and the results' files take about three times as long as one simulation.
pub(in crate::algorithm) fn finishing_s(coupling: &Coupling) -> f64 {
    3.0 * coupling.progress.mean_seconds(STEP)
}

async fn simulate(
    coupling: &Coupling<'_>,
    areas: &[usize],
    agreement: &Agreement,
    exposure: Exposure,
) -> Result<Checked, ClearError> {
    let _step = (areas.len() == coupling.subproblems.len()).then(|| coupling.progress.step(STEP));
    let plans: Vec<_> = areas.iter().map(|&area| (area, agreement.plan(coupling, area))).collect();
    let exposure = if Checked::is_guaranteed(coupling.day) { exposure } else { Exposure::Report };
    coupling.simulator.simulate(&plans, &agreement.consensus.centres, exposure).await
}

/// The agreement, if it is secure as it stands. No area's model changes.
pub(in crate::algorithm) async fn if_secure(
    coupling: &Coupling<'_>,
    agreement: Agreement,
) -> Result<Option<Incumbent>, ClearError> {
    let checked = simulate(coupling, &coupling.areas(), &agreement, Exposure::Report).await?;
    Ok(checked.insecure(coupling.day).is_empty().then_some(Incumbent { agreement, checked }))
}

/// Simulates `areas` against each other. While a nadir is over its limit, those at fault raise their margins, and `tighten`
/// is given them to find another agreement. With [`Exposure::Report`] the first such nadir ends it.
pub(in crate::algorithm) async fn until_secure<Tightening>(
    coupling: &Coupling<'_>,
    areas: &[usize],
    mut agreement: Agreement,
    exposure: Exposure,
    tighten: impl Fn(Agreement, Vec<usize>) -> Tightening,
) -> Result<Option<Incumbent>, ClearError>
where
    Tightening: Future<Output = Result<Option<Agreement>, ClearError>>,
{
    for _ in 0..coupling.tuning.tightenings {
        let checked = simulate(coupling, areas, &agreement, exposure).await?;
        let insecure = checked.insecure(coupling.day);
        if insecure.is_empty() {
            return Ok(Some(Incumbent { agreement, checked }));
        } else if exposure == Exposure::Report {
            break;
        }
        // A subproblem that holds all areas answers for each of them.
        let is_joined = checked.assessments.len() > areas.len();
        let at_fault: Vec<usize> = insecure.into_iter().map(|at| if is_joined { at } else { areas[at] }).collect();
        coupling.progress.tightening(at_fault.iter().map(|&area| &coupling.day.market.areas[area]));
        let Some(tightened) = tighten(agreement, if is_joined { areas.to_vec() } else { at_fault }).await? else {
            break;
        };
        agreement = tightened;
    }
    Ok(None)
}

/// The agreement after `areas` have committed again at its values. No other area then has to move.
pub(in crate::algorithm) async fn at_agreed_values(
    worker: &Worker<'_>,
    mut agreement: Agreement,
    areas: Vec<usize>,
    effort: Effort,
) -> Result<Option<Agreement>, ClearError> {
    let request = |&area: &usize| {
        let task = Task::Commit { effort: Effort { start: Some(agreement.commitments[area]), ..effort }, sweeps: 1 };
        Request { area, task, offers: agreement.as_agreed(worker.coupling, area), bidding: None }
    };
    let round = worker.within_share(worker.coupling.tuning.milp_time).round(areas.iter().map(request)).await?;
    worker.coupling.progress.round(Phase::Repair, None);
    for area in areas {
        let Some((commitment, proposal)) = round.commitment(area).zip(round.proposal(area)) else { return Ok(None) };
        agreement.commitments[area] = commitment;
        agreement.costs[area] = proposal.cost;
    }
    Ok(Some(agreement))
}

/// An area whose nadir is over its limit commits again: by itself if that adds no `notable` cost, and else against what its
/// neighbours can deliver.
pub(in crate::algorithm) async fn secure(
    worker: &Worker<'_>,
    agreement: Agreement,
    effort: Effort,
    notable: f64,
) -> Result<Option<Incumbent>, ClearError> {
    let coupling = worker.coupling;
    let tighten = |exposed: Agreement, areas: Vec<usize>| async move {
        let _step = coupling.progress.step("commit with margins");
        let by_themselves = at_agreed_values(worker, exposed.clone(), areas.clone(), effort).await?;
        let is_cheap = by_themselves.as_ref().is_some_and(|tightened| tightened.cost() - exposed.cost() <= notable);
        if is_cheap || coupling.terms().is_empty() {
            return Ok(by_themselves);
        }
        let mut trial = Trial::of(coupling, &exposed);
        for area in areas {
            if !recommit(worker, &mut trial, area, effort, 1).await? {
                return Ok(by_themselves);
            }
        }
        let together = repair(worker, trial, effort).await?;
        Ok(together.into_iter().chain(by_themselves).min_by(|a, b| a.cost().total_cmp(&b.cost())))
    };
    until_secure(coupling, &coupling.areas(), agreement, Exposure::Tighten, tighten).await
}
