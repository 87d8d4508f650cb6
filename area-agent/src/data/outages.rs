//! Outages of units, renewables, loads and lines, from a table or from the Transparency Platform.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;

use jiff::Timestamp;
use tieline_common::input::{
    self, Columns, Fault, Findings, Folder, Header, Table, canonical, conversion, entsoe, unknown,
};
use tieline_common::market::Market;

use super::{Area, layout};

/// It holds in every period that it touches.
#[derive(Debug, Clone)]
pub(super) struct Outage {
    pub during: Range<Timestamp>,
    pub left: Left,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Left {
    AtMostMw(f64),
    LessMw(f64),
}

/// What `outages` leave of `mw` throughout an interval.
pub(super) fn left_mw(outages: &[Outage], interval: Range<Timestamp>, mw: f64) -> f64 {
    let touching = outages.iter().filter(|one| one.during.start < interval.end && interval.start < one.during.end);
    touching.fold(mw, |mw, outage| match outage.left {
        Left::AtMostMw(most_mw) => mw.min(most_mw),
        Left::LessMw(lost_mw) => (mw - lost_mw).max(0.0),
    })
}

/// An outage before its object is known.
struct Notice {
    /// It has no cause yet.
    place: Fault,
    /// Any of them may be the object's.
    names: Vec<String>,
    outage: Outage,
    /// A download covers objects that the case need not have.
    is_download: bool,
}

/// Gives each object its outages, and returns those of lines.
pub(super) fn read(folder: &Folder, market: &Market, area: &mut Area) -> Vec<(usize, Range<Timestamp>)> {
    let (findings, mut notices, mut documents) = (folder.findings, Vec::new(), Vec::new());
    notices.extend(folder.optional("outages").and_then(|table| of_table(&table, market)).into_iter().flatten());
    for path in layout::downloads(folder.path(), "outages", findings) {
        if layout::is_xml(&path) {
            documents.extend(entsoe::read(&path, findings).map(|document| (path, document)));
        } else {
            notices.extend(
                Table::read(&path, Columns::ANY, findings)
                    .and_then(|table| of_table(&table, market))
                    .into_iter()
                    .flatten(),
            );
        }
    }
    for (path, document) in &documents {
        let (id, revision) = &document.identity;
        let newer = documents
            .iter()
            .find(|(_, other)| !id.is_empty() && other.identity.0 == *id && other.identity.1 > *revision);
        match newer {
            Some((newer, _)) => {
                findings.warn(Fault::in_file(path, format!("is not used, since {} revises it", newer.display())))
            }
            None if document.is_void => {
                findings.warn(Fault::in_file(path, "is not used, since it is cancelled or withdrawn"))
            }
            None => notices.extend(of_document(path, document, findings)),
        }
    }
    assign(notices, area, findings)
}

#[derive(Clone, Copy)]
enum Object {
    Unit(usize),
    Renewable(usize),
    Load(usize),
    Line(usize),
}

fn assign(notices: Vec<Notice>, area: &mut Area, findings: &Findings) -> Vec<(usize, Range<Timestamp>)> {
    let (mut objects, mut of_lines, covered) =
        (HashMap::<String, Vec<Object>>::new(), Vec::new(), area.profiles.span());
    let named = (area.generators.iter().zip(0..).map(|(one, at)| (&one.name, Object::Unit(at))))
        .chain(area.renewables.iter().zip(0..).map(|(one, at)| (&one.name, Object::Renewable(at))))
        .chain(area.loads.iter().zip(0..).map(|(one, at)| (&one.name, Object::Load(at))))
        .chain(area.lines.iter().zip(0..).map(|(one, at)| (&one.name, Object::Line(at))));
    named
        .filter(|_| !notices.is_empty())
        .for_each(|(name, object)| objects.entry(canonical(name)).or_default().push(object));
    let mut known: Vec<&str> = objects.keys().map(String::as_str).collect();
    known.sort_unstable();
    for Notice { place, names, outage, is_download } in notices {
        let at = |cause: String| Fault { cause, ..place.clone() };
        match names.iter().find_map(|name| objects.get(&canonical(name))).map(Vec::as_slice) {
            None => {
                let cause = unknown(
                    "unit, renewable, load or line",
                    names.first().map_or("", String::as_str),
                    known.iter().copied(),
                );
                if is_download { findings.warn(at(format!("is not used: {cause}"))) } else { findings.add(at(cause)) }
            }
            Some(_) if outage.during.end <= covered.start || covered.end <= outage.during.start => {
                findings.warn(at("this outage touches no time that the profiles cover".into()))
            }
            Some(&[Object::Unit(i)]) => area.generators[i].outages.push(outage),
            Some(&[Object::Renewable(i)]) => area.renewables[i].outages.push(outage),
            Some(&[Object::Load(i)]) => area.loads[i].outages.push(outage),
            Some(&[Object::Line(line)]) if matches!(outage.left, Left::AtMostMw(0.0)) => {
                of_lines.push((line, outage.during))
            }
            Some(&[Object::Line(_)]) => {
                findings.add(at("a line is out or not; give a lower rating as its capacity_profile".into()))
            }
            Some(_) => findings.add(at(format!("several things in this area are named {:?}", names[0]))),
        }
    }
    of_lines
}

/// The first column whose name has all the words of one of `spellings`, which are tried in order.
fn column<'t>(table: &'t Table, spellings: &[&str]) -> Option<&'t Header> {
    let has = |header: &Header, spelling: &str| {
        let name = header.name.to_lowercase();
        spelling.split(' ').all(|word| name.split(|c: char| !c.is_alphanumeric()).any(|own| own == word))
    };
    spellings.iter().find_map(|spelling| table.columns().find(|header| has(header, spelling)))
}

fn of_table(table: &Table, market: &Market) -> Option<Vec<Notice>> {
    let name = column(table, &["generation unit name", "unit name", "asset name", "name", "generator", "unit"]);
    let interval = column(table, &["start end", "period", "interval"]);
    let [start, end] = [["start", "from"], ["end", "to"]].map(|spellings| column(table, &spellings).or(interval));
    let (available, status) = (column(table, &["available"]), column(table, &["status"]));
    let (Some(name), Some(start), Some(end)) = (name, start, end) else {
        table.fault("needs the columns name, start and end, and may have available_mw");
        return None;
    };
    let used = [Some(name), Some(start), Some(end), available, status];
    for header in table.columns().filter(|header| used.iter().flatten().all(|one| one.written != header.written)) {
        table
            .warn_of(header, "this column is not used; those that count are name, start, end, available_mw and status");
    }
    let [starts, ends] = table.unordered_times([&start.written, &end.written], &market.timezone);
    let mut notices = Vec::new();
    for (row, (from, until)) in table.rows().zip(starts.into_iter().zip(ends)) {
        let available_mw = available.filter(|header| !row.is_missing(&header.written)).map_or(Ok(0.0), |header| {
            let (figure, unit) = row.quantity(&header.written)?;
            let mw = figure * conversion(unit.or(header.unit.as_deref()).unwrap_or("MW"), "available_mw")?;
            input::Range::NonNegative.objection(mw).map_or(Ok(mw), Err)
        });
        let state = status.map_or(String::new(), |header| row.text(&header.written).to_lowercase());
        match (from.zip(until), available_mw) {
            _ if state.starts_with("cancel") || state.starts_with("withdraw") => {
                row.warn(&name.written, format!("is not used, since it is {state}"))
            }
            (_, Err(cause)) => row.fault(available.map_or("", |header| &header.written), cause),
            (Some((from, until)), _) if until <= from => row.fault(&end.written, "is not after the start"),
            (Some((from, until)), Ok(mw)) => notices.push(Notice {
                place: Fault::at(table.path(), row.line(), &name.written, ""),
                names: vec![row.name(&name.written).into()],
                outage: Outage { during: from..until, left: Left::AtMostMw(mw) },
                is_download: canonical(&name.written) != "name",
            }),
            (None, _) => {}
        }
    }
    Some(notices)
}

/// One that names no resource is about the object that its file is named after.
fn of_document(path: &Path, document: &entsoe::Document, findings: &Findings) -> Vec<Notice> {
    let (file, mut notices) = (path.file_stem().unwrap_or_default().to_string_lossy().into_owned(), Vec::new());
    for series in &document.series {
        let place = Fault::on_line(path, series.line, "");
        let mut add = |names: &[String], during: &Range<Timestamp>, left: Left| {
            let names = names.iter().chain([&file]).cloned().collect();
            notices.push(Notice {
                place: place.clone(),
                names,
                outage: Outage { during: during.clone(), left },
                is_download: true,
            });
        };
        let points = || series.points.iter().map(|(during, mw)| (during, mw.max(0.0)));
        match (document.kind.as_str(), &series.during) {
            ("A76", _) => points().for_each(|(during, mw)| add(&series.resources, during, Left::LessMw(mw))),
            ("A77" | "A80", _) => points().for_each(|(during, mw)| add(&series.resources, during, Left::AtMostMw(mw))),
            // The points of an outage in the grid are the capacity of a border, and not of the assets.
            ("A78" | "A79", Some(during)) => series.resources.chunks(2).for_each(|asset| add(asset, during, Left::AtMostMw(0.0))),
            (kind, _) => findings.warn(Fault {
                cause: format!(
                    "is not used: type {kind} is no outage within an area. A link's capacity is a [[link.limit]] in the market file, and a DC line's a profile"
                ),
                ..place.clone()
            }),
        }
    }
    notices
}
