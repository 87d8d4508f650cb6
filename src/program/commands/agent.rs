//! `tieline agent`.

use tieline_area_agent::service::{Agent, AgentSettings, Authorisation, Cores};
use tieline_common::output::require_writable;
use tieline_results::ClearError;
use tieline_study::require_apart;
use tokio::net::TcpListener;

use crate::program::console::termination;
use crate::program::{Console, arguments};

async fn bind(address: &str) -> Result<(TcpListener, std::net::SocketAddr), ClearError> {
    let bound = TcpListener::bind(address).await.and_then(|listener| Ok((listener.local_addr()?, listener)));
    let (local, listener) =
        bound.map_err(|error| ClearError::Usage(format!("cannot listen on {address:?}: {error}")))?;
    Ok((listener, local))
}

pub async fn agent(arguments: arguments::Agent, console: &Console) -> Result<(), ClearError> {
    let (site, listen) = (arguments.site, arguments.listen);
    let mut settings = AgentSettings::new(site.area_dir, site.market, site.out.clone(), Cores::new(arguments.threads));
    (settings.most_sessions, settings.abandon_after) = (arguments.max_sessions, arguments.abandon_after);
    (settings.bids, settings.days_kept) = (!arguments.no_bids, arguments.keep_days);
    let agent = Agent::new(settings)?;
    let area = agent.name().to_owned();
    require_apart(&site.out, [area.as_str()])?;
    require_writable(&site.out)?;
    let authorisation =
        arguments.tls.files()?.map(|files| Authorisation::new(files, arguments.coordinator)).transpose();
    let authorisation = authorisation.map_err(|fault| ClearError::Faults(fault.into()))?;

    if authorisation.is_none() && !arguments.tls.allow_plain_text {
        let cause = "anyone who can reach it could learn its costs and replace its days, on loopback every user of this machine; \
                     give --tls, or else --allow-plain-text";
        return Err(ClearError::Usage(format!("the agent will not serve plain text on {listen}, since {cause}")));
    }
    let (listener, address) = bind(&listen).await?;
    let watched = match &arguments.metrics_listen {
        Some(address) => Some(bind(address).await?),
        None => None,
    };
    console.print(format!(
        "area {area} listening on {}://{address}",
        if authorisation.is_some() { "https" } else { "http" }
    ));
    let metrics = async {
        let Some((listener, address)) = watched else { return std::future::pending().await };
        console.print(format!("metrics on http://{address}/metrics"));
        agent.clone().serve_metrics(listener).await
    };
    let served = tokio::select! {
        served = agent.clone().serve(listener, authorisation) => served,
        served = metrics => served,
        () = termination() => Ok(()),
    };
    served.map_err(|error| ClearError::Agent { area, cause: error.to_string() })
}
