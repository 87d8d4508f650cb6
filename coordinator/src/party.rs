//! One agent as the coordinator sees it. Only this file knows that the calls are gRPC.

use std::error::Error;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prost::Message;
use tieline_common::border::Day;
use tieline_common::exchange::{
    Answer, Assessment, Description, Offer, Opening, Plan, Question, SessionKey, Shortfall,
};
use tieline_common::response::Surroundings;
use tieline_proto::v1::area_agent_client::AreaAgentClient;
use tieline_proto::{
    MAX_MESSAGE_BYTES, Malformed, PROTOCOL, v1, write_offers, write_opening, write_question, write_surroundings,
};
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Response, Status};

use crate::ClearError;

/// How long an agent may be unreachable, as one that is still starting is.
const PATIENCE: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(200);
/// How long a call that runs no search may take.
const CALL_LIMIT: Duration = Duration::from_secs(300);

pub(crate) struct Party {
    pub name: String,
    url: String,
    client: AreaAgentClient<Channel>,
    bytes: AtomicU64,
}

impl Party {
    pub fn new(name: &str, url: &str) -> Result<Self, ClearError> {
        let full = if url.contains("://") { url.to_owned() } else { format!("http://{url}") };
        let endpoint = Endpoint::from_shared(full).ok().filter(|endpoint| endpoint.uri().scheme_str() == Some("http"));
        let endpoint = endpoint.ok_or_else(|| {
            ClearError::Usage(format!("the address {url:?} of area {name:?} is not like http://host:port"))
        })?;
        let channel = endpoint
            .connect_timeout(PATIENCE)
            .http2_keep_alive_interval(PATIENCE)
            .keep_alive_timeout(PATIENCE)
            .connect_lazy();
        let client = AreaAgentClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES);
        Ok(Self { name: name.into(), url: url.into(), client, bytes: AtomicU64::new(0) })
    }

    /// The bytes exchanged since this was last asked.
    pub fn take_bytes(&self) -> u64 {
        self.bytes.swap(0, Ordering::Relaxed)
    }

    fn failed(&self, cause: impl ToString) -> ClearError {
        ClearError::Agent { area: self.name.clone(), cause: cause.to_string() }
    }

    fn checked<T>(&self, converted: Result<T, Malformed>) -> Result<T, ClearError> {
        converted.map_err(|malformed| self.failed(format!("its answer breaks the protocol: {malformed}")))
    }

    /// Every call is idempotent, so one that did not get through is sent again.
    async fn call<Q: Message + Clone, A: Message, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        request: Q,
        send: impl Fn(AreaAgentClient<Channel>, Q) -> F,
    ) -> Result<A, Status> {
        let mut failing_since = None;
        loop {
            match send(self.client.clone(), request.clone()).await {
                Ok(response) => {
                    self.bytes.fetch_add(
                        (request.encoded_len() + response.get_ref().encoded_len()) as u64,
                        Ordering::Relaxed,
                    );
                    return Ok(response.into_inner());
                }
                Err(status)
                    if status.code() == Code::Unavailable
                        && failing_since.get_or_insert_with(std::time::Instant::now).elapsed() < PATIENCE =>
                {
                    tokio::time::sleep(RETRY_AFTER).await;
                }
                Err(status) => return Err(status),
            }
        }
    }

    /// A call that runs no search.
    async fn brief<Q: Message + Clone, A: Message, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        request: Q,
        send: impl Fn(AreaAgentClient<Channel>, Q) -> F,
    ) -> Result<A, Status> {
        let timed = tokio::time::timeout(CALL_LIMIT, self.call(request, send)).await;
        timed.unwrap_or_else(|_| {
            Err(Status::deadline_exceeded(format!("it gave no answer in {} s", CALL_LIMIT.as_secs())))
        })
    }

    fn refused(&self, status: Status) -> ClearError {
        match std::iter::successors(status.source(), |&error| error.source()).last() {
            Some(root) => self.failed(format!("it cannot be reached at {}: {root}", self.url)),
            None => self.failed(status.message()),
        }
    }

    /// While a day is being set up, a refusal means that the data does not fit the request.
    fn refused_to_start(&self, status: Status) -> ClearError {
        match status.code() {
            Code::FailedPrecondition | Code::InvalidArgument => {
                ClearError::Usage(format!("area {:?}: {}", self.name, status.message()))
            }
            _ => self.refused(status),
        }
    }

    pub async fn describe(&self) -> Result<Description, ClearError> {
        let reply =
            self.brief(v1::DescribeRequest { protocol: PROTOCOL }, |mut c, q| async move { c.describe(q).await }).await;
        self.checked(reply.map_err(|status| self.refused_to_start(status))?.try_into())
    }

    pub async fn open(&self, key: &SessionKey, opening: &Opening) -> Result<(), ClearError> {
        let reply = self.brief(write_opening(key, opening), |mut c, q| async move { c.open(q).await }).await;
        reply.map(drop).map_err(|status| self.refused_to_start(status))
    }

    pub async fn solve(&self, key: &SessionKey, question: &Question, seconds: f64) -> Result<Answer, ClearError> {
        let reply = self.call(write_question(key, question, seconds), |mut c, q| async move { c.solve(q).await }).await;
        let answer = self.checked(reply.map_err(|status| self.refused(status))?.try_into())?;
        self.checked(tieline_proto::check_answer(question, &answer).map(|()| answer))
    }

    pub async fn explain(&self, day: &Day, key: &SessionKey, offers: &[Offer]) -> Result<Vec<Shortfall>, ClearError> {
        let request = v1::ExplainRequest { session: Some(key.into()), offers: write_offers(offers) };
        let reply = self
            .brief(request, |mut c, q| async move { c.explain(q).await })
            .await
            .map_err(|status| self.refused(status))?;
        let shortfall = |wire: v1::Shortfall| {
            Malformed::unless((wire.period as usize) < day.horizon.periods(), || {
                "a shortfall lies outside the horizon".into()
            })?;
            Shortfall::try_from(wire)
        };
        self.checked(reply.shortfalls.into_iter().map(shortfall).collect())
    }

    pub async fn assess(&self, day: &Day, key: &SessionKey, plan: &Plan) -> Result<Assessment, ClearError> {
        let request = v1::AssessRequest { session: Some(key.into()), plan: Some(plan.into()) };
        let reply = self
            .brief(request, |mut c, q| async move { c.assess(q).await })
            .await
            .map_err(|status| self.refused(status))?;
        if let Some(response) = &reply.response {
            self.checked(Malformed::unless_length("a response", response.periods.len(), day.horizon.delivered()))?;
        }
        self.checked(reply.try_into())
    }

    pub async fn simulate(
        &self,
        day: &Day,
        key: &SessionKey,
        plan: &Plan,
        around: &Surroundings,
        tighten: bool,
    ) -> Result<Vec<f64>, ClearError> {
        let surroundings = Some(write_surroundings(&day.market, around));
        let request = v1::SimulateRequest { session: Some(key.into()), plan: Some(plan.into()), surroundings, tighten };
        let reply = self
            .brief(request, |mut c, q| async move { c.simulate(q).await })
            .await
            .map_err(|status| self.refused(status))?;
        let limited = day.market.area(&self.name).and_then(|area| day.border.disclosure(area)).is_some();
        self.checked(Malformed::unless_length(
            "nadirs_hz",
            reply.nadirs_hz.len(),
            if limited { day.horizon.delivered() } else { 0 },
        ))?;
        self.checked(Malformed::unless_finite("nadirs_hz", &reply.nadirs_hz).map(|()| reply.nadirs_hz))
    }

    pub async fn prepare(
        &self,
        day: &Day,
        key: &SessionKey,
        plan: &Plan,
        around: &Surroundings,
        pricing: &[Offer],
    ) -> Result<(), ClearError> {
        let surroundings = Some(write_surroundings(&day.market, around));
        let request = v1::PrepareRequest {
            session: Some(key.into()),
            plan: Some(plan.into()),
            surroundings,
            pricing: write_offers(pricing),
        };
        self.brief(request, |mut c, q| async move { c.prepare(q).await })
            .await
            .map(drop)
            .map_err(|status| self.refused(status))
    }

    pub async fn publish(&self, key: &SessionKey) -> Result<(), ClearError> {
        let request = v1::PublishRequest { session: Some(key.into()) };
        self.brief(request, |mut c, q| async move { c.publish(q).await })
            .await
            .map(drop)
            .map_err(|status| self.refused(status))
    }

    /// An agent frees an abandoned session by itself, so this is tried once.
    pub async fn close(&self, key: &SessionKey) {
        let request = v1::CloseRequest { session: Some(key.into()) };
        drop(tokio::time::timeout(Duration::from_secs(2), self.client.clone().close(request)).await);
    }
}
