//! Agents in this process, each behind its own loopback port.

use std::net::Ipv4Addr;

use tieline_area_agent::service::{Agent, AgentSettings};
use tieline_coordinator::{ClearError, Deployment, Role};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

/// The agents stop when this is dropped.
pub(crate) struct Embedded {
    pub deployment: Deployment,
    pub agents: Vec<Agent>,
    _servers: JoinSet<()>,
}

impl Embedded {
    pub async fn start(settings: impl IntoIterator<Item = AgentSettings>) -> Result<Self, ClearError> {
        let (mut addresses, mut agents, mut servers) = (Vec::new(), Vec::new(), JoinSet::new());
        for settings in settings {
            let agent = Agent::new(settings)?;
            let area = agent.name().to_owned();
            let failed = |error| ClearError::Agent {
                area: area.clone(),
                cause: format!("it cannot listen on loopback: {error}"),
            };
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(failed)?;
            addresses.push((area.clone(), format!("http://{}", listener.local_addr().map_err(failed)?)));
            let serving = agent.clone().serve(listener, None);
            servers.spawn(async { serving.await.unwrap_or_else(|error| tracing::error!("an agent stopped: {error}")) });
            agents.push(agent);
        }
        let mut deployment = Deployment::new(addresses);
        deployment.role = Role::Study;
        Ok(Self { deployment, agents, _servers: servers })
    }
}
