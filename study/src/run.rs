//! A run of consecutive days, by either method, saved as each day ends.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tieline_area_agent::data::{Area, State};
use tieline_area_agent::results::{FILES, area_folder, join_days};
use tieline_area_agent::service::{Agent, AgentSettings, Cores};
use tieline_common::Stop;
use tieline_common::input::{Faults, Findings};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::{Files, WriteError, require_replaceable, require_writable};
use tieline_coordinator::{
    ClearError, Coordinator, DayOutcome, Deployment, Method, Observer, Settings, Summary, plan_days, result_files,
};

use crate::embedded::Embedded;
use crate::{Case, central, export};

#[derive(Clone)]
#[non_exhaustive]
pub struct Run {
    pub settings: Settings,
    pub out: PathBuf,
    /// The results from which a continued run starts; by default those in `out`.
    pub earlier_results: Option<PathBuf>,
    /// Where to write each day's MILPs.
    pub mps: Option<PathBuf>,
    /// How many solvers may run at once; by default one per core.
    pub threads: Option<NonZero<usize>>,
    /// Cancelling it ends the run with the best schedule so far.
    pub stop: Stop,
    pub observer: Observer,
}

/// Refuses a folder in which the results of `areas` would replace a file that is not a result. A case
/// and its results both have `areas/NAME/generators.csv`, for one.
pub fn require_apart<'a>(out: &Path, areas: impl IntoIterator<Item = &'a str>) -> Result<(), ClearError> {
    for folder in areas.into_iter().map(|name| area_folder(out, name)) {
        if folder.join("area.toml").exists() {
            let cause = format!(
                "{} holds a case, whose files the results would overwrite; choose another --out",
                out.display()
            );
            return Err(ClearError::Usage(cause));
        }
        require_replaceable(&folder, FILES)?;
    }
    let public = [
        ("links.csv", "time,link,flow_mw,"),
        ("iterations.csv", "day,round,seconds,"),
        ("summary.json", "\"lower_bound\""),
        tieline_report::FILE,
    ];
    Ok(require_replaceable(out, public)?)
}

impl Run {
    pub fn new(settings: Settings, out: impl Into<PathBuf>) -> Self {
        Self {
            settings,
            out: out.into(),
            earlier_results: None,
            mps: None,
            threads: None,
            stop: Stop::default(),
            observer: Arc::new(|_| {}),
        }
    }

    /// Clears a case on this machine.
    pub async fn clear(&self, case: &Case) -> Result<Summary, ClearError> {
        let horizons = case.horizons(&self.settings)?;
        require_apart(&self.out, case.market.areas.iter().map(String::as_str))?;
        require_writable(&self.out)?;
        let states = self.states(case, &horizons[0], true)?;
        match self.settings.method {
            Method::Central => self.clear_centrally(case, horizons, states).await,
            Method::Decomposed => {
                // The agents publish here, so that their files reach the user together with the summary.
                let scratch = tempfile::Builder::new().prefix("tieline-").tempdir();
                let scratch = scratch.map_err(|source| WriteError { path: std::env::temp_dir(), source })?;
                let cores = Cores::new(self.threads);
                let agent =
                    |name: &String| self.agent(&area_folder(&case.folder, name), &case.file, scratch.path(), &cores);
                let agents = Embedded::start(case.market.areas.iter().map(agent).collect::<Vec<_>>()).await?;
                self.clear_through(&case.market, &agents.deployment, Some((case, &agents))).await
            }
        }
    }

    /// Clears a market through running agents.
    pub async fn coordinate(&self, market: &Market, deployment: &Deployment) -> Result<Summary, ClearError> {
        if self.settings.method == Method::Central {
            return Err(ClearError::Usage(
                "--method central needs every area's data, so it cannot be used with separate agents".into(),
            ));
        }
        require_apart(&self.out, [])?;
        require_writable(&self.out)?;
        self.clear_through(market, deployment, None).await
    }

    /// Clears one area alone with its links idle, and keeps the result where its agent would.
    ///
    /// A schedule that the agent has prepared may have become final without its knowing. That stops
    /// this run unless it is `forced`.
    pub async fn island(&self, area: &Path, market_file: &Path, forced: bool) -> Result<Summary, ClearError> {
        let market = Market::read(market_file)?;
        let mut alone = Embedded::start([self.agent(area, market_file, &self.out, &Cores::new(self.threads))]).await?;
        let agent = &alone.agents[0];
        require_apart(&self.out, [agent.name()])?;
        let profiles = Area::read(area, &market, None)?.profiles.span();
        let horizons = plan_days(&market.without(|name| name != agent.name()), &self.settings, &[profiles])?;
        let undecided = |horizon: &Horizon| Some((horizon.day(), agent.undecided_runs(horizon.day()).pop()?));
        if let Some((day, run)) = horizons.iter().find_map(undecided).filter(|_| !forced) {
            return Err(ClearError::Usage(format!(
                "run {run} has prepared a schedule for {day}, which the other areas may hold as final; \
                 ask the coordinator's operator, and give --force if this area was decoupled"
            )));
        }
        alone.deployment.without = market.areas.iter().filter(|name| *name != agent.name()).cloned().collect();
        self.coordinate(&market, &alone.deployment).await
    }

    fn agent(&self, area: &Path, market_file: &Path, out: &Path, cores: &Cores) -> AgentSettings {
        let mut settings = AgentSettings::new(area.into(), market_file.into(), out.into(), cores.clone());
        (settings.earlier_results, settings.discloses_names) = (self.earlier_results().into(), true);
        settings
    }

    fn earlier_results(&self) -> &Path {
        self.earlier_results.as_ref().unwrap_or(&self.out)
    }

    /// The state at the start of a day, as the files give it.
    fn states(&self, case: &Case, horizon: &Horizon, first: bool) -> Result<Vec<State>, Faults> {
        let results = if first { self.earlier_results() } else { &self.out };
        if first && !self.settings.continued {
            return Ok(case.areas.iter().map(|area| area.initial.clone()).collect());
        }
        Findings::collect(|findings| {
            let stored = case
                .areas
                .iter()
                .map(|area| State::stored_in(&area_folder(results, &area.name), area, horizon.start(0)));
            stored.map(|state| findings.absorb(state)).collect::<Vec<_>>().into_iter().collect()
        })
    }

    async fn clear_through(
        &self,
        market: &Market,
        deployment: &Deployment,
        embedded: Option<(&Case, &Embedded)>,
    ) -> Result<Summary, ClearError> {
        let mut coordinator = Coordinator::connect(market, deployment, &self.settings).await?;
        let run = embedded.is_none().then(|| coordinator.run().to_owned());
        let mut days = Vec::new();
        let cleared = async {
            for horizon in coordinator.horizons()? {
                if let Some(((case, _), folder)) = embedded.zip(self.mps.as_ref()) {
                    export::write(
                        case,
                        &self.settings,
                        &horizon,
                        &self.states(case, &horizon, days.is_empty())?,
                        folder,
                    )?;
                }
                let day = coordinator.clear(horizon, &self.stop, self.observer.clone()).await?;
                if let Some((area, cause)) = day.undelivered.iter().next().filter(|_| deployment.journal.is_none()) {
                    return Err(ClearError::Agent { area: area.clone(), cause: cause.clone() });
                }
                days.push(day);
                let published = embedded.iter().flat_map(|(_, all)| &all.agents).map(Agent::published);
                self.save(run.as_deref(), &days, published.collect::<Result<_, _>>()?)?;
                if self.stop.is_cancelled() {
                    break;
                }
            }
            Ok(())
        };
        let cleared: Result<(), ClearError> = cleared.await;
        // A schedule that is decided but could not be saved is saved by the next run.
        if !matches!(cleared, Err(ClearError::Write(_))) {
            coordinator.finish()?;
        }
        cleared.map(|()| Summary::new(&self.settings, run.as_deref(), &days))
    }

    async fn clear_centrally(
        &self,
        case: &Case,
        horizons: Vec<Horizon>,
        mut states: Vec<State>,
    ) -> Result<Summary, ClearError> {
        let (mut days, mut files) = (Vec::new(), vec![Vec::new(); case.areas.len()]);
        for horizon in horizons {
            self.mps.iter().try_for_each(|folder| export::write(case, &self.settings, &horizon, &states, folder))?;
            let (settings, stop, observer) = (self.settings.clone(), self.stop.clone(), self.observer.clone());
            let (case, request) = (case.clone(), central::Request { settings, threads: self.threads, stop, observer });
            let solving = tokio::task::spawn_blocking(move || central::clear(&case, horizon, states, &request));
            let cleared = solving.await.map_err(|_| ClearError::Solver("the central solve failed".into()))??;
            states = cleared.states;
            days.push(cleared.outcome);
            files.iter_mut().zip(cleared.files).for_each(|(earlier, day)| earlier.push(day));
            self.save(None, &days, files.iter().map(join_days).collect())?;
            if self.stop.is_cancelled() {
                break;
            }
        }
        Ok(Summary::new(&self.settings, None, &days))
    }

    /// `areas` holds each area's files for all days, or nothing if the agents keep them.
    fn save(&self, run: Option<&str>, days: &[DayOutcome], areas: Vec<Files>) -> Result<(), ClearError> {
        let mut files = Files::default();
        for (name, own) in days[0].day.market.areas.iter().zip(areas) {
            own.0
                .into_iter()
                .for_each(|(file, contents)| files.add(area_folder(Path::new(""), name).join(file), contents));
        }
        files.0.extend(result_files(&Summary::new(&self.settings, run, days), days).0);
        files.write(&self.out)?;
        // The schedule is safe by now, and its page can be written again.
        if let Err(error) = tieline_report::write(&self.out) {
            tracing::warn!("the report was not written: {error}");
        }
        Ok(())
    }
}
