//! `tieline agent`.

use tieline_area_agent::results::area_folder;
use tieline_area_agent::service::{Agent, AgentSettings, Cores};
use tieline_common::market::Market;
use tieline_common::output::require_writable;
use tieline_coordinator::ClearError;
use tokio::net::TcpListener;

use crate::{arguments, tables};

pub async fn agent(arguments: arguments::Agent) -> Result<(), ClearError> {
    let arguments::Agent { area_dir, market, listen, out, threads } = arguments;
    let market = Market::read(&market)?;
    let agent = Agent::new(AgentSettings {
        area_folder: area_dir,
        market,
        out: out.clone(),
        earlier_results: out.clone(),
        cores: Cores::new(threads),
    })?;
    let area = agent.name().to_owned();
    if area_folder(&out, &area).join("area.toml").exists() {
        return Err(ClearError::Usage(format!(
            "{} holds the area's data, which the results would overwrite; choose another --out",
            out.display()
        )));
    }
    require_writable(&out)?;
    let unusable = |error| ClearError::Usage(format!("cannot listen on {listen:?}: {error}"));
    let listener = TcpListener::bind(&listen).await.map_err(unusable)?;
    tables::print(format!("area {area} listening on http://{}", listener.local_addr().map_err(unusable)?));
    tokio::select! {
        served = agent.serve(listener) => served.map_err(|error| ClearError::Agent { area, cause: error.to_string() }),
        () = super::termination() => Ok(()),
    }
}
