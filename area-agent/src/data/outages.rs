//! Outages of units, renewables, loads and lines, from a table or from the Transparency Platform.

use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use tieline_common::market::Market;
use tieline_input::{Columns, Fault, Findings, Folder, Table, canonical, entsoe, unknown};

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
pub(super) struct Notice {
    /// It has no cause yet.
    pub place: Fault,
    /// Any of them may be the object's.
    pub names: Vec<String>,
    pub outage: Outage,
    /// A download covers objects that the case need not have.
    pub is_download: bool,
}

/// Gives each object its outages, and returns those of lines.
pub(super) fn read(folder: &Folder, market: &Market, area: &mut Area) -> Vec<(usize, Range<Timestamp>)> {
    let (findings, mut notices, mut documents) = (folder.findings, Vec::new(), Vec::new());
    notices.extend(
        folder.optional("outages").and_then(|table| super::outage_table::read(&table, market)).into_iter().flatten(),
    );
    for path in layout::downloads(folder.path(), "outages", findings) {
        if layout::is_xml(&path) {
            documents.extend(entsoe::read_all(&path, findings));
        } else {
            notices.extend(
                Table::read(&path, Columns::ANY, findings)
                    .and_then(|table| super::outage_table::read(&table, market))
                    .into_iter()
                    .flatten(),
            );
        }
    }
    // Of several copies of the latest revision, the first counts.
    let mut latest = HashMap::<&str, &(PathBuf, entsoe::Document)>::new();
    for one in documents.iter().filter(|(_, document)| !document.identity.0.is_empty()) {
        let known = latest.entry(&one.1.identity.0).or_insert(one);
        *known = if one.1.identity.1 > known.1.identity.1 { one } else { *known };
    }
    for (path, document) in &documents {
        match latest.get(document.identity.0.as_str()).filter(|(other, _)| other != path) {
            Some((other, latest)) => {
                let how = if latest.identity == document.identity { "is the same document" } else { "revises it" };
                findings.warn(Fault::in_file(path, format!("is not used, since {} {how}", other.display())))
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
            ("A78" | "A79", Some(during)) => series.assets.iter().for_each(|asset| add(asset, during, Left::AtMostMw(0.0))),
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
