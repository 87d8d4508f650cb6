//! What crosses the wire, and what each side makes of a message that is wrong.

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use tieline_proto::v1::{AssessResponse, DescribeResponse, SimulateResponse, SolveResponse};
use tonic::Status;

use super::proxy::{Fate, Meddler, Message, Proxy};
use super::{Tso, centre, chain, flags};
use crate::markets;

/// Every request, answer and error, with its method.
#[derive(Clone, Default)]
struct Tap(Arc<Mutex<Vec<(String, String)>>>);

impl Meddler for Tap {
    fn request(&self, method: &str, request: &dyn std::fmt::Debug) -> Fate {
        self.0.lock().unwrap().push((method.into(), format!("{request:?}")));
        Fate::Passed
    }

    fn answer(&self, method: &str, answer: Result<&mut dyn Message, &Status>) {
        self.0.lock().unwrap().push((if answer.is_ok() { method } else { "error" }.into(), format!("{answer:?}")));
    }
}

#[test]
fn no_name_or_figure_of_a_unit_bus_or_load_crosses_the_wire() {
    let (case, tap) = (markets::secured_pair("bilateral"), Tap::default());
    let secrets = [
        ("max_mw", "401.234567"),
        ("min_mw", "98.7654321"),
        ("startup_cost", "512.345678"),
        ("ramp_up_mw_per_h", "387.654321"),
        ("inertia_s", "5.12345678"),
        ("reserve_cost", "5.43219876"),
        ("droop", "0.0398765432"),
    ];
    for area in ["a", "b"] {
        case.set(&format!("case/areas/{area}/generators.csv"), "", "", &secrets);
        for file in ["generators.csv", "loads.csv", "area.toml"].map(|file| format!("case/areas/{area}/{file}")) {
            let text = case.read(&file).replace("bus-", "secret-").replace("load-", "secret-");
            case.write(
                &file,
                if file.ends_with("tors.csv") { text.replace(&format!("\n{area}"), "\nsecret") } else { text },
            );
        }
    }
    let mut agents = ["a", "b"].map(|area| Tso::start(&case, area));
    let proxies = agents.each_ref().map(|tso| Proxy::start(&tso.url, tap.clone()));
    agents.iter_mut().zip(&proxies).for_each(|(tso, proxy)| tso.url.clone_from(&proxy.url));
    let clear = |more: &str| centre(&case).run(&format!("clear market.toml --out out {} {more}", flags(&agents)));

    clear("--work-limit 6 --run r").exits(0);
    clear("--continue --day 2030-01-03").exits(2);
    agents[0].site.replace("data/area.toml", "rocof_limit_hz_per_s = 1.0", "rocof_limit_hz_per_s = 0.1");
    clear("--replace").exits(1).says(&["shortfall"]);
    agents[0].site.set("data/generators.csv", "secret1", "", &[("max_mw", "7")]);
    clear("").exits(2);
    assert!(agents[0].site.read("log").contains("98.7654321"));

    let messages = tap.0.lock().unwrap();
    let seen: BTreeSet<&str> = messages.iter().map(|(method, _)| method.as_str()).collect();
    assert_eq!(seen.len(), 13, "every call and an error: {seen:?}");
    for (method, text) in messages.iter() {
        let figures = secrets.iter().map(|(_, figure)| &figure[..9]);
        let leaked = figures.chain(["secret", ".csv", "data/"]).find(|secret| text.contains(secret));
        assert_eq!(leaked, None, "{method}: {text}");
    }
}

struct Spoiler<T>(fn(&mut T));

impl<T: 'static> Meddler for Spoiler<T> {
    fn answer(&self, _: &str, answer: Result<&mut dyn Message, &Status>) {
        answer.ok().and_then(|answer| (answer as &mut dyn Any).downcast_mut()).into_iter().for_each(self.0);
    }
}

#[test]
fn a_wrong_answer_is_named_and_nothing_is_published() {
    let case = chain();
    let agents = ["a", "b", "c"].map(|area| Tso::start(&case, area));
    let url = &agents[0].url;
    let solving = |spoil: fn(&mut SolveResponse)| Proxy::start(url, Spoiler(spoil));
    for (proxy, cause) in [
        (solving(|answer| answer.proposal.as_mut().unwrap().values.truncate(3)), "values has 3 entries instead of 24"),
        (solving(|answer| answer.proposal.as_mut().unwrap().cost = f64::NAN), "holds NaN"),
        (solving(|answer| answer.proposal.as_mut().unwrap().values[0] = 51.0), "is 51, outside the limits"),
        (solving(|answer| answer.bound = Some(1e9)), "its bound 1000000000 is above its own solution's"),
        (Proxy::start(url, Spoiler(|answer: &mut AssessResponse| answer.response = None)), "a response has 0 entries"),
        (
            Proxy::start(url, Spoiler(|answer: &mut SimulateResponse| answer.nadirs_hz[3] = f64::NAN)),
            "nadirs_hz holds NaN",
        ),
        (
            Proxy::start(url, Spoiler(|answer: &mut DescribeResponse| answer.protocol = 1)),
            "speaks protocol version 1, and this coordinator version 2",
        ),
    ] {
        let centre = centre(&case);
        let ran = centre.run(&format!("clear market.toml --out out --agent a={} {}", proxy.url, flags(&agents[1..])));
        assert_ne!(ran.says(&["area \"a\"", cause]).code, 0);
        assert!(
            !centre.path("out/summary.json").exists() && agents.iter().all(|tso| tso.metric("published_total") == 0.0)
        );
    }
}
