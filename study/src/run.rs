//! A run of consecutive days, by either method, saved as each day ends.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tieline_area_agent::data::State;
use tieline_area_agent::results::{area_folder, join_days};
use tieline_area_agent::service::Cores;
use tieline_common::calendar::Horizon;
use tieline_common::input::{Faults, Findings};
use tieline_common::market::Market;
use tieline_common::output::{Files, require_writable};
use tieline_common::solver::Stop;
use tieline_coordinator::{ClearError, Coordinator, DayOutcome, Method, Observer, Settings, Summary, result_files};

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
        self.require_apart_from(case)?;
        require_writable(&self.out)?;
        let states = self.states(case, &horizons[0], true)?;
        match self.settings.method {
            Method::Central => self.clear_centrally(case, horizons, states).await,
            Method::Decomposed => {
                let agents = Embedded::start(case, self.earlier_results(), &Cores::new(self.threads)).await?;
                self.clear_through(&case.market, &agents.addresses, Some((case, &agents))).await
            }
        }
    }

    /// Clears a market through running agents, given as area and URL.
    pub async fn coordinate(&self, market: &Market, agents: &[(String, String)]) -> Result<Summary, ClearError> {
        if self.settings.method == Method::Central {
            return Err(ClearError::Usage(
                "--method central needs every area's data, so it cannot be used with --agent".into(),
            ));
        }
        require_writable(&self.out)?;
        self.clear_through(market, agents, None).await
    }

    /// A case and its results both have `areas/NAME/generators.csv`.
    fn require_apart_from(&self, case: &Case) -> Result<(), ClearError> {
        let holds_data = |name: &String| area_folder(&self.out, name).join("area.toml").exists();
        if case.market.areas.iter().any(holds_data) {
            return Err(ClearError::Usage(format!(
                "{} holds a case, whose files the results would overwrite; choose another --out",
                self.out.display()
            )));
        }
        Ok(())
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
        agents: &[(String, String)],
        embedded: Option<(&Case, &Embedded)>,
    ) -> Result<Summary, ClearError> {
        let coordinator = Coordinator::connect(market, agents, &self.settings).await?;
        let mut days = Vec::new();
        for horizon in coordinator.horizons()? {
            if let Some(((case, _), folder)) = embedded.zip(self.mps.as_ref()) {
                export::write(case, &self.settings, &horizon, &self.states(case, &horizon, days.is_empty())?, folder)?;
            }
            let continued = self.settings.continued || !days.is_empty();
            days.push(coordinator.clear(horizon, continued, &self.stop, self.observer.clone()).await?);
            self.save(&days, embedded.map(|(_, agents)| agents.published()).transpose()?.unwrap_or_default())?;
            if self.stop.is_cancelled() {
                break;
            }
        }
        Ok(Summary::new(&self.settings, &days))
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
            let (case, run) = (case.clone(), self.clone());
            let solving = tokio::task::spawn_blocking(move || central::clear(&case, horizon, states, &run));
            let cleared = solving.await.map_err(|_| ClearError::Solver("the central solve failed".into()))??;
            states = cleared.states;
            days.push(cleared.outcome);
            files.iter_mut().zip(cleared.files).for_each(|(earlier, day)| earlier.push(day));
            self.save(&days, files.iter().map(join_days).collect())?;
            if self.stop.is_cancelled() {
                break;
            }
        }
        Ok(Summary::new(&self.settings, &days))
    }

    /// `areas` holds each area's files for all days, or nothing if the agents keep them.
    fn save(&self, days: &[DayOutcome], areas: Vec<Files>) -> Result<(), ClearError> {
        let mut files = Files::default();
        for (name, own) in days[0].day.market.areas.iter().zip(areas) {
            own.0
                .into_iter()
                .for_each(|(file, contents)| files.add(area_folder(Path::new(""), name).join(file), contents));
        }
        files.0.extend(result_files(&Summary::new(&self.settings, days), days).0);
        Ok(files.write(&self.out)?)
    }
}
