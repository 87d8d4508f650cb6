//! Who may call: the TLS handshake, and the coordinator's name.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::{Stream, StreamExt};
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use tieline_common::seal::Trust;
use tieline_input::Fault;
use tieline_proto::tls::{Credentials, PemFiles, explain, names_in};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Status};

use super::metrics::Metrics;

const HANDSHAKE_LIMIT: Duration = Duration::from_secs(5);
const HANDSHAKES_AT_ONCE: usize = 256;
/// The pause after a failure to accept, as when no file descriptor is left.
const PAUSE: Duration = Duration::from_millis(100);

/// An agent's identity, and the one caller that it serves.
#[derive(Clone)]
pub struct Authorisation {
    files: PemFiles,
    /// The last that could be read.
    credentials: Arc<Mutex<Credentials>>,
    coordinator: String,
}

impl Authorisation {
    /// `coordinator` is a name that the caller's certificate must hold.
    pub fn new(files: PemFiles, coordinator: String) -> Result<Self, Fault> {
        Ok(Self { credentials: Arc::new(Credentials::read(&files)?.into()), files, coordinator })
    }

    /// Who is to sign what the agent stores.
    pub(super) fn trust(&self) -> Trust {
        Trust { authorities: self.credentials.lock().authorities.clone(), signer: self.coordinator.clone() }
    }

    /// The connections whose handshake succeeds.
    pub(super) fn handshake(
        self,
        incoming: TcpIncoming,
        refusals: Counter,
    ) -> impl Stream<Item = io::Result<TlsStream<TcpStream>>> {
        let greet = move |accepted: io::Result<TcpStream>| {
            let (authorisation, refusals) = (self.clone(), refusals.clone());
            async move {
                match accepted {
                    Ok(stream) => {
                        tokio::time::timeout(HANDSHAKE_LIMIT, authorisation.shake_hands(stream, refusals)).await.ok()?
                    }
                    Err(_) => {
                        tokio::time::sleep(PAUSE).await;
                        None
                    }
                }
            }
        };
        incoming.map(greet).buffer_unordered(HANDSHAKES_AT_ONCE).filter_map(|stream| std::future::ready(stream.map(Ok)))
    }

    async fn shake_hands(&self, stream: TcpStream, refusals: Counter) -> Option<TlsStream<TcpStream>> {
        // The files are read for each connection, so that a certificate is renewed without a restart.
        match Credentials::read(&self.files) {
            Ok(credentials) => *self.credentials.lock() = credentials,
            Err(fault) => tracing::warn!("{fault}; the identity that was read before stays in use"),
        }
        let (acceptor, peer) = (self.credentials.lock().acceptor(), stream.peer_addr().ok()?);
        let (error, mut stream) = match acceptor.accept(stream).into_fallible().await {
            Ok(stream) => return Some(stream),
            Err(failure) => failure,
        };
        let reason = explain(&error)?;
        refusals.inc();
        tracing::warn!(%peer, "refused a connection: {reason}");
        // Closing with input unread would reset the connection, and lose the alert that gives the reason.
        stream.shutdown().await.ok()?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.ok().and(None)
    }

    /// The handshake proves only that a trusted authority knows the caller, as it knows every other agent.
    pub(super) fn admit(&self, request: Request<()>, metrics: &Metrics) -> Result<Request<()>, Status> {
        let names = request.peer_certs().and_then(|chain| Some(names_in(chain.first()?))).unwrap_or_default();
        if names.iter().any(|name| name.eq_ignore_ascii_case(&self.coordinator)) {
            return Ok(request);
        }
        let reason =
            format!("the caller's certificate is for {names:?}, but this agent serves only {:?}", self.coordinator);
        metrics.refusals.inc();
        tracing::warn!("refused a call: {reason}");
        Err(Status::permission_denied(reason))
    }
}
