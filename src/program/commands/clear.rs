//! `tieline clear` and `tieline island`.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use tieline_area_agent::data::{Area, Start};
use tieline_area_agent::store::Store;
use tieline_common::market::{Market, Scheme};
use tieline_common::output::{Access, require_replaceable};
use tieline_coordinator::{Deployment, Trial, Verdict, metrics};
use tieline_results::{ClearError, Summary};
use tieline_study::{Islanding, Run};
use tieline_verify::Case;

use crate::program::arguments::{Clear, Island, Search};
use crate::program::{Console, tables};

/// What is cleared.
enum Subject {
    Case(Case),
    Agents(Market, Box<Deployment>),
}

pub(super) fn watched(
    search: &Search,
    market: &Market,
    scheme: Option<Scheme>,
    out: PathBuf,
    console: &Console,
) -> Run {
    let mut run = Run::new(search.settings(market, scheme), out);
    run.threads = search.threads;
    watch(run, console)
}

/// The run shows its progress, and can be stopped.
pub(super) fn watch(mut run: Run, console: &Console) -> Run {
    (run.observer, run.stop) = (console.observer(), console.stop());
    run
}

/// Returns whether a dry run has found no fault.
pub async fn clear(arguments: Clear, console: &Console) -> Result<bool, ClearError> {
    let Clear { case, out, scheme, search, remote, start_from, write_mps, what_if, .. } = arguments;
    let (mut deadline, mut given, continued) = (None, Vec::new(), arguments.continued || start_from.is_some());
    require_replaceable(Path::new(""), arguments.metrics_file.iter().map(|path| (path, "tieline_clearing_")))?;
    let prepare = || {
        if !what_if.set.is_empty() && !remote.agents.is_empty() {
            return Err(ClearError::Usage(
                "--set changes a case on this machine; separate agents keep their own files".into(),
            ));
        }
        let (file, whole) = (
            Case::market_file(&case),
            remote
                .agents
                .is_empty()
                .then(|| Case::read_area(&case, None, Start::of_run(continued), &what_if.set))
                .transpose()?,
        );
        let market = whole.as_ref().map_or_else(|| Market::read(&file), |case| Ok(case.market.clone()))?;
        let mut run = watched(&search, &market, scheme, out, console);
        let in_force = market.with(run.settings.overrides);
        run.warnings = whole.iter().flat_map(|case| super::check::warn_briefly(case, &in_force)).collect();
        given.clone_from(&run.warnings);
        if in_force.has_overruled_headroom() {
            tracing::warn!("share headroom counts only under --security paper; links hold their peak headroom");
        }
        deadline = arguments.deadline.and_then(|deadline| deadline.resolve(&market.timezone));
        (run.settings.continued, run.settings.deadline) = (continued, deadline);
        (run.earlier_results, run.mps) = (start_from, write_mps);
        if let Some(passed) = deadline.filter(|&deadline| deadline <= Timestamp::now()) {
            tracing::warn!("the deadline passed at {passed}, so the first schedule that is found is published");
            run.settings.work_limit = Some(0);
        }
        let subject = match whole {
            Some(case) => Subject::Case(case),
            None => Subject::Agents(market, Box::new(remote.deployment(&run.settings, file, &run.out)?)),
        };
        Ok::<_, ClearError>((run, subject))
    };
    let summary = match prepare() {
        prepared if arguments.dry_run => return dry_run(prepared?, arguments.json, console).await,
        Ok((run, Subject::Case(case))) => run.clear(&case).await,
        Ok((run, Subject::Agents(market, deployment))) => run.coordinate(&market, &deployment).await,
        Err(error) => Err(error),
    };
    let text = metrics(summary.as_ref().ok(), deadline).into_bytes();
    let noted = arguments.metrics_file.map_or(Ok(()), |path| super::write_file(Access::Public, &path, text));
    show(&summary?, &given, arguments.json, console);
    noted.map(|()| true)
}

async fn dry_run((run, subject): (Run, Subject), json: bool, console: &Console) -> Result<bool, ClearError> {
    let trials = match subject {
        Subject::Agents(market, deployment) => run.dry_run_with(&market, &deployment).await?,
        Subject::Case(case) => {
            let days = run.dry_run(&case)?.into_iter();
            days.map(|day| Trial::new("all", day.day(), Verdict::Ok, "have their data and their state")).collect()
        }
    };
    let faults = trials.iter().filter(|trial| trial.verdict == Verdict::Fault).count();
    if json {
        console.print_json(&trials);
    } else {
        let line = |trial: &Trial| format!("{}: {}, {}: {}", trial.verdict, trial.party, trial.subject, trial.detail);
        trials.iter().map(line).for_each(|line| console.print(line));
        console.print(format!("\nfaults: {faults}; nothing was published"));
    }
    Ok(faults == 0)
}

pub async fn island(arguments: Island, console: &Console) -> Result<(), ClearError> {
    let (site, market) = (&arguments.site, Market::read(&arguments.site.market)?);
    let mut run = watched(&arguments.search, &market, None, site.out.clone(), console);
    run.settings.continued = arguments.continued;
    if let Some(day) = run.settings.first_day.filter(|_| arguments.unless_final) {
        let store = Store::new(&site.out, &Area::read(&site.area_dir, &market, None, Start::Stored)?.name);
        if let Ok(Some(held)) = store.in_force(day) {
            console.print(format!("{day} is final as revision {}", held.revision.number));
            return Ok(());
        }
    }
    let how = Islanding { forced: arguments.force, replaces: arguments.replace };
    show(&run.island(&site.area_dir, &site.market, how).await?, &[], arguments.json, console);
    Ok(())
}

/// Some warnings were `given` before the run.
fn show(summary: &Summary, given: &[String], json: bool, console: &Console) {
    console.finish();
    summary
        .warnings
        .iter()
        .filter(|warning| !given.contains(warning))
        .for_each(|warning| tracing::warn!(run = summary.run, "{warning}"));
    console.print(if json { format!("{:#}", serde_json::json!(summary)) } else { tables::summary(summary) });
    for day in summary.days.iter().filter(|day| !day.steps.is_empty()) {
        console.detail(format!("\n{}", tables::steps(day)));
    }
}
