//! `bench.json`.

use serde::{Deserialize, Serialize};
use tieline_results::{Status, Traffic};

/// A cost within this share of the best one counts as reaching it.
const NEAR_BEST: f64 = 0.001;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Contestant {
    Decomposed,
    /// What `--method central` runs.
    Central,
    /// The joined MILP, handed to HiGHS as it is.
    CentralPlain,
    /// The same with the paper's linearisation of the reserve shares, which is a relaxation.
    CentralPaper,
}
tieline_common::spelled_as_in_files!(Contestant);

impl Contestant {
    pub const ALL: [Self; 4] = [Self::Decomposed, Self::Central, Self::CentralPlain, Self::CentralPaper];
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Point {
    pub seconds: f64,
    pub cost: Option<f64>,
    pub bound: Option<f64>,
}

/// One contestant's run. `docs/performance.md` describes each key.
#[derive(Debug, Clone, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Entry {
    pub contestant: Contestant,
    pub status: Status,
    pub cost: Option<f64>,
    pub lower_bound: Option<f64>,
    pub gap: Option<f64>,
    pub wall_seconds: f64,
    pub cpu_seconds: Option<f64>,
    pub peak_memory_mb: Option<f64>,
    pub seconds_to_first_schedule: Option<f64>,
    pub seconds_to_near_best: Option<f64>,
    pub seconds_to_loose_gap: Option<f64>,
    pub traffic: Option<Traffic>,
    pub reserve_shortfall: Option<f64>,
    pub course: Vec<Point>,
}

/// `bench.json`.
#[derive(Debug, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Benchmark {
    pub format: u32,
    pub case: String,
    pub cores: usize,
    /// Among the contestants that solve the exact model.
    pub best_cost: Option<f64>,
    pub entries: Vec<Entry>,
}

impl Benchmark {
    pub fn new(case: &str, mut entries: Vec<Entry>) -> Self {
        let exact = |entry: &Entry| entry.contestant != Contestant::CentralPaper;
        let best_cost = entries.iter().filter(|entry| exact(entry)).filter_map(|entry| entry.cost).reduce(f64::min);
        for entry in entries.iter_mut().filter(|entry| exact(entry)) {
            let near = |point: &&Point| {
                point.cost.zip(best_cost).is_some_and(|(cost, best)| cost <= best + NEAR_BEST * best.abs())
            };
            entry.seconds_to_near_best = entry.course.iter().find(near).map(|point| point.seconds);
        }
        let cores = std::thread::available_parallelism().map_or(1, std::num::NonZero::get);
        Self { format: 1, case: case.into(), cores, best_cost, entries }
    }
}
