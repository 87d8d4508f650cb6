//! Seeded runs in which messages are dropped, delayed and repeated, and parties are killed.

use std::collections::BTreeSet;
use std::fs::File;
use std::process::Child;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tonic::Status;

use super::proxy::{Fate, Meddler, Message, Proxy};
use super::{CHAIN_COST, Tso, centre, chain, gather, kill};
use crate::support::{assert_near, cost, program};

const AREAS: [&str; 3] = ["a", "b", "c"];
const METHODS: [&str; 10] =
    ["describe", "open", "solve", "solve", "assess", "simulate", "prepare", "prepare", "publish", "publish"];

#[derive(Debug, Clone, Copy)]
enum Victim {
    Coordinator,
    /// With whether it comes back in time.
    Agent(usize, bool),
}

/// A kill that is due at the `count`th request, or answer, of a method.
#[derive(Debug)]
struct Plot {
    victim: Victim,
    method: &'static str,
    on_answer: bool,
    count: i32,
}

#[derive(Clone)]
struct Weather {
    random: Arc<Mutex<ChaCha8Rng>>,
    plots: Arc<Mutex<Vec<Plot>>>,
    /// The message waits until the victim is dead.
    kills: mpsc::Sender<(Victim, mpsc::Sender<()>)>,
}

impl Weather {
    fn strike(&self, method: &str, on_answer: bool) {
        let mut due = Vec::new();
        for plot in
            self.plots.lock().unwrap().iter_mut().filter(|plot| (plot.method, plot.on_answer) == (method, on_answer))
        {
            plot.count -= 1;
            due.extend((plot.count == 0).then_some(plot.victim));
        }
        for victim in due {
            let (done, dead) = mpsc::channel();
            drop(self.kills.send((victim, done)));
            tokio::task::block_in_place(|| dead.recv_timeout(Duration::from_secs(2)).unwrap_or(()));
        }
    }
}

impl Meddler for Weather {
    fn request(&self, method: &str, _: &dyn std::fmt::Debug) -> Fate {
        self.strike(method, false);
        let mut random = self.random.lock().unwrap();
        // The few calls that decide the outcome get the worst of it.
        match random.random_range(0..if method == "solve" { 150 } else { 30 }) {
            0 | 1 => Fate::RequestLost,
            2 | 3 => Fate::AnswerLost,
            4 | 5 => Fate::Delayed(Duration::from_millis(random.random_range(1..60))),
            6..=8 => Fate::Repeated(Duration::from_millis(random.random_range(0..400))),
            9 if method != "solve" && random.random_bool(0.2) => Fate::Swallowed,
            _ => Fate::Passed,
        }
    }

    fn answer(&self, method: &str, _: Result<&mut dyn Message, &Status>) {
        self.strike(method, true);
    }
}

fn plots(random: &mut ChaCha8Rng) -> Vec<Plot> {
    let mut plot = |first: bool| {
        let method = *METHODS.choose(random).unwrap();
        let agent = Victim::Agent(random.random_range(0..AREAS.len()), !first || random.random_bool(0.5));
        Plot {
            victim: if random.random_bool(0.4) { Victim::Coordinator } else { agent },
            method,
            on_answer: random.random(),
            count: random.random_range(1..=if method == "solve" { 60 } else { 3 }),
        }
    };
    vec![plot(true), plot(false)]
}

/// Returns whether an area was decoupled, and how many parties were killed.
fn weather_one(seed: u64) -> (bool, usize) {
    let (mut random, case, (kills, due)) = (ChaCha8Rng::seed_from_u64(seed), chain(), mpsc::channel());
    let (centre, days, plots) = (centre(&case), if seed.is_multiple_of(5) { 2 } else { 1 }, plots(&mut random));
    let story = format!("seed {seed}: {plots:?}");
    let weather = Weather { plots: Arc::new(plots.into()), random: Arc::new(random.into()), kills };
    let mut agents = AREAS.map(|area| Tso::with(&case, area, "--threads 1"));
    let proxies = agents.each_ref().map(|tso| Proxy::start(&tso.url, weather.clone()));
    let urls: String =
        AREAS.iter().zip(&proxies).map(|(area, proxy)| format!(" --agent {area}={}", proxy.url)).collect();
    let start = || -> Child {
        let log = || File::options().create(true).append(true).open(centre.path("log")).unwrap();
        let limits = "--patience 2 --time-limit 100 --decouple absent";
        let flags = format!("clear market.toml --out out --run r --days {days} {limits} {urls}");
        program(&centre.path(""), &flags).stdout(log()).stderr(log()).spawn().unwrap()
    };
    let story = || format!("{story}\n{}", centre.read("log"));
    let at_most_one_schedule = |agents: &[Tso]| {
        for day in 0..days {
            let ids: BTreeSet<_> = agents.iter().filter_map(|tso| tso.published("r").get(day).cloned()).collect();
            assert!(ids.len() <= 1, "{}", story());
        }
    };

    let (mut coordinator, began, mut killed) = (start(), Instant::now(), 0);
    let summary = loop {
        assert!(began.elapsed() < Duration::from_secs(200), "{}", story());
        if let Ok((victim, done)) = due.recv_timeout(Duration::from_millis(20)) {
            match victim {
                Victim::Coordinator => {
                    coordinator.kill().unwrap();
                    coordinator.wait().unwrap();
                }
                Victim::Agent(at, _) => {
                    proxies[at].point_at(None);
                    agents[at].kill();
                }
            }
            drop(done);
            at_most_one_schedule(&agents);
            match victim {
                Victim::Coordinator => coordinator = start(),
                Victim::Agent(at, true) => {
                    agents[at].revive();
                    proxies[at].point_at(Some(&agents[at].url));
                }
                Victim::Agent(_, false) => {}
            }
            killed += 1;
        } else if let Some(status) = coordinator.try_wait().unwrap() {
            assert!(status.success(), "{}", story());
            let summary = centre.summary("out");
            if summary["days"].as_array().unwrap().iter().all(|day| day["undelivered"] == serde_json::json!({})) {
                break summary;
            }
            // The decision stands, and reaches an agent once that is back.
            for (tso, proxy) in agents.iter_mut().zip(&proxies).filter(|(tso, _)| tso.process.is_none()) {
                tso.revive();
                proxy.point_at(Some(&tso.url));
            }
            coordinator = start();
        }
    };
    kill(coordinator);
    proxies.iter().for_each(|proxy| proxy.point_at(None));
    agents.iter_mut().for_each(Tso::kill);

    for tso in &agents {
        let coupled =
            summary["days"].as_array().unwrap().iter().filter(|day| day["decoupled"].get(&tso.area).is_none());
        assert_eq!(
            tso.published("r"),
            coupled.map(|day| day["schedule"].as_str().unwrap()).collect::<Vec<_>>(),
            "{}",
            story()
        );
    }
    gather(&case, agents.iter().map(|tso| &tso.site).chain([&centre]));
    let decoupled = summary["decoupled"] != serde_json::json!({});
    assert_eq!(summary["status"], if decoupled { "decoupled" } else { "converged" }, "{}", story());
    if !decoupled {
        assert_near(cost(&summary), days as f64 * CHAIN_COST, 1e-3 * days as f64 * CHAIN_COST);
    }
    (decoupled, killed)
}

#[test]
#[ignore = "long: make test-long runs it"]
fn every_run_ends_in_one_verified_schedule_or_a_declared_decoupling() {
    let (seeds, decoupled, killed) = (Mutex::new(crate::random::seeds(200)), AtomicUsize::new(0), AtomicUsize::new(0));
    let next = || seeds.lock().unwrap().next();
    // Most of a run is spent waiting.
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for (was_decoupled, kills) in std::iter::from_fn(next).map(weather_one) {
                    decoupled.fetch_add(was_decoupled.into(), Ordering::Relaxed);
                    killed.fetch_add(kills, Ordering::Relaxed);
                }
            });
        }
    });
    let (runs, decoupled, killed) = (crate::random::seeds(200).count(), decoupled.into_inner(), killed.into_inner());
    eprintln!("{runs} runs, {killed} kills, {decoupled} decoupled");
    assert!(runs < 50 || (killed >= runs && (1..runs / 2).contains(&decoupled)));
}
