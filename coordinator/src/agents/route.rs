//! How a connection to an agent is made.

use std::io;
use std::time::Duration;

use hyper_util::rt::TokioIo;
use tieline_proto::tls::{Credentials, diagnose, identity_of, is_dns_name, peer_expiry};
use tieline_results::ClearError;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};
use tokio::net::TcpStream;
use tokio::sync::mpsc::UnboundedSender;
use tonic::transport::{Channel, Endpoint, Uri};

use crate::Deployment;

const PIPE_BYTES: usize = 1 << 20;

/// Takes a pipe to an agent in this process.
pub type Door = UnboundedSender<DuplexStream>;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

#[derive(Clone)]
pub(super) struct Route {
    uri: Uri,
    /// The host and port.
    pub address: String,
    /// With the name that the agent's certificate must hold.
    tls: Option<(Credentials, String)>,
    door: Option<Door>,
}

impl Route {
    pub fn new(name: &str, url: &str, deployment: &Deployment) -> Result<Self, ClearError> {
        let unusable = |cause: &str| ClearError::Usage(format!("the address {url:?} of area {name:?} {cause}"));
        let (scheme, usual_port) = if deployment.tls.is_some() { ("https", 443) } else { ("http", 80) };
        let full = if url.contains("://") { url.to_owned() } else { format!("{scheme}://{url}") };
        let uri = full.parse::<Uri>().unwrap_or_default();
        let host = match (uri.scheme_str(), uri.host()) {
            (Some(given), Some(host)) if given == scheme => host,
            (Some("https"), Some(_)) => return Err(unusable("needs a certificate; give --tls")),
            (Some("http"), Some(_)) => return Err(unusable("is plain text, but --tls is given; write https://")),
            _ => return Err(unusable(&format!("is not like {scheme}://host:port"))),
        };
        let door = deployment.doors.get(name).cloned();
        if deployment.tls.is_none() && !deployment.plain_text && door.is_none() {
            return Err(unusable(
                "is plain text, in which anyone could answer; give --tls, or else --allow-plain-text",
            ));
        }
        let identity = deployment.identities.iter().find(|(area, _)| area == name);
        let identity = identity.map_or_else(|| identity_of(name), |(_, identity)| identity.clone());
        if !is_dns_name(&identity) {
            return Err(ClearError::Usage(format!(
                "the name {identity:?} for the agent of area {name:?} is not a DNS name"
            )));
        }
        let address = format!("{host}:{}", uri.port_u16().unwrap_or(usual_port));
        Ok(Self { address, uri, tls: deployment.tls.clone().map(|credentials| (credentials, identity)), door })
    }

    pub fn is_within(&self) -> bool {
        self.door.is_some()
    }

    pub fn credentials(&self) -> Option<&Credentials> {
        self.tls.as_ref().map(|(credentials, _)| credentials)
    }

    /// It connects when it is first used, and again whenever its connection has ended.
    pub fn channel(&self, limit: Duration) -> Channel {
        let route = self.clone();
        let connect = move |_: Uri| {
            let route = route.clone();
            async move { tokio::time::timeout(limit, route.connect()).await?.map(TokioIo::new) }
        };
        // The connector does the TLS, so the endpoint must not ask for it.
        let endpoint = Endpoint::from_static("http://agent").origin(self.uri.clone());
        endpoint.connect_with_connector_lazy(tower::service_fn(connect))
    }

    async fn connect(&self) -> io::Result<Box<dyn Stream>> {
        if let Some(door) = &self.door {
            let (ours, theirs) = tokio::io::duplex(PIPE_BYTES);
            door.send(theirs).map_err(|_| io::Error::other("the agent has stopped"))?;
            return Ok(Box::new(ours));
        }
        let stream = TcpStream::connect(&self.address).await?;
        stream.set_nodelay(true)?;
        let Some((credentials, identity)) = &self.tls else { return Ok(Box::new(stream)) };
        Ok(Box::new(credentials.shake_hands(stream, self.uri.host().unwrap_or_default(), identity).await?))
    }

    /// Why the two refuse each other, if they do.
    pub async fn refusal(&self) -> Option<String> {
        let tls = self.tls.as_ref().map(|(credentials, identity)| (credentials, identity.as_str()));
        if self.is_within() { None } else { diagnose(&self.address, tls).await }
    }

    /// When the agent's certificate expires.
    pub async fn expiry(&self) -> Option<jiff::Timestamp> {
        let (credentials, identity) = self.tls.as_ref()?;
        peer_expiry(&self.address, credentials, identity).await
    }
}
