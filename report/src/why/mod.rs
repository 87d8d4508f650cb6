//! Why a schedule is as it is, gathered from the files in which its areas say so.

mod links;
mod tallies;
mod words;

use std::path::Path;

use maud::{Markup, html};
use serde::Serialize;
use tieline_input::{Faults, Findings, Range, Row};

use crate::chart::{Lane, timeline};
use crate::data::{Data, open};
use crate::{Listing, number};

/// The timeline has no more rows.
const MOST_LANES: usize = 30;

/// A limit that binds in one period.
#[derive(Debug, Serialize)]
struct Limit {
    time: String,
    /// For a link, the area that would take more.
    area: String,
    /// A frequency limit, an operator's rule, `line` or `link`.
    limit: String,
    /// The line, the link, or the unit that sets a frequency limit's price.
    object: String,
    /// The event, a line's outage, or what holds a link back.
    condition: String,
    value: f64,
    bound: f64,
    /// Per MW and hour.
    price: f64,
}

/// One period in which a unit's energy does not pay for it.
#[derive(Debug, Serialize)]
struct Loss {
    time: String,
    area: String,
    generator: String,
    loss: f64,
    reason: String,
}

/// One link and the area at one of its ends, in one reserve block.
#[derive(Debug, Serialize)]
struct Support {
    time: String,
    area: String,
    link: String,
    supports: bool,
    reason: String,
    nadir_without_hz: Option<f64>,
}

/// What `tieline explain` says. `docs/why.md` describes each part.
#[derive(Debug, Default, Serialize)]
pub struct Explanation {
    pub findings: Vec<String>,
    limits: Vec<Limit>,
    losses: Vec<Loss>,
    support: Vec<Support>,
    #[serde(skip)]
    currency: String,
    /// The length of a period.
    #[serde(skip)]
    hours: f64,
}

/// Nothing for a file that the results are too old to have.
fn rows<T>(path: &Path, columns: &[&str], findings: &Findings, read: impl Fn(&Row) -> T) -> Option<Vec<T>> {
    if !path.exists() {
        return Some(Vec::new());
    }
    Some(open(path, &[&["time"], columns].concat(), findings)?.rows().map(|row| read(&row)).collect())
}

impl Explanation {
    pub fn read(folder: &Path) -> Result<Self, Faults> {
        Findings::collect(|findings| Self::of(folder, &Data::read(folder, findings)?, findings))
    }

    pub(crate) fn of(folder: &Path, data: &Data, findings: &Findings) -> Option<Self> {
        let mut all = Self { currency: data.currency().into(), hours: data.hours(), ..Self::default() };
        let of_area = |name: &str| folder.join("areas").join(name);
        for area in &data.areas {
            all.add_area(&of_area(&area.name), &area.name, findings)?;
        }
        all.limits.extend(links::binding(data));
        let is_whole =
            !data.areas.is_empty() && data.areas.iter().all(|area| of_area(&area.name).join("limits.csv").exists());
        all.findings = words::findings(&all, data, is_whole);
        Some(all)
    }

    fn add_area(&mut self, folder: &Path, area: &str, findings: &Findings) -> Option<()> {
        let text = |row: &Row, column: &str| row.text(column).to_owned();
        let figure = |row: &Row, column: &str| row.optional_number(column, Range::Money).unwrap_or(f64::NAN);
        let limit = |row: &Row, [limit, object, condition]: [&str; 3], [value, bound]: [&str; 2]| Limit {
            time: text(row, "time"),
            area: area.into(),
            limit: limit.into(),
            object: object.into(),
            condition: condition.into(),
            value: figure(row, value).abs(),
            bound: figure(row, bound),
            price: figure(row, "price"),
        };
        self.limits.extend(rows(
            &folder.join("limits.csv"),
            &["limit", "value", "bound", "price", "generator"],
            findings,
            |row| limit(row, [row.text("limit"), row.text("generator"), row.text("event")], ["value", "bound"]),
        )?);
        self.limits.extend(rows(
            &folder.join("congestion.csv"),
            &["line", "outage", "flow_mw", "limit_mw", "price"],
            findings,
            |row| limit(row, ["line", row.text("line"), row.text("outage")], ["flow_mw", "limit_mw"]),
        )?);
        self.losses.extend(rows(&folder.join("losses.csv"), &["generator", "loss", "reason"], findings, |row| Loss {
            time: text(row, "time"),
            area: area.into(),
            generator: text(row, "generator"),
            loss: figure(row, "loss"),
            reason: text(row, "reason"),
        })?);
        self.support.extend(rows(
            &folder.join("support.csv"),
            &["link", "supports", "reason", "nadir_without_hz"],
            findings,
            |row| Support {
                time: text(row, "time"),
                area: area.into(),
                link: text(row, "link"),
                supports: row.flag("supports"),
                reason: text(row, "reason"),
                nadir_without_hz: row.optional_number("nadir_without_hz", Range::Money),
            },
        )?);
        Some(())
    }

    pub fn listings(&self) -> Vec<Listing> {
        let hours = |periods: usize| number(periods as f64 * self.hours);
        let limits = tallies::limits(self).into_iter().map(|all| {
            let [mean, most] = tallies::prices(&all).map(number);
            vec![all[0].area.clone(), words::limit(all[0]), hours(all.len()), mean, most]
        });
        let losses = tallies::losses(self, |loss| (&loss.area, &loss.generator, &loss.reason)).into_iter().map(|all| {
            let Loss { area, generator, reason, .. } = all[0];
            vec![
                area.clone(),
                generator.clone(),
                words::kept_on(reason).into(),
                hours(all.len()),
                number(tallies::lost(&all)),
            ]
        });
        let support = tallies::support(self).into_iter().map(|all| {
            let answer = if all[0].supports { "yes" } else { "no" };
            vec![all[0].link.clone(), all[0].area.clone(), answer.into(), words::support(&all), all.len().to_string()]
        });
        let of_limits = format!("Limits that bind, with prices in {} per MW and hour", self.currency);
        let of_losses = format!("Units that run at a loss, in {}", self.currency);
        let all = [
            Listing::new(of_limits, [&["Area", "Limit"], &["Hours", "Mean price", "Highest"]], limits.collect()),
            Listing::new(of_losses, [&["Area", "Unit", "Kept on"], &["Hours", "Loss"]], losses.collect()),
            Listing::new("Support", [&["Link", "Area", "Supports it", "Why"], &["Blocks"]], support.collect()),
        ];
        all.into_iter().flatten().collect()
    }

    pub(crate) fn section(&self, times: &[String]) -> Markup {
        let states = [
            ("RoCoF", "c1"),
            ("nadir", "c0"),
            ("steady state", "c7"),
            ("line", "c3"),
            ("link", "c2"),
            ("operator's rule", "c5"),
        ];
        let positions: std::collections::HashMap<&String, usize> = times.iter().zip(0..).collect();
        let lane = |all: &Vec<&Limit>| {
            let state = ["rocof", "nadir", "steady_state", "line", "link"]
                .iter()
                .position(|kind| *kind == all[0].limit)
                .unwrap_or(5);
            let mut periods = vec![None; times.len()];
            for (limit, &t) in all.iter().filter_map(|limit| Some((limit, positions.get(&limit.time)?))) {
                periods[t] = Some((state, format!("{} {} {}", number(limit.price), self.currency, words::per(limit))));
            }
            Lane { name: format!("{}: {}", all[0].area, words::limit(all[0])), periods }
        };
        let limits = tallies::limits(self);
        let mut lanes: Vec<Lane> = limits.iter().take(MOST_LANES).map(lane).collect();
        lanes.sort_by(|a, b| a.name.cmp(&b.name));
        let detail = if limits.len() > MOST_LANES {
            format!("the dearest {MOST_LANES} of {}", limits.len())
        } else {
            String::new()
        };
        let listings = self.listings();
        html! {
            h2 #why { "Why" }
            (timeline("What binds", &detail, &states, &lanes))
            @for listing in &listings { (listing.markup()) }
            @if listings.is_empty() { p.note { "These results name no limit that binds, and no unit that runs at a loss." } }
        }
    }
}
