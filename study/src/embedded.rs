//! Agents in this process. They have no address, so nobody else can call them.

use tieline_area_agent::service::{Agent, AgentSettings};
use tieline_coordinator::{Deployment, Role};
use tieline_results::ClearError;
use tokio::task::JoinSet;

/// The agents stop when this is dropped.
pub(crate) struct Embedded {
    pub deployment: Deployment,
    pub agents: Vec<Agent>,
    _servers: JoinSet<()>,
}

impl Embedded {
    pub fn start(settings: impl IntoIterator<Item = AgentSettings>) -> Result<Self, ClearError> {
        let (mut deployment, mut agents, mut servers) = (Deployment::new(Vec::new()), Vec::new(), JoinSet::new());
        deployment.role = Role::Study;
        for settings in settings {
            let (agent, (door, pipes)) = (Agent::new(settings)?, tokio::sync::mpsc::unbounded_channel());
            deployment.agents.push((agent.name().into(), "this-process".into()));
            deployment.doors.insert(agent.name().into(), door);
            let serving = agent.clone().serve_within(pipes);
            servers.spawn(async { serving.await.unwrap_or_else(|error| tracing::error!("an agent stopped: {error}")) });
            agents.push(agent);
        }
        Ok(Self { deployment, agents, _servers: servers })
    }
}
