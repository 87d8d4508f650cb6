//! Messages about what an agent holds for a day.

use std::collections::BTreeMap;

use jiff::civil::Date;
use tieline_common::exchange::StoreState;
use tieline_common::market::Flows;
use tieline_common::revision::{Holdings, Readiness, Revision, Succession, TerminalPrices};

use tieline_common::border::Undertakings;

use crate::results::{read_responses, write_responses};
use crate::{Malformed, parsed, read_id, v1};

/// It leaves room to count on.
const MOST_REVISIONS: u32 = 1 << 20;

pub fn read_day(text: &str) -> Result<Date, Malformed> {
    parsed("day", text)
}

fn read_number(number: u32) -> Result<u32, Malformed> {
    Malformed::unless(number <= MOST_REVISIONS, || format!("a revision's number is above {MOST_REVISIONS}"))?;
    Ok(number)
}

impl From<StoreState> for v1::Standing {
    fn from(StoreState { undecided_days, next_day }: StoreState) -> Self {
        Self {
            undecided_days: undecided_days.iter().map(Date::to_string).collect(),
            next_day: next_day.map(|day| day.to_string()),
        }
    }
}

impl TryFrom<v1::Standing> for StoreState {
    type Error = Malformed;

    fn try_from(wire: v1::Standing) -> Result<Self, Malformed> {
        Ok(Self {
            undecided_days: wire.undecided_days.iter().map(|day| read_day(day)).collect::<Result<_, _>>()?,
            next_day: wire.next_day.as_deref().map(read_day).transpose()?,
        })
    }
}

impl From<Revision> for v1::Revision {
    fn from(Revision { number, schedule, run, attempt, areas, inputs, seal }: Revision) -> Self {
        Self { number, schedule, run, attempt, areas, inputs, seal }
    }
}

impl TryFrom<v1::Revision> for Revision {
    type Error = Malformed;

    fn try_from(
        v1::Revision { number, schedule, run, attempt, areas, inputs, seal }: v1::Revision,
    ) -> Result<Self, Malformed> {
        let (schedule, run, seal) = (read_id("schedule", &schedule)?, read_id("run", &run)?, read_seal(seal)?);
        Ok(Self { number: read_number(number)?, schedule, run, attempt, areas, inputs, seal })
    }
}

/// The coordinator signs a seal with the key of its identity, so it must be nothing but a hash.
pub fn read_seal(seal: Option<String>) -> Result<Option<String>, Malformed> {
    let is_hash = |text: &String| text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    Malformed::unless(seal.as_ref().is_none_or(is_hash), || "a seal is not a SHA-256 hash".into()).map(|()| seal)
}

impl From<Succession> for v1::Succession {
    fn from(Succession { number, replaces, first_day }: Succession) -> Self {
        Self { number, replaces: replaces.map(Into::into), first_day: first_day.to_string() }
    }
}

impl TryFrom<v1::Succession> for Succession {
    type Error = Malformed;

    fn try_from(wire: v1::Succession) -> Result<Self, Malformed> {
        let replaces = wire.replaces.map(TryInto::try_into).transpose()?;
        Ok(Self { number: read_number(wire.number)?, replaces, first_day: read_day(&wire.first_day)? })
    }
}

pub fn write_prices(prices: TerminalPrices) -> BTreeMap<String, v1::Prices> {
    prices.into_iter().map(|(link, periods)| (link, v1::Prices { periods })).collect()
}

pub fn read_prices(wire: BTreeMap<String, v1::Prices>) -> Result<TerminalPrices, Malformed> {
    Malformed::unless_finite("terminal_prices", wire.values().flat_map(|prices| &prices.periods))?;
    Ok(wire.into_iter().map(|(link, prices)| (link, prices.periods)).collect())
}

pub(crate) fn read_flows(wire: v1::Flows) -> Result<Flows, Malformed> {
    Malformed::unless_finite("midnight", wire.mw.values()).map(|()| wire.mw)
}

impl From<Holdings> for v1::SurveyResponse {
    fn from(Holdings { revisions, undecided, decision, prices, is_built_on }: Holdings) -> Self {
        let [revisions, undecided] = [revisions, undecided].map(|all| all.into_iter().map(Into::into).collect());
        Self { revisions, undecided, decision, terminal_prices: write_prices(prices), built_on: is_built_on }
    }
}

impl TryFrom<v1::SurveyResponse> for Holdings {
    type Error = Malformed;

    fn try_from(wire: v1::SurveyResponse) -> Result<Self, Malformed> {
        let read = |all: Vec<v1::Revision>| all.into_iter().map(TryInto::try_into).collect::<Result<_, _>>();
        Ok(Self {
            revisions: read(wire.revisions)?,
            undecided: read(wire.undecided)?,
            decision: wire.decision,
            is_built_on: wire.built_on,
            prices: read_prices(wire.terminal_prices)?,
        })
    }
}

impl From<Readiness> for v1::CheckResponse {
    fn from(Readiness { inputs, midnight_mw, undertakings, is_continued }: Readiness) -> Self {
        let responses = write_responses(&undertakings.responses);
        let loops = undertakings.ties.into_iter().map(|(label, periods)| (label, v1::Values { periods })).collect();
        Self { inputs, midnight: Some(v1::Flows { mw: midnight_mw }), loops, responses, continued: is_continued }
    }
}

impl TryFrom<v1::CheckResponse> for Readiness {
    type Error = Malformed;

    fn try_from(wire: v1::CheckResponse) -> Result<Self, Malformed> {
        Malformed::unless_finite("loops", wire.loops.values().flat_map(|values| &values.periods))?;
        let ties = wire.loops.into_iter().map(|(label, values)| (label, values.periods)).collect();
        Ok(Self {
            inputs: wire.inputs,
            midnight_mw: read_flows(wire.midnight.unwrap_or_default())?,
            undertakings: Undertakings { ties, responses: read_responses(wire.responses)? },
            is_continued: wire.continued,
        })
    }
}
