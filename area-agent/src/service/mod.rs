//! The agent as a long-lived gRPC service.

mod rpc;
mod session;
mod worker;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tieline_common::exchange::SessionKey;
use tieline_common::input::Faults;
use tieline_common::market::Market;
use tieline_common::output::{Files, WriteError};
use tieline_proto::MAX_MESSAGE_BYTES;
use tieline_proto::v1::area_agent_server::AreaAgentServer;
use tokio::net::TcpListener;
use tonic::Status;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use self::session::Session;
pub use self::worker::Cores;
use crate::data::Area;
use crate::optimiser::lock;
use crate::results::Store;

/// How many days may be open at once.
const MOST_SESSIONS: usize = 4;
/// A session that has had no call for this long makes room for a new one.
const ABANDONED_AFTER: Duration = Duration::from_secs(900);

#[derive(Debug, Clone)]
pub struct AgentSettings {
    pub area_folder: PathBuf,
    pub market: Market,
    /// The area's results go to `areas/NAME` within this folder.
    pub out: PathBuf,
    /// The results from whose state a continued run starts.
    pub earlier_results: PathBuf,
    pub cores: Cores,
}

/// One area's agent. Copies are the same agent.
#[derive(Clone)]
pub struct Agent(Arc<Shared>);

struct Shared {
    settings: AgentSettings,
    name: String,
    store: Mutex<Store>,
    sessions: Mutex<HashMap<SessionKey, Arc<Session>>>,
}

impl Agent {
    /// Checks the area's data, which is read again for each day that is opened.
    pub fn new(settings: AgentSettings) -> Result<Self, Faults> {
        let name = Area::read(&settings.area_folder, &settings.market, None)?.name;
        let store = Mutex::new(Store::new(&settings.out, &name));
        Ok(Self(Arc::new(Shared { settings, name, store, sessions: Mutex::default() })))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The files of the run that was published last.
    pub fn published(&self) -> Result<Files, WriteError> {
        lock(&self.0.store).latest()
    }

    /// Serves until the future is dropped.
    pub async fn serve(self, listener: TcpListener) -> Result<(), tonic::transport::Error> {
        // Hundreds of small round trips would each wait for a delayed acknowledgement otherwise.
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let service = AreaAgentServer::new(self).max_decoding_message_size(MAX_MESSAGE_BYTES);
        Server::builder().add_service(service).serve_with_incoming(incoming).await
    }
}

impl Shared {
    /// The faults name units and buses, so they go to the operator's log and not to the caller.
    fn withheld(&self, what: &str, faults: &Faults) -> Status {
        tracing::error!(area = self.name, "{faults}");
        Status::failed_precondition(format!("{what}; the agent's log names the file and the cause"))
    }

    fn read_area(&self) -> Result<Area, Status> {
        let read = Area::read(&self.settings.area_folder, &self.settings.market, Some(&self.name));
        read.map_err(|faults| self.withheld("the area's data is faulty", &faults))
    }

    fn session(&self, key: &SessionKey) -> Result<Arc<Session>, Status> {
        let session =
            lock(&self.sessions).get(key).cloned().ok_or_else(|| Status::not_found("the session is not open"))?;
        session.touch();
        Ok(session)
    }

    fn admit(&self, key: SessionKey, session: Session) -> Result<(), Status> {
        let mut sessions = lock(&self.sessions);
        sessions.retain(|_, open| Arc::strong_count(open) > 1 || open.idle_for() < ABANDONED_AFTER);
        if sessions.len() >= MOST_SESSIONS && !sessions.contains_key(&key) {
            return Err(Status::resource_exhausted(format!("{MOST_SESSIONS} days are open already")));
        }
        sessions.entry(key).or_insert_with(|| Arc::new(session));
        Ok(())
    }
}
