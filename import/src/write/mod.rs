//! From a system and its areas to the files of a case.

mod tables;

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use tieline_common::output::Files;
use toml::{Table, Value};

use self::tables::Sheets;
use crate::areas::Areas;
use crate::system::{Link, Series, System, USUAL_FIRST_DAY};
use crate::{Options, dynamics};

const MOST_DAYS_PER_CLEARING: usize = 7;

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

pub(crate) fn case(system: &mut System, areas: &Areas, options: &Options) -> Result<Files, String> {
    let (times, length) = calendar(system, options)?;
    let lost_load_cost = *system
        .lost_load_cost
        .insert(options.lost_load_cost.or(system.lost_load_cost).unwrap_or(Options::LOST_LOAD_COST));
    let mut notes = std::mem::take(&mut system.notes);
    notes.add(format!("load may be shed at {lost_load_cost} per MWh, and curtailment is free"));
    let mut files = Files::default();
    for (area, name) in areas.names.iter().enumerate() {
        let holds = |bus: usize| areas.of_bus[bus] == Some(area);
        let mut sheets = Sheets::new(system, &holds, options, &mut notes);
        let mut header = table([("format", 1.into()), ("name", name.as_str().into())]);
        let ends = system
            .links
            .iter()
            .flat_map(|link| link.ends.into_iter().filter(|&bus| holds(bus)).map(move |bus| (link, bus)));
        let terminals: Table =
            ends.map(|(link, bus)| (link.name.clone(), system.buses[bus].name.as_str().into())).collect();
        header.extend((!terminals.is_empty()).then(|| ("terminals".into(), terminals.into())));
        let required: Vec<Vec<f64>> =
            system.spinning.iter().filter(|part| holds(part.0)).map(|part| part.1.mw().collect()).collect();
        let spinning = Series::new((0..system.periods).map(|t| required.iter().map(|mw| mw[t]).sum()));
        if spinning.most() > 0.0 {
            let profile = sheets.profile("spinning reserve", &spinning, spinning.most());
            header.insert(
                "spinning_reserve".into(),
                table([("mw", spinning.most().into()), ("profile", profile.into())]).into(),
            );
        }
        if options.assume_dynamics
            && system.units.iter().any(|unit| holds(unit.bus) && dynamics::of(unit).droop.is_some())
        {
            let load_mw =
                system.loads.iter().filter(|load| holds(load.bus)).flat_map(|load| load.power.mw()).sum::<f64>();
            let limits =
                dynamics::limits(options.nominal_hz.unwrap_or(system.nominal_hz), load_mw / system.periods as f64);
            header.insert("frequency".into(), table(limits.map(|(key, value)| (key, value.into()))).into());
            notes.about("frequency limits and damping were assumed, and the incident is the largest unit", name);
        }
        let folder = std::path::Path::new("areas").join(name);
        files.add(folder.join("area.toml"), header.to_string().into_bytes());
        sheets.finish(&times).into_iter().for_each(|(file, contents)| files.add(folder.join(file), contents));
    }
    let named = |name: &String| Value::from(table([("name", name.as_str().into())]));
    let mut market = table([
        ("format", 1.into()),
        ("name", system.name.as_str().into()),
        ("currency", system.currency.into()),
        ("timezone", "UTC".into()),
        ("period_minutes", system.period_minutes.into()),
        length,
        ("scheme", if options.assume_dynamics { "no-spc" } else { "no-limits" }.into()),
        ("area", Value::Array(areas.names.iter().map(named).collect())),
    ]);
    if !system.links.is_empty() {
        market.insert(
            "link".into(),
            Value::Array(system.links.iter().map(|one| link(one, areas, &times, options).into()).collect()),
        );
    }
    if options.assume_dynamics {
        market.insert("reserve_block_hours".into(), dynamics::RESERVE_BLOCK_HOURS.into());
        notes.add("primary reserve was taken to be free, in blocks of 4 hours, and each link to have two poles and a droop of 4%");
    } else {
        notes.add("there are no frequency limits; --assume-dynamics adds typical ones");
    }
    files.add("market.toml", market.to_string().into_bytes());
    system.notes = notes;
    Ok(files)
}

/// The start of each period and the end of the last, and the market file's entry for the length of a clearing.
fn calendar(system: &mut System, options: &Options) -> Result<(Vec<Timestamp>, (&'static str, Value)), String> {
    let first_day = options.first_day.unwrap_or(USUAL_FIRST_DAY);
    let start = match system.start {
        Some(_) if options.first_day.is_some() => {
            return Err("has dates of its own, so --first-day does not apply".into());
        }
        Some(start) => start,
        None => first_day.to_zoned(TimeZone::UTC).map_err(|error| error.to_string())?.timestamp(),
    };
    system.notes.add(if system.start.is_some() {
        "times without an offset were taken as UTC".into()
    } else {
        format!("the source has no dates, so it starts on {first_day} in UTC")
    });
    let (step_s, per_day) = (i64::from(system.period_minutes) * 60, (24 * 60 / system.period_minutes) as usize);
    let early = ((-start.as_second()).rem_euclid(86_400) as usize).div_ceil(step_s as usize);
    let days = system.periods.saturating_sub(early) / per_day;
    let times = (0..=system.periods as i64).map(|t| start.checked_add(SignedDuration::from_secs(t * step_s)));
    let times = times.collect::<Result<_, _>>().map_err(|error| error.to_string())?;
    let fits_one_clearing = early == 0 && system.periods <= MOST_DAYS_PER_CLEARING * per_day;
    if system.is_one_problem && fits_one_clearing && system.periods > days * per_day {
        return Ok((times, ("horizon_hours", (system.periods as f64 * system.hours()).into())));
    } else if days == 0 {
        return Err(format!(
            "has {} periods of {} minutes, which hold no whole day from midnight",
            system.periods, system.period_minutes
        ));
    } else if system.periods > days * per_day {
        system.notes.add(format!("{} periods outside whole days are not cleared", system.periods - days * per_day));
    }
    if system.is_one_problem && days > MOST_DAYS_PER_CLEARING {
        system
            .notes
            .add(format!("the {days} days are cleared one by one, and each store ends each day at its first level"));
        system.stores.iter_mut().for_each(|store| store.final_mwh = None);
    }
    let days = if system.is_one_problem && days <= MOST_DAYS_PER_CLEARING { days } else { 1 };
    Ok((times, ("days_per_clearing", (days as i64).into())))
}

fn link(link: &Link, areas: &Areas, times: &[Timestamp], options: &Options) -> Table {
    // A link's reverse capacity is at most its forward one, so one that is larger in reverse gets a limit throughout.
    let [forward_mw, reverse_mw] = link.capacity.each_ref().map(Series::most);
    let [from, to] = link.ends.map(|bus| areas.of_bus[bus].map_or("", |area| areas.names[area].as_str()));
    let capacity_mw = forward_mw.max(reverse_mw);
    let mut entry = table([
        ("name", link.name.as_str().into()),
        ("from", from.into()),
        ("to", to.into()),
        ("technology", if link.is_lcc { "lcc" } else { "vsc" }.into()),
        ("capacity_mw", capacity_mw.into()),
        ("reverse_capacity_mw", reverse_mw.into()),
        ("loss", link.loss.into()),
    ]);
    entry.extend(link.ramp_mw_per_h.map(|ramp| ("ramp_mw_per_h".into(), ramp.into())));
    if options.assume_dynamics {
        entry.extend(table([("droop", dynamics::LINK_DROOP.into()), ("poles", dynamics::LINK_POLES.into())]));
    }
    let by_period: Vec<(f64, f64)> = link.capacity[0].mw().zip(link.capacity[1].mw()).collect();
    let (mut limits, mut first) = (Vec::new(), 0);
    for run in by_period.chunk_by(|a, b| a == b) {
        let [start, end] = [first, first + run.len()].map(|t| times[t].to_string().into());
        if run[0] != (capacity_mw, reverse_mw) {
            limits.push(
                table([
                    ("start", start),
                    ("end", end),
                    ("forward_mw", run[0].0.into()),
                    ("reverse_mw", run[0].1.into()),
                ])
                .into(),
            );
        }
        first += run.len();
    }
    entry.extend((!limits.is_empty()).then(|| ("limit".into(), Value::Array(limits))));
    entry
}
