//! A whole case: the market and every area's data.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use tieline_area_agent::data::{Area, Start, State, require_memory};
use tieline_common::border::{Border, Day};
use tieline_common::market::calendar::{Horizon, rfc3339, whole_days};
use tieline_common::market::{Market, RampDown};
use tieline_common::output::area_folder;
use tieline_input::{Change, Fault, Faults, Findings, entry_named, is_aside, nearest, unknown, visible_entries};
use tieline_results::{ClearError, Settings, first_whole_day, plan_days};

#[derive(Debug, Clone)]
pub struct Case {
    pub folder: PathBuf,
    pub file: PathBuf,
    pub market: Market,
    /// In the market's order.
    pub areas: Vec<Arc<Area>>,
    /// The one area whose data is at hand, if not all are. The others are then empty.
    pub only: Option<usize>,
}

impl Case {
    /// The market file that `path` is, or holds.
    pub fn market_file(path: &Path) -> PathBuf {
        if path.is_file() { path.to_owned() } else { entry_named(path, "market.toml") }
    }

    /// Reads a case from its folder or its market file, and reports every fault in it.
    pub fn read(path: &Path) -> Result<Self, Faults> {
        Self::read_area(path, None, Start::Tables, &[])
    }

    /// The same with `changes`, and with the data of one area alone if it is named.
    pub fn read_area(path: &Path, area: Option<&str>, start: Start, changes: &[Change]) -> Result<Self, Faults> {
        Self::read_files(path, area, start, changes).map_err(|mut faults| {
            let is_unblamed = |fault: &&mut Fault| !changes.is_empty() && !fault.cause.contains("--set");
            let mut unblamed = faults.0.iter_mut().filter(is_unblamed).peekable();
            // The file that such a fault names does not show it.
            if unblamed.peek().is_some() && Self::read_files(path, area, start, &[]).is_ok() {
                unblamed.for_each(|fault| fault.cause.insert_str(0, "as --set leaves it: "));
            }
            faults
        })
    }

    fn read_files(path: &Path, area: Option<&str>, start: Start, changes: &[Change]) -> Result<Self, Faults> {
        let file = Self::market_file(path);
        let folder = file.parent().unwrap_or(path).to_owned();
        Findings::collect(|findings| {
            let market = Market::read_noting(&file, changes, findings)?;
            let only = area.and_then(|area| market.area(area));
            if let Some(area) = area.filter(|_| only.is_none()) {
                findings.add(Fault::in_file(&file, unknown("area", area, market.areas.iter().map(String::as_str))));
                return None;
            }
            let read = |(index, name): (usize, &String)| {
                if only.is_some_and(|only| only != index) {
                    return Some(Arc::new(Area::unknown(name, index)));
                }
                let own = area_folder(&folder, name);
                if !own.is_dir() {
                    findings.add(Fault::in_file(
                        &own,
                        format!("the market has an area {name:?}, but there is no such folder"),
                    ));
                    return None;
                }
                findings.absorb(Area::read(&own, &market, Some(name), start)).map(Arc::new)
            };
            let areas: Vec<Option<Arc<Area>>> = market.areas.iter().enumerate().map(read).collect();
            Some(Self { areas: areas.into_iter().collect::<Option<_>>()?, market, folder, file: file.clone(), only })
        })
    }

    /// What the case holds outside its areas' folders that has no effect.
    pub fn unused(&self) -> Vec<Fault> {
        let mut unused = Vec::new();
        let areas: Vec<&str> = self.market.areas.iter().map(String::as_str).collect();
        for (folder, known) in [(self.folder.clone(), vec!["market.toml", "areas"]), (self.folder.join("areas"), areas)]
        {
            let is_stray = |(name, path): &(String, PathBuf)| {
                !known.contains(&name.as_str())
                    && name != "operators.csv"
                    && *path != self.file
                    && !is_aside(name, path)
            };
            for (name, path) in visible_entries(&folder).into_iter().filter(is_stray) {
                let hint = match nearest(&name, known.iter().copied()) {
                    Some(near) => format!("did you mean {near:?}?"),
                    None if folder == self.folder => "a case is its market file and the folders in areas".into(),
                    None => "the market file has no such area".into(),
                };
                unused.push(Fault::in_file(&path, format!("is not used; {hint}")));
            }
        }
        let local = |time: Timestamp| rfc3339(&time.to_zoned(self.market.timezone.clone()));
        for (link, limit) in
            self.market.links.iter().flat_map(|link| link.limits.iter().map(move |limit| (link, limit)))
        {
            let misses = |span: Range<Timestamp>| limit.during.end <= span.start || span.end <= limit.during.start;
            if self.known_areas().all(|area| misses(area.profiles.span())) {
                let (start, end) = (local(limit.during.start), local(limit.during.end));
                let cause = format!(
                    "the limit of link {:?} from {start} to {end} touches no time that the profiles cover",
                    link.name
                );
                unused.push(Fault::in_file(&self.file, cause));
            }
        }
        unused
    }

    pub fn day(&self, settings: &Settings, horizon: Horizon, states: &[State]) -> Day {
        let market = self.market.with(settings.overrides).monitored(&[]);
        let mut border = Border::new(&market, &horizon, self.areas.iter().map(|area| area.disclosure()).collect());
        border.ramp_down =
            RampDown::new(&market, &horizon, &states.iter().flat_map(|state| state.flows_mw.clone()).collect());
        Day { market, horizon, border }
    }

    /// The areas whose data is at hand.
    pub fn known_areas(&self) -> impl Iterator<Item = &Arc<Area>> {
        self.areas.iter().filter(|area| self.knows(area.index))
    }

    pub(crate) fn knows(&self, area: usize) -> bool {
        self.only.is_none_or(|only| only == area)
    }

    /// The `--days` that covers the profiles, or 1 if one clearing does.
    pub fn days_to_clear_all(&self) -> u32 {
        let days = |area: &Arc<Area>| {
            whole_days(&self.market, &area.profiles.span()).map(|(first, last)| (last - first).get_days() as u32 + 1)
        };
        let least = self.known_areas().filter_map(days).min();
        least.filter(|&days| self.market.horizon_minutes.is_none() && days > self.market.days_per_clearing).unwrap_or(1)
    }

    /// The horizons of a run's days, all of which the profiles cover.
    pub fn horizons(&self, settings: &Settings) -> Result<Vec<Horizon>, ClearError> {
        let spans: Vec<_> = self.known_areas().map(|area| area.profiles.span()).collect();
        let first = settings.first_day.or_else(|| first_whole_day(&self.market, &spans));
        let count = if self.market.horizon_minutes.is_some() {
            1
        } else {
            settings.days.div_ceil(self.market.days_per_clearing)
        };
        let days = self.market.clearings(first).take(count as usize);
        // Here the data is at hand, so the fault can name its file.
        for horizon in days.map_while(|day| Horizon::new(&self.market, day).ok()) {
            let faults: Vec<Fault> =
                self.known_areas().filter_map(|area| area.profiles.require_cover(&horizon).err()).collect();
            if !faults.is_empty() {
                return Err(Faults(faults).into());
            }
        }
        let foresight: Vec<_> = self.known_areas().map(|area| area.foresight(&self.market)).collect();
        let horizons = plan_days(&self.market, settings, &spans, &foresight)?;
        let bytes = self.known_areas().map(|area| area.least_model_bytes(&horizons[0])).sum();
        require_memory(&self.folder, bytes, &horizons[0]).map_err(Faults::from)?;
        Ok(horizons)
    }
}
