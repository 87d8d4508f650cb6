//! Seeded fortnights of daily running in which all that can go wrong does.
//!
//! The parties are the real ones, in this process. A killed agent loses its sessions, and a killed coordinator is
//! dropped wherever it stands. Each fortnight has a clock of its own, which stands while anybody works and jumps while all
//! wait. So no deadline depends on the machine's speed, and waiting takes no time.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::SignedDuration;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_area_agent::service::{Agent, AgentSettings, Cores};
use tieline_common::clock;
use tieline_common::market::Market;
use tieline_coordinator::{Decouple, Deployment};
use tieline_results::{ClearError, Settings};
use tieline_study::{Holding, Islanding, RevisionState, Run};
use tieline_verify::Results;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;

use super::operation::{AREAS, day, row_of_three, three_with_members};
use super::proxy::{Fate, Meddler, PipedProxy};
use crate::support::Sandbox;

const DAYS: usize = 14;
const DEADLINE: SignedDuration = SignedDuration::from_secs(3);
const METHODS: [&str; 8] = ["describe", "survey", "open", "solve", "prepare", "prepare", "publish", "publish"];

type Tally = BTreeMap<&'static str, usize>;

/// What happens at the `count`th request of a method to one agent.
struct Plot {
    method: &'static str,
    count: AtomicI32,
    /// Without it, the agent is the one that dies.
    coordinator: Option<Arc<Notify>>,
}

/// The way to one agent.
#[derive(Default)]
struct Line {
    random: Mutex<Option<ChaCha8Rng>>,
    plots: Mutex<Vec<Plot>>,
    is_down: AtomicBool,
    is_slow: AtomicBool,
}

impl Meddler for Arc<Line> {
    fn request(&self, method: &str, _: &dyn std::fmt::Debug) -> Fate {
        let mut random = self.random.lock().unwrap();
        let random = random.as_mut().unwrap();
        let (was_down, late) =
            (self.is_down.load(Ordering::Relaxed), Duration::from_millis(random.random_range(1..150)));
        for plot in self.plots.lock().unwrap().iter().filter(|plot| plot.method == method) {
            if plot.count.fetch_sub(1, Ordering::Relaxed) == 1 {
                plot.coordinator
                    .as_ref()
                    .map_or_else(|| self.is_down.store(true, Ordering::Relaxed), |one| one.notify_one());
                return [Fate::RequestLost, Fate::AnswerLost, Fate::Overtaken(late)]
                    [random.random_range(0..if was_down { 1 } else { 3 })];
            }
        }
        match random.random_range(0..if method == "solve" { 200 } else { 40 }) {
            _ if was_down => Fate::RequestLost,
            _ if self.is_slow.load(Ordering::Relaxed) => Fate::Delayed(Duration::from_millis(700)),
            0 => Fate::RequestLost,
            1 => Fate::AnswerLost,
            2 => Fate::Overtaken(late),
            3 => Fate::Delayed(late / 5),
            4 | 5 => Fate::Repeated(late * 3),
            // Work takes no time, so a call must, or two coordinators would never meet.
            _ if method == "solve" => Fate::Passed,
            _ => Fate::Delayed(late / 10),
        }
    }
}

struct World {
    files: Sandbox,
    market: Market,
    lines: [Arc<Line>; 3],
    proxies: [PipedProxy; 3],
    story: Mutex<Vec<String>>,
    runtime: Runtime,
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.story.lock().unwrap().join("\n"));
        }
    }
}

fn settings(number: usize) -> Settings {
    let mut settings = Settings::default();
    (settings.first_day, settings.continued, settings.gap) = (day(number).parse().ok(), number > 1, 0.05);
    settings
}

fn agent(files: &Sandbox, area: usize) -> Agent {
    let [data, market, out] =
        [&format!("case/areas/{}", AREAS[area]), "case/market.toml", AREAS[area]].map(|file| files.path(file));
    let mut settings = AgentSettings::new(data, market, out, Cores::new(1.try_into().ok()));
    settings.most_sessions = 100.try_into().unwrap();
    Agent::new(settings).unwrap()
}

impl World {
    fn new(seed: u64, random: &mut ChaCha8Rng) -> Self {
        let files = if seed.is_multiple_of(3) { row_of_three(DAYS) } else { three_with_members(DAYS, seed % 3 == 1) };
        let lines = [(); 3].map(|()| Arc::<Line>::default());
        lines.iter().for_each(|line| *line.random.lock().unwrap() = Some(ChaCha8Rng::from_rng(random)));
        let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let proxies = runtime.block_on(async {
            // The solvers' threads see the real clock, for which no deadline is then ever due.
            tokio::time::advance(Duration::from_secs(30 * 86_400)).await;
            [0, 1, 2].map(|area| PipedProxy::start(agent(&files, area), lines[area].clone()))
        });
        let market = Market::read(&files.path("case/market.toml")).unwrap();
        Self { files, market, lines, proxies, story: vec![format!("seed {seed}")].into(), runtime }
    }

    fn tell(&self, line: String) {
        self.story.lock().unwrap().push(line);
    }

    fn restart(&self, area: usize) {
        self.proxies[area].point_at(agent(&self.files, area));
        self.lines[area].is_down.store(false, Ordering::Relaxed);
    }

    fn is_up(&self, area: usize) -> bool {
        !self.lines[area].is_down.load(Ordering::Relaxed)
    }

    /// Returns how long after its deadline it has ended and whether with a result, or nothing if it was `killed`.
    async fn coordinate(
        &self,
        out: &str,
        number: usize,
        replaces: bool,
        killed: &Notify,
    ) -> Option<(SignedDuration, bool)> {
        let mut deployment = Deployment::new(AREAS.map(|area| (area.to_string(), "this-process".into())).into());
        deployment
            .doors
            .extend(AREAS.iter().zip(&self.proxies).map(|(area, proxy)| (area.to_string(), proxy.door.clone())));
        (deployment.decouple, deployment.replaces, deployment.patience) =
            (Decouple::Faulty, replaces, Duration::from_millis(300));
        deployment.records = Some(self.files.path(out));
        let (mut run, deadline) = (Run::new(settings(number), self.files.path(out)), clock::now() + DEADLINE);
        run.settings.deadline = Some(deadline);
        let outcome = tokio::select! {
            outcome = Box::pin(run.coordinate(&self.market, &deployment)) => Some(outcome),
            () = killed.notified() => None,
        };
        let told = outcome.as_ref().map(|outcome| {
            outcome.as_ref().map(|summary| (&summary.run, &summary.warnings)).map_err(ToString::to_string)
        });
        self.tell(format!("day {number}: {out}, replacing {replaces}: {told:?}"));
        outcome.map(|outcome| (deadline.duration_until(clock::now()), outcome.is_ok()))
    }

    async fn island(&self, area: usize, number: usize, forced: bool) -> Result<(), ClearError> {
        let (run, data) = (
            Run::new(settings(number), self.files.path(AREAS[area])),
            self.files.path(&format!("case/areas/{}", AREAS[area])),
        );
        let market = self.files.path("case/market.toml");
        let outcome = Box::pin(run.island(&data, &market, Islanding { forced, replaces: false })).await;
        self.tell(format!(
            "day {number}: island {}, forced {forced}: {:?}",
            AREAS[area],
            outcome.as_ref().map(|_| ()).map_err(ToString::to_string)
        ));
        outcome.map(drop)
    }

    fn holdings(&self, area: usize) -> Vec<Holding> {
        tieline_study::holdings(&self.files.path(AREAS[area])).unwrap_or_default()
    }

    fn in_force(&self, area: usize, number: usize) -> Option<Holding> {
        let is_it = |one: &Holding| {
            one.day.to_string() == day(number) && matches!(one.state, RevisionState::Final | RevisionState::Fallback)
        };
        self.holdings(area).into_iter().find(is_it)
    }

    /// The operator's own job, for each day up to this one that has no final schedule.
    async fn catch_up(&self, area: usize, number: usize, tally: &mut Tally) {
        let finals: Vec<String> = self
            .holdings(area)
            .iter()
            .filter(|one| one.state == RevisionState::Final)
            .map(|one| one.day.to_string())
            .collect();
        for missed in (1..=number).filter(|&missed| !finals.contains(&day(missed))) {
            *tally.entry("days cleared alone").or_default() += 1;
            if self.island(area, missed, false).await.is_err() {
                *tally.entry("of which forced").or_default() += 1;
                drop(self.island(area, missed, true).await);
            }
        }
    }

    /// An end that is behind on a day may have gone on from another midnight than its neighbour. Returns how many
    /// splits are declared.
    #[track_caller]
    fn require_no_silent_split(&self, days: std::ops::RangeInclusive<usize>) -> usize {
        let (held, mut declared) = ([0, 1, 2].map(|area| self.holdings(area)), 0);
        let place = |area: usize| AREAS.iter().position(|name| *name == self.market.areas[area]).unwrap();
        for (date, link) in
            days.map(day).flat_map(|date| self.market.links.iter().map(move |link| (date.clone(), link)))
        {
            let (link, ends) = (&link.name, [link.from, link.to].map(place));
            let flows = ends.map(|end| {
                let own =
                    held[end].iter().find(|one| one.day.to_string() == date && one.state == RevisionState::Final)?;
                Some(self.files.series(own.folder.as_ref()?.join("links.csv").to_str()?, link, "flow_mw"))
            });
            if let [Some(here), Some(there)] = &flows
                && here != there
            {
                let is_behind = |one: &Holding| one.state == RevisionState::Behind && one.day.to_string() <= date;
                assert!(ends.iter().flat_map(|&end| &held[end]).any(is_behind), "{link} is split on {date}: {flows:?}");
                declared += 1;
            }
        }
        declared
    }

    #[track_caller]
    fn require_verified(&self, area: usize, number: usize) {
        let folder = self
            .in_force(area, number)
            .unwrap_or_else(|| panic!("{} has no schedule for day {number}", AREAS[area]))
            .folder
            .unwrap();
        let violations =
            tieline_verify::verify(&Results::read(&folder.join("case"), Some(AREAS[area]), &folder).unwrap())
                .violations;
        assert!(violations.is_empty(), "{} on day {number}: {}", AREAS[area], violations[0]);
    }

    /// A unit joins, leaves or gets other limits, and the order of costs may change. A member keeps the fleet that it has agreed to.
    fn change_fleet(&self, area: usize, random: &mut ChaCha8Rng) {
        let (own, file) = (AREAS[area], format!("case/areas/{}/generators.csv", AREAS[area]));
        let (max_mw, cost) = (random.random_range(250..500), random.random_range(5..80));
        let mut table = self.files.read(&file).lines().next().unwrap().to_owned();
        table += &format!("\n{own}1,bus-{own},20,{max_mw},500,500,1,1,{cost},100,0,0,5,,,5,200\n");
        if random.random() {
            table +=
                &format!("unit-{},bus-{own},10,60,60,60,2,2,{},50,0,0,5,,,-9,0\n", random.random_range(0..3), cost + 3);
        }
        self.files.write("next.csv", if self.market.is_full() { self.files.read(&file) } else { table });
        self.files.set("next.csv", &format!("{own}1"), "", &[("energy_cost", &cost.to_string())]);
        std::fs::rename(self.files.path("next.csv"), self.files.path(&file)).unwrap();
    }

    async fn live_through(&self, number: usize, random: &mut ChaCha8Rng, tally: &mut Tally) {
        let mut happens = |what: &'static str, chance: f64, random: &mut ChaCha8Rng| {
            let area = random.random_bool(chance).then(|| random.random_range(0..3))?;
            *tally.entry(what).or_default() += 1;
            self.tell(format!("day {number}: {what}, {}", AREAS[area]));
            Some(area)
        };
        let killed = Arc::new(Notify::new());
        happens("changes of fleet", 0.3, random).into_iter().for_each(|area| self.change_fleet(area, random));
        happens("slow agents", 0.03, random)
            .into_iter()
            .for_each(|area| self.lines[area].is_slow.store(true, Ordering::Relaxed));
        for (what, coordinator) in
            [("plots against an agent", None), ("plots against a coordinator", Some(killed.clone()))]
        {
            if let Some(area) = happens(what, 0.2, random) {
                let method = *METHODS.choose(random).unwrap();
                let count = AtomicI32::new(if method == "prepare" { random.random_range(1..=2) } else { 1 });
                self.lines[area].plots.lock().unwrap().push(Plot { method, count, coordinator });
            }
        }
        let (standby, island) =
            (happens("second coordinators", 0.12, random), happens("islands during a run", 0.08, random));
        let (rerun, replaced) = (happens("reruns", 0.12, random), happens("replacements", 0.1, random));
        let (pause, forced) = (Duration::from_millis(random.random_range(0..120)), random.random());

        let spared = Notify::new();
        let second = async {
            if standby.is_some() {
                tokio::time::sleep(pause).await;
                self.coordinate("standby", number, false, &spared).await;
            }
        };
        let alone = async {
            if let Some(area) = island {
                tokio::time::sleep(pause).await;
                drop(self.island(area, number, forced).await);
            }
        };
        let (mut ended, (), ()) = tokio::join!(self.coordinate("main", number, false, &killed), second, alone);
        self.require_no_silent_split(number..=number);
        if ended.is_none() && random.random_bool(0.8) {
            ended = self.coordinate(if random.random() { "main" } else { "standby" }, number, false, &spared).await;
        }
        if let Some((lateness, has_result)) = ended {
            *tally.entry("runs to their end").or_default() += 1;
            *tally.entry("of which late").or_default() += usize::from(lateness.is_positive());
            *tally.entry("of which without a result").or_default() += usize::from(!has_result);
            assert!(lateness < DEADLINE / 2, "a wait has outlasted the deadline by {lateness}");
        }

        for area in 0..3 {
            self.lines[area].plots.lock().unwrap().clear();
            self.lines[area].is_slow.store(false, Ordering::Relaxed);
            if !self.is_up(area) && random.random_bool(0.7) {
                self.restart(area);
            }
        }
        if let Some(area) = replaced {
            self.change_fleet(area, random);
            self.coordinate(if random.random() { "main" } else { "standby" }, number, true, &spared).await;
        } else if rerun.is_some() {
            let finals = || {
                [0, 1, 2].map(|area| {
                    self.in_force(area, number).filter(|one| one.state == RevisionState::Final).map(|one| one.folder)
                })
            };
            let before = finals();
            self.coordinate(if random.random() { "main" } else { "standby" }, number, false, &spared).await;
            assert!(
                before.iter().zip(finals()).all(|(before, after)| before.is_none() || *before == after),
                "a rerun has changed day {number}"
            );
        }
        self.require_no_silent_split(number..=number);
        for area in (0..3).filter(|&area| self.is_up(area)) {
            self.catch_up(area, number, tally).await;
            self.require_verified(area, number);
            *tally.entry("schedules verified").or_default() += 1;
        }
    }
}

fn fortnight(seed: u64) -> Tally {
    let (mut random, mut tally) = (ChaCha8Rng::seed_from_u64(seed), Tally::new());
    let world = World::new(seed, &mut random);
    (1..=DAYS).for_each(|number| world.runtime.block_on(world.live_through(number, &mut random, &mut tally)));
    tally.insert("splits that an end declares", world.require_no_silent_split(1..=DAYS));
    tally
}

#[test]
#[ignore = "long: make test-long runs it"]
fn no_border_splits_in_silence_and_every_party_has_a_schedule() {
    let (seeds, total) = (Mutex::new(crate::random::seeds(15)), Mutex::new(Tally::new()));
    let next = || seeds.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..=std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                for (what, count) in std::iter::from_fn(next).flat_map(fortnight) {
                    *total.lock().unwrap().entry(what).or_default() += count;
                }
            });
        }
    });
    let total = total.into_inner().unwrap();
    eprintln!("{total:#?}");
    // The operators' own jobs must not be what makes up for a coordinator that never gets through.
    assert!(3 * total.get("days cleared alone").unwrap_or(&0) < total["schedules verified"]);
}
