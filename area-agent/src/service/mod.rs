//! The agent as a long-lived gRPC service.

mod authorisation;
mod inputs;
mod metrics;
mod publishing;
mod rpc;
mod session;
mod sessions;
mod tickets;
mod worker;

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use tieline_common::market::Market;
use tieline_common::output::{Files, WriteError};
use tieline_input::{Change, Faults};
use tieline_proto::v1::area_agent_server::AreaAgentServer;
use tieline_proto::{DESCRIPTORS, MAX_MESSAGE_BYTES};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio::net::TcpListener;
use tokio::sync::mpsc::UnboundedReceiver;
use tonic::Status;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Server;
use tonic::transport::server::{Connected, TcpIncoming};

pub use self::authorisation::Authorisation;
use self::metrics::Metrics;
use self::sessions::Sessions;
use self::tickets::{Ticketed, Waiting};
pub use self::worker::Workers;
pub use crate::cores::Cores;
use crate::data::{Area, Start};
use crate::store::{Store, StoreError};

/// A connection that leaves a ping unanswered for this long is closed, which stops its solvers.
const KEEPALIVE: Duration = Duration::from_secs(20);
const SWEEP_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AgentSettings {
    pub area_folder: PathBuf,
    pub market_file: PathBuf,
    /// A what-if, for an agent that serves one run on its user's own machine.
    pub changes: Vec<Change>,
    /// The name of its area, where the market gives the folder one.
    pub name: Option<String>,
    /// The area's results go to `areas/NAME` within this folder.
    pub out: PathBuf,
    /// The results from whose state a continued run starts.
    pub earlier_results: PathBuf,
    pub cores: Cores,
    /// How many days may be open at once.
    pub most_sessions: NonZero<usize>,
    /// A session without a call for this long is freed. Its coordinator can open it again.
    pub abandon_after: Duration,
    /// Whether the coordinator may be told the names of lines, as when one user holds the whole case.
    pub discloses_names: bool,
    /// Whether it gives the coordinator bids, which show its supply curves at once.
    pub bids: bool,
    /// Whether each revision is stored with a copy of the files that it was cleared from.
    pub keeps_inputs: bool,
    /// How many days are kept, up to the one that is published; by default all.
    pub days_kept: Option<NonZero<u16>>,
}

impl AgentSettings {
    pub fn new(area_folder: PathBuf, market_file: PathBuf, out: PathBuf, cores: Cores) -> Self {
        let (earlier_results, most_sessions) = (out.clone(), NonZero::<usize>::MIN);
        Self {
            area_folder,
            market_file,
            changes: Vec::new(),
            name: None,
            out,
            earlier_results,
            cores,
            most_sessions,
            abandon_after: Duration::MAX,
            discloses_names: false,
            bids: true,
            keeps_inputs: true,
            days_kept: None,
        }
    }
}

/// One area's agent. Copies are the same agent.
#[derive(Clone)]
pub struct Agent(Arc<Shared>);

struct Shared {
    settings: AgentSettings,
    name: String,
    store: Store,
    sessions: Mutex<Sessions>,
    metrics: Metrics,
    /// Once it serves under TLS.
    authorisation: OnceLock<Authorisation>,
}

impl Agent {
    /// Checks the market and the area's data, which are read again for each day that is opened.
    pub fn new(settings: AgentSettings) -> Result<Self, Faults> {
        let market = Market::read_changed(&settings.market_file, &settings.changes)?;
        let name = Area::read(&settings.area_folder, &market, settings.name.as_deref(), Start::Stored)?.name;
        let (store, sessions) = (Store::new(&settings.out, &name), Sessions::new(settings.most_sessions.get()));
        let metrics = Metrics::new(&name);
        Ok(Self(Arc::new(Shared {
            settings,
            name,
            store,
            sessions: sessions.into(),
            metrics,
            authorisation: OnceLock::new(),
        })))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The files of the run that was published last.
    pub fn published(&self) -> Result<Files, WriteError> {
        self.0.store.latest()
    }

    /// Serves until the future is dropped: through `authorisation`, or else in plain text to anyone.
    pub async fn serve(self, listener: TcpListener, authorisation: Option<Authorisation>) -> std::io::Result<()> {
        // Hundreds of small round trips would each wait for a delayed acknowledgement otherwise.
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let Some(authorisation) = authorisation else { return self.serve_on(incoming).await };
        let incoming = self
            .0
            .authorisation
            .get_or_init(|| authorisation)
            .clone()
            .handshake(incoming, self.0.metrics.refusals.clone());
        self.serve_on(incoming).await
    }

    /// The same for a coordinator in this process, whose `pipes` nobody else can reach.
    pub async fn serve_within(self, mut pipes: UnboundedReceiver<DuplexStream>) -> std::io::Result<()> {
        self.serve_on(futures::stream::poll_fn(move |context| pipes.poll_recv(context)).map(Ok)).await
    }

    async fn serve_on<C>(self, incoming: impl Stream<Item = std::io::Result<C>>) -> std::io::Result<()>
    where
        C: AsyncRead + AsyncWrite + Connected + Unpin + Send + 'static,
    {
        let (reporter, health) = tonic_health::server::health_reporter();
        reporter.set_serving::<AreaAgentServer<Self>>().await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let service = AreaAgentServer::new(self.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
        let (waiting, agent) = (Waiting::default(), self.clone());
        let service = Ticketed { inner: service, waiting: waiting.clone() };
        let admit = move |request| match agent.0.authorisation.get() {
            Some(authorisation) => authorisation.admit(request, &agent.0.metrics),
            None => Ok(request),
        };
        let router = Server::builder()
            .http2_keepalive_interval(Some(KEEPALIVE))
            .http2_keepalive_timeout(Some(KEEPALIVE))
            .add_service(InterceptedService::new(service, admit))
            .add_service(health)
            .add_service(reflection().build_v1().map_err(std::io::Error::other)?)
            .add_service(reflection().build_v1alpha().map_err(std::io::Error::other)?);
        tokio::select! {
            served = router.serve_with_incoming(incoming) => served.map_err(std::io::Error::other),
            never = self.sweep(&waiting) => match never {},
        }
    }

    async fn sweep(&self, waiting: &Waiting) -> std::convert::Infallible {
        loop {
            tokio::time::sleep(SWEEP_EVERY).await;
            waiting.give_up_stale();
            for key in self.0.sessions.lock().free_idle(self.0.settings.abandon_after) {
                self.0.metrics.abandoned.inc();
                tracing::warn!(area = self.name(), run = key.run, day = %key.day, "freed an abandoned session");
            }
        }
    }
}

impl Shared {
    /// The detail may name units, buses and files, so it goes to the operator's log and not to the caller.
    fn withheld(&self, what: &str, detail: &dyn std::fmt::Display) -> Status {
        tracing::error!(area = self.name, "{detail}");
        Status::failed_precondition(format!("{what}; the agent's log names the file and the cause"))
    }

    fn unstored(&self, error: impl Into<StoreError>) -> Status {
        match error.into() {
            error @ (StoreError::Write(_) | StoreError::Damaged { .. }) => {
                self.withheld("the agent cannot use its results' folder", &error)
            }
            error @ (StoreError::TakenOver | StoreError::Occupied(_) | StoreError::OutOfTurn) => {
                Status::aborted(error.to_string())
            }
            other => Status::failed_precondition(other.to_string()),
        }
    }

    /// `tieline island` may be using the same store.
    fn with_store<T>(&self, work: impl FnOnce(&Store) -> Result<T, StoreError>) -> Result<T, Status> {
        let _lock = self.store.lock().map_err(|error| self.unstored(error))?;
        work(&self.store).map_err(|error| self.unstored(error))
    }

    fn read_market(&self) -> Result<Market, Status> {
        Market::read_changed(&self.settings.market_file, &self.settings.changes)
            .map_err(|faults| self.withheld("the agent's market file is faulty", &faults))
    }

    fn read_area(&self, market: &Market, start: Start) -> Result<Area, Status> {
        let read = Area::read(&self.settings.area_folder, market, Some(&self.name), start);
        read.map_err(|faults| self.withheld("the area's data is faulty", &faults))
    }
}
