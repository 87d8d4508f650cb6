//! One agent per area in this process, each behind its own loopback port.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};

use tieline_area_agent::results::area_folder;
use tieline_area_agent::service::{Agent, AgentSettings, Cores};
use tieline_common::output::{Files, WriteError};
use tieline_coordinator::ClearError;
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::Case;

/// The agents stop when this is dropped.
pub(crate) struct Embedded {
    pub addresses: Vec<(String, String)>,
    agents: Vec<Agent>,
    _servers: JoinSet<()>,
    /// The agents publish here, so that their files reach the user together with the summary.
    _scratch: tempfile::TempDir,
}

impl Embedded {
    pub async fn start(case: &Case, earlier_results: &Path, cores: &Cores) -> Result<Self, ClearError> {
        let scratch = tempfile::Builder::new().prefix("tieline-").tempdir();
        let scratch = scratch.map_err(|source| WriteError { path: std::env::temp_dir(), source })?;
        let (mut addresses, mut agents, mut servers) = (Vec::new(), Vec::new(), JoinSet::new());
        for name in &case.market.areas {
            let agent = Agent::new(AgentSettings {
                area_folder: area_folder(&case.folder, name),
                market: case.market.clone(),
                out: scratch.path().to_owned(),
                earlier_results: PathBuf::from(earlier_results),
                cores: cores.clone(),
            })?;
            let failed = |error| ClearError::Agent {
                area: name.clone(),
                cause: format!("it cannot listen on loopback: {error}"),
            };
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(failed)?;
            addresses.push((name.clone(), format!("http://{}", listener.local_addr().map_err(failed)?)));
            let serving = agent.clone().serve(listener);
            servers.spawn(async { serving.await.unwrap_or_else(|error| tracing::error!("an agent stopped: {error}")) });
            agents.push(agent);
        }
        Ok(Self { addresses, agents, _servers: servers, _scratch: scratch })
    }

    /// By area, the files of all days so far.
    pub fn published(&self) -> Result<Vec<Files>, WriteError> {
        self.agents.iter().map(Agent::published).collect()
    }
}
