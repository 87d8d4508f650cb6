//! The series in an area's folder, which become profiles as the tables name them.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use tieline_common::Span;
use tieline_common::market::Market;
use tieline_input::{Columns, Fault, Findings, Folder, Range, Row, Table, canonical, conversion, unknown};

use super::layout::{self, MOST_PROFILE_ROWS};
use super::series::{self, Axis, Series};
use super::{Figure, Profiles};

const LARGEST_LIKELY_FACTOR: f64 = 3.0;
const LARGEST_LIKELY_INFLOW: f64 = 30.0;
/// The columns whose figure a profile in MW takes the place of.
const SIZES: [&str; 4] = ["peak_mw", "capacity_mw", "inflow_mw", "mw"];
const UNUSED_LISTED: usize = 10;

/// What one column of one table makes of one series.
struct Use {
    series: usize,
    /// For a series in MW that scales sizes, the sum of those.
    divisor: f64,
    /// How many of its intervals count, since a download may end in values that are not known yet.
    intervals: usize,
    extremes: Span,
}

pub(super) struct Catalogue<'f> {
    /// `None` after a fault, which the tables then do not repeat.
    axes: Option<Vec<Arc<Axis>>>,
    series: Vec<Arc<Series>>,
    /// By each name that a series answers to. A header in full has rank 0, and beats the others.
    names: HashMap<String, Vec<(u8, usize)>>,
    uses: RefCell<Vec<Use>>,
    /// The series that have any.
    taken: RefCell<HashSet<usize>>,
    /// The uses that look too high for factors.
    doubted: RefCell<HashSet<usize>>,
    positions: RefCell<HashMap<(usize, bool, String), usize>>,
    cells: RefCell<HashMap<String, usize>>,
    findings: &'f Findings,
}

/// Cells with the same key name the same profile.
pub(super) fn cell_key(row: &Row, column: &str) -> String {
    format!("{} {column} {}", row.path().display(), row.text(column))
}

impl<'f> Catalogue<'f> {
    pub fn read(folder: &Folder<'f>, market: &Market) -> Self {
        let (findings, downloads) = (folder.findings, layout::downloads(folder.path(), "profiles", folder.findings));
        let mut all = Self {
            axes: Some(Vec::new()),
            series: Vec::new(),
            names: HashMap::new(),
            uses: RefCell::default(),
            taken: RefCell::default(),
            doubted: RefCell::default(),
            positions: RefCell::default(),
            cells: RefCell::default(),
            findings,
        };
        if folder.has("profiles") || downloads.is_empty() {
            all.add("profiles", folder.required("profiles").and_then(|table| series::of_table(&table, market)));
        }
        for path in downloads {
            let read = if layout::is_xml(&path) {
                series::of_document(&path, findings).map(|series| (series[0].axis.clone(), series))
            } else {
                let table = Table::read_at_most(MOST_PROFILE_ROWS, &path, Columns::SERIES, findings);
                table
                    .inspect(|table| table.expect_currency(&market.currency))
                    .and_then(|table| series::of_table(&table, market))
            };
            all.add(&path.file_stem().unwrap_or_default().to_string_lossy(), read);
        }
        all
    }

    fn add(&mut self, file: &str, read: Option<(Arc<Axis>, Vec<Series>)>) {
        let Some((axis, series)) = read else { return self.axes = None };
        self.axes.iter_mut().for_each(|axes| axes.push(axis.clone()));
        let has_figures = |one: &Series| one.values.iter().any(|value| !value.is_nan());
        let stands_for_file = |one: &Series| has_figures(one) && one.header.name != series::CONSUMPTION;
        let is_alone = series.iter().filter(|one| stands_for_file(one)).count() == 1;
        for one in series {
            let (at, header) = (self.series.len(), &one.header);
            let own = [
                (0, header.written.as_str()),
                (1, &header.name),
                // What a kind of plant consumes has a column too, beside the one that is meant.
                (
                    if header.name.ends_with("Consumption") { 2 } else { 1 },
                    header.name.split(" - ").next().unwrap_or_default(),
                ),
            ];
            let names =
                own.into_iter().flat_map(|(rank, name)| [(rank, name.to_owned()), (rank, format!("{file}/{name}"))]);
            for (rank, name) in names.chain((is_alone && stands_for_file(&one)).then(|| (1, file.to_owned()))) {
                self.names.entry(canonical(&name)).or_default().push((rank, at));
            }
            self.series.push(Arc::new(one));
        }
    }

    /// As a table would name it.
    fn label(&self, series: usize) -> String {
        let Series { header, axis, .. } = &*self.series[series];
        let file = axis.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let shortest = [&header.name, &header.written, &file].into_iter().filter(|name| *name != "quantity");
        let found = shortest.into_iter().find(|name| self.find(name).is_some_and(|found| found == [series]));
        found.cloned().unwrap_or_else(|| format!("{file}/{}", header.name))
    }

    /// The series that answer best to a name.
    fn find(&self, name: &str) -> Option<Vec<usize>> {
        let all = self.names.get(&canonical(name))?;
        let best = all.iter().map(|one| one.0).min()?;
        let mut found: Vec<usize> = all.iter().filter(|one| one.0 == best).map(|one| one.1).collect();
        found.dedup();
        Some(found)
    }

    /// The series, and its unit if that counts.
    fn named(&self, name: &str) -> Result<(usize, Option<&str>), String> {
        match self.find(name).as_deref() {
            Some(&[at]) => {
                let Series { header, is_literal, .. } = &*self.series[at];
                let is_literal =
                    *is_literal && header.name != header.written && canonical(name) == canonical(&header.written);
                Ok((at, header.unit.as_deref().filter(|_| !is_literal)))
            }
            Some(several) => Err(format!(
                "{name:?} could be any of {:?}",
                several.iter().map(|&at| self.label(at)).collect::<Vec<_>>()
            )),
            None => {
                let labels: Vec<String> = (0..self.series.len().min(1000)).map(|at| self.label(at)).collect();
                let cause = unknown("profile", name, labels.iter().map(String::as_str));
                Err(format!("{cause} (profiles are the columns of profiles.csv, and the files in the folder profiles)"))
            }
        }
    }

    /// Checks a series once for each column that uses it.
    fn take(&self, key: (usize, bool, String), divisor: f64, range: Range, may_be_blank: bool) -> usize {
        let (series, mut uses) = (&self.series[key.0], self.uses.borrow_mut());
        *self.positions.borrow_mut().entry(key).or_insert_with_key(|key| {
            let given = series.values.iter().rposition(|value| !value.is_nan()).filter(|_| !may_be_blank);
            let intervals = given.map_or(series.values.len(), |last| last + 1);
            let is_first = self.taken.borrow_mut().insert(key.0);
            let flaws = series.flaws.iter().filter(|(at, flaw)| !flaw.is_blank || (!may_be_blank && **at < intervals));
            for (&at, flaw) in flaws.filter(|(_, flaw)| is_first || flaw.is_blank) {
                self.findings.add(series.fault_at(at, &flaw.cause));
            }
            if intervals < series.values.len() && is_first {
                self.findings
                    .warn(series.fault_at(intervals, "has no value from here on, so the profiles end before this row"));
            }
            let values = || series.values.iter().map(|value| value / divisor).enumerate().filter(|one| !one.1.is_nan());
            if let Some((at, cause)) = values().find_map(|(at, value)| Some((at, range.objection(value)?))) {
                self.findings.add(series.fault_at(at, cause));
            }
            let extremes =
                values().fold(Span { lower: f64::INFINITY, upper: f64::NEG_INFINITY }, |span, (_, value)| Span {
                    lower: span.lower.min(value),
                    upper: span.upper.max(value),
                });
            uses.push(Use { series: key.0, divisor, intervals, extremes });
            uses.len() - 1
        })
    }

    /// The profile of factors on `size_mw`. Those at one `place` that name a series in MW share it by their sizes.
    pub fn factors(&self, name: &str, place: String, size_mw: f64) -> Result<Option<usize>, String> {
        if self.axes.is_none() {
            return Ok(None);
        }
        let ((series, unit), taken) = (self.named(name)?, self.uses.borrow().len());
        let Some(to_mw) = unit.and_then(|unit| conversion(unit, "mw").ok().filter(|_| conversion(unit, "pu").is_err()))
        else {
            let divisor = unit.map_or(Ok(1.0), |unit| conversion(unit, "a profile of factors"))?.recip();
            let (at, series) = (
                self.take((series, unit.is_some(), String::new()), divisor, Range::NonNegative, false),
                &self.series[series],
            );
            // With a size of 1 a profile in MW does what is meant, and a flood may be many times the usual inflow.
            let likely = if place.ends_with("inflow_profile") { LARGEST_LIKELY_INFLOW } else { LARGEST_LIKELY_FACTOR };
            let is_high = self.uses.borrow()[at].extremes.upper > likely && unit.is_none() && size_mw > 1.0;
            if is_high && self.doubted.borrow_mut().insert(at) {
                let high = series.values.iter().position(|&value| value > likely).unwrap_or(0);
                let cause = format!(
                    "{} is far above 1; a profile is a factor, unless its header says (MW) or (%)",
                    series.values[high]
                );
                self.findings.doubt(series.fault_at(high, cause));
            }
            return Ok(Some(at));
        };
        let at = self.take((series, true, place), 1.0, Range::NonNegative, false);
        let shared = &mut self.uses.borrow_mut()[at].divisor;
        *shared = if at == taken { f64::MIN_POSITIVE } else { *shared } + size_mw / to_mw;
        if size_mw == 0.0 {
            Err(format!("{name:?} is in MW and is shared by size, but this row's size is 0"))
        } else {
            Ok(Some(at))
        }
    }

    pub fn in_optional_cell(&self, row: &Row, column: &str, size_mw: f64) -> Option<usize> {
        let name = Some(row.text(column))
            .filter(|name| !name.is_empty() && (!row.is_missing(column) || self.find(name).is_some()))?;
        let profile = self.factors(name, format!("{} {column}", row.path().display()), size_mw);
        let profile = profile.map_err(|cause| row.fault(column, cause)).ok()??;
        let is_in_mw = matches!(self.named(name), Ok((_, Some(unit))) if conversion(unit, "pu").is_err());
        if let Some(size) = SIZES.into_iter().find(|size| is_in_mw && row.is_changed(size)) {
            row.fault(
                size,
                format!("--set cannot resize it, since the profile {name:?} is in MW; multiply that profile instead"),
            );
        }
        self.cells.borrow_mut().insert(cell_key(row, column), profile);
        Some(profile)
    }

    pub fn in_cell(&self, row: &Row, column: &str, size_mw: f64) -> usize {
        if self.find(row.text(column)).is_none() {
            row.require(column);
        }
        self.in_optional_cell(row, column, size_mw).unwrap_or(0)
    }

    /// A cell that holds a number, or names the profile of one. That of a set point may have blanks.
    pub fn figure(&self, row: &Row, column: &str, range: Range) -> Option<Figure> {
        let (text, quantity) = (row.text(column), row.quantity(column));
        if text.is_empty() || matches!(quantity, Ok((_, None))) || self.find(text).is_none() {
            let is_name = self.axes.is_none() && text.starts_with(char::is_alphabetic) && !row.is_missing(column);
            return if is_name {
                Some(Figure::Fixed(f64::NAN))
            } else {
                row.optional_number(column, range).map(Figure::Fixed)
            };
        }
        let profile = self.named(text).and_then(|(series, unit)| {
            let divisor = unit.map_or(Ok(1.0), |unit| conversion(unit, column))?.recip();
            Ok(self.take((series, unit.is_some(), column.into()), divisor, range, column.starts_with("set_")))
        });
        self.cells.borrow_mut().extend(profile.iter().map(|&profile| (cell_key(row, column), profile)));
        Some(profile.map_err(|cause| row.fault(column, cause)).map_or(Figure::Fixed(f64::NAN), Figure::Profile))
    }

    pub fn required_figure(&self, row: &Row, column: &str, range: Range) -> Figure {
        row.require(column);
        self.figure(row, column, range).unwrap_or(Figure::Fixed(f64::NAN))
    }

    /// The lowest and the highest that a figure ever is.
    pub fn extremes(&self, figure: Figure) -> Span {
        match figure {
            Figure::Fixed(value) => Span::at(value),
            Figure::Profile(at) => self.uses.borrow()[at].extremes,
        }
    }

    /// Also names the series that nothing uses.
    pub fn into_profiles(self) -> Option<Profiles> {
        let (axes, uses) = (self.axes.as_ref()?, self.uses.take());
        let mut is_used = vec![false; self.series.len()];
        uses.iter().for_each(|one| is_used[one.series] = true);
        self.name_unused(&is_used);
        let mut covers: Vec<(&Axis, usize)> =
            uses.iter().map(|one| (&*self.series[one.series].axis, one.intervals)).collect();
        covers.extend(axes.first().filter(|_| uses.is_empty()).map(|axis| (&**axis, axis.lines.len())));
        let (latest, _) = covers.iter().max_by_key(|(axis, _)| axis.edges[0])?;
        let &(shortest, intervals) = covers.iter().min_by_key(|(axis, intervals)| axis.edges[*intervals])?;
        let [start, end] = [latest.edges[0], shortest.edges[intervals]]
            .map(|edge| Timestamp::from_second(edge).unwrap_or(Timestamp::MAX));
        if end <= start {
            let cause = format!("ends at {end}, before {} begins at {start}", latest.path.display());
            self.findings.add(Fault::in_file(&shortest.path, cause));
        }
        Some(Profiles {
            used: uses.iter().map(|one| (self.series[one.series].clone(), one.divisor)).collect(),
            peaks: uses
                .iter()
                .map(|one| {
                    self.series[one.series].values.iter().fold(0.0, |most: f64, value| most.max(value.abs()))
                        / one.divisor
                })
                .collect(),
            cells: self.cells.take(),
            span: start..end,
            edges: [(latest, 0), (&shortest, intervals - 1)]
                .map(|(axis, at)| Fault::at(&axis.path, axis.lines[at], "time", ""))
                .into(),
        })
    }

    fn name_unused(&self, is_used: &[bool]) {
        let mut by_file = BTreeMap::<&Path, Vec<String>>::new();
        for (at, series) in self.series.iter().enumerate().filter(|(at, _)| !is_used[*at]) {
            if series.values.iter().all(|value| value.is_nan()) {
                let cause = format!("column {:?} holds no number, and is not used", series.header.written);
                self.findings.warn(Fault::in_file(&series.axis.path, cause));
            } else {
                by_file.entry(&series.axis.path).or_default().push(format!("{:?}", self.label(at)));
            }
        }
        for (path, names) in by_file {
            for names in names.chunks(UNUSED_LISTED) {
                self.findings.warn(Fault::in_file(path, format!("no table uses the profile {}", names.join(", or "))));
            }
        }
    }
}
