//! The line to one agent, and the one policy by which every call is repeated.

use std::error::Error;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use prost::Message;
use tieline_common::clock::Instant;
use tieline_proto::v1::area_agent_client::AreaAgentClient;
use tieline_proto::{MAX_MESSAGE_BYTES, TICKET, v1};
use tieline_results::ClearError;
use tonic::transport::Channel;
use tonic::{Code, Request, Response, Status};

use super::cutoff::{Cutoff, Overdue};
use super::route::Route;
use crate::Deployment;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// How long a call that runs no search may take in all.
const CALL_LIMIT: Duration = Duration::from_secs(300);
/// A call that has failed this often, while the agent answered others, will not get through.
const MOST_SENDS: usize = 30;

pub(crate) type Client = AreaAgentClient<Channel>;

#[derive(Clone, Copy)]
pub(crate) enum Call<'a> {
    /// It sets a day up, so a refusal means that the agent's data does not fit the request.
    Starting,
    Sessionless,
    /// It needs the session that this request opens.
    Within(&'a v1::OpenRequest),
    /// The same, and it carries its own deadline.
    Searching(&'a v1::OpenRequest),
}

pub(crate) struct Connection {
    pub name: String,
    route: Route,
    patience: Duration,
    cutoff: Cutoff,
    client: Mutex<Client>,
    is_away: AtomicBool,
    bytes: AtomicU64,
}

/// How often an agent is probed during a long call. It has twice that to answer.
fn beat(patience: Duration) -> Duration {
    (patience / 9).clamp(Duration::from_secs(1), Duration::from_secs(10))
}

fn dial(route: &Route, patience: Duration) -> Client {
    Client::new(route.channel(3 * beat(patience))).max_decoding_message_size(MAX_MESSAGE_BYTES)
}

/// Whether the call or its answer may just have been lost.
fn is_transient(status: &Status) -> bool {
    status.source().is_some()
        || matches!(status.code(), Code::Unavailable | Code::Cancelled | Code::DeadlineExceeded | Code::Unknown)
}

/// The words come from another party, so they get no control over a terminal.
fn root_cause(status: &Status) -> String {
    let root = std::iter::successors(status.source(), |&error| error.source()).last();
    let words = root.map_or_else(|| status.message().to_owned(), ToString::to_string);
    words.replace(|c: char| c.is_control() && c != '\n', " ")
}

async fn within<T>(limit: Duration, call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    let late = |_| Err(Status::deadline_exceeded(format!("it gave no answer in {:.1} s", limit.as_secs_f64())));
    tokio::time::timeout(limit, call).await.unwrap_or_else(late)
}

impl Connection {
    pub fn new(name: &str, url: &str, deployment: &Deployment, cutoff: Cutoff) -> Result<Self, ClearError> {
        let route = Route::new(name, url, deployment)?;
        Ok(Self {
            name: name.into(),
            client: dial(&route, deployment.patience).into(),
            route,
            patience: deployment.patience,
            cutoff,
            is_away: AtomicBool::new(false),
            bytes: AtomicU64::new(0),
        })
    }

    /// The bytes exchanged since this was last asked.
    pub fn take_bytes(&self) -> u64 {
        self.bytes.swap(0, Ordering::Relaxed)
    }

    pub fn is_away(&self) -> bool {
        self.is_away.load(Ordering::Relaxed)
    }

    /// For a call that is not worth repeating.
    pub fn client(&self) -> Client {
        self.client.lock().clone()
    }

    /// When the agent's certificate expires.
    pub async fn expiry(&self) -> Option<jiff::Timestamp> {
        self.route.expiry().await
    }

    pub fn sign(&self, seal: Option<&String>) -> Option<tieline_common::revision::Signature> {
        self.route.credentials()?.sign(seal?)
    }

    pub async fn call<Q: Message + Clone, A: Message, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        call: Call<'_>,
        request: Q,
        send: impl Fn(Client, Request<Q>) -> F,
    ) -> Result<A, ClearError> {
        let overdue = tokio::select! {
            outcome = self.repeat(call, request, send) => return outcome,
            overdue = self.cutoff.passed(|| self.is_away(), matches!(call, Call::Searching(_))) => overdue,
        };
        Err(match (overdue, self.name.clone()) {
            (Overdue::Away, area) => ClearError::Away {
                area,
                cause: format!("it could not be reached at {} in the time that there was", self.route.address),
            },
            (Overdue::Slow, area) => {
                ClearError::Slow { area, cause: "it did not answer in the time that there was".into() }
            }
        })
    }

    /// Every call is idempotent, so one that did not get through is sent again.
    async fn repeat<Q: Message + Clone, A: Message, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        call: Call<'_>,
        request: Q,
        send: impl Fn(Client, Request<Q>) -> F,
    ) -> Result<A, ClearError> {
        let (began, mut sends, mut pause) = (Instant::now(), 0, FIRST_PAUSE);
        let mut limit = if matches!(call, Call::Searching(_)) { Duration::MAX } else { self.patience };
        let mut reopening: Option<&v1::OpenRequest> = None;
        loop {
            let exchange = async {
                if let Some(opening) = reopening {
                    let open = |mut client: Client, request| async move { client.open(request).await };
                    within(self.patience.max(limit.min(CALL_LIMIT)), self.follow(opening, &open)).await?;
                }
                self.follow(&request, &send).await
            };
            let status = match within(limit, exchange).await {
                Ok(response) => {
                    let bytes = request.encoded_len() + response.get_ref().encoded_len();
                    self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
                    self.is_away.store(false, Ordering::Relaxed);
                    return Ok(response.into_inner());
                }
                Err(status) => status,
            };
            let (area, cause) = (self.name.clone(), root_cause(&status));
            match (status.code(), call) {
                _ if sends == MOST_SENDS
                    || (limit != Duration::MAX && began.elapsed() > CALL_LIMIT + self.patience) =>
                {
                    return Err(ClearError::Away { area, cause: format!("a call keeps failing: {cause}") });
                }
                // A slow agent looks like a lost call, so each repeat is given longer.
                (Code::DeadlineExceeded, _) => {
                    limit = limit.saturating_mul(2);
                    self.await_return(&cause).await?;
                }
                _ if is_transient(&status) => self.await_return(&cause).await?,
                (Code::NotFound, Call::Within(opening) | Call::Searching(opening)) => {
                    // A restart may be over before any probe has failed.
                    tracing::info!(area, "the agent has lost its session, as in a restart, and opens it again");
                    reopening = Some(opening);
                }
                (Code::ResourceExhausted, _) if began.elapsed() < self.patience => {
                    tokio::time::sleep(pause).await;
                    pause = LONGEST_PAUSE.min(2 * pause);
                    continue;
                }
                (Code::ResourceExhausted, _) => return Err(ClearError::Away { area, cause }),
                (Code::Aborted, _) => return Err(ClearError::Restart { area, cause }),
                (Code::PermissionDenied | Code::Unauthenticated, _)
                | (Code::FailedPrecondition | Code::InvalidArgument, Call::Starting) => {
                    return Err(ClearError::Refused { area, cause });
                }
                _ => return Err(ClearError::Agent { area, cause }),
            }
            sends += 1;
        }
    }

    /// Asks again under one ticket for as long as the agent says that it is still at work.
    async fn follow<Q: Clone, A, F: Future<Output = Result<Response<A>, Status>>>(
        &self,
        message: &Q,
        send: &impl Fn(Client, Request<Q>) -> F,
    ) -> Result<Response<A>, Status> {
        let ticket = RandomState::new().hash_one(Instant::now());
        loop {
            let mut request = Request::new(message.clone());
            request.metadata_mut().insert(TICKET, ticket.into());
            tokio::select! {
                answer = send(self.client(), request) => match answer {
                    Err(status) if status.code() == Code::AlreadyExists => tokio::time::sleep(FIRST_PAUSE).await,
                    answer => return answer,
                },
                silence = self.until_silent(), if !self.route.is_within() => return Err(silence),
            }
        }
    }

    /// A dead connection shows only in a probe that gets no answer. Pings would do, but a stock gRPC server punishes them.
    async fn until_silent(&self) -> Status {
        loop {
            tokio::time::sleep(beat(self.patience)).await;
            let probe = self.probe(2 * beat(self.patience)).await;
            if let Some(status) = probe.err().filter(|status| status.code() == Code::DeadlineExceeded) {
                return Status::unavailable(status.message());
            }
        }
    }

    /// A connection that leaves it unanswered is replaced.
    async fn probe(&self, limit: Duration) -> Result<(), Status> {
        let session = Some(v1::Session { run: "probe".into(), day: "2000-01-01".into(), attempt: 0 });
        let answer = within(limit, self.client().recall(v1::RecallRequest { session })).await;
        if answer.as_ref().is_err_and(|status| status.code() == Code::DeadlineExceeded) {
            *self.client.lock() = dial(&self.route, self.patience);
        }
        answer.map(drop)
    }

    /// Ends once the agent answers anything at all, or fails when the patience is used up.
    async fn await_return(&self, first_cause: &str) -> Result<(), ClearError> {
        let (since, mut pause, area) = (Instant::now(), FIRST_PAUSE, self.name.clone());
        let mut announced = self.is_away.swap(true, Ordering::Relaxed);
        loop {
            tokio::time::sleep(pause).await;
            // One probe that is lost must not use up the patience.
            let limit = self.patience.saturating_sub(since.elapsed()).min(self.patience / 3).max(LONGEST_PAUSE / 2);
            let Some(status) = self.probe(limit).await.err().filter(is_transient) else {
                if self.is_away.swap(false, Ordering::Relaxed) && pause > FIRST_PAUSE {
                    tracing::info!(area, "the agent is back");
                }
                return Ok(());
            };
            if status.code() != Code::DeadlineExceeded
                && let Some(reason) = self.route.refusal().await
            {
                let cause = format!("there is no secure connection to {}: {reason}", self.route.address);
                return Err(ClearError::Refused { area, cause });
            } else if since.elapsed() >= self.patience {
                let (seconds, cause) = (since.elapsed().as_secs_f64(), root_cause(&status));
                let cause = format!("it could not be reached at {} for {seconds:.0} s: {cause}", self.route.address);
                return Err(ClearError::Away { area, cause });
            } else if !std::mem::replace(&mut announced, true) {
                tracing::warn!(area, "waiting for the agent at {}: {first_cause}", self.route.address);
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}
