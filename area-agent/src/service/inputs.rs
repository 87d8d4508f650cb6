//! What a day is cleared from: the area's files as they were at one moment, and the state at midnight.

use std::path::{Path, PathBuf};

use tieline_common::border::LoopValues;
use tieline_common::digest::sha256;
use tieline_common::exchange::SessionKey;
use tieline_common::input::entry_named;
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::output::{Files, entries};
use tieline_proto::Malformed;
use tonic::Status;

use super::Shared;
use crate::data::{Area, DOWNLOADS, Start, State};
use crate::results::area_folder;

/// Other files in an area's folder are not its data.
const EXTENSIONS: [&str; 6] = ["csv", "tsv", "toml", "xlsx", "xlsm", "xml"];
/// How often files that change while they are read are read again.
const READINGS: usize = 3;

pub(super) struct Inputs {
    pub market: Market,
    pub area: Area,
    pub horizon: Horizon,
    pub start: State,
    pub loops: LoopValues,
    /// A case with this area alone, in the folder `case`.
    pub files: Files,
    /// Of what matters for this day, but for the market and the links' flows, which the coordinator knows.
    pub digest: String,
}

impl Inputs {
    pub fn read(agent: &Shared, key: &SessionKey, look_ahead_periods: usize, continued: bool) -> Result<Self, Status> {
        let (market, area, files) = read_at_one_moment(agent, Start::of_run(continued))?;
        let horizon =
            Horizon::new(&market, key.day, look_ahead_periods).map_err(|error| Malformed(error.to_string()))?;
        let covered = area.profiles.require_cover(&horizon);
        covered.map_err(|fault| agent.withheld("the day is outside the area's profiles", &fault))?;
        let start = if continued { continued_state(agent, key, &area, &horizon)? } else { area.initial.clone() };

        let is_daily = |name: &PathBuf| {
            name.file_stem().is_some_and(|stem| stem == "profiles" || stem == "market")
                || name.iter().nth(3).is_some_and(|folder| folder == "profiles")
        };
        let tables = files.0.iter().filter(|(name, _)| !is_daily(name));
        let mut text: String =
            tables.map(|(name, contents)| format!("{}={}\n", name.display(), sha256(contents))).collect();
        text += &area.profiles.excerpt(&horizon);
        let units = State { flows_mw: [].into(), ..start.clone() }.to_csv(&area, horizon.start(0));
        let digest = sha256(&[text.into_bytes(), units].concat());
        let loops = match market.membership(area.index) {
            Some(_) => agent.with_store(|store| store.loops(key.day))?,
            None => LoopValues::new(),
        };
        Ok(Self { market, area, horizon, start, loops, files, digest })
    }
}

fn read_at_one_moment(agent: &Shared, start: Start) -> Result<(Market, Area, Files), Status> {
    let mut files = copy(agent);
    for _ in 0..READINGS {
        let market = agent.read_market()?;
        let area = agent.read_area(&market, start)?;
        let before = std::mem::replace(&mut files, copy(agent));
        if before.0 == files.0 {
            return Ok((market, area, files));
        }
    }
    Err(Status::aborted("the area's files keep changing while they are read"))
}

fn copy(agent: &Shared) -> Files {
    let (settings, case) = (&agent.settings, Path::new("case"));
    let is_data = |path: &Path| {
        path.is_file() && path.extension().is_some_and(|own| EXTENSIONS.iter().any(|one| own.eq_ignore_ascii_case(one)))
    };
    let within = |folder: &'static str| {
        let files = entries::<String>(&entry_named(&settings.area_folder, folder)).into_iter();
        files.map(move |(name, path)| (area_folder(case, &agent.name).join(folder).join(name), path))
    };
    let own = [""].into_iter().chain(DOWNLOADS).flat_map(within);
    let all = own.filter(|(_, path)| is_data(path)).chain([(case.join("market.toml"), settings.market_file.clone())]);
    Files(all.filter_map(|(name, path)| Some((name, std::fs::read(path).ok()?))).collect())
}

fn continued_state(agent: &Shared, key: &SessionKey, area: &Area, horizon: &Horizon) -> Result<State, Status> {
    let (time, shown) = (horizon.start(0), area_folder(&agent.settings.earlier_results, &area.name));
    let file = agent.with_store(|store| store.state_file(key, time.timestamp(), &shown))?;
    let state = State::carried_over(&file.unwrap_or_else(|| shown.join(State::FINAL_FILE)), area, time);
    state.map_err(|faults| agent.withheld("no stored results end where this day starts", &faults))
}
