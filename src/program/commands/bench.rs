//! `tieline bench`.

use std::process::{Command, Stdio};
use std::time::Duration;

use tieline_results::ClearError;
use tieline_study::{Benchmark, Contestant, Entry, measure};

use crate::program::arguments::Bench;
use crate::program::tables::{money, percent, table};
use crate::program::{Console, Invocation};

pub(in crate::program) async fn bench(
    arguments: Bench,
    invocation: &Invocation,
    console: &Console,
) -> Result<(), ClearError> {
    let case = arguments.what_if.case(&arguments.case)?;
    let settings = arguments.search.settings(&case.market, arguments.scheme);
    if settings.days > 1 {
        return Err(ClearError::Usage("bench measures one day; choose it with --day".into()));
    }
    case.horizons(&settings)?;
    tieline_study::require_room_for_benchmark(&arguments.out)?;
    if let Some(contestant) = arguments.as_contestant {
        let mut run = super::clear::watched(&arguments.search, &case.market, arguments.scheme, arguments.out, console);
        let (shown, stop, enough) = (run.observer.clone(), run.stop.clone(), arguments.until_cost);
        run.observer = std::sync::Arc::new(move |now| {
            shown(now);
            if now.best_cost.zip(enough).is_some_and(|(cost, enough)| cost <= enough) {
                stop.cancel();
            }
        });
        console.print(serde_json::json!(measure(&case, &run, contestant).await?));
        return Ok(());
    }
    let entries = Contestant::ALL
        .into_iter()
        .filter(|contestant| arguments.only.is_empty() || arguments.only.contains(contestant));
    let entries = entries.map(|contestant| in_own_process(contestant, invocation, console));
    let benchmark = Benchmark::new(&case.market.name, entries.collect::<Result<_, _>>()?);
    let shown = side_by_side(&benchmark);
    tieline_study::write_benchmark(&benchmark, &arguments.out, &shown)?;
    if arguments.json {
        console.print_json(&benchmark)
    } else {
        console.print(shown)
    }
    Ok(())
}

/// Each contestant starts cold, and its memory is its own.
fn in_own_process(contestant: Contestant, invocation: &Invocation, console: &Console) -> Result<Entry, ClearError> {
    tracing::info!("running {contestant}");
    console.show(format!("running {contestant}"));
    let run = || {
        let mut command = Command::new(&invocation.launcher[0]);
        // Before any `--`, after which it would be no flag.
        let flags = invocation.words.iter().position(|word| word == "--").unwrap_or(invocation.words.len());
        command.args(&invocation.launcher[1..]).args(&invocation.words[..flags]);
        command.arg(format!("--as-contestant={contestant}")).args(&invocation.words[flags..]);
        let mut child = command.stdout(Stdio::piped()).spawn()?;
        let printed = child.stdout.take();
        let reading = std::thread::spawn(move || std::io::read_to_string(printed?).ok());
        while !reading.is_finished() {
            if console.caller_has_stopped() {
                child.kill()?;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Ok::<_, std::io::Error>((child.wait()?, reading.join().ok().flatten().unwrap_or_default()))
    };
    let failed = |cause: String| ClearError::Solver(format!("the {contestant} run failed: {cause}"));
    let (status, printed) = run().map_err(|error| failed(error.to_string()))?;
    serde_json::from_str(&printed).map_err(|_| failed(status.to_string()))
}

type Row = (&'static str, fn(&Entry) -> Option<String>);

fn side_by_side(benchmark: &Benchmark) -> String {
    fn seconds(value: Option<f64>) -> Option<String> {
        value.map(|seconds| format!("{seconds:.1}"))
    }
    /// The paper's formulation solves a relaxation, so its amounts compare with nothing.
    fn amount(entry: &Entry, value: Option<f64>) -> Option<String> {
        value.map(|value| {
            if entry.contestant == Contestant::CentralPaper { format!("({})", money(value)) } else { money(value) }
        })
    }
    let rows: [Row; 14] = [
        ("status", |entry| Some(entry.status.to_string())),
        ("cost", |entry| amount(entry, entry.cost)),
        ("lower bound", |entry| amount(entry, entry.lower_bound)),
        ("gap", |entry| entry.gap.map(percent)),
        ("reserve shortfall", |entry| entry.reserve_shortfall.map(percent)),
        ("s to the first schedule", |entry| seconds(entry.seconds_to_first_schedule)),
        ("s to within 0.1% of the best", |entry| seconds(entry.seconds_to_near_best)),
        ("s to a proven 0.5%", |entry| seconds(entry.seconds_to_loose_gap)),
        ("s in all", |entry| seconds(Some(entry.wall_seconds))),
        ("s with a machine per area (derived)", |entry| {
            seconds(entry.traffic.map(|traffic| traffic.slowest_agent_seconds))
        }),
        ("CPU s", |entry| seconds(entry.cpu_seconds)),
        ("peak memory MB", |entry| entry.peak_memory_mb.map(money)),
        ("rounds", |entry| entry.traffic.map(|traffic| traffic.rounds.to_string())),
        ("MB exchanged", |entry| entry.traffic.map(|traffic| format!("{:.1}", traffic.bytes as f64 / 1e6))),
    ];
    let names: Vec<String> = benchmark.entries.iter().map(|entry| entry.contestant.to_string()).collect();
    let header: Vec<&str> = [benchmark.case.as_str()].into_iter().chain(names.iter().map(String::as_str)).collect();
    let row = |(name, cell): Row| {
        [name.to_owned()]
            .into_iter()
            .chain(benchmark.entries.iter().map(|entry| cell(entry).unwrap_or("-".into())))
            .collect()
    };
    table(&header, 1, rows.map(row))
}
