//! A gRPC proxy in front of an agent, which sees every message and can spoil any.

use std::any::Any;
use std::fmt::Debug;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use tieline_area_agent::service::Agent;
use tieline_proto::v1::area_agent_client::AreaAgentClient;
use tieline_proto::v1::area_agent_server::{AreaAgent, AreaAgentServer};
use tieline_proto::v1::*;
use tokio::io::DuplexStream;
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint, Server};
use tonic::{Request, Status};

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

#[derive(Debug, Clone, Copy)]
pub enum Fate {
    Passed,
    /// The connection breaks before the request arrives.
    RequestLost,
    AnswerLost,
    /// Nothing ever comes back.
    Swallowed,
    Delayed(Duration),
    /// A copy arrives this much later.
    Repeated(Duration),
    /// The connection breaks, and the request arrives this much later all the same.
    Overtaken(Duration),
}

pub trait Meddler: Send + Sync + 'static {
    fn request(&self, _method: &str, _request: &dyn Debug) -> Fate {
        Fate::Passed
    }

    fn answer(&self, _method: &str, _answer: Result<&mut dyn Message, &Status>) {}
}

pub trait Message: Any + Debug {}

impl<T: Any + Debug> Message for T {}

pub fn channel(url: &str) -> Channel {
    let _entered = RUNTIME.enter();
    Endpoint::from_shared(url.to_owned()).unwrap().connect_lazy()
}

#[derive(Clone)]
enum Target {
    Remote(Channel),
    Within(Agent),
}

struct Relay {
    target: Arc<Mutex<Target>>,
    meddler: Box<dyn Meddler>,
}

pub struct Proxy {
    pub url: String,
    target: Arc<Mutex<Target>>,
    server: tokio::task::AbortHandle,
}

impl Proxy {
    pub fn start(url: &str, meddler: impl Meddler) -> Self {
        let (_entered, target) = (RUNTIME.enter(), Arc::new(Mutex::new(Target::Remote(channel(url)))));
        let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
        let url = format!("http://{}", incoming.local_addr().unwrap());
        let service = AreaAgentServer::new(Relay { target: target.clone(), meddler: Box::new(meddler) });
        let server = RUNTIME.spawn(Server::builder().serve_with_incoming(service, incoming)).abort_handle();
        Self { url, target, server }
    }

    /// Without a `url`, no call gets through. The port of an agent that has died may become another's.
    pub fn point_at(&self, url: Option<&str>) {
        let _entered = RUNTIME.enter();
        *self.target.lock().unwrap() = Target::Remote(channel(url.unwrap_or("http://127.0.0.1:0")));
    }
}

/// A proxy without sockets, on the caller's runtime, in front of an agent in this process.
pub struct PipedProxy {
    pub door: UnboundedSender<DuplexStream>,
    target: Arc<Mutex<Target>>,
}

impl PipedProxy {
    pub fn start(agent: Agent, meddler: impl Meddler) -> Self {
        let ((door, mut pipes), target) = (unbounded_channel(), Arc::new(Mutex::new(Target::Within(agent))));
        let incoming = futures::stream::poll_fn(move |context| {
            pipes.poll_recv(context).map(|pipe| pipe.map(Ok::<_, std::io::Error>))
        });
        let service = AreaAgentServer::new(Relay { target: target.clone(), meddler: Box::new(meddler) });
        tokio::spawn(Server::builder().serve_with_incoming(service, incoming));
        Self { door, target }
    }

    pub fn point_at(&self, agent: Agent) {
        *self.target.lock().unwrap() = Target::Within(agent);
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.point_at(None);
        self.server.abort();
    }
}

macro_rules! relay {
    ($($method:ident: $request:ty => $answer:ty),*) => {
        #[tonic::async_trait]
        impl AreaAgent for Relay {$(
            async fn $method(&self, request: Request<$request>) -> Result<tonic::Response<$answer>, Status> {
                let (request, lost) = (request.into_inner(), Status::unavailable("lost"));
                let send = |target: Arc<Mutex<Target>>, request: $request, delay: Duration| async move {
                    if !delay.is_zero() {
                        tokio::time::sleep(delay).await;
                    }
                    let target = target.lock().unwrap().clone();
                    let answer = match target {
                        Target::Remote(channel) => AreaAgentClient::new(channel).$method(request).await,
                        Target::Within(agent) => AreaAgent::$method(&agent, Request::new(request)).await,
                    };
                    answer.map(tonic::Response::into_inner)
                };
                let fate = self.meddler.request(stringify!($method), &request);
                let mut delay = Duration::ZERO;
                match fate {
                    Fate::RequestLost => return Err(lost),
                    Fate::Swallowed => std::future::pending().await,
                    Fate::Delayed(by) => delay = by,
                    Fate::Repeated(after) => drop(tokio::spawn(send(self.target.clone(), request.clone(), after))),
                    Fate::Overtaken(after) => {
                        tokio::spawn(send(self.target.clone(), request, after));
                        return Err(lost);
                    }
                    Fate::Passed | Fate::AnswerLost => {}
                }
                let mut answer = send(self.target.clone(), request, delay).await;
                self.meddler.answer(stringify!($method), answer.as_mut().map(|answer| answer as _).map_err(|status| &*status));
                match answer {
                    _ if matches!(fate, Fate::AnswerLost) => Err(lost),
                    Err(status) if std::error::Error::source(&status).is_some() => Err(lost),
                    answer => answer.map(tonic::Response::new),
                }
            }
        )*}
    };
}

relay!(
    describe: DescribeRequest => DescribeResponse,
    open: OpenRequest => OpenResponse,
    solve: SolveRequest => SolveResponse,
    explain: ExplainRequest => ExplainResponse,
    assess: AssessRequest => AssessResponse,
    simulate: SimulateRequest => SimulateResponse,
    prepare: PrepareRequest => PrepareResponse,
    publish: PublishRequest => PublishResponse,
    close: CloseRequest => CloseResponse,
    recall: RecallRequest => RecallResponse,
    survey: SurveyRequest => SurveyResponse,
    check: CheckRequest => CheckResponse
);
