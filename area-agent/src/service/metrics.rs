//! The agent's Prometheus metrics, and the plain HTTP port that shows them.

use std::time::Instant;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::net::TcpListener;
use tonic::Code;

use super::Agent;
use crate::store::Kept;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) struct Metrics {
    registry: Registry,
    calls: Family<[(&'static str, String); 2], Counter>,
    seconds: Family<[(&'static str, &'static str); 1], Histogram>,
    sessions: Gauge,
    solvers: Gauge,
    undecided_days: Gauge,
    final_until: Gauge,
    decoupled_links: Gauge,
    pub refusals: Counter,
    pub abandoned: Counter,
    pub published: Counter,
    pub last_published: Gauge,
}

/// A call under way. It is counted when it ends, as cancelled unless it is given another code.
pub(super) struct Call<'a> {
    metrics: &'a Metrics,
    method: &'static str,
    began: Instant,
    pub code: Code,
}

impl Metrics {
    pub fn new(area: &str) -> Self {
        let label = ("area".into(), area.replace('"', "\\\"").into());
        let mut metrics = Self {
            registry: Registry::with_prefix_and_labels("tieline_agent", [label].into_iter()),
            calls: Family::default(),
            seconds: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 4.0, 10))),
            sessions: Gauge::default(),
            solvers: Gauge::default(),
            undecided_days: Gauge::default(),
            final_until: Gauge::default(),
            decoupled_links: Gauge::default(),
            refusals: Counter::default(),
            abandoned: Counter::default(),
            published: Counter::default(),
            last_published: Gauge::default(),
        };
        let all = &mut metrics.registry;
        all.register("calls", "Calls by method and gRPC status", metrics.calls.clone());
        all.register("call_seconds", "How long calls took", metrics.seconds.clone());
        all.register("sessions", "Days that are open", metrics.sessions.clone());
        all.register("solvers", "Solvers that are searching", metrics.solvers.clone());
        all.register("undecided_days", "Days for which it is behind", metrics.undecided_days.clone());
        all.register("final_until_timestamp_seconds", "When its last final day ends", metrics.final_until.clone());
        all.register(
            "decoupled_links",
            "Its links whose other ends took no part in that day",
            metrics.decoupled_links.clone(),
        );
        all.register("refusals", "Connections and calls refused for their certificate", metrics.refusals.clone());
        all.register("abandoned", "Sessions freed because no call came", metrics.abandoned.clone());
        all.register("published", "Days published", metrics.published.clone());
        all.register(
            "last_published_timestamp_seconds",
            "When a day was last published",
            metrics.last_published.clone(),
        );
        metrics
    }

    pub fn begin(&self, method: &'static str) -> Call<'_> {
        Call { metrics: self, method, began: Instant::now(), code: Code::Cancelled }
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        let labels = [("method", self.method.to_owned()), ("code", format!("{:?}", self.code))];
        self.metrics.calls.get_or_create(&labels).inc();
        self.metrics.seconds.get_or_create(&[("method", self.method)]).observe(self.began.elapsed().as_secs_f64());
    }
}

impl Agent {
    /// Serves `/metrics` and `/healthz` until the future is dropped.
    pub async fn serve_metrics(self, listener: TcpListener) -> std::io::Result<()> {
        let show = async |State(agent): State<Self>| ([(CONTENT_TYPE, OPEN_METRICS)], agent.metrics());
        let routes = axum::Router::new().route("/metrics", get(show)).route("/healthz", get(async || "ok\n"));
        axum::serve(listener, routes.with_state(self)).await
    }

    fn metrics(&self) -> String {
        let (metrics, mut text) = (&self.0.metrics, String::new());
        metrics.sessions.set(self.0.sessions.lock().count() as i64);
        metrics.solvers.set(self.0.settings.cores.busy() as i64);
        metrics.undecided_days.set(self.0.store.undecided_days().len() as i64);
        let last = self.0.store.last_final();
        metrics.final_until.set(last.as_ref().and_then(Kept::end).map_or(0, |time| time.as_second()));
        metrics.decoupled_links.set(last.map_or(0, |last| last.one_ended_links() as i64));
        prometheus_client::encoding::text::encode(&mut text, &metrics.registry).expect("a string takes any text");
        text
    }
}
