//! An area's tables as plain text cells, whatever files, notations and units they came in, so that their rows can be dealt out.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use tieline_common::market::Market;
use tieline_common::market::calendar::rfc3339;
use tieline_input::{Findings, Row};

use super::outages::{Left, Outage};
use super::{Area, Figure, Profiled, layout, line_outages};

/// The tables that are not taken from their files, but from what was made of them.
const DERIVED: [&str; 4] = ["profiles", "outages", "line_outages", "contingencies"];
const NAMES: [&str; 8] = ["name", "technology", "carrier", "generator", "reserve", "reservoir", "providers", "store"];

/// By column.
pub type PlainRow = BTreeMap<&'static str, String>;

/// A bus, the name of what is out there, the time, and the MW that are left.
type PlainOutage<'a> = (usize, &'a str, Range<Timestamp>, f64);

#[derive(Debug, Clone)]
pub struct PlainTable {
    pub name: &'static str,
    pub columns: Vec<&'static str>,
    pub rows: Vec<PlainRow>,
}

impl Area {
    /// Its tables in `folder`, from which it was read, but for profiles, outages and contingencies.
    pub fn plain_tables(&self, folder: &Path, market: &Market) -> Vec<PlainTable> {
        let (quiet, labels) = (Findings::default(), self.profile_names());
        let folder = layout::open(folder, market, &quiet);
        let cell = |row: &Row, column: &str| {
            let is_figure = !NAMES.contains(&column) && !column.contains("bus") && row.quantity(column).is_ok();
            match self.profiles.cells.get(&super::catalogue::cell_key(row, column)) {
                Some(&profile) => labels[profile].clone(),
                None if is_figure => {
                    row.optional_number(column, tieline_input::Range::Money).unwrap_or_default().to_string()
                }
                None => row.text(column).to_owned(),
            }
        };
        let plain = |&(name, all, _): &tieline_input::Kind| {
            let table = folder.optional(name)?;
            let columns: Vec<_> =
                all.required.iter().chain(all.optional).copied().filter(|one| table.has(one)).collect();
            let rows = table.rows().map(|row| columns.iter().map(|&column| (column, cell(&row, column))).collect());
            Some(PlainTable { name, rows: rows.collect(), columns })
        };
        layout::TABLES.iter().filter(|kind| !DERIVED.contains(&kind.0)).filter_map(plain).collect()
    }

    /// By profile, a name that no other has.
    fn profile_names(&self) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        let mut taken = std::collections::HashSet::from(["time".to_owned()]);
        for (series, _) in &self.profiles.used {
            let own = series.header.name.replace(['(', ')', '[', ']', '/'], "_");
            let own = if own.starts_with(char::is_alphabetic) { own } else { format!("profile-{own}") };
            let mut numbered = [own.clone()].into_iter().chain((2..).map(|number| format!("{own}-{number}")));
            names.extend(numbered.find(|name| taken.insert(tieline_input::canonical(name))));
        }
        names
    }

    /// The times of the market's periods, and then each profile with its name, as the plain tables use them.
    pub fn plain_profiles(&self, market: &Market) -> Vec<(String, Vec<String>)> {
        let (span, period) = (self.profiles.span(), SignedDuration::from_mins(market.period_minutes.into()));
        let first = line_outages::whole_periods(market, span.start..span.start).end;
        let starts = std::iter::successors(Some(first), |start| start.checked_add(period).ok());
        let starts: Vec<Timestamp> = starts.take_while(|start| start.duration_until(span.end) >= period).collect();
        let values = |profile: usize| {
            let means = starts.iter().map(|&start| self.profiles.mean(profile, start..start + period));
            means.map(|mean| if mean.is_nan() { String::new() } else { mean.to_string() }).collect()
        };
        let times = starts.iter().map(|start| rfc3339(&start.to_zoned(market.timezone.clone()))).collect();
        let profiles = self.profile_names().into_iter().enumerate().map(|(at, name)| (name, values(at)));
        [("time".to_owned(), times)].into_iter().chain(profiles).collect()
    }

    /// Those of units, renewables and loads. The error is the name of one whose outage takes some MW away instead of
    /// leaving some, which no table can say.
    pub fn plain_outages(&self) -> Result<Vec<PlainOutage<'_>>, &str> {
        let units = self.generators.iter().map(|unit| (unit.bus, unit.name.as_str(), &unit.outages));
        let others = self.renewables.iter().chain(&self.loads).map(|one| (one.bus, one.name.as_str(), &one.outages));
        let all = units.chain(others).flat_map(|(bus, name, outages)| outages.iter().map(move |one| (bus, name, one)));
        all.map(|(bus, name, Outage { during, left })| match *left {
            Left::AtMostMw(mw) => Ok((bus, name, during.clone(), mw)),
            Left::LessMw(_) => Err(name),
        })
        .collect()
    }

    /// The most that a profile scales by.
    pub fn peak_factor(&self, profile: Option<usize>) -> f64 {
        profile.map_or(1.0, |profile| self.profiles.peaks[profile])
    }

    pub fn peak_mw(&self, of: &Profiled) -> f64 {
        of.size_mw * self.peak_factor(Some(of.profile))
    }

    /// Each bus of a store or converter, with the most that this gives or takes there.
    pub fn two_way_mw(&self) -> impl Iterator<Item = (usize, f64)> {
        let peak = |figure: Figure| match figure {
            Figure::Fixed(value) => value.abs(),
            Figure::Profile(profile) => self.profiles.peaks[profile],
        };
        let converters = self.converters.iter().flat_map(move |one| {
            let buses = one.outputs.iter().copied().chain([(one.from, Figure::Fixed(1.0))]);
            buses.map(move |(bus, efficiency)| (bus, peak(efficiency) * peak(one.max_mw).max(peak(one.min_mw))))
        });
        self.stores.iter().map(|store| (store.bus, store.charge_mw.max(store.discharge_mw))).chain(converters)
    }

    /// Each stretch of planned outages, with the lines that are out and the buses that this cuts off.
    pub fn line_outages(&self) -> impl Iterator<Item = (&Range<Timestamp>, &[usize], &[usize])> {
        self.planned_outages.iter().map(|one| (&one.during, &one.lines_out[..], &one.cut_off[..]))
    }
}
