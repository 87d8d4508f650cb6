//! From an agreement to a schedule that may be published: every area simulates it first.

use futures::future::try_join_all;
use tieline_common::border::Day;
use tieline_common::surroundings::Surroundings;
use tieline_results::{Checked, ClearError, Phase, Progress};

use super::commit::{recommit, repair};
use super::dispatch::{Agreement, Trial};
use crate::algorithm::parameters::search::TIGHTENINGS;
use crate::algorithm::parameters::{Tolerances, time};
use crate::algorithm::subproblems::{Coupling, Exposure, Lane, Request};

/// Its name in the statistics.
pub(in crate::algorithm) const STEP: &str = "simulate";

/// An agreement with every area's assessment and simulation.
#[derive(Debug, Clone)]
pub(in crate::algorithm) struct Incumbent {
    pub agreement: Agreement,
    pub checked: Checked,
}

impl Incumbent {
    /// What one area's simulations see.
    pub fn surroundings_of(&self, coupling: &Coupling, area: usize) -> Surroundings {
        self.checked.surroundings.around(&coupling.day.market, area)
    }
}

impl AsRef<Checked> for Incumbent {
    fn as_ref(&self) -> &Checked {
        &self.checked
    }
}

/// While a simulated nadir of `candidate` is over its limit, `tighten` gives another with margins in those areas.
/// Both methods use it.
pub async fn until_secure<C: AsRef<Checked>, E>(
    day: &Day,
    progress: &Progress,
    mut candidate: Option<C>,
    mut tighten: impl AsyncFnMut(C, Vec<usize>) -> Result<Option<C>, E>,
) -> Result<Option<C>, E> {
    for _ in 0..TIGHTENINGS {
        let Some(present) = candidate else { break };
        let insecure = present.as_ref().insecure(day);
        if insecure.is_empty() {
            return Ok(Some(present));
        }
        progress.tightening(insecure.iter().map(|&area| &day.market.areas[area]));
        candidate = tighten(present, insecure).await?;
    }
    Ok(None)
}

async fn simulate(coupling: &Coupling<'_>, agreement: Agreement, exposure: Exposure) -> Result<Incumbent, ClearError> {
    let (day, areas, _step) = (coupling.day, coupling.areas(), coupling.progress.step(STEP));
    let plans: Vec<_> = areas.iter().map(|&area| agreement.plan(coupling, area)).collect();
    let assessments = try_join_all(coupling.subproblems.iter().zip(&plans).map(|(one, plan)| one.assess(plan))).await?;
    let responses = assessments.iter().map(|assessment| assessment.response.clone()).collect();
    let surroundings = Surroundings::new(day, responses, &agreement.consensus.centres);
    let exposure = if Checked::is_guaranteed(day) { exposure } else { Exposure::Report };
    let of_area = async |&area: &usize| {
        let around = surroundings.around(&day.market, area);
        coupling.subproblems[area].simulate(&plans[area], &around, exposure).await
    };
    let nadirs_hz = try_join_all(areas.iter().map(of_area)).await?;
    Ok(Incumbent { agreement, checked: Checked { assessments, surroundings, nadirs_hz } })
}

/// The agreement that a `step` has found, if it is secure as it stands. No area's model changes.
pub(in crate::algorithm) async fn if_secure(
    coupling: &Coupling<'_>,
    (step, phase): (&'static str, Phase),
    agreement: Agreement,
) -> Result<Option<Incumbent>, ClearError> {
    let simulated = simulate(coupling, agreement, Exposure::Report).await?;
    let secure = Some(simulated).filter(|simulated| simulated.checked.insecure(coupling.day).is_empty());
    secure.iter().for_each(|secure| coupling.progress.found_by(step, phase, secure.checked.objective()));
    Ok(secure)
}

/// The agreement after `areas` have committed again at its values, if that adds no notable cost. No other area then has to move.
async fn at_agreed_values(
    lane: &Lane<'_>,
    agreement: &Agreement,
    areas: &[usize],
    tolerances: Tolerances,
) -> Result<Option<Agreement>, ClearError> {
    let request = |&area: &usize| {
        let task = tolerances.commit(Some(agreement.commitments[area]), 1, 0);
        Request { area, task, offers: agreement.as_agreed(lane.coupling, area), bidding: None }
    };
    let round = lane.within_share(time::MILP).round(areas.iter().map(request)).await?;
    lane.coupling.progress.round(Phase::Repair, None);
    let mut tightened = agreement.clone();
    for &area in areas {
        let Some((commitment, proposal)) = round.commitment(area).zip(round.proposal(area)) else { return Ok(None) };
        tightened.commitments[area] = commitment;
        tightened.costs[area] = proposal.cost;
    }
    let added = tightened.cost() - agreement.cost();
    tracing::debug!(added = added.round(), "committed with margins at the agreed values");
    Ok(Some(tightened).filter(|_| added <= tolerances.notable))
}

/// While an area's nadir is over its limit, that area tightens its model and commits again: by itself, or else against what its
/// neighbours can deliver.
pub(in crate::algorithm) async fn secure(
    lane: &Lane<'_>,
    agreement: Agreement,
    tolerances: Tolerances,
) -> Result<Option<Incumbent>, ClearError> {
    let (coupling, effort) = (lane.coupling, tolerances.effort(None, 0));
    let tighten = async |exposed: Incumbent, areas: Vec<usize>| {
        let step = coupling.progress.step("commit with margins");
        let mut tightened = at_agreed_values(lane, &exposed.agreement, &areas, tolerances).await?;
        if tightened.is_none() {
            let mut trial = Trial { accuracy: tolerances.dispatch, ..Trial::of(coupling, &exposed.agreement) };
            for area in areas {
                if !recommit(lane, &mut trial, area, effort, 1).await? {
                    return Ok(None);
                }
            }
            tightened = repair(lane, trial, effort).await?;
        }
        drop(step);
        match tightened {
            Some(tightened) => simulate(coupling, tightened, Exposure::Tighten).await.map(Some),
            None => Ok(None),
        }
    };
    let first = simulate(coupling, agreement, Exposure::Tighten).await?;
    until_secure(coupling.day, coupling.progress, Some(first), tighten).await
}
