//! The XML documents of ENTSO-E's Transparency Platform (IEC 62325-451).

use std::io::{Cursor, Read};
use std::ops::Range;
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};
use roxmltree::Node;

use crate::{Fault, Findings, memory, text};

/// The platform's reply that it has no data is one without series.
#[derive(Debug, Default)]
pub struct Document {
    /// Its `mRID` and `revisionNumber`.
    pub identity: (String, u32),
    /// Its `type`, such as A80 for the unavailability of a unit.
    pub kind: String,
    /// Whether it is cancelled or withdrawn.
    pub is_void: bool,
    pub series: Vec<Series>,
}

#[derive(Debug)]
pub struct Series {
    pub line: usize,
    /// What may tell it from the document's others, each with the name of its element.
    pub traits: Vec<(String, String)>,
    /// The names and codes of the resources that it is about.
    pub resources: Vec<String>,
    /// The same for each of the grid's assets that it lists.
    pub assets: Vec<Vec<String>>,
    /// As in `MW` or `EUR/MWH`.
    pub unit: Option<String>,
    /// The time that it states for itself.
    pub during: Option<Range<Timestamp>>,
    pub points: Vec<(Range<Timestamp>, f64)>,
}

/// A line and a cause.
type Failure = (usize, String);

fn line_of(node: Node) -> usize {
    node.document().text_pos_at(node.range().start).row as usize
}

fn children<'a, 'x>(node: Node<'a, 'x>, ending: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    node.children().filter(move |child| child.is_element() && child.tag_name().name().ends_with(ending))
}

fn text_of<'a>(node: Node<'a, '_>, ending: &'static str) -> Option<&'a str> {
    children(node, ending).next()?.text().map(str::trim)
}

fn parsed<T: std::str::FromStr>(node: Node, name: &'static str) -> Result<T, Failure> {
    let text =
        text_of(node, name).ok_or_else(|| (line_of(node), format!("{} lacks its {name}", node.tag_name().name())))?;
    text.parse().map_err(|_| (line_of(node), format!("{text:?} is no {name}")))
}

/// The place and the contents of a file in an archive.
type Unpacked = (PathBuf, Vec<u8>);

/// Those of a file, or of a zip archive as the platform sends outages. Each has its place.
pub fn read_all(path: &Path, findings: &Findings) -> Vec<(PathBuf, Document)> {
    if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zip")) {
        return read(path, findings).map(|document| (path.to_owned(), document)).into_iter().collect();
    }
    let unpack = |bytes: Vec<u8>| -> Result<Vec<Unpacked>, Box<dyn std::error::Error>> {
        let (mut archive, mut files, mut room) =
            (zip::ZipArchive::new(Cursor::new(bytes))?, Vec::new(), memory::file_bytes());
        for at in 0..archive.len() {
            let (file, mut contents) = (archive.by_index(at)?, Vec::new());
            let name = file.enclosed_name().unwrap_or_default();
            file.take(room as u64 + 1).read_to_end(&mut contents)?;
            room = room.checked_sub(contents.len()).ok_or_else(memory::too_large_file)?;
            files.extend((!contents.is_empty() && !name.starts_with("__MACOSX")).then(|| (path.join(name), contents)));
        }
        Ok(files)
    };
    let files = text::bytes(path, findings).map(unpack).transpose().unwrap_or_else(|error| {
        findings.add(Fault::in_file(path, format!("is not an archive that can be read: {error}")));
        None
    });
    let document =
        |(place, bytes): (PathBuf, Vec<u8>)| Some((place.clone(), parse(&place, &text::decode(&bytes), findings)?));
    files.into_iter().flatten().filter_map(document).collect()
}

pub fn read(path: &Path, findings: &Findings) -> Option<Document> {
    parse(path, &text::read(path, findings)?, findings)
}

fn parse(path: &Path, text: &str, findings: &Findings) -> Option<Document> {
    let xml = roxmltree::Document::parse(text.trim_start());
    let read = xml.map_err(|error| (error.pos().row as usize, format!("is not XML: {error}")));
    read.and_then(|xml| document(xml.root_element()))
        .map_err(|(line, cause)| findings.add(Fault::on_line(path, line, cause)))
        .ok()
}

fn document(root: Node) -> Result<Document, Failure> {
    let name = root.tag_name().name();
    if name.starts_with("Acknowledgement") {
        let reason = children(root, "Reason").find_map(|reason| text_of(reason, "text")).unwrap_or_default();
        if reason.starts_with("No matching data") {
            return Ok(Document::default());
        }
        return Err((line_of(root), format!("is the platform's acknowledgement, which holds no data: {reason}")));
    } else if !name.ends_with("_MarketDocument") {
        return Err((line_of(root), format!("is no ENTSO-E document, since its root is {name}")));
    }
    let own = |name: &str| root.children().find(|child| child.tag_name().name() == name)?.text().map(str::trim);
    let status = children(root, "docStatus").find_map(|status| text_of(status, "value"));
    let line_ends: Vec<usize> = root.document().input_text().match_indices('\n').map(|end| end.0).collect();
    let series = |node: Node| series(node, 1 + line_ends.partition_point(|&end| end < node.range().start));
    Ok(Document {
        identity: (own("mRID").unwrap_or_default().into(), parsed(root, "revisionNumber").unwrap_or(1)),
        kind: own("type").unwrap_or_default().into(),
        is_void: matches!(status, Some("A09" | "A13")),
        series: children(root, "TimeSeries").map(series).collect::<Result<_, _>>()?,
    })
}

const TRAITS: [&str; 7] = [
    "psrType",
    "Domain.mRID",
    "businessType",
    "flowDirection.direction",
    "MarketAgreement.type",
    "Component.position",
    "resolution",
];

fn series(node: Node, line: usize) -> Result<Series, Failure> {
    let texts = || {
        node.descendants()
            .filter(Node::is_element)
            .filter_map(|one| Some((one, one.tag_name().name(), one.text()?.trim())))
    };
    let mut traits: Vec<(String, String)> = texts()
        .filter(|(_, name, _)| TRAITS.iter().any(|ending| name.ends_with(ending)))
        .map(|(_, name, text)| (name.into(), text.into()))
        .collect();
    // What a kind of plant takes has the same zone as what it gives, under another name.
    let has = |name: &str| traits.iter().any(|one| one.0.starts_with(name));
    if has("psrType") && has("outBiddingZone") && !has("inBiddingZone") {
        traits.push(("role".into(), "consumption".into()));
    }
    traits.iter_mut().filter(|one| one.0.ends_with("BiddingZone_Domain.mRID")).for_each(|one| one.0 = "zone".into());
    traits.sort_by(|a, b| (a.0 == "role", a).cmp(&(b.0 == "role", b)));
    traits.dedup();
    let of_resource = |(one, name, text): (Node, &str, &str)| {
        let whole = format!("{}.{name}", one.parent_element()?.tag_name().name()).to_lowercase();
        let is_named = whole.contains("resource")
            && (whole.ends_with(".name") || whole.ends_with(".mrid"))
            && !whole.contains("location");
        is_named.then(|| (!whole.contains("powersystemresources"), text.to_owned()))
    };
    let mut resources: Vec<(bool, String)> = texts().filter_map(of_resource).collect();
    // What a document says of one unit does not hold for its whole plant.
    let is_of_unit = resources.iter().any(|one| !one.0);
    resources.retain(|one| one.0 != is_of_unit);
    traits.extend(resources.first().map(|one| ("resource".into(), one.1.clone())));
    let unit = match (
        text_of(node, "currency_Unit.name"),
        texts().find(|one| one.1.ends_with("Unit.name") && !one.1.starts_with("currency")),
    ) {
        (Some(currency), Some((.., per))) => Some(format!("{currency}/{per}")),
        (_, per) => per.map(|(.., per)| per.replace("MAW", "MW")),
    };
    let instant = |[date, time, both]: [&'static str; 3]| {
        let joined = || Some(format!("{}T{}", text_of(node, date)?, text_of(node, time)?));
        text_of(node, both).map(str::to_owned).or_else(joined)?.parse().ok()
    };
    let start = instant(["start_DateAndOrTime.date", "start_DateAndOrTime.time", "start_DateAndOrTime.dateTime"]);
    let end = instant(["end_DateAndOrTime.date", "end_DateAndOrTime.time", "end_DateAndOrTime.dateTime"]);
    let curve = text_of(node, "curveType").unwrap_or("A01");
    if !["A01", "A03"].contains(&curve) {
        return Err((
            line_of(node),
            format!("curve type {curve} gives no value for a whole period; only A01 and A03 do"),
        ));
    }
    let mut points = Vec::new();
    for one in children(node, "Period") {
        points.extend(period(one, curve == "A03")?);
    }
    let names_of =
        |asset: Node| ["name", "mRID"].into_iter().filter_map(|key| Some(text_of(asset, key)?.to_owned())).collect();
    Ok(Series {
        line,
        assets: children(node, "Asset_RegisteredResource").map(names_of).collect(),
        traits,
        resources: resources.into_iter().map(|one| one.1).collect(),
        unit,
        during: start.map(|start| start..end.unwrap_or(Timestamp::MAX)),
        points,
    })
}

/// Where repeats are omitted, a point lasts until the next one or the period's end.
fn period(node: Node, omits_repeats: bool) -> Result<Vec<(Range<Timestamp>, f64)>, Failure> {
    let interval = children(node, "timeInterval").next().unwrap_or(node);
    let (start, end, resolution): (Timestamp, Timestamp, Span) =
        (parsed(interval, "start")?, parsed(interval, "end")?, parsed(node, "resolution")?);
    // Days, weeks and months follow the platform's clock.
    let first = start.to_zoned(crate::time_zone("Europe/Brussels").unwrap_or(TimeZone::UTC));
    let after = |steps: u32| Some(first.checked_add(resolution.checked_mul(i64::from(steps)).ok()?).ok()?.timestamp());
    let mut points = Vec::new();
    for point in children(node, "Point") {
        let position: u32 = parsed(point, "position")?;
        let value: f64 = if children(point, "quantity").next().is_some() {
            parsed(point, "quantity")?
        } else {
            parsed(point, "amount")?
        };
        let during =
            position.checked_sub(1).and_then(after).zip(after(position)).filter(|(from, to)| *from < end && from < to);
        match during.filter(|_| value.is_finite()) {
            Some((from, to)) => points.push((from..to.min(end), value)),
            None => {
                return Err((
                    line_of(point),
                    format!("position {position} is outside its period, or has no finite value"),
                ));
            }
        }
    }
    points.sort_by_key(|point| point.0.start);
    if points.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        return Err((line_of(node), "a position stands twice in this period".into()));
    }
    let mut next = end;
    for (during, _) in points.iter_mut().rev().filter(|_| omits_repeats) {
        during.end = std::mem::replace(&mut next, during.start);
    }
    Ok(points)
}
