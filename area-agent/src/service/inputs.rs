//! What a day is cleared from: the area's files as they were at one moment, and the state at midnight.

use std::path::Path;

use tieline_common::border::Undertakings;
use tieline_common::digest::sha256;
use tieline_common::exchange::SessionKey;
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::market::look_ahead::LookAhead;
use tieline_common::output::{Files, area_folder};
use tieline_proto::Malformed;
use tonic::Status;

use super::Shared;
use crate::data::{Area, Start, State};

/// How often files that change while they are read are read again.
const READINGS: usize = 3;

pub(super) struct Inputs {
    pub market: Market,
    pub area: Area,
    pub horizon: Horizon,
    pub start: State,
    /// Whether that is from stored results.
    pub is_continued: bool,
    pub undertakings: Undertakings,
    /// A case with this area alone, in the folder `case`.
    pub files: Files,
    /// Of what matters for this day, but for the market and the links' flows, which the coordinator knows.
    pub digest: String,
}

impl Inputs {
    pub fn read(agent: &Shared, key: &SessionKey, look_ahead: LookAhead, continued: bool) -> Result<Self, Status> {
        let horizon_in = |market: &Market| {
            Horizon::looking_ahead(market, key.day, look_ahead).map_err(|error| Malformed(error.to_string()))
        };
        let midnight = horizon_in(&agent.read_market()?)?.span().start;
        let is_continued = continued || agent.with_store(|store| store.holds_day_before(key.day, midnight))?;
        let (market, area, files) = read_at_one_moment(agent, Start::of_run(is_continued))?;
        let horizon = horizon_in(&market)?;
        let covered = area.profiles.require_cover(&horizon);
        covered.map_err(|fault| agent.withheld("the day is outside the area's profiles", &fault))?;
        let needed = area.require_memory(&agent.settings.area_folder, &horizon);
        needed.map_err(|fault| agent.withheld("the day would not fit in the agent's memory", &fault))?;
        let start = if is_continued { continued_state(agent, key, &area, &horizon)? } else { area.initial.clone() };

        let text = area.describe_inputs(&files, &horizon);
        let units = State { flows_mw: [].into(), ..start.clone() }.to_csv(&area, horizon.start(0));
        let digest = sha256(&[text.into_bytes(), units].concat());
        let undertakings = match market.membership(area.index) {
            Some(_) => agent.with_store(|store| store.undertakings(key.day))?,
            None => Undertakings::default(),
        };
        Ok(Self { market, area, horizon, start, is_continued, undertakings, files, digest })
    }
}

fn read_at_one_moment(agent: &Shared, start: Start) -> Result<(Market, Area, Files), Status> {
    let (folder, market_file) = (&agent.settings.area_folder, &agent.settings.market_file);
    for _ in 0..READINGS {
        let before = (std::fs::read(market_file).ok(), Area::last_changes(folder));
        let market = agent.read_market()?;
        let area = agent.read_area(&market, start)?;
        let mut files = area.copy(folder, Path::new("case"));
        if before == (std::fs::read(market_file).ok(), Area::last_changes(folder)) {
            files.add("case/market.toml", before.0.unwrap_or_default());
            return Ok((market, area, files));
        }
    }
    Err(Status::aborted("the area's files keep changing while they are read"))
}

fn continued_state(agent: &Shared, key: &SessionKey, area: &Area, horizon: &Horizon) -> Result<State, Status> {
    let (time, shown) = (horizon.start(0), area_folder(&agent.settings.earlier_results, &area.name));
    let file = agent.with_store(|store| store.state_file(key, time.timestamp(), &shown))?;
    let state = State::carried_over(&file.unwrap_or_else(|| shown.join(State::FINAL_FILE)), area, time);
    state.map_err(|faults| agent.withheld("no stored results end where this day starts", &faults))
}
