//! An explanation in plain sentences.

use std::collections::BTreeSet;

use super::{Explanation, Limit, Support, tallies};
use crate::data::Data;
use crate::listing::{counted, few};
use crate::number;

/// The most sentences on one subject.
const MOST: usize = 2;

pub(super) fn limit(limit: &Limit) -> String {
    let object = &limit.object;
    match (limit.limit.as_str(), limit.condition.as_str()) {
        ("rocof" | "nadir" | "steady_state", "") => kind(limit).into(),
        ("rocof" | "nadir" | "steady_state", event) => format!("{} after {event}", kind(limit)),
        ("kinetic_energy", _) => "least kinetic energy, per MW·s".into(),
        ("large_units", _) => "least number of large units, per unit".into(),
        ("non_synchronous_share", _) => "non-synchronous share".into(),
        ("line", "") => format!("line {object}"),
        ("line", outage) => format!("line {object} after losing {outage}"),
        ("link", "headroom") => format!("link {object}'s headroom"),
        ("link", "ramp_or_reserve") => format!("link {object}'s ramp or reserve"),
        ("link", what) => format!("link {object}'s {what}"),
        (other, _) => other.replace('_', " "),
    }
}

fn kind(limit: &Limit) -> &str {
    match limit.limit.as_str() {
        "rocof" => "RoCoF",
        "steady_state" => "steady state",
        other => other,
    }
}

/// What a limit's price is for.
pub(super) fn per(limit: &Limit) -> &'static str {
    match limit.limit.as_str() {
        "kinetic_energy" => "per MW·s and hour",
        "large_units" => "per unit and hour",
        _ => "per MW and hour",
    }
}

/// A frequency limit or an operator's rule as the subject of a sentence, with its verb.
fn binds(limit: &Limit) -> String {
    match (limit.limit.as_str(), limit.condition.as_str()) {
        ("kinetic_energy", _) => "the floor on kinetic energy binds".into(),
        ("large_units", _) => "the least number of large units binds".into(),
        ("non_synchronous_share", _) => "the cap on the non-synchronous share binds".into(),
        (_, "") => format!("the {} limit binds", kind(limit)),
        (_, event) => format!("the {} limit binds after {event}", kind(limit)),
    }
}

/// What follows "kept on".
pub(super) fn kept_on(reason: &str) -> &'static str {
    match reason {
        "must_run" => "because it must run",
        "rocof" => "for its inertia, against the RoCoF limit",
        "nadir" => "for the nadir limit",
        "steady_state" => "for its droop, against the steady-state limit",
        "kinetic_energy" => "for the least kinetic energy",
        "large_units" => "for the least number of large units",
        "non_synchronous_share" => "for the cap on the non-synchronous share",
        "support" => "so that the area can support a neighbour",
        "primary_reserve" => "to hold primary reserve through its block",
        "spinning_reserve" => "for spinning reserve",
        "min_up_time" => "by its minimum up time",
        "min_down_time" => "by its minimum down time",
        "restart_cost" => "because stopping would cost more",
        "ramp" => "by its ramps",
        "demand" => "because no online unit could give its energy for less",
        "congestion" => "because the grid limits cheaper units",
        _ => "for no reason that was found",
    }
}

/// For blocks that have the same reason.
pub(super) fn support(blocks: &[&Support]) -> String {
    match blocks[0].reason.as_str() {
        "nadir" => {
            let deepest_hz = blocks.iter().filter_map(|one| one.nadir_without_hz).fold(0.0, f64::max);
            return format!("without it, these units would let the nadir reach {} Hz", number(deepest_hz));
        }
        "reserve" => "it carries a share of the area's reserve",
        "scheme" => "the scheme shares no reserve",
        "no_droop" => "the link has no droop",
        "decoupled" => "the other area is decoupled",
        "no_frequency" => "one of the two areas has no frequency limits",
        "outage" => "the link is out",
        "reserve_cap" => "the link may not hold so much reserve",
        "other_direction" => "it supports the other end, and the scheme allows one",
        "link_full" => "its flow leaves too little headroom",
        "no_saving" => "the search found no saving in it",
        "not_needed" => "the nadir limit does not bind, and the search found no saving in reserve",
        other => other,
    }
    .into()
}

/// `is_whole` if every area that has results also says why.
pub(super) fn findings(all: &Explanation, data: &Data, is_whole: bool) -> Vec<String> {
    let hours = |periods: usize| number(periods as f64 * all.hours);
    let when = |limits: &[&Limit]| {
        let [mean, _] = tallies::prices(limits).map(number);
        format!(
            "in {} of {} hours, at a mean of {mean} {} {}",
            hours(limits.len()),
            hours(data.times.len()),
            all.currency,
            per(limits[0])
        )
    };
    let groups = tallies::limits(all);
    let of_kind = |is_one: &dyn Fn(&Limit) -> bool| groups.iter().filter(|group| is_one(group[0])).collect::<Vec<_>>();
    let [frequency, lines, links] =
        [of_kind(&Limit::is_of_frequency), of_kind(&|one| one.limit == "line"), of_kind(&|one| one.limit == "link")];
    let fallbacks = data.summary.iter().flat_map(|summary| &summary.days);
    let mut findings: Vec<String> = fallbacks
        .filter_map(|day| Some(format!("On {}, the schedule is only a fallback: {}.", day.day, day.fallback.as_ref()?)))
        .collect();
    for group in frequency.iter().take(MOST) {
        findings.push(format!("In {}, {} {}.", group[0].area, binds(group[0]), when(group)));
    }
    if is_whole && frequency.is_empty() && data.areas.iter().any(|area| !area.frequency.objects.is_empty()) {
        let reasons = ["rocof", "nadir", "steady_state", "kinetic_energy", "large_units"];
        findings.push(match all.losses.iter().any(|loss| reasons.contains(&loss.reason.as_str())) {
            true => "No frequency limit binds alone: without any one of them, the same units would be needed.".into(),
            false => "No frequency limit binds.".into(),
        });
    }
    if let Some(dearest) = lines.first() {
        let count = lines.iter().map(|group| (&group[0].area, &group[0].object)).collect::<BTreeSet<_>>().len();
        let among = if count > 1 { format!(" It is the dearest of {count} lines at a limit.") } else { String::new() };
        findings.push(format!(
            "In {}, the rating of {} binds {}.{among}",
            dearest[0].area,
            limit(dearest[0]),
            when(dearest)
        ));
    }
    findings.extend(
        links
            .first()
            .map(|group| format!("Imports to {} are held back by {} {}.", group[0].area, limit(group[0]), when(group))),
    );
    findings.extend(losses(all));
    findings.extend(links_support(all));
    if !is_whole && !data.areas.is_empty() {
        findings.push("These results do not say why units run or links support; clearing again would.".into());
    }
    findings
}

fn losses(all: &Explanation) -> Option<String> {
    let (units, reasons) =
        (tallies::losses(all, |one| (&one.area, &one.generator)), tallies::losses(all, |one| &one.reason));
    let (total, chief) = (reasons.iter().map(|group| tallies::lost(group)).sum::<f64>(), reasons.first()?);
    let largest = units.iter().find_map(|unit| unit.iter().find(|one| one.reason == chief[0].reason))?;
    let share = (100.0 * tallies::lost(chief) / total).round();
    let part = if share < 100.0 { format!("{share}%") } else { "all".into() };
    Some(format!(
        "{} {} at a loss for some hours, {} {} in all. One reason accounts for {part} of that: {}, for example, is kept on {}.",
        counted(units.len(), "unit"),
        if units.len() == 1 { "runs" } else { "run" },
        number(total),
        all.currency,
        largest.generator,
        kept_on(&largest.reason)
    ))
}

fn links_support(all: &Explanation) -> Vec<String> {
    let groups = tallies::support(all);
    let mut findings = Vec::new();
    for supports in [true, false] {
        let chosen: Vec<_> = groups.iter().filter(|group| group[0].supports == supports).collect();
        let Some(commonest) = chosen.iter().rev().max_by_key(|group| group.len()) else { continue };
        let Support { link, area, reason, .. } = commonest[0];
        let blocks = all.support.iter().filter(|one| (&one.link, &one.area) == (link, area)).count();
        let when = if commonest.len() < blocks {
            format!(" in {} of {blocks} blocks", commonest.len())
        } else {
            String::new()
        };
        let alike = chosen
            .iter()
            .map(|group| group[0])
            .filter(|one| one.reason == *reason && (&one.link, &one.area) != (link, area));
        let alike: Vec<String> = alike.map(|one| format!("{} to {}", one.link, one.area)).collect();
        let also =
            if alike.is_empty() { String::new() } else { format!(" The same reason holds for {}.", few(&alike, MOST)) };
        let verb = if supports { "supports" } else { "does not support" };
        findings.push(format!("Link {link} {verb} {area}{when}: {}.{also}", support(commonest)));
    }
    findings
}
