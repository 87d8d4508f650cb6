//! A run of consecutive days, by either method, saved as each day ends.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tieline_area_agent::data::State;
use tieline_area_agent::service::{Agent, AgentSettings, Cores};
use tieline_common::Stop;
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::{WriteError, area_folder, keep_private, require_writable};
use tieline_coordinator::{Coordinator, Deployment, Role, Trial, dry_run};
use tieline_input::{Faults, Findings};
use tieline_results::{ClearError, Method, Observer, Settings, Summary, most_common};
use tieline_verify::Case;

use crate::embedded::Embedded;
use crate::saving::{Destination, Holder, Saver, require_apart};
use crate::{central, export};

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
    /// Those about the case, for the summary.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Islanding {
    /// Whether to go ahead although the agent has prepared a schedule that may have become final without its knowing.
    pub forced: bool,
    /// Whether a day that the area has cleared by itself already gets a new revision.
    pub replaces: bool,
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
            warnings: Vec::new(),
        }
    }

    /// The same run with its first day, if it continues from stored results: the one at which most of their states stand.
    fn placed(&self, case: &Case) -> Self {
        let mut run = self.clone();
        if self.settings.continued && self.settings.first_day.is_none() {
            let file = |area: &String| area_folder(self.earlier_results(), area).join(State::FINAL_FILE);
            let ends = case.market.areas.iter().filter_map(|area| State::time_in(&file(area)));
            run.settings.first_day = most_common(ends.map(|end| end.to_zoned(case.market.timezone.clone()).date()));
        }
        run
    }

    /// Tries what [`Self::clear`] needs of the case and of earlier results. Returns the days that it would clear.
    pub fn dry_run(&self, case: &Case) -> Result<Vec<Horizon>, ClearError> {
        self.placed(case).start(case).map(|(horizons, _)| horizons)
    }

    fn start(&self, case: &Case) -> Result<(Vec<Horizon>, Vec<State>), ClearError> {
        let horizons = case.horizons(&self.settings)?;
        require_apart(&self.out, case.market.areas.iter().map(String::as_str))?;
        require_writable(&self.out)?;
        let states = self.states(case, &horizons[0], true)?;
        Ok((horizons, states))
    }

    /// Clears a case on this machine.
    pub async fn clear(&self, case: &Case) -> Result<Summary, ClearError> {
        self.placed(case).clear_from_first_day(case).await
    }

    async fn clear_from_first_day(&self, case: &Case) -> Result<Summary, ClearError> {
        let (horizons, states) = self.start(case)?;
        match self.settings.method {
            Method::Central => self.clear_centrally(case, horizons, states).await,
            Method::Decomposed => {
                // The agents publish here, so that their files reach the user together with the summary.
                let scratch = tempfile::Builder::new().prefix("tieline-").tempdir();
                let scratch = scratch.and_then(|scratch| keep_private(scratch.path()).map(|()| scratch));
                let scratch = scratch.map_err(|source| WriteError { path: std::env::temp_dir(), source })?;
                let cores = Cores::new(self.threads);
                let agent = |name: &String| {
                    let mut settings = self.agent(&area_folder(&case.folder, name), &case.file, scratch.path(), &cores);
                    (settings.name, settings.changes) = (Some(name.clone()), case.market.changes.clone());
                    settings.keeps_inputs = false;
                    settings
                };
                let agents = Embedded::start(case.market.areas.iter().map(agent).collect::<Vec<_>>())?;
                self.clear_through(&case.market, &agents.deployment, Some((case, &agents))).await
            }
        }
    }

    /// Clears a market through running agents.
    pub async fn coordinate(&self, market: &Market, deployment: &Deployment) -> Result<Summary, ClearError> {
        self.require_fit_for_agents()?;
        self.clear_through(market, deployment, None).await
    }

    /// Tries what [`Self::coordinate`] needs.
    pub async fn dry_run_with(&self, market: &Market, deployment: &Deployment) -> Result<Vec<Trial>, ClearError> {
        self.require_fit_for_agents()?;
        dry_run(market, deployment, &self.settings).await
    }

    fn require_fit_for_agents(&self) -> Result<(), ClearError> {
        if self.settings.method == Method::Central {
            return Err(ClearError::Usage(
                "--method central needs every area's data, so it cannot be used with separate agents".into(),
            ));
        }
        require_apart(&self.out, [])?;
        Ok(require_writable(&self.out)?)
    }

    /// Clears one area alone while its links ramp down, and keeps the result where its agent would.
    pub async fn island(&self, area: &Path, market_file: &Path, how: Islanding) -> Result<Summary, ClearError> {
        let market = Market::read(market_file)?;
        let mut alone = Embedded::start([self.agent(area, market_file, &self.out, &Cores::new(self.threads))])?;
        let name = alone.agents[0].name();
        require_apart(&self.out, [name])?;
        alone.deployment.without = market.areas.iter().filter(|other| *other != name).cloned().collect();
        (alone.deployment.role, alone.deployment.replaces) = (Role::Island { forced: how.forced }, how.replaces);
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

    fn destination(&self) -> Destination<'_> {
        Destination {
            out: &self.out,
            settings: &self.settings,
            warnings: &self.warnings,
            continues_own_results: self.continues_own_results(),
            // The MILPs of the next day are written from the saved state.
            saves_each_day: self.mps.is_some(),
        }
    }

    fn continues_own_results(&self) -> bool {
        self.settings.continued && self.earlier_results().canonicalize().ok() == self.out.canonicalize().ok()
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
        let mut coordinator = Coordinator::connect(market, deployment, &self.settings, &self.stop).await?;
        let mut saver = Saver::new(
            self.destination(),
            match (embedded, deployment.role) {
                (Some((case, _)), _) => Holder::Study(case),
                (None, Role::Island { .. }) => Holder::Island,
                (None, _) => Holder::Market,
            },
        );
        let cleared = async {
            for (at, horizon) in coordinator.horizons()?.into_iter().enumerate() {
                if let Some(((case, _), folder)) = embedded.zip(self.mps.as_ref()) {
                    export::write(case, &self.settings, &horizon, &self.states(case, &horizon, at == 0)?, folder)?;
                }
                let day = coordinator.clear(horizon, self.observer.clone()).await?;
                if let Some((area, cause)) = day.undelivered.iter().next().filter(|_| deployment.records.is_none()) {
                    return Err(ClearError::Agent { area: area.clone(), cause: cause.clone() });
                }
                let published = embedded.iter().flat_map(|(_, all)| &all.agents).map(Agent::published);
                saver.add(day, published.collect::<Result<_, _>>()?)?;
                if self.stop.is_cancelled() {
                    break;
                }
            }
            Ok(())
        };
        let outcome = concluded(cleared.await, saver);
        // A schedule that is decided but could not be saved is saved by the next run.
        if !matches!(outcome, Err(ClearError::Write(_))) {
            coordinator.finish()?;
        }
        outcome
    }

    async fn clear_centrally(
        &self,
        case: &Case,
        horizons: Vec<Horizon>,
        mut states: Vec<State>,
    ) -> Result<Summary, ClearError> {
        let mut saver = Saver::new(self.destination(), Holder::Study(case));
        let cleared = async {
            for (days_left, horizon) in (1..=horizons.len()).rev().zip(horizons) {
                self.mps
                    .iter()
                    .try_for_each(|folder| export::write(case, &self.settings, &horizon, &states, folder))?;
                let clear = |horizon: Horizon| {
                    let (settings, stop, observer) = (self.settings.clone(), self.stop.clone(), self.observer.clone());
                    let request = central::Request { settings, days_left, threads: self.threads, stop, observer };
                    central::clear(case, horizon, &states, request)
                };
                let cleared = match clear(horizon.clone()).await {
                    Err(error) if self.settings.drops_look_ahead(&horizon, &error) => {
                        clear(horizon.delivery_day()).await?
                    }
                    cleared => cleared?,
                };
                states = cleared.states;
                saver.add(cleared.outcome, cleared.files)?;
                if self.stop.is_cancelled() {
                    break;
                }
            }
            Ok(())
        };
        concluded(cleared.await, saver)
    }
}

/// The days that were cleared are saved, also if a later one has failed.
fn concluded(cleared: Result<(), ClearError>, saver: Saver) -> Result<Summary, ClearError> {
    let saved = saver.finish()?;
    cleared.and(saved.ok_or_else(|| ClearError::Usage("there is no day to clear".into())))
}
