//! The calls that concern the store: from a plan to a final revision, and telling what is held.

use jiff::civil::Date;
use tieline_common::border::Undertakings;
use tieline_common::exchange::SessionKey;
use tieline_common::market::Link;
use tieline_common::revision::{Holdings, Revision, Signature};
use tieline_proto::{Malformed, check_offers, read_id, read_offers, v1, write_prices};
use tonic::Status;

use super::Shared;
use super::session::Session;
use crate::results::Schedule;
use crate::store::{Evidence, Proposal, StoreError};

impl Session {
    pub fn propose(&self, schedule: &Schedule, request: v1::PrepareRequest) -> Result<Proposal, Status> {
        let (day, id, offers) = (self.day(), read_id("schedule", &request.schedule)?, read_offers(request.pricing)?);
        check_offers(day, "pricing", &offers)?;
        Malformed::unless(request.fallback || request.succession.is_some(), || "succession is missing".into())?;
        let pricing = schedule.pricing(&offers)?;
        let surroundings = self.surroundings(request.surroundings)?;
        let mut files = schedule.files(&id, &surroundings, &pricing);
        files.0.extend(self.case.0.iter().cloned());
        if !request.summary.is_empty() {
            files.add("summary.json", request.summary);
        }
        let flows = |(_, link): (usize, &Link)| {
            (
                link.name.clone(),
                (0..day.horizon.delivered()).map(|t| day.border.ramp_down.flow_mw(&link.name, t)).collect(),
            )
        };
        let new_ties = request.new_ties.map(|id| read_id("new_ties", &id)).transpose()?;
        let keeps_ties = request.fallback && new_ties.is_none();
        let ties = if keeps_ties { day.border.loops.clone() } else { day.loops_at(&schedule.plan().values) };
        let mut responses = self.opening.responses.clone();
        if request.fallback {
            responses.extend(surroundings.undertaken_in_fallback(&day.market, schedule.area().index));
        }
        Ok(Proposal {
            exposure: request.succession.as_ref().and_then(|_| schedule.exposure(&surroundings)),
            schedule: id,
            values: schedule.plan().values.clone(),
            succession: request.succession.map(TryInto::try_into).transpose()?,
            areas: day.market.areas.iter().filter(|area| !self.opening.decoupled.contains(area)).cloned().collect(),
            inputs: self.digest.clone(),
            is_continued: self.is_continued,
            one_ended_mw: self.one_ended_links().map(flows).collect(),
            undertakings: Undertakings { ties, responses },
            new_ties,
            prices: schedule.terminal_prices(&pricing),
            decision: request.decision,
            files,
        })
    }
}

impl Shared {
    pub(super) fn prepare(&self, key: &SessionKey, mut proposal: Proposal) -> Result<v1::PrepareResponse, Status> {
        if let Some(authorisation) = self.authorisation.get() {
            authorisation.trust().add_to(&mut proposal.files);
        }
        let (terminal_prices, exposure) =
            (write_prices(proposal.prices.clone()), proposal.exposure.clone().map(Into::into));
        // The attempt may have been abandoned while the files were worked out.
        let is_open = || self.sessions.lock().get(key).is_ok();
        let seal = self.with_store(|store| is_open().then(|| store.prepare(key, proposal)).transpose())?;
        Ok(v1::PrepareResponse {
            seal: seal.ok_or_else(|| Status::not_found("the session is not open"))?,
            terminal_prices,
            exposure,
        })
    }

    pub(super) fn publish(&self, key: &SessionKey, request: v1::PublishRequest) -> Result<(), Status> {
        let v1::PublishRequest { schedule, final_elsewhere, signature: value, certificate, ties_agreed, .. } = request;
        let schedule = read_id("schedule", &schedule)?;
        if let Some(is_agreed) = ties_agreed {
            return self.with_store(|store| store.decide_ties(key.day, &schedule, is_agreed));
        }
        let evidence = if final_elsewhere { Evidence::FinalElsewhere } else { Evidence::Decided };
        let signature = (!value.is_empty()).then_some(Signature { value, certificate });
        if self.with_store(|store| store.publish(key, &schedule, evidence, signature))? {
            self.metrics.published.inc();
            self.metrics.last_published.set(jiff::Timestamp::now().as_second());
            tracing::info!(target: "serving", schedule, "published");
            // A failure is in the log, and the schedule is final all the same.
            drop(self.with_store(|store| Ok(store.forget_old_days(key.day, self.settings.days_kept)?)));
        }
        Ok(())
    }

    pub(super) fn close(&self, key: &SessionKey, abandoned: bool) -> Result<(), Status> {
        self.sessions.lock().end(key.clone());
        self.with_store(|store| {
            let outcome = if abandoned { store.abandon(key) } else { Ok(()) };
            store.close(key);
            outcome
        })
    }

    pub(super) fn survey(&self, day: Date, withheld: Option<Revision>) -> Result<Holdings, Status> {
        self.with_store(|store| {
            withheld.map_or(Ok(()), |revision| store.withhold(&revision.key(day)))?;
            store.holdings(day)
        })
    }

    pub(super) fn recall(&self, key: &SessionKey) -> Result<v1::RecallResponse, Status> {
        let (published, undecided) =
            self.with_store(|store| Ok::<_, StoreError>((store.published(key)?, store.undecided(key.day)?)))?;
        let (values, schedule) = published.map(|kept| (kept.values().to_vec(), kept.revision.schedule)).unzip();
        let own = undecided.into_iter().map(|kept| kept.revision).filter(|revision| revision.run == key.run);
        Ok(v1::RecallResponse {
            schedule,
            values: values.unwrap_or_default(),
            prepared: own.map(|one| one.schedule).collect(),
        })
    }
}
