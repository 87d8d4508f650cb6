//! One attempt at a day, among the areas that are still there: open, search and prepare.

use futures::future::try_join_all;
use tieline_common::Stop;
use tieline_common::border::{Border, Day};
use tieline_common::exchange::{Opening, SessionKey};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;

use super::journal::{DayEntry, Decision};
use crate::agents::session::Session;
use crate::algorithm::{self, Table};
use crate::{ClearError, Coordinator, Progress};

/// The order in which a [`Decision`] lists areas and links.
pub(crate) fn order_of(market: &Market) -> [Vec<String>; 2] {
    [market.areas.clone(), market.links.iter().map(|link| link.name.clone()).collect()]
}

/// When an attempt's work must end.
pub(crate) struct Deadlines {
    pub search: Stop,
    pub pricing: Stop,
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
        let parties = try_join_all(day.market.areas.iter().enumerate().map(open)).await?;
        let table = Table::new(&day, &parties, progress);
        let note = |checkpoint| {
            self.journal.note_day(&self.run, key.day, &DayEntry { checkpoint: Some(checkpoint), ..entry.clone() })
        };
        let mut found =
            algorithm::run(&table, &self.settings, &deadlines.search, entry.checkpoint.clone(), &note).await?;
        let id = algorithm::prepare(&table, &mut found.best, deadlines.pricing).await?;
        Ok(Decision {
            id,
            order: order_of(&day.market),
            disclosures,
            status: found.status,
            schedule: found.best.checked,
            bound: Some(found.bound).filter(|bound| bound.is_finite()),
            wall_seconds: progress.seconds(),
            iterations: progress.iterations(),
            traffic: table.traffic(),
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
