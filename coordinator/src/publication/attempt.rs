//! One attempt at a day, among the areas that are still there: open, search and prepare.

use futures::future::try_join_all;
use tieline_common::border::{Border, Day};
use tieline_common::exchange::{Opening, SessionKey};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;

use super::journal::{DayEntry, Decision};
use crate::agents::session::Session;
use crate::algorithm::subproblems::{Coupling, Subproblem};
use crate::algorithm::{self, Deadlines};
use crate::{ClearError, Coordinator, Progress, Traffic, schedule_id};

/// The order in which a [`Decision`] lists areas and links.
pub(crate) fn order_of(market: &Market) -> [Vec<String>; 2] {
    [market.areas.clone(), market.links.iter().map(|link| link.name.clone()).collect()]
}

impl Coordinator {
    pub(crate) async fn attempt(
        &self,
        horizon: &Horizon,
        entry: &DayEntry,
        progress: &Progress,
        deadlines: Deadlines,
    ) -> Result<Decision, ClearError> {
        let key = SessionKey { run: self.run.clone(), day: horizon.day(), attempt: entry.attempt };
        let market = self.market.without(|area| entry.decoupled.contains_key(area));
        let disclosures: Vec<_> = market.areas.iter().map(|area| self.descriptions[area].disclosure).collect();
        let border = Border::new(&market, horizon, disclosures.clone());
        let day = Day { market, horizon: horizon.clone(), border };

        let open = async |(area, name): (usize, &String)| {
            Session::open(&self.connections[name], &day, &key, self.opening(&day, area, entry)?).await
        };
        let sessions = try_join_all(day.market.areas.iter().enumerate().map(open)).await?;
        let coupling =
            Coupling::new(&day, sessions.iter().map(|session| session as &dyn Subproblem).collect(), progress);
        let note = |checkpoint| {
            self.journal.note_day(&self.run, key.day, &DayEntry { checkpoint: Some(checkpoint), ..entry.clone() })
        };
        let found = algorithm::clear(&coupling, &self.settings, deadlines, entry.checkpoint.clone(), &note).await?;
        let id = schedule_id(found.parts.iter().map(|(plan, _, offers)| (plan, &offers[..])));
        let parts = sessions.iter().zip(&found.parts);
        try_join_all(parts.map(|(session, (plan, around, offers))| session.prepare(&id, plan, around, offers))).await?;
        let bytes = sessions.iter().map(|session| session.connection.take_bytes()).sum();
        Ok(Decision {
            id,
            order: order_of(&day.market),
            disclosures,
            status: found.status,
            schedule: found.checked,
            has_exact_prices: found.has_exact_prices,
            bound: Some(found.bound).filter(|bound| bound.is_finite()),
            wall_seconds: progress.seconds(),
            iterations: progress.iterations(),
            traffic: Traffic { bytes, ..coupling.traffic() },
        })
    }

    fn opening(&self, day: &Day, area: usize, entry: &DayEntry) -> Result<Opening, ClearError> {
        let Day { market, horizon, border } = day;
        let (name, request) = (&market.areas[area], &self.entry.request);
        let terms: Vec<_> = border.held_by(area).into_iter().map(|term| border.terms[term].name(market)).collect();
        if let Some(term) = terms.iter().find(|term| !self.descriptions[name].term_kinds.contains(&term.kind)) {
            let cause = format!("this market needs terms of kind {:?}, which its agent does not know", term.kind);
            return Err(ClearError::Refused { area: name.clone(), cause });
        }
        let disclosure = |neighbour: usize| Some((market.areas[neighbour].clone(), border.disclosure(neighbour)?));
        Ok(Opening {
            look_ahead_periods: horizon.periods() - horizon.delivered(),
            overrides: request.overrides,
            neighbours: market.neighbours(area).into_iter().filter_map(disclosure).collect(),
            terms,
            continued: request.continued || self.entry.days[0].0 != horizon.day(),
            decoupled: entry.decoupled.keys().cloned().collect(),
            fingerprint: Some(request.fingerprint.clone()),
        })
    }
}
