//! Long calls in short pieces, since proxies cut a call that is silent: Envoy after 15 s, and nginx after 60 s.
//!
//! A call with a ticket that has no answer after a few seconds is told so, and its work goes on. The repeat of the call has the
//! same ticket, and waits for that work.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use http_body_util::{BodyExt, Full, Limited};
use parking_lot::Mutex;
use tieline_common::clock::Instant;
use tieline_proto::{MAX_MESSAGE_BYTES, TICKET};
use tokio::task::JoinSet;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{HeaderValue, Request, Response};
use tonic::server::NamedService;
use tower::{Service, ServiceExt};

const LONGEST_SILENCE: Duration = Duration::from_secs(5);
/// Work for which no repeat comes for this long is given up.
const LONGEST_ABSENCE: Duration = Duration::from_secs(10);

/// One task, which ends when this is dropped.
type Work = JoinSet<Result<Response<Body>, Infallible>>;

/// The work that no call is waiting for, by its ticket.
#[derive(Clone, Default)]
pub(super) struct Waiting(Arc<Mutex<HashMap<HeaderValue, (Instant, Work)>>>);

impl Waiting {
    pub fn give_up_stale(&self) {
        self.0.lock().retain(|_, (since, _)| since.elapsed() < LONGEST_ABSENCE);
    }
}

#[derive(Clone)]
pub(super) struct Ticketed<S> {
    pub inner: S,
    pub waiting: Waiting,
}

impl<S: NamedService> NamedService for Ticketed<S> {
    const NAME: &'static str = S::NAME;
}

impl<S> Service<Request<Body>> for Ticketed<S>
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible, Future: Send> + Clone + Send + 'static,
{
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let Self { inner, waiting } = self.clone();
        let Some(ticket) = request.headers().get(TICKET).cloned() else { return Box::pin(inner.oneshot(request)) };
        Box::pin(async move {
            // The work may outlast this call, and so needs the whole request.
            let (head, body) = request.into_parts();
            let Ok(whole) = Limited::new(body, 2 * MAX_MESSAGE_BYTES).collect().await else {
                return Ok(Status::unavailable("the request did not arrive whole").into_http());
            };
            let mut work = waiting.0.lock().remove(&ticket).map(|(_, work)| work).unwrap_or_default();
            if work.is_empty() {
                work.spawn(inner.oneshot(Request::from_parts(head, Body::new(Full::new(whole.to_bytes())))));
            }
            match tokio::time::timeout(LONGEST_SILENCE, work.join_next()).await {
                Ok(Some(Ok(response))) => response,
                Ok(_) => Ok(Status::internal("the call failed").into_http()),
                Err(_) => {
                    waiting.0.lock().insert(ticket, (Instant::now(), work));
                    Ok(Status::already_exists("the call is under way").into_http())
                }
            }
        })
    }
}
