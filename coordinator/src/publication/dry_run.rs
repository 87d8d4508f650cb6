//! Trying all that a run depends on, without changing anything at any party.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::{join, join_all};
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use tieline_common::exchange::Description;
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::revision::{Holdings, Readiness};
use tieline_results::{ClearError, Settings};

use super::handshake::{connections, days};
use crate::Deployment;
use crate::agents::connection::Connection;
use crate::agents::cutoff::Cutoff;

/// An agent that is not there within this time is reported.
const PATIENCE: Duration = Duration::from_secs(5);
/// A certificate that expires within this time is warned of.
const SOON: SignedDuration = SignedDuration::from_hours(30 * 24);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Ok,
    Warning,
    Fault,
}

tieline_common::spelled_as_in_files!(Verdict);

/// One thing that was tried.
#[derive(Debug, Serialize)]
pub struct Trial {
    pub party: String,
    pub subject: String,
    pub verdict: Verdict,
    pub detail: String,
}

impl Trial {
    pub fn new(party: &str, subject: impl ToString, verdict: Verdict, detail: impl ToString) -> Self {
        Self { party: party.into(), subject: subject.to_string(), verdict, detail: detail.to_string() }
    }

    fn of_expiry(party: &str, subject: &str, expiry: Timestamp) -> Self {
        let (verdict, verb) = match Timestamp::now().duration_until(expiry) {
            left if left.is_negative() => (Verdict::Fault, "expired"),
            left => (if left < SOON { Verdict::Warning } else { Verdict::Ok }, "expires"),
        };
        Self::new(party, subject, verdict, format!("{verb} at {expiry}"))
    }
}

pub async fn dry_run(market: &Market, deployment: &Deployment, settings: &Settings) -> Result<Vec<Trial>, ClearError> {
    let deployment = Deployment { patience: deployment.patience.min(PATIENCE), ..deployment.clone() };
    let (agents, mut descriptions) = (connections(market, &deployment, &Cutoff::default())?, BTreeMap::new());
    let own = deployment.tls.iter().flat_map(|tls| ["certificate", "authority"].into_iter().zip(tls.expiries));
    let mut trials: Vec<Trial> =
        own.map(|(subject, expiry)| Trial::of_expiry("coordinator", subject, expiry)).collect();
    let met = join_all(agents.values().map(|agent| join(agent.describe(market), agent.expiry()))).await;
    for (area, (description, expiry)) in agents.keys().zip(met) {
        trials.push(match &description {
            Ok(_) => Trial::new(area, "agent", Verdict::Ok, "answers, and has the same market"),
            Err(error) => Trial::new(area, "agent", Verdict::Fault, error.cause()),
        });
        trials.extend(expiry.map(|expiry| Trial::of_expiry(area, "certificate", expiry)));
        descriptions.extend(description.map(|description| (area.clone(), description)));
    }
    let horizons = match days(market, settings, &descriptions) {
        Ok(horizons) => horizons,
        Err(error) => {
            trials.extend((!descriptions.is_empty()).then(|| Trial::new("coordinator", "days", Verdict::Fault, error)));
            return Ok(trials);
        }
    };
    // The later days start from states that only a real run makes, so only their profiles were tried.
    let (horizon, mut ready) = (&horizons[0], BTreeMap::new());
    let tried = descriptions.iter().map(|(area, description)| try_day(&agents[area], description, horizon, settings));
    for (area, (found, readiness)) in descriptions.keys().zip(join_all(tried).await) {
        trials.extend(found);
        ready.extend(readiness.map(|readiness| (area.clone(), readiness)));
    }
    let disagreements = super::midnight::remembered(market, &ready).1;
    trials.extend(
        disagreements.into_iter().map(|detail| Trial::new("coordinator", "midnight", Verdict::Warning, detail)),
    );
    Ok(trials)
}

async fn try_day(
    agent: &Connection,
    description: &Description,
    horizon: &Horizon,
    settings: &Settings,
) -> (Vec<Trial>, Option<Readiness>) {
    let (day, area) = (horizon.day(), &agent.name);
    let trial = |verdict, detail: String| Trial::new(area, day, verdict, detail);
    let (readiness, holdings) =
        join(agent.check("dry-run", horizon, settings.continued), agent.survey(day, None)).await;
    let mut trials = vec![match &readiness {
        Ok(_) => trial(Verdict::Ok, "has its data and its state".into()),
        Err(error) => trial(Verdict::Fault, error.cause()),
    }];
    match holdings.as_ref().map(Holdings::in_force) {
        Ok(Some(held)) => trials.push(trial(
            Verdict::Warning,
            format!("holds revision {} as final, which only --replace changes", held.number),
        )),
        Ok(None) => {}
        Err(error) => trials.push(trial(Verdict::Fault, error.cause())),
    }
    let behind = |day| Trial::new(area, day, Verdict::Warning, "is behind, and a real run would tell it what is final");
    trials.extend(description.standing.undecided_days.iter().map(behind));
    (trials, readiness.ok())
}
