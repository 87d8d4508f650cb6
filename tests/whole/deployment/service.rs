//! An agent as a long-lived service.

use tieline_proto::v1::area_agent_client::AreaAgentClient;
use tieline_proto::v1::solve_request::Task;
use tieline_proto::v1::{DescribeRequest, Offer, OpenRequest, PackedOffers, Prove, Relax, Session, SolveRequest, Term};
use tonic::Code;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::{ServerReflectionRequest, server_reflection_request::MessageRequest};

use super::proxy::{RUNTIME, channel};
use super::{CHAIN_COST, Tso, centre, chain, coordinate, eventually, flags};
use crate::support::{Sandbox, assert_near, cost, program};

fn session(run: &str, day: &str) -> Option<Session> {
    Some(Session { run: run.into(), day: day.into(), attempt: 0 })
}

/// Opens a day of the chain's area `a`.
fn opening(run: &str) -> OpenRequest {
    let flow = |first_period| Term { kind: "flow".into(), subjects: vec!["ab".into()], first_period, periods: 1 };
    OpenRequest { session: session(run, "2030-01-01"), terms: (0..24).map(flow).collect(), ..OpenRequest::default() }
}

#[test]
fn a_wrong_request_is_named() {
    let tso = Tso::start(&chain(), "a");
    let mut client = AreaAgentClient::new(channel(&tso.url));
    RUNTIME.block_on(async {
        let version = client.describe(DescribeRequest { protocol: 9, ..DescribeRequest::default() }).await.unwrap_err();
        assert!(version.message().contains("version 2, and the coordinator version 9"));
        let stale = client.open(OpenRequest { fingerprint: Some("0".into()), ..opening("r") }).await.unwrap_err();
        assert!(stale.message().contains("another fingerprint"));
        assert_eq!(client.open(opening("../r")).await.unwrap_err().code(), Code::InvalidArgument);
        client.open(opening("r")).await.unwrap();

        let offer = Offer { lower: -50.0, upper: 50.0, price: 0.0, penalty: None };
        for (shapes, cause) in [
            (vec![offer.clone(); 23], "23 entries instead of 24"),
            (vec![Offer { price: f64::NAN, ..offer.clone() }; 24], "holds NaN"),
            (vec![Offer { upper: 60.0, ..offer.clone() }; 24], "holds 60 for the term flow of ab"),
        ] {
            let (session, task) = (session("r", "2030-01-01"), Some(Task::Relax(Relax::default())));
            let (choices, prices) = ((0..shapes.len() as u32).collect(), vec![0.0; shapes.len()]);
            let offers = Some(PackedOffers { shapes, choices, prices, ..PackedOffers::default() });
            let status =
                client.solve(SolveRequest { session, offers, task, ..SolveRequest::default() }).await.unwrap_err();
            assert!(status.code() == Code::InvalidArgument && status.message().contains(cause), "{status}");
        }
    });
}

#[test]
fn sessions_are_limited_and_abandoned_ones_freed() {
    let tso = Tso::with(&chain(), "a", "--max-sessions 1 --abandon-after 3 --log-format json");
    let open = |run: &str| RUNTIME.block_on(AreaAgentClient::new(channel(&tso.url)).open(opening(run)));
    open("first").unwrap();
    assert_eq!(open("second").unwrap_err().code(), Code::ResourceExhausted);
    eventually(|| tso.metric("abandoned_total") == 1.0);
    open("second").unwrap();
    let lines: Vec<serde_json::Value> = tso.site.read("log").lines().map(|line| line.parse().unwrap()).collect();
    assert!(lines.iter().any(|line| line["message"] == "opened" && line["span"]["run"] == "second"));
}

/// At the agent of `east` in the example `three-area`.
pub fn begin_endless_solve(tso: &Tso) -> tokio::task::AbortHandle {
    let (mut client, session) = (AreaAgentClient::new(channel(&tso.url)), session("r", "2017-07-02"));
    let decoupled = vec!["west".into(), "island".into()];
    let opening = OpenRequest {
        session: session.clone(),
        decoupled,
        reserve_block_hours: Some(1),
        security: Some("paper".into()),
        look_ahead_periods: 48,
        ..OpenRequest::default()
    };
    RUNTIME.block_on(client.open(opening)).unwrap();
    // Closing this gap altogether takes far longer than any test waits.
    let request = SolveRequest { session, task: Some(Task::Prove(Prove::default())), ..SolveRequest::default() };
    let call = RUNTIME.spawn(async move { client.solve(request).await });
    eventually(|| tso.metric("solvers") == 1.0);
    call.abort_handle()
}

#[test]
fn a_cancelled_call_stops_its_solver() {
    let tso = Tso::start(&Sandbox::example("three-area"), "east");
    begin_endless_solve(&tso).abort();
    eventually(|| tso.metric("solvers") == 0.0);
    assert_eq!(tso.metric("method=\"Solve\",code=\"Cancelled\""), 1.0);
}

#[test]
fn health_and_reflection_answer() {
    let tso = Tso::start(&chain(), "a");
    let channel = channel(&tso.url);
    RUNTIME.block_on(async {
        let request = tonic_health::pb::HealthCheckRequest { service: "tieline.v1.AreaAgent".into() };
        let health = HealthClient::new(channel.clone()).check(request).await.unwrap().into_inner();
        assert_eq!(health.status(), tonic_health::ServingStatus::Serving.into());
        let message_request = Some(MessageRequest::ListServices(String::new()));
        let requests = futures::stream::iter([ServerReflectionRequest { host: String::new(), message_request }]);
        let mut replies =
            ServerReflectionClient::new(channel).server_reflection_info(requests).await.unwrap().into_inner();
        assert!(format!("{:?}", replies.message().await).contains("tieline.v1.AreaAgent"));
    });
}

#[test]
fn concurrent_runs_stay_apart_and_new_data_needs_no_restart() {
    let case = chain();
    let agents = ["a", "b", "c"].map(|area| Tso::start(&case, area));
    let urls = flags(&agents).trim_start_matches(" --agent ").replace(" --agent ", ",");
    let runs = [("all", "2030-01-02", "TIELINE_QUIET", "1"), ("two", "2030-01-01", "TIELINE_WITHOUT", "c")].map(
        |(run, day, variable, value)| {
            let centre = centre(&case);
            let mut command = program(&centre.path(""), "clear market.toml --json");
            command.envs([
                ("TIELINE_AGENT", urls.as_str()),
                ("TIELINE_OUT", "out"),
                ("TIELINE_RUN", run),
                ("TIELINE_DAY", day),
                (variable, value),
            ]);
            (command.stdout(std::process::Stdio::piped()).spawn().unwrap(), centre)
        },
    );
    let [all, two] =
        runs.map(|(process, _centre)| serde_json::from_slice(&process.wait_with_output().unwrap().stdout).unwrap());
    assert_near(cost(&all), CHAIN_COST, 1e-3 * CHAIN_COST);
    assert_eq!(two["status"], "decoupled");
    assert_ne!(agents[1].published("all"), agents[1].published("two"));

    for (site, file) in [(&case, "case/areas/c/generators.csv"), (&agents[2].site, "data/generators.csv")] {
        site.set(file, "c1", "", &[("energy_cost", "50")]);
    }
    assert_near(
        cost(&coordinate(&case, &agents, "--day 2030-01-02 --replace")),
        CHAIN_COST + 24.0 * 150.0 * 10.0,
        1e-3 * CHAIN_COST,
    );
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "long: make test-long runs it"]
fn memory_is_flat_over_a_hundred_clearings() {
    let case = chain();
    let (agents, centre) = (["a", "b", "c"].map(|area| Tso::start(&case, area)), centre(&case));
    let resident_kb = || {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", agents[1].process.as_ref().unwrap().id())).unwrap();
        let line = status.lines().find(|line| line.starts_with("VmRSS")).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap()
    };
    let clear = |_| {
        centre.run(&format!("clear market.toml --out out --replace {}", flags(&agents))).exits(0);
        resident_kb()
    };
    let sizes: Vec<f64> = (0..100).map(clear).collect();
    let [early, late] = [&sizes[20..40], &sizes[80..]].map(|sizes| sizes.iter().sum::<f64>() / 20.0);
    eprintln!("{early} kB, then {late} kB");
    assert!(late < 1.1 * early, "{sizes:?}");
    assert_eq!((agents[1].metric("published_total"), agents[1].metric("sessions")), (100.0, 0.0));
}
