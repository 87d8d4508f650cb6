//! One agent's calls, in the domain's types and with every answer checked.

use std::time::Duration;

use futures::future::try_join_all;
use jiff::civil::Date;
use parking_lot::Mutex;
use tieline_common::Stop;
use tieline_common::bids::BorderRules;
use tieline_common::border::Day;
use tieline_common::clock::Instant;
use tieline_common::exchange::{
    Answer, Assessment, Description, Offer, Opening, Plan, Question, SessionKey, Shortfall,
};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::look_ahead::LookAhead;
use tieline_common::revision::{Holdings, Readiness, Revision, Succession, TerminalPrices};
use tieline_common::surroundings::Surroundings;
use tieline_proto::{
    Malformed, PROTOCOL, read_prices, read_rules, read_seal, v1, write_offers, write_opening, write_question,
    write_surroundings,
};
use tieline_results::{Checked, ClearError};

use crate::agents::connection::{Call, Connection};
use crate::algorithm::subproblem::{Abilities, Exposure, Reply, Simulator, Subproblem};

const CLOSING: Duration = Duration::from_secs(10);

impl Connection {
    fn checked<T>(&self, converted: Result<T, Malformed>) -> Result<T, ClearError> {
        converted.map_err(|malformed| ClearError::Agent {
            area: self.name.clone(),
            cause: format!("its answer breaks the protocol: {malformed}"),
        })
    }

    /// Confirms that the agent serves this area of this market.
    pub async fn describe(&self, market: &Market) -> Result<Description, ClearError> {
        let request = v1::DescribeRequest { protocol: PROTOCOL, market: market.facts() };
        let reply = self.call(Call::Starting, request, |mut c, q| async move { c.describe(q).await }).await?;
        let refused = |cause: String| ClearError::Refused { area: self.name.clone(), cause };
        let agent = Description::try_from(reply).map_err(|malformed| refused(malformed.0))?;
        if agent.area != self.name {
            return Err(refused(format!("the agent given for it serves area {:?}", agent.area)));
        }
        let differences = market.differences(&agent.market, ["at the coordinator", "at the agent"]);
        differences.map_or(Ok(agent), |differences| Err(refused(format!("the markets differ:{differences}"))))
    }

    /// The schedule that the agent has published for the run and day.
    pub async fn recall(&self, key: &SessionKey) -> Result<Option<String>, ClearError> {
        let request = v1::RecallRequest { session: Some(key.into()) };
        Ok(self.call(Call::Sessionless, request, |mut c, q| async move { c.recall(q).await }).await?.schedule)
    }

    /// What it holds for a day, once it has undertaken to `withhold` a schedule.
    pub async fn survey(&self, day: Date, withhold: Option<&Revision>) -> Result<Holdings, ClearError> {
        let request = v1::SurveyRequest { day: day.to_string(), withhold: withhold.cloned().map(Into::into) };
        self.checked(self.call(Call::Starting, request, |mut c, q| async move { c.survey(q).await }).await?.try_into())
    }

    pub async fn check(&self, run: &str, horizon: &Horizon, continued: bool) -> Result<Readiness, ClearError> {
        let session = Some((&SessionKey { run: run.into(), day: horizon.day(), attempt: 0 }).into());
        let LookAhead { periods, minutes: look_ahead_minutes } = horizon.look_ahead();
        let request = v1::CheckRequest { session, look_ahead_periods: periods as u32, look_ahead_minutes, continued };
        self.checked(self.call(Call::Starting, request, |mut c, q| async move { c.check(q).await }).await?.try_into())
    }

    /// The `seal` is that of the agent's own copy.
    pub async fn publish(
        &self,
        key: &SessionKey,
        schedule: &str,
        seal: Option<&String>,
        final_elsewhere: bool,
    ) -> Result<(), ClearError> {
        let (signature, certificate) = self.sign(seal).map(|one| (one.value, one.certificate)).unwrap_or_default();
        let (session, schedule) = (Some(key.into()), schedule.into());
        let request =
            v1::PublishRequest { session, schedule, final_elsewhere, signature, certificate, ties_agreed: None };
        self.call(Call::Sessionless, request, |mut c, q| async move { c.publish(q).await }).await.map(drop)
    }

    /// An agent frees an abandoned session by itself, and the next run sees to what it has prepared. So this is tried once.
    pub async fn close(&self, key: &SessionKey, abandoned: bool, wait: Duration) {
        let request = v1::CloseRequest { session: Some(key.into()), abandoned };
        let mut client = self.client();
        // The call goes on if it is not waited for.
        let call = tokio::spawn(async move { tokio::time::timeout(CLOSING, client.close(request)).await });
        drop(tokio::time::timeout(wait, call).await);
    }
}

/// What an agent is to store.
pub(crate) struct Preparation<'a> {
    pub schedule: &'a str,
    pub plan: &'a Plan,
    pub around: &'a Surroundings,
    pub pricing: &'a [Offer],
    /// `None` for a fallback.
    pub succession: Option<Succession>,
    pub summary: Vec<u8>,
    pub decision: Vec<u8>,
    /// For a fallback that changes what the ties keep to, the name of that proposal.
    pub new_ties: Option<&'a str>,
}

/// Adds its time to a sum, also for a call that is given up.
struct Stopwatch<'a>(Instant, &'a Mutex<Duration>);

impl Drop for Stopwatch<'_> {
    fn drop(&mut self) {
        *self.1.lock() += self.0.elapsed();
    }
}

/// An agent within one session.
pub(crate) struct Session<'a> {
    pub connection: &'a Connection,
    day: &'a Day,
    area: usize,
    key: &'a SessionKey,
    opening: v1::OpenRequest,
    abilities: Abilities,
    rules: BorderRules,
    awaited: Mutex<Duration>,
}

impl<'a> Session<'a> {
    pub async fn open(
        connection: &'a Connection,
        day: &'a Day,
        area: usize,
        key: &'a SessionKey,
        opening: Opening,
    ) -> Result<Self, ClearError> {
        let opening = write_opening(key, &opening);
        let reply = connection.call(Call::Starting, opening.clone(), |mut c, q| async move { c.open(q).await }).await?;
        let abilities = Abilities { bids: reply.bids, is_convex: reply.convex };
        let rules = connection.checked(read_rules(reply.rules.unwrap_or_default(), opening.terms.len()))?;
        Ok(Self { connection, day, area, key, opening, abilities, rules, awaited: Mutex::default() })
    }

    /// How long its solves have taken, as the coordinator has seen it.
    pub fn seconds_awaited(&self) -> f64 {
        self.awaited.lock().as_secs_f64()
    }

    fn session(&self) -> Option<v1::Session> {
        Some(self.key.into())
    }

    async fn call_solve(&self, question: &Question, stop: &Stop) -> Result<Answer, ClearError> {
        let _stopwatch = Stopwatch(Instant::now(), &self.awaited);
        // A repeat has less time left.
        let seconds = || Some(stop.seconds_left()).filter(|seconds| seconds.is_finite());
        let send = |mut c: crate::agents::connection::Client, mut q: tonic::Request<v1::SolveRequest>| async move {
            q.get_mut().seconds = seconds();
            c.solve(q).await
        };
        let request = write_question(self.key, question, stop.seconds_left());
        let answer = self
            .connection
            .checked(self.connection.call(Call::Searching(&self.opening), request, send).await?.try_into())?;
        self.connection.checked(tieline_proto::check_answer(question, &answer).map(|()| answer))
    }

    async fn call_explain(&self, offers: &[Offer]) -> Result<Vec<(usize, Shortfall)>, ClearError> {
        let request = v1::ExplainRequest { session: self.session(), offers: write_offers(offers) };
        let reply = self
            .connection
            .call(Call::Within(&self.opening), request, |mut c, q| async move { c.explain(q).await })
            .await?;
        let shortfall = |wire: v1::Shortfall| {
            Malformed::unless((wire.period as usize) < self.day.horizon.periods(), || {
                "a shortfall lies outside the horizon".into()
            })?;
            Ok((self.area, Shortfall::try_from(wire)?))
        };
        self.connection.checked(reply.shortfalls.into_iter().map(shortfall).collect())
    }

    /// One for each delivered period if the area has disclosed frequency limits, and else none.
    fn check_by_period(&self, field: &str, found: usize) -> Result<(), ClearError> {
        let Day { horizon, border, .. } = self.day;
        let limited = border.disclosure(self.area).is_some();
        self.connection.checked(Malformed::unless_length(field, found, if limited { horizon.delivered() } else { 0 }))
    }

    async fn call_assess(&self, plan: &Plan) -> Result<Assessment, ClearError> {
        let request = v1::AssessRequest { session: self.session(), plan: Some(plan.into()) };
        let reply = self
            .connection
            .call(Call::Within(&self.opening), request, |mut c, q| async move { c.assess(q).await })
            .await?;
        self.check_by_period("a response", reply.response.as_ref().map_or(0, |response| response.periods.len()))?;
        self.connection.checked(reply.try_into())
    }

    async fn call_simulate(&self, plan: &Plan, around: &Surroundings, tighten: bool) -> Result<Vec<f64>, ClearError> {
        let surroundings = Some(write_surroundings(&self.day.market, around));
        let request = v1::SimulateRequest { session: self.session(), plan: Some(plan.into()), surroundings, tighten };
        let reply = self
            .connection
            .call(Call::Within(&self.opening), request, |mut c, q| async move { c.simulate(q).await })
            .await?;
        self.check_by_period("nadirs_hz", reply.nadirs_hz.len())?;
        self.connection.checked(Malformed::unless_finite("nadirs_hz", &reply.nadirs_hz).map(|()| reply.nadirs_hz))
    }

    pub async fn decide_ties(&self, proposal: &str, is_agreed: bool) -> Result<(), ClearError> {
        let (session, schedule, ties_agreed) = (self.session(), proposal.into(), Some(is_agreed));
        let request = v1::PublishRequest { session, schedule, ties_agreed, ..Default::default() };
        self.connection.call(Call::Sessionless, request, |mut c, q| async move { c.publish(q).await }).await.map(drop)
    }

    pub async fn prepare(&self, what: Preparation<'_>) -> Result<Receipt, ClearError> {
        let request = v1::PrepareRequest {
            session: self.session(),
            plan: Some(what.plan.into()),
            surroundings: Some(write_surroundings(&self.day.market, what.around)),
            pricing: write_offers(what.pricing),
            schedule: what.schedule.into(),
            fallback: what.succession.is_none(),
            succession: what.succession.map(Into::into),
            summary: what.summary,
            decision: what.decision,
            new_ties: what.new_ties.map(Into::into),
        };
        let send = |mut c: crate::agents::connection::Client, q| async move { c.prepare(q).await };
        let reply = self.connection.call(Call::Within(&self.opening), request, send).await?;
        let receipt = || {
            let exposure = reply
                .exposure
                .map(|wire| tieline_proto::read_exposure(wire, self.day.horizon.delivered()))
                .transpose()?;
            Ok(Receipt { seal: read_seal(reply.seal)?, prices: read_prices(reply.terminal_prices)?, exposure })
        };
        self.connection.checked(receipt())
    }
}

/// What an agent answers once it has stored a schedule.
pub(crate) struct Receipt {
    pub seal: Option<String>,
    pub prices: TerminalPrices,
    pub exposure: Option<tieline_common::dynamics::response::Exposure>,
}

impl Subproblem for Session<'_> {
    fn abilities(&self) -> Abilities {
        self.abilities
    }

    fn rules(&self) -> &BorderRules {
        &self.rules
    }

    fn solve<'a>(&'a self, question: &'a Question, stop: &'a Stop) -> Reply<'a, Answer> {
        Box::pin(self.call_solve(question, stop))
    }

    fn explain<'a>(&'a self, offers: &'a [Offer]) -> Reply<'a, Vec<(usize, Shortfall)>> {
        Box::pin(self.call_explain(offers))
    }

    fn is_away(&self) -> bool {
        self.connection.is_away()
    }
}

/// The sessions are by area.
impl Simulator for Vec<Session<'_>> {
    fn simulate<'a>(&'a self, plans: &'a [(usize, Plan)], values: &'a [f64], exposure: Exposure) -> Reply<'a, Checked> {
        Box::pin(async move {
            let assessments = try_join_all(plans.iter().map(|(area, plan)| self[*area].call_assess(plan))).await?;
            let (day, mut responses) = (self[0].day, vec![None; self.len()]);
            for ((area, _), assessment) in plans.iter().zip(&assessments) {
                responses[*area].clone_from(&assessment.response);
            }
            let surroundings = Surroundings::new(day, responses, values);
            let views: Vec<_> = plans.iter().map(|(area, _)| surroundings.around(&day.market, *area)).collect();
            let tighten = exposure == Exposure::Tighten;
            let calls =
                plans.iter().zip(&views).map(|((area, plan), around)| self[*area].call_simulate(plan, around, tighten));
            let nadirs_hz = try_join_all(calls).await?;
            Ok(Checked { assessments, surroundings, nadirs_hz })
        })
    }
}
