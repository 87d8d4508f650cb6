//! Series in time, as a table or an ENTSO-E document gives them.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use tieline_common::market::Market;
use tieline_common::market::calendar::rfc3339;
use tieline_input::{Fault, Findings, Header, Row, Table, conversion, entsoe};

/// The intervals that the series of one file share.
#[derive(Debug, Default)]
pub(super) struct Axis {
    pub path: PathBuf,
    /// In seconds: the start of each, and the end of the last.
    pub edges: Vec<i64>,
    /// By interval.
    pub lines: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct Series {
    pub header: Header,
    /// Whether its header in full stands for its bare figures, whatever unit that names.
    pub is_literal: bool,
    pub axis: Arc<Axis>,
    /// NaN where there is none.
    pub values: Vec<f64>,
    /// By interval, why it has no value. That is a fault only of a series that is used.
    pub flaws: BTreeMap<usize, Flaw>,
}

#[derive(Debug)]
pub(super) struct Flaw {
    pub cause: String,
    /// Whether there is no value, rather than a wrong one.
    pub is_blank: bool,
}

pub(super) const CONSUMPTION: &str = "consumption";
const LONGEST_USUAL_STEP_S: i64 = 3600;
/// Beyond this many, a series' wrong values are not listed.
const MOST_FLAWS: usize = 20;

impl Series {
    /// Its mean over an interval that it covers.
    pub fn mean(&self, interval: Range<Timestamp>) -> f64 {
        let ([start, end], edges) = ([interval.start, interval.end].map(Timestamp::as_second), &self.axis.edges);
        let weighted = |at: usize| {
            let overlap = end.min(edges[at + 1]) - start.max(edges[at]);
            self.values[at] * (overlap as f64 / (end - start) as f64)
        };
        (edges.partition_point(|&edge| edge <= start) - 1..edges.partition_point(|&edge| edge < end))
            .map(weighted)
            .sum()
    }

    pub fn fault_at(&self, interval: usize, cause: impl Into<String>) -> Fault {
        Fault::at(&self.axis.path, self.axis.lines[interval], &self.header.written, cause)
    }

    fn of_column(header: &Header, axis: &Arc<Axis>, rows: &[(Timestamp, Row)], is_literal: bool) -> Self {
        let (column, mut flaws, mut counts) = (header.written.as_str(), BTreeMap::new(), [0; 2]);
        let value = |(at, (_, row)): (usize, &(Timestamp, Row))| {
            let read = row.quantity(column).and_then(|(figure, unit)| match unit {
                _ if !figure.is_finite() => Err(format!("must be a finite number, but is {figure}")),
                Some(unit) if header.unit.as_deref() != Some(unit) => Ok(figure * conversion(unit, "a profile")?),
                _ => Ok(figure),
            });
            read.unwrap_or_else(|cause| {
                let is_blank = row.is_missing(column);
                let cause = if row.text(column).is_empty() { "is blank, but needs a value".into() } else { cause };
                counts[usize::from(is_blank)] += 1;
                flaws.extend((counts[usize::from(is_blank)] <= MOST_FLAWS).then_some((at, Flaw { cause, is_blank })));
                f64::NAN
            })
        };
        let values = rows.iter().enumerate().map(value).collect();
        Self { header: header.clone(), is_literal, axis: axis.clone(), values, flaws }
    }
}

/// The rows are without a gap, and evenly spaced unless each says how long it lasts.
pub(super) fn of_table(table: &Table, market: &Market) -> Option<(Arc<Axis>, Vec<Series>)> {
    let Some(kinds) = table.by_kind() else { return of_wide_table(table, market) };
    let mut all = Vec::new();
    for (kind, part) in &kinds {
        let mut series = of_wide_table(part, market)?.1;
        series.retain(|one| one.values.iter().any(|value| !value.is_nan()));
        let is_alone = series.len() == 1;
        for mut one in series {
            let name = if is_alone { kind.clone() } else { format!("{kind}/{}", one.header.name) };
            (one.header.written, one.header.name, one.is_literal) = (name.clone(), name, false);
            all.push(one);
        }
    }
    Some((all.first()?.axis.clone(), all))
}

/// One with a row for each time.
fn of_wide_table(table: &Table, market: &Market) -> Option<(Arc<Axis>, Vec<Series>)> {
    let times = table.time_axis(&market.timezone)?;
    let headers: Vec<&Header> = table.columns().filter(|header| !times.columns.contains(&header.written)).collect();
    let (column, mut seen, mut rows, mut all_timed) = (times.column.as_str(), HashSet::new(), Vec::new(), true);
    let mut lengths_s = HashMap::new();
    for ((row, start), length) in table.rows().zip(times.starts).zip(times.lengths) {
        lengths_s.extend(length.map(|length| (row.line(), length.as_secs())));
        let is_void = || !headers.is_empty() && headers.iter().all(|header| row.quantity(&header.written).is_err());
        match start {
            Ok(time) if seen.insert(time) => rows.push((time, row)),
            // The Transparency Platform has an empty row for the hour that the clocks skip.
            _ if is_void() => row.warn(column, "this row has no figure and no time of its own, and is not used"),
            Ok(_) => row.fault(column, format!("duplicate time {:?}", row.text(column))),
            Err(cause) => {
                row.fault(column, cause);
                all_timed = false;
            }
        }
    }
    rows.sort_by_key(|row| row.0);
    let Some(last) = rows.last() else {
        all_timed.then(|| table.fault("has no row with a time"));
        return None;
    };
    let spacings = rows.windows(2).map(|pair| pair[1].0.as_second() - pair[0].0.as_second());
    let step_s = usual_step(spacings, LONGEST_USUAL_STEP_S.max(i64::from(market.period_minutes) * 60));
    for pair in rows.windows(2).filter(|_| all_timed) {
        let is_as_stated = lengths_s.get(&pair[0].1.line()) == Some(&(pair[1].0.as_second() - pair[0].0.as_second()));
        if let Some(cause) = uneven(pair[0].0, pair[1].0, step_s, &market.timezone).filter(|_| !is_as_stated) {
            pair[1].1.fault(column, cause);
        }
    }
    let axis = Arc::new(Axis {
        path: table.path().into(),
        edges: rows
            .iter()
            .map(|row| row.0.as_second())
            .chain([last.0.as_second() + lengths_s.get(&last.1.line()).unwrap_or(&step_s)])
            .collect(),
        lines: rows.iter().map(|row| row.1.line()).collect(),
    });
    let series = headers.into_iter().map(|header| Series::of_column(header, &axis, &rows, column == "time")).collect();
    Some((axis, series))
}

/// The commonest spacing of at most `longest_s`.
fn usual_step(spacings: impl Iterator<Item = i64>, longest_s: i64) -> i64 {
    let mut spacings: Vec<i64> = spacings.filter(|step| (1..=longest_s).contains(step)).collect();
    spacings.sort_unstable_by(|a, b| b.cmp(a));
    spacings.chunk_by(|a, b| a == b).max_by_key(|same| same.len()).map_or(longest_s, |same| same[0])
}

fn uneven(before: Timestamp, time: Timestamp, step_s: i64, zone: &TimeZone) -> Option<String> {
    let spacing = time.as_second() - before.as_second();
    let local = |time: Timestamp| rfc3339(&time.to_zoned(zone.clone()));
    if spacing > step_s {
        let missing = before + jiff::SignedDuration::from_secs(step_s);
        Some(format!("gap in the profiles: no row from {} until {}", local(missing), local(time)))
    } else {
        (spacing < step_s).then(|| {
            format!("{} is {spacing} s after the row before it, but other rows are {step_s} s apart", local(time))
        })
    }
}

/// A document may give one series in pieces, such as one for each day. Each is named by what tells it from the others.
pub(super) fn of_document(path: &Path, findings: &Findings) -> Option<Vec<Series>> {
    let document = entsoe::read(path, findings)?;
    let pieces: Vec<&entsoe::Series> = document.series.iter().filter(|piece| !piece.points.is_empty()).collect();
    if pieces.is_empty() || document.is_void {
        findings.add(Fault::in_file(
            path,
            if document.is_void { "is cancelled or withdrawn" } else { "holds no series of points" },
        ));
        return None;
    }
    let mut counts = BTreeMap::<&(String, String), usize>::new();
    pieces.iter().flat_map(|piece| &piece.traits).for_each(|one| *counts.entry(one).or_default() += 1);
    let differs = |one: &&(String, String)| counts[one] < pieces.len();
    let grouped = |by_resolution: bool| {
        let mut groups = BTreeMap::<String, Vec<&entsoe::Series>>::new();
        for piece in &pieces {
            let telling = piece.traits.iter().filter(differs).filter(|one| by_resolution || one.0 != "resolution");
            groups.entry(telling.map(|one| one.1.as_str()).collect::<Vec<_>>().join("/")).or_default().push(piece);
        }
        // A kind of plant has no point of generation while it only consumes, nor the other way round.
        let other_way = |name: &str| match name.strip_suffix(CONSUMPTION) {
            Some(kind) => kind.trim_end_matches('/').to_owned(),
            None => [name, CONSUMPTION].join(if name.is_empty() { "" } else { "/" }),
        };
        let join = |(name, own): (&String, &Vec<_>)| {
            joined(path, name.clone(), own, groups.get(&other_way(name)).map_or(&[], Vec::as_slice))
        };
        groups.iter().map(join).collect::<Result<Vec<_>, _>>()
    };
    grouped(false).or_else(|_| grouped(true)).map_err(|fault| findings.add(fault)).ok()
}

/// An interval with its value, and the line of its series.
type Point = ((Range<Timestamp>, f64), usize);

fn points_of(pieces: &[&entsoe::Series]) -> Vec<Point> {
    let mut points: Vec<Point> =
        pieces.iter().flat_map(|piece| piece.points.iter().map(|point| (point.clone(), piece.line))).collect();
    points.sort_by_key(|(point, _)| point.0.start);
    // The platform may send a series twice.
    points.dedup_by(|a, b| a.0 == b.0);
    points
}

/// It is zero wherever it has no point and the series of the `other_way` has one.
fn joined(
    path: &Path,
    name: String,
    pieces: &[&entsoe::Series],
    other_way: &[&entsoe::Series],
) -> Result<Series, Fault> {
    let mut points = points_of(pieces);
    let is_free = |((during, _), _): &Point| {
        let next = points.partition_point(|(own, _)| own.0.end <= during.start);
        points.get(next).is_none_or(|(own, _)| during.end <= own.0.start)
    };
    let zeros: Vec<Point> =
        points_of(other_way).into_iter().filter(is_free).map(|((during, _), line)| ((during, 0.0), line)).collect();
    points.extend(zeros);
    points.sort_by_key(|(point, _)| point.0.start);
    let (mut axis, mut values, mut flaws) =
        (Axis { path: path.into(), ..Axis::default() }, Vec::new(), BTreeMap::new());
    let mut reached = points[0].0.0.start;
    axis.edges.push(reached.as_second());
    for ((during, value), line) in points {
        if during.start < reached {
            return Err(Fault::on_line(
                path,
                line,
                format!("a second value for {}, in a series that nothing tells from the first", during.start),
            ));
        }
        let gap = (reached < during.start).then(|| {
            flaws.insert(
                values.len(),
                Flaw { cause: format!("has no point from {reached} until {}", during.start), is_blank: true },
            );
            (during.start, f64::NAN)
        });
        for (end, value) in gap.into_iter().chain([(during.end, value)]) {
            axis.edges.push(end.as_second());
            axis.lines.push(line);
            values.push(value);
        }
        reached = during.end;
    }
    let name = if name.is_empty() { "quantity".into() } else { name };
    let header = Header { written: name.clone(), name, unit: pieces[0].unit.clone() };
    Ok(Series { header, is_literal: false, axis: Arc::new(axis), values, flaws })
}
