//! From an agreement to a schedule that may be published: every area simulates it first.

use futures::future::try_join_all;
use tieline_common::Stop;
use tieline_common::dynamics::response::Surroundings;

use super::commit::{Care, recommit, reconcile};
use super::pricing::{Priced, price};
use super::settle::{Agreement, Trial};
use super::table::{Seat, Table};
use crate::{Checked, ClearError, Phase, schedule_id};

/// How many links away an area's simulation still sees its neighbours.
const SIGHT: usize = 2;
const TIGHTENINGS: usize = 8;

/// An agreement that has passed every area's simulation.
#[derive(Debug, Clone)]
pub(crate) struct Secured {
    pub(super) agreement: Agreement,
    pub checked: Checked,
}

/// What an area does about a nadir that is over its limit.
#[derive(Clone, Copy, PartialEq)]
enum Exposed {
    Tighten,
    Report,
}

async fn check(table: &Table<'_>, agreement: &Agreement, exposed: Exposed) -> Result<Checked, ClearError> {
    let day = table.day;
    let plans: Vec<_> = table.areas().into_iter().map(|area| agreement.plan(table, area)).collect();
    let assessments = try_join_all(table.parties.iter().zip(&plans).map(|(party, plan)| party.assess(plan))).await?;
    let responses = assessments.iter().map(|assessment| assessment.response.clone()).collect();
    let surroundings = Surroundings::new(day, responses, &agreement.consensus.centres);
    let simulate = async |area: usize| {
        let around = surroundings.around(&day.market, area, SIGHT);
        table.parties[area]
            .simulate(&plans[area], &around, exposed == Exposed::Tighten && Checked::is_guaranteed(day))
            .await
    };
    let nadirs_hz = try_join_all(table.areas().into_iter().map(simulate)).await?;
    Ok(Checked { assessments, surroundings, nadirs_hz })
}

/// The agreement if it is secure as it stands. No area's model changes.
pub(super) async fn if_secure(table: &Table<'_>, agreement: Agreement) -> Result<Option<Secured>, ClearError> {
    let checked =
        Some(check(table, &agreement, Exposed::Report).await?).filter(|checked| checked.insecure(table.day).is_empty());
    checked.iter().for_each(|checked| table.progress.found(Phase::Fallback, checked.objective()));
    Ok(checked.map(|checked| Secured { agreement, checked }))
}

/// While an area's nadir is over its limit, that area tightens its model and commits again.
pub(super) async fn secure(
    seat: &Seat<'_>,
    mut agreement: Agreement,
    care: Care,
) -> Result<Option<Secured>, ClearError> {
    let table = seat.table;
    for _ in 0..TIGHTENINGS {
        let checked = check(table, &agreement, Exposed::Tighten).await?;
        let insecure = checked.insecure(table.day);
        if insecure.is_empty() {
            table.progress.found(Phase::Simulate, checked.objective());
            return Ok(Some(Secured { agreement, checked }));
        }
        table.progress.tightening(insecure.iter().map(|&area| &table.day.market.areas[area]));
        let mut trial = Trial::of(table, &agreement);
        for area in insecure {
            if !recommit(seat, &mut trial, area, care, 1).await? {
                return Ok(None);
            }
        }
        let Some(tightened) = reconcile(seat, trial, care, f64::INFINITY).await? else { return Ok(None) };
        agreement = tightened;
    }
    Ok(None)
}

/// Refines prices and flows until `stop`, and has every agent store its results. Returns the schedule's id.
pub(crate) async fn prepare(table: &Table<'_>, best: &mut Secured, stop: Stop) -> Result<String, ClearError> {
    let Priced { offers, polished, .. } = price(&Seat { table, lane: 0, stop }, &best.agreement).await?;
    if let Some(agreement) = polished {
        let checked = check(table, &agreement, Exposed::Tighten).await?;
        if checked.insecure(table.day).is_empty() && checked.objective() < best.checked.objective() {
            table.progress.found(Phase::Settle, checked.objective());
            *best = Secured { agreement, checked };
        }
    }
    let plans: Vec<_> = table.areas().into_iter().map(|area| best.agreement.plan(table, area)).collect();
    let id = schedule_id(plans.iter().zip(offers.iter().map(Vec::as_slice)));
    let prepare = async |area: usize| {
        let around = best.checked.surroundings.around(&table.day.market, area, SIGHT);
        table.parties[area].prepare(&id, &plans[area], &around, &offers[area]).await
    };
    try_join_all(table.areas().into_iter().map(prepare)).await?;
    Ok(id)
}
