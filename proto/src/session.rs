//! Messages that introduce the parties and open a day.

use jiff::Timestamp;
use tieline_common::border::{Disclosure, TermName};
use tieline_common::exchange::{Description, Opening, SessionKey};
use tieline_common::market::look_ahead::{Foresight, LookAhead};
use tieline_common::market::{Overrides, fingerprint};

use crate::{Malformed, PROTOCOL, parsed, read_id, required, v1};

const MOST_LOOK_AHEAD_HOURS: u32 = 168;
/// A week of quarter-hours.
const MAX_LOOK_AHEAD_PERIODS: u32 = 7 * 96;

impl From<&SessionKey> for v1::Session {
    fn from(key: &SessionKey) -> Self {
        Self { run: key.run.clone(), day: key.day.to_string(), attempt: key.attempt }
    }
}

pub fn read_session(session: &Option<v1::Session>) -> Result<SessionKey, Malformed> {
    let session = required("session", session.as_ref())?;
    Ok(SessionKey { run: read_id("run", &session.run)?, day: parsed("day", &session.day)?, attempt: session.attempt })
}

impl From<Disclosure> for v1::Disclosure {
    fn from(Disclosure { nominal_hz, nadir_limit_hz }: Disclosure) -> Self {
        Self { nominal_hz, nadir_limit_hz }
    }
}

impl TryFrom<v1::Disclosure> for Disclosure {
    type Error = Malformed;

    fn try_from(v1::Disclosure { nominal_hz, nadir_limit_hz }: v1::Disclosure) -> Result<Self, Malformed> {
        let usable = [nominal_hz, nadir_limit_hz].iter().all(|hz| (1e-9..=1e9).contains(hz));
        Malformed::unless(usable, || "a disclosed frequency is not a positive number".into())?;
        Ok(Self { nominal_hz, nadir_limit_hz })
    }
}

impl From<Description> for v1::DescribeResponse {
    fn from(description: Description) -> Self {
        Self {
            protocol: PROTOCOL,
            area: description.area,
            fingerprint: fingerprint(&description.market),
            market: description.market,
            disclosure: description.disclosure.map(Into::into),
            profiles_start: description.profiles.start.as_second(),
            profiles_end: description.profiles.end.as_second(),
            look_ahead_hours: description.foresight.hours,
            most_look_ahead_periods: description.foresight.most_periods,
            standing: Some(description.standing.into()),
        }
    }
}

impl TryFrom<v1::DescribeResponse> for Description {
    type Error = Malformed;

    fn try_from(wire: v1::DescribeResponse) -> Result<Self, Malformed> {
        Malformed::unless(wire.protocol == PROTOCOL, || {
            format!("it speaks protocol version {}, and this coordinator version {PROTOCOL}", wire.protocol)
        })?;
        let instant = |second| Timestamp::from_second(second).map_err(|error| Malformed(format!("profiles: {error}")));
        Ok(Self {
            area: wire.area,
            market: wire.market,
            disclosure: wire.disclosure.map(TryInto::try_into).transpose()?,
            profiles: instant(wire.profiles_start)?..instant(wire.profiles_end)?,
            foresight: Foresight {
                hours: wire.look_ahead_hours.min(MOST_LOOK_AHEAD_HOURS),
                most_periods: if wire.most_look_ahead_periods == 0 {
                    MOST_LOOK_AHEAD_HOURS
                } else {
                    wire.most_look_ahead_periods.min(MOST_LOOK_AHEAD_HOURS)
                },
            },
            standing: required("standing", wire.standing)?.try_into()?,
        })
    }
}

pub fn read_look_ahead(periods: u32, minutes: Option<u32>) -> Result<LookAhead, Malformed> {
    Malformed::unless(periods <= MAX_LOOK_AHEAD_PERIODS, || {
        format!("look_ahead_periods is above {MAX_LOOK_AHEAD_PERIODS}")
    })?;
    Malformed::unless(minutes.is_none_or(|minutes| minutes.is_multiple_of(60) && minutes <= 24 * 60), || {
        "look_ahead_minutes is not whole hours, up to a day".into()
    })?;
    Ok(LookAhead { periods: periods as usize, minutes })
}

pub fn write_opening(key: &SessionKey, opening: &Opening) -> v1::OpenRequest {
    let term = |name: &TermName| v1::Term {
        kind: name.kind.clone(),
        subjects: name.subjects.clone(),
        first_period: name.periods.start as u32,
        periods: name.periods.len() as u32,
    };
    v1::OpenRequest {
        session: Some(key.into()),
        look_ahead_periods: opening.look_ahead.periods as u32,
        look_ahead_minutes: opening.look_ahead.minutes,
        scheme: opening.overrides.scheme.map(|scheme| scheme.to_string()),
        converter_headroom: opening.overrides.converter_headroom.map(|headroom| headroom.to_string()),
        security: opening.overrides.security.map(|level| level.to_string()),
        reserve_block_hours: opening.overrides.reserve_block_hours,
        switched_off: opening.switched_off.iter().map(ToString::to_string).collect(),
        neighbours: opening.neighbours.iter().map(|(area, &disclosure)| (area.clone(), disclosure.into())).collect(),
        terms: opening.terms.iter().map(term).collect(),
        continued: opening.continued,
        decoupled: opening.decoupled.clone(),
        fingerprint: opening.fingerprint.clone(),
        midnight: Some(v1::Flows { mw: opening.midnight_mw.clone() }),
        responses: crate::results::write_responses(&opening.responses),
    }
}

impl TryFrom<v1::OpenRequest> for Opening {
    type Error = Malformed;

    fn try_from(wire: v1::OpenRequest) -> Result<Self, Malformed> {
        Malformed::unless(wire.reserve_block_hours.is_none_or(|hours| (1..=24).contains(&hours)), || {
            "reserve_block_hours is not from 1 to 24".into()
        })?;
        let term = |term: v1::Term| {
            let first = term.first_period as usize;
            TermName { kind: term.kind, subjects: term.subjects, periods: first..first + term.periods as usize }
        };
        let neighbours = wire.neighbours.into_iter().map(|(area, disclosure)| Ok((area, disclosure.try_into()?)));
        Ok(Self {
            look_ahead: read_look_ahead(wire.look_ahead_periods, wire.look_ahead_minutes)?,
            overrides: Overrides {
                scheme: wire.scheme.map(|text| parsed("scheme", &text)).transpose()?,
                converter_headroom: wire
                    .converter_headroom
                    .map(|text| parsed("converter_headroom", &text))
                    .transpose()?,
                reserve_block_hours: wire.reserve_block_hours,
                security: wire.security.map(|text| parsed("security", &text)).transpose()?,
            },
            neighbours: neighbours.collect::<Result<_, Malformed>>()?,
            terms: wire.terms.into_iter().map(term).collect(),
            switched_off: wire.switched_off.iter().filter_map(|name| name.parse().ok()).collect(),
            continued: wire.continued,
            decoupled: wire.decoupled,
            fingerprint: wire.fingerprint,
            midnight_mw: crate::revisions::read_flows(wire.midnight.unwrap_or_default())?,
            responses: crate::results::read_responses(wire.responses)?,
        })
    }
}
