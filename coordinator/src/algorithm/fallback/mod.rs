//! The fallback: each area by itself while its links ramp down, from a commitment that needs no relaxation. Together
//! these are the first schedule, which is published if nothing better comes in time.

mod loops;
mod members;

use futures::future::try_join_all;
use tieline_common::Stop;
use tieline_common::exchange::{Answer, Effort, Plan};
use tieline_common::surroundings::Surroundings;
use tieline_results::{Checked, ClearError, Phase};

use super::consensus::Consensus;
use super::coupling::Coupling;
use super::primal::commit::ALONE;
use super::primal::dispatch::{Agreement, Trial};
use super::primal::security::{Incumbent, at_agreed_values, until_secure};
use super::round::Worker;
use super::subproblem::Exposure;

/// One area's secure schedule by itself.
pub(crate) struct Fallback {
    pub plan: Plan,
    pub cost: f64,
    /// With this area's assessment and nadirs alone.
    pub checked: Checked,
    /// How long it took to assess and simulate.
    pub seconds: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Lacking {
    /// It needs its neighbours, or has no schedule at all.
    Unable,
    OutOfTime,
}

/// By area.
pub(crate) type Fallbacks = Vec<Result<Fallback, Lacking>>;

/// With [`Exposure::Report`] no area's model changes, and one whose first commitment fails its simulation has no fallback.
pub(crate) async fn fallbacks(
    coupling: &Coupling<'_>,
    stop: Stop,
    exposure: Exposure,
) -> Result<Fallbacks, ClearError> {
    let (worker, _step) = (&Worker { coupling, index: 0, stop }, coupling.progress.step(ALONE));
    let (answers, in_loops) = loops::commit_and_agree(worker).await?;
    let of_area = async |(area, answer): (usize, &Answer)| {
        let found = if coupling.shares_fallback(area) { in_loops.clone() } else { by_itself(coupling, area, answer) };
        let tighten = |exposed, areas| at_agreed_values(worker, exposed, areas, Effort::default());
        let secure = secure_fallbacks(coupling, &[area], found, exposure, tighten).await?;
        let is_late = worker.stop.is_due() && !answer.is_infeasible();
        let lacking = if is_late { Lacking::OutOfTime } else { Lacking::Unable };
        Ok::<_, ClearError>(secure.and_then(|(_, mut own)| own.pop()).ok_or(lacking))
    };
    let mut all = try_join_all(answers.iter().enumerate().map(of_area)).await?;
    members::make_up_for_lacking(worker, &mut all).await?;
    Ok(all)
}

/// An agreement on the fallback's values, in which only this area has committed.
fn by_itself(coupling: &Coupling, area: usize, answer: &Answer) -> Option<Agreement> {
    let (proposal, mut draft) = (answer.proposal.as_ref()?, Trial::near(coupling, &start(coupling), Vec::new()).draft);
    draft.commitments[area] = proposal.commitment?;
    draft.costs[area] = proposal.cost;
    Some(draft)
}

/// The fallback's values, without prices.
fn start(coupling: &Coupling) -> Consensus {
    let mut consensus = Consensus::new(coupling);
    consensus.centres = coupling.fallback_values();
    consensus
}

/// Makes what one area or the members of one synchronous area have `found` secure. Returns the terms' values, and each one's part.
async fn secure_fallbacks<Tightening>(
    coupling: &Coupling<'_>,
    areas: &[usize],
    found: Option<Agreement>,
    exposure: Exposure,
    tighten: impl Fn(Agreement, Vec<usize>) -> Tightening,
) -> Result<Option<(Vec<f64>, Vec<Fallback>)>, ClearError>
where
    Tightening: Future<Output = Result<Option<Agreement>, ClearError>>,
{
    let Some(found) = found else { return Ok(None) };
    let simulating_since = parking_lot::Mutex::new(coupling.progress.seconds());
    let timed = async |exposed, at_fault| {
        let tightened = tighten(exposed, at_fault).await;
        *simulating_since.lock() = coupling.progress.seconds();
        tightened
    };
    let Some(Incumbent { agreement, checked }) = until_secure(coupling, areas, found, exposure, timed).await? else {
        return Ok(None);
    };
    let seconds = coupling.progress.seconds() - *simulating_since.lock();
    let part = |(at, &area): (usize, &usize)| {
        let checked = Checked {
            assessments: vec![checked.assessments[at].clone()],
            surroundings: checked.surroundings.around(&coupling.day.market, area),
            nadirs_hz: vec![checked.nadirs_hz[at].clone()],
        };
        Fallback { plan: agreement.plan(coupling, area), cost: agreement.costs[area], checked, seconds }
    };
    let parts = areas.iter().enumerate().map(part).collect();
    Ok(Some((agreement.consensus.centres, parts)))
}

/// The schedule that they make together, if every area has one.
pub(super) fn join(coupling: &Coupling, fallbacks: Fallbacks) -> Option<Incumbent> {
    let all: Vec<Fallback> = fallbacks.into_iter().collect::<Result<_, _>>().ok()?;
    let consensus = start(coupling);
    let assessments: Vec<_> = all.iter().map(|one| one.checked.assessments[0].clone()).collect();
    let responses = assessments.iter().map(|assessment| assessment.response.clone()).collect();
    let surroundings = Surroundings::new(coupling.day, responses, &consensus.centres);
    let nadirs_hz = all.iter().map(|one| one.checked.nadirs_hz[0].clone()).collect();
    let checked = Checked { assessments, surroundings, nadirs_hz };
    coupling.progress.found(Phase::Fallback, checked.objective());
    let (commitments, costs) = all.iter().map(|one| (one.plan.commitment, one.cost)).unzip();
    Some(Incumbent { agreement: Agreement { commitments, costs, shedding: Vec::new(), consensus }, checked })
}
