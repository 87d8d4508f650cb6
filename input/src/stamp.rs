//! One time, in the usual spellings.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{AmbiguousTimestamp, Offset, TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp};

/// Spellings that cannot be read another way.
const PLAIN: [&str; 9] =
    ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%d.%m.%Y"];
const SHORT_YEAR: [&str; 2] = ["%d.%m.%y", "%d-%b-%y"];
/// The day first, and the month first.
const EITHER_WAY: [[&str; 2]; 3] = [["%d/%m/%Y", "%m/%d/%Y"], ["%d-%m-%Y", "%m-%d-%Y"], ["%d/%m/%y", "%m/%d/%y"]];
const CLOCKS: [&str; 5] = ["%H:%M", "%H:%M:%S%.f", "%I:%M %p", "%I:%M:%S %p", "%H.%M"];
/// A spreadsheet's days since 1899, from 1954 to 2118.
const SERIALS: std::ops::Range<f64> = 20_000.0..80_000.0;

/// A time as it is written.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stamp {
    pub local: DateTime,
    pub zone: Option<TimeZone>,
    /// Whether it names winter time, and so the second of two hours that the clocks repeat.
    pub is_winter: bool,
}

/// With the day first, and with the month first.
pub(crate) type Readings = [Option<Stamp>; 2];

impl Stamp {
    fn new(local: DateTime, offset: Option<Offset>) -> Self {
        Self { local, zone: offset.map(TimeZone::fixed), is_winter: false }
    }

    pub fn candidates(&self, usual: &TimeZone) -> AmbiguousTimestamp {
        self.zone.as_ref().unwrap_or(usual).to_ambiguous_timestamp(self.local)
    }

    pub fn moved(&self, by: SignedDuration) -> Option<Self> {
        Some(Self { local: self.local.checked_add(by).ok()?, ..self.clone() })
    }
}

/// As on the Transparency Platform, CET has summer time.
pub(crate) fn zone_named(name: &str) -> Option<TimeZone> {
    let hours = |hours: i8| Some(TimeZone::fixed(Offset::constant(hours)));
    match name.to_uppercase().as_str() {
        "UTC" | "GMT" | "Z" => hours(0),
        "WEST" | "BST" => hours(1),
        "CEST" => hours(2),
        "EEST" => hours(3),
        "WET" | "WET/WEST" | "GMT/BST" => time_zone("Europe/Lisbon"),
        "CET" | "CET/CEST" => time_zone("Europe/Brussels"),
        "EET" | "EET/EEST" => time_zone("Europe/Helsinki"),
        upper => match upper.strip_prefix("UTC").or_else(|| upper.strip_prefix("GMT")) {
            Some(offset) => offset
                .parse()
                .ok()
                .filter(|by| (-14..=14).contains(by))
                .map_or_else(|| self::offset(offset).map(TimeZone::fixed), hours),
            None => time_zone(name).filter(|_| name.contains('/')),
        },
    }
}

fn offset(text: &str) -> Option<Offset> {
    ["%:z", "%z"].iter().find_map(|format| BrokenDownTime::parse(format, text).ok()?.offset())
}

/// The date that `text` starts with, and the rest.
fn date<'t>(format: &str, text: &'t str) -> Option<(Date, &'t str)> {
    let (parsed, length) = BrokenDownTime::parse_prefix(format, text).ok()?;
    let (date, rest) = (parsed.to_date().ok().filter(|date| date.year() >= 1900)?, text.get(length..)?);
    (rest.is_empty() || rest.starts_with([' ', 'T', ','])).then(|| (date, rest.trim_start_matches([' ', 'T', ','])))
}

/// The time since midnight, which may be a whole day.
pub(crate) fn clock(text: &str) -> Option<SignedDuration> {
    match text.trim() {
        "" => Some(SignedDuration::ZERO),
        "24:00" | "24:00:00" | "24.00" => Some(SignedDuration::from_hours(24)),
        text => {
            Some(Time::midnight().duration_until(CLOCKS.iter().find_map(|format| Time::strptime(format, text).ok())?))
        }
    }
}

fn written(format: &str, text: &str) -> Option<Stamp> {
    let (date, rest) = date(format, text)?;
    let (time, zone) = rest.split_at(rest.find(['+', '-', 'Z', 'U']).unwrap_or(rest.len()));
    let offset = match zone {
        "" => None,
        "Z" | "UTC" => Some(Offset::UTC),
        _ => Some(offset(zone)?),
    };
    Stamp::new(date.into(), offset).moved(clock(time)?)
}

/// To the minute, since a spreadsheet rounds the fraction.
fn serial(text: &str) -> Option<Stamp> {
    let days = text.replace(',', ".").parse().ok().filter(|days| SERIALS.contains(days))?;
    let minutes = f64::round(days * 1440.0) as i64;
    Stamp::new(jiff::civil::date(1899, 12, 30).into(), None).moved(SignedDuration::from_mins(minutes))
}

/// The two ends of an interval, if `text` is one.
pub(crate) fn ends(text: &str) -> Option<(&str, &str)> {
    let iso = || {
        text.split_once('/').filter(|(start, end)| {
            start.contains('T') && end.contains(':') && start.contains(':') && !start.contains('(')
        })
    };
    text.split_once(" - ").or_else(|| text.split_once('–')).or_else(iso).map(|(start, end)| (start.trim(), end.trim()))
}

/// How long an interval lasts by the clock, if that is less than a day.
pub(crate) fn length(text: &str) -> Option<SignedDuration> {
    let (start, end) = ends(text)?;
    let time = |text: &str| Some(readings(text).into_iter().flatten().next()?.local.time());
    let since = time(start)?.duration_until(time(end).or_else(|| Some(Time::midnight().wrapping_add(clock(end)?)))?);
    Some(SignedDuration::from_mins(since.as_mins().rem_euclid(24 * 60))).filter(|length| !length.is_zero())
}

/// The start of an interval such as `2024-01-15 00:00-01:00`. By itself, that could be a time with an offset too.
pub(crate) fn before_closing_clock(text: &str) -> Option<&str> {
    let (start, end) = text.rsplit_once('-')?;
    let opening = start.rsplit_once([' ', 'T'])?.1;
    let minutes = (clock(end)? - clock(opening)?).as_mins().rem_euclid(24 * 60);
    (opening.len() == end.len() && (1..=360).contains(&minutes)).then_some(start)
}

/// The time without the name of a zone after it, and that name.
fn without_zone(text: &str) -> (&str, &str) {
    let named = text.rsplit_once([' ', '(']).map(|(time, name)| (time.trim_end(), name.trim_end_matches(')')));
    named.filter(|(_, name)| name.starts_with(char::is_alphabetic) && zone_named(name).is_some()).unwrap_or((text, ""))
}

/// Of an interval, its start.
pub(crate) fn readings(text: &str) -> Readings {
    let (start, end) = ends(text).unwrap_or((text, ""));
    let (text, own) = without_zone(start);
    let name = if own.is_empty() { without_zone(end).1 } else { own };
    let iso = || {
        let instant = text.parse::<Timestamp>().ok();
        let instant = instant.map(|instant| Stamp::new(Offset::UTC.to_datetime(instant), Some(Offset::UTC)));
        instant.or_else(|| Some(Stamp::new(text.parse().ok()?, None)))
    };
    let plain = || PLAIN.iter().chain(&SHORT_YEAR).find_map(|format| written(format, text));
    let both = match iso().or_else(plain).or_else(|| serial(text)) {
        Some(time) => [Some(time.clone()), Some(time)],
        None => [0, 1].map(|order| EITHER_WAY.iter().find_map(|formats| written(formats[order], text))),
    };
    // The end of an interval may be beyond a change of the clocks, so it gives the start only its region.
    let name = match name {
        "CEST" if own.is_empty() => "CET",
        "EEST" if own.is_empty() => "EET",
        "WEST" | "BST" if own.is_empty() => "WET",
        name => name,
    };
    let is_winter = ["WET", "CET", "EET"].contains(&own);
    both.map(|stamp| stamp.map(|stamp| Stamp { zone: stamp.zone.or_else(|| zone_named(name)), is_winter, ..stamp }))
}

pub(crate) fn unreadable(text: &str) -> String {
    format!("{text:?} is not a time such as 2017-07-01T00:00+02:00 or 2017-07-01 00:00")
}

/// A zone of the bundled database. Parties must agree on its rules, whatever their hosts say.
pub fn time_zone(name: &str) -> Option<TimeZone> {
    TimeZoneDatabase::bundled().get(name).ok()
}

/// A time that stands alone, so that nothing can settle what is ambiguous in it.
pub fn instant(text: &str, zone: &TimeZone) -> Result<Timestamp, String> {
    match readings(text) {
        [Some(one), Some(other)] if one != other => {
            Err(format!("{text:?} could be {} or {}; write the year first", one.local.date(), other.local.date()))
        }
        [Some(stamp), _] | [_, Some(stamp)] => stamp
            .candidates(zone)
            .unambiguous()
            .map_err(|_| format!("the clocks skip or repeat {text}; give it an offset")),
        [None, None] => Err(unreadable(text)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_instant() {
        let zone = TimeZone::get("Europe/Copenhagen").unwrap();
        for text in [
            "2024-01-16 00:00",
            "2024-01-15 24:00",
            "16.01.2024 00:00 - 16.01.2024 01:00",
            "15.01.2024 23:00 - 16.01.2024 00:00 (UTC)",
            "16/01/2024 01:00:00 (EET) - 16/01/2024 01:15:00 (EET)",
            "2024-01-15T23:00Z/2024-01-16T00:00Z",
            "2024-01-16 02:00 UTC+3",
            "45307",
            "45306,99999",
        ] {
            assert_eq!(instant(text, &zone).map(|time| time.to_string()), Ok("2024-01-15T23:00:00Z".into()), "{text}");
        }
        assert!(instant("03/04/2024 00:00", &zone).unwrap_err().contains("could be"));
    }
}
