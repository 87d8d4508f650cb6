//! The course of frequency and response after one event in one period.

use jiff::Timestamp;
use jiff::civil::{DateTime, Time};
use tieline_common::dynamics::simulator::DURATION_S;
use tieline_common::output::{Csv, figure};
use tieline_input::unknown;
use tieline_results::ClearError;

use crate::Results;
use crate::events::Event;

/// The spacing of a trace's rows, to the nearest step of the simulation.
const SAMPLE_S: f64 = 0.05;

#[derive(Debug)]
#[non_exhaustive]
pub struct Traces {
    pub time: String,
    pub event: String,
    /// Each area with limits: its name, how far its frequency falls and rises, and its nadir limit, in Hz.
    pub extremes: Vec<(String, [f64; 3])>,
    pub csv: Vec<u8>,
}

/// Simulates `event` in the period that holds `time`. What is left open is chosen to come nearest to a nadir limit.
pub fn simulate(results: &Results, time: Option<&str>, event: Option<&str>) -> Result<Traces, ClearError> {
    let market = &results.market;
    let periods: Vec<usize> = time
        .map_or(Ok((0..results.periods.len()).collect()), |text| period_of(results, text).map(|period| vec![period]))?;
    let named = event.map(|text| event_named(results, text)).transpose()?;
    let limited = || results.limited();
    let links = || market.links.iter().enumerate().filter(|(_, link)| link.tie.is_none());
    let outcome = |(event, period): (Event, usize)| {
        let (system, losses) = results.strike(event, period);
        let extremes = system.extremes(&losses);
        let severity = limited()
            .map(|(area, f)| extremes[area].fall_hz.max(extremes[area].rise_hz) / f.nadir_limit_hz)
            .reduce(f64::max)?;
        Some((severity, event, period, extremes))
    };
    let events = |period| named.map_or_else(|| results.events_in(period), |event| vec![event]);
    let mut candidates: Vec<_> =
        periods.into_iter().flat_map(|period| events(period).into_iter().map(move |event| (event, period))).collect();
    candidates.sort_unstable();
    let worst =
        candidates.into_iter().filter_map(outcome).reduce(|worst, next| if next.0 > worst.0 { next } else { worst });
    let (_, event, period, extremes) = worst
        .ok_or_else(|| ClearError::Usage("no area has a [frequency] table, so there is nothing to simulate".into()))?;

    let of_areas = limited().flat_map(|(area, _)| {
        ["frequency_hz", "governors_mw"].map(|what| format!("{what}:{}", market.frequency_name(area)))
    });
    let of_links = links().map(|(_, link)| format!("support_mw:{}", link.name));
    let header: Vec<String> = ["seconds".to_owned()].into_iter().chain(of_areas).chain(of_links).collect();
    let mut table = Csv::new(&header.iter().map(String::as_str).collect::<Vec<_>>());
    let ((system, losses), mut due) = (results.strike(event, period), 0.0);
    system.run(&losses, DURATION_S, |now| {
        if now.seconds >= due - 1e-9 {
            due += SAMPLE_S;
            let of_areas = limited()
                .flat_map(|(area, frequency)| [frequency.nominal_hz - now.dip_hz(area), now.governors_mw(area)]);
            let of_links = links().map(|(link, _)| now.converter_mw(link));
            table.row(&[now.seconds].into_iter().chain(of_areas).chain(of_links).map(figure).collect::<Vec<_>>());
        }
    });
    let extremes = limited().map(|(area, f)| {
        (market.frequency_name(area).to_owned(), [extremes[area].fall_hz, extremes[area].rise_hz, f.nadir_limit_hz])
    });
    Ok(Traces {
        time: results.label(period),
        event: event.name(results),
        extremes: extremes.collect(),
        csv: table.into_bytes(),
    })
}

/// `text` is an instant, a local date and time, or a time of the first day.
fn period_of(results: &Results, text: &str) -> Result<usize, ClearError> {
    let local = || {
        text.parse::<DateTime>().ok().or_else(|| Some(results.days[0].day().to_datetime(text.parse::<Time>().ok()?)))
    };
    let instant = text.parse::<Timestamp>().ok().or_else(|| results.market.timezone.to_timestamp(local()?).ok());
    let holds =
        |&(day, t): &(usize, usize)| instant.is_some_and(|instant| results.days[day].interval(t).contains(&instant));
    results.periods.iter().position(holds).ok_or_else(|| {
        let (first, last) = (results.label(0), results.label(results.periods.len() - 1));
        ClearError::Usage(format!("--time {text:?} is in none of the periods, which start from {first} to {last}"))
    })
}

/// An event by its full name, or by its area's or link's alone.
fn event_named(results: &Results, text: &str) -> Result<Event, ClearError> {
    let events = results.events();
    let names: Vec<String> = events.iter().map(|event| event.name(results)).collect();
    let at =
        names.iter().position(|name| name == text || name.split_once(':').is_some_and(|(_, subject)| subject == text));
    at.map(|at| events[at]).ok_or_else(|| {
        ClearError::Usage(format!(
            "{} (the events are {}{})",
            unknown("event", text, names.iter().map(String::as_str)),
            names
                .iter()
                .filter(|name| !name.starts_with("trip:") && !name.starts_with("outage:"))
                .cloned()
                .collect::<Vec<_>>()
                .join(", "),
            if results.is_judged_full() { ", trip:AREA/PLANT and outage:AREA/LINE" } else { "" }
        ))
    })
}
