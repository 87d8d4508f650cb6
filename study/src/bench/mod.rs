//! Decomposed against central, each measured on the same day with the same limits.

mod plain;
mod plot;

use std::path::Path;

use tieline_area_agent::model::Shares;
use tieline_common::output::{Files, WriteError, require_replaceable, require_writable};
use tieline_report::{Benchmark, Contestant, Entry, Point};
use tieline_results::{ClearError, Iteration, Method, Status, Traffic};
use tieline_verify::Case;

use crate::Run;

/// The gap whose proof is timed.
const LOOSE_GAP: f64 = 0.005;

/// How a run ended.
struct Ending {
    status: Status,
    traffic: Option<Traffic>,
    reserve_shortfall: Option<f64>,
}

/// Runs one contestant on the first day of `run`. Its CPU time and memory are the whole process's,
/// so it should have the process to itself.
pub async fn measure(case: &Case, run: &Run, contestant: Contestant) -> Result<Entry, ClearError> {
    let (mut run, (noted, iterations), began) = (run.clone(), std::sync::mpsc::channel(), std::time::Instant::now());
    let shown = run.observer.clone();
    run.observer = std::sync::Arc::new(move |now: &Iteration| {
        shown(now);
        noted.send(Point { seconds: now.seconds, cost: now.best_cost, bound: now.lower_bound }).unwrap_or(());
    });
    run.out.push(contestant.to_string());
    run.settings.days = 1;
    run.settings.method = if contestant == Contestant::Decomposed { Method::Decomposed } else { Method::Central };
    let ending = match contestant {
        Contestant::CentralPlain => plain::solve(case, &run, Shares::Exact)?,
        Contestant::CentralPaper => {
            let mut run = run.clone();
            run.settings.overrides.security = Some(tieline_common::market::Security::Paper);
            plain::solve(case, &run, Shares::Paper)?
        }
        Contestant::Decomposed | Contestant::Central => match run.clear(case).await {
            Ok(summary) => {
                let traffic = Some(summary.days[0].traffic).filter(|_| contestant == Contestant::Decomposed);
                Ending { status: summary.status, traffic, reserve_shortfall: None }
            }
            Err(ClearError::OutOfTime { .. }) => {
                Ending { status: Status::TimeLimit, traffic: None, reserve_shortfall: None }
            }
            Err(error) => return Err(error),
        },
    };

    let mut course: Vec<Point> = iterations.try_iter().collect();
    course.dedup_by(|next, last| (next.cost, next.bound) == (last.cost, last.bound));
    let gap = |point: &Point| Some((point.cost? - point.bound?) / point.cost?.abs().max(1.0));
    let first = |holds: &dyn Fn(&Point) -> bool| course.iter().find(|point| holds(point)).map(|point| point.seconds);
    let (cpu_seconds, peak_memory_mb) = usage().unzip();
    Ok(Entry {
        contestant,
        status: ending.status,
        cost: course.last().and_then(|point| point.cost),
        lower_bound: course.last().and_then(|point| point.bound),
        gap: course.last().and_then(gap),
        wall_seconds: began.elapsed().as_secs_f64(),
        cpu_seconds,
        peak_memory_mb,
        seconds_to_first_schedule: first(&|point| point.cost.is_some()),
        seconds_to_near_best: None,
        seconds_to_loose_gap: first(&|point| gap(point).is_some_and(|gap| gap <= LOOSE_GAP)),
        traffic: ending.traffic,
        reserve_shortfall: ending.reserve_shortfall,
        course,
    })
}

/// This process's CPU seconds and peak memory in MB.
#[cfg(unix)]
fn usage() -> Option<(f64, f64)> {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;
    let usage = getrusage(UsageWho::RUSAGE_SELF).ok()?;
    let bytes = usage.max_rss() as f64 * if cfg!(target_os = "macos") { 1.0 } else { 1024.0 };
    Some(((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6, bytes / 1e6))
}

#[cfg(not(unix))]
fn usage() -> Option<(f64, f64)> {
    None
}

/// Finds out, before any work is done, whether the files can go to `folder`.
pub fn require_room_for_benchmark(folder: &Path) -> Result<(), WriteError> {
    let files = [
        ("convergence.svg", "% from the best cost"),
        ("bench.txt", "s to the first schedule"),
        ("bench.json", "\"best_cost\""),
        tieline_report::FILE,
    ];
    require_replaceable(folder, files).and_then(|()| require_writable(folder))
}

/// Writes `bench.json`, `report.html`, `convergence.svg` and, as `bench.txt`, the `table` that the user was shown.
pub fn write_benchmark(benchmark: &Benchmark, folder: &Path, table: &str) -> Result<(), ClearError> {
    let plot = plot::convergence(benchmark).map_err(|error| WriteError {
        path: folder.join("convergence.svg"),
        source: std::io::Error::other(error.to_string()),
    })?;
    let files = [
        ("convergence.svg", plot),
        ("bench.txt", format!("{table}\n")),
        ("bench.json", format!("{:#}\n", serde_json::json!(benchmark))),
    ];
    Files(files.into_iter().map(|(name, text)| (name.into(), text.into_bytes())).collect()).write(folder)?;
    tieline_report::write(folder).map(drop)
}
