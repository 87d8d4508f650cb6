//! A table of outages: `outages.csv`, or a download from the Transparency Platform, its File Library or entsoe-py.

use std::collections::HashMap;

use tieline_common::market::Market;
use tieline_input::{Fault, Header, Range, Row, Table, canonical, conversion};

use super::outages::{Left, Notice, Outage};

/// Each is some words that a column's name must all have. The earlier ones are preferred.
const NAMES: [&str; 7] = ["generation unit name", "unit name", "asset name", "psr name", "name", "generator", "unit"];
/// A platform gives the time of the whole announcement, and beside it that of each capacity.
const INTERVALS: [&str; 4] = ["time interval", "start end", "period", "interval"];
const ENDS: [[&str; 3]; 2] = [["start series", "start", "from"], ["end series", "end", "to"]];
const LOST: [&str; 4] = ["not available", "non available", "unavailable", "lost"];
const AVAILABLE: [&str; 2] = ["available", "avail"];

/// In lower case. Capitals part them too.
fn words(header: &Header) -> Vec<String> {
    let mut spaced = String::new();
    for (letter, before) in header.name.chars().zip([' '].into_iter().chain(header.name.chars())) {
        spaced.extend((letter.is_uppercase() && before.is_lowercase()).then_some(' '));
        spaced.extend(letter.to_lowercase());
    }
    spaced.split(|letter: char| !letter.is_alphanumeric()).map(str::to_owned).collect()
}

fn column<'t>(headers: &[&'t Header], spellings: &[&str]) -> Option<&'t Header> {
    let has =
        |header: &Header, spelling: &str| spelling.split(' ').all(|word| words(header).iter().any(|own| own == word));
    spellings.iter().find_map(|spelling| headers.iter().copied().find(|header| has(header, spelling)))
}

struct Layout<'t> {
    name: &'t Header,
    times: [&'t Header; 2],
    available: Option<&'t Header>,
    lost: Option<&'t Header>,
    status: Option<&'t Header>,
    /// An announcement's code, and its revision.
    revision: Option<(&'t Header, &'t Header)>,
}

impl<'t> Layout<'t> {
    fn of(table: &'t Table) -> Option<Self> {
        let headers: Vec<&Header> = table.columns().collect();
        let (interval, lost) = (column(&headers, &INTERVALS), column(&headers, &LOST));
        let time = |ends: [&str; 3]| {
            column(&headers, &INTERVALS[..1])
                .filter(|one| column(&[one], &ends).is_none())
                .or(column(&headers, &ends))
                .or(interval)
        };
        let others: Vec<&Header> =
            headers.iter().copied().filter(|header| column(&[header], &LOST).is_none()).collect();
        Some(Self {
            name: column(&headers, &NAMES)?,
            times: [time(ENDS[0])?, time(ENDS[1])?],
            available: column(&others, &AVAILABLE),
            lost,
            status: column(&headers, &["status", "docstatus"]),
            revision: column(&headers, &["mrid", "instance code"]).zip(column(&headers, &["revision", "version"])),
        })
    }

    fn left(&self, row: &Row) -> Option<Left> {
        let given = |header: &&Header| !row.is_missing(&header.written);
        let (header, left): (_, fn(f64) -> Left) = match (self.available.filter(given), self.lost.filter(given)) {
            (Some(header), _) => (header, Left::AtMostMw),
            (None, Some(header)) => (header, Left::LessMw),
            (None, None) => return Some(Left::AtMostMw(0.0)),
        };
        let mw = row.quantity(&header.written).and_then(|(figure, unit)| {
            let mw = figure * conversion(unit.or(header.unit.as_deref()).unwrap_or("MW"), "available_mw")?;
            Range::NonNegative.objection(mw).map_or(Ok(mw), Err)
        });
        mw.map(left).map_err(|cause| row.fault(&header.written, cause)).ok()
    }

    /// Notes why, if it is not.
    fn is_active(&self, row: &Row) -> bool {
        let Some(header) = self.status.filter(|header| !row.is_missing(&header.written)) else { return true };
        let status = row.text(&header.written).to_lowercase();
        let is_any = |starts: &[&str]| starts.iter().any(|start| status.starts_with(start));
        if is_any(&["cancel", "withdraw", "dismiss", "inactive", "a09", "a13"]) {
            row.warn(&self.name.written, format!("is not used, since it is {status}"));
        } else if is_any(&["active", "a05", "planned", "unplanned", "forced", "confirmed", "approved"]) {
            return true;
        } else {
            row.fault(&header.written, format!("must be active, cancelled or withdrawn, but is {status:?}"));
        }
        false
    }

    fn revision_of<'r>(&self, row: &Row<'r>) -> Option<(&'r str, u32)> {
        let (code, number) = self.revision?;
        Some((row.text(&code.written), row.quantity(&number.written).ok()?.0 as u32))
            .filter(|(code, _)| !code.is_empty())
    }
}

pub(super) fn read(table: &Table, market: &Market) -> Option<Vec<Notice>> {
    let Some(layout) = Layout::of(table) else {
        table.fault("needs the columns name, start and end, and may have available_mw");
        return None;
    };
    let (name, [start, end]) = (&layout.name.written, layout.times.map(|header| header.written.as_str()));
    let is_download = canonical(name) != "name";
    let used =
        [Some(layout.name), Some(layout.times[0]), Some(layout.times[1]), layout.available, layout.lost, layout.status];
    for header in
        table.columns().filter(|header| !is_download && used.iter().flatten().all(|one| one.written != header.written))
    {
        let cause = "this column is not used; those that count are name, start, end, available_mw and status";
        let could_be_size =
            layout.available.or(layout.lost).is_none() && table.rows().any(|row| row.quantity(&header.written).is_ok());
        if could_be_size { table.doubt_of(header, cause) } else { table.warn_of(header, cause) }
    }
    let mut latest = HashMap::new();
    for (code, number) in table.rows().filter_map(|row| layout.revision_of(&row)) {
        latest.entry(code).and_modify(|latest: &mut u32| *latest = number.max(*latest)).or_insert(number);
    }
    let ([starts, ends], mut notices) = (table.unordered_times([start, end], &market.timezone), Vec::new());
    for (row, (from, until)) in table.rows().zip(starts.into_iter().zip(ends)) {
        let is_revised = layout.revision_of(&row).is_some_and(|(code, number)| number < latest[code]);
        if is_revised || !layout.is_active(&row) {
            continue;
        }
        match (from.zip(until), layout.left(&row)) {
            (Some((from, until)), _) if until <= from => row.fault(end, "is not after the start"),
            (Some((from, until)), Some(left)) => notices.push(Notice {
                place: Fault::at(table.path(), row.line(), name, ""),
                names: vec![row.name(name).into()],
                outage: Outage { during: from..until, left },
                is_download,
            }),
            _ => {}
        }
    }
    Some(notices)
}
