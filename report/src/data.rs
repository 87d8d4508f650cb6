//! Result files as a page needs them: without the case, and with whichever parts are there.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use jiff::Timestamp;
use tieline_input::{Columns, Fault, Findings, Range, Table};
use tieline_results::Summary;

/// One object's rows.
pub(super) struct Object {
    pub name: String,
    /// The text columns of its first row.
    pub labels: Vec<String>,
    /// By column and period; NaN where there is none.
    pub columns: Vec<Vec<f64>>,
}

/// A file's objects, in the order of their first rows.
pub(super) struct Sheet {
    names: &'static [&'static str],
    periods: usize,
    pub objects: Vec<Object>,
}

/// The frequency after the worst event.
pub(super) struct Trace {
    pub time: String,
    pub event: String,
    /// Seconds, deviation, the governors' response and the links'.
    pub columns: [Vec<f64>; 4],
}

pub(super) struct AreaData {
    pub name: String,
    pub units: Sheet,
    pub renewables: Sheet,
    pub stores: Sheet,
    pub loads: Sheet,
    pub prices: Sheet,
    pub frequency: Sheet,
    pub trace: Option<Trace>,
}

pub(super) struct Data {
    /// An agent's own results have none.
    pub summary: Option<Summary>,
    pub times: Vec<String>,
    pub instants: Vec<Timestamp>,
    pub links: Sheet,
    pub areas: Vec<AreaData>,
}

const LINKS: &[&str] = &[
    "flow_mw",
    "direction",
    "supports_from",
    "supports_to",
    "headroom_from_mw",
    "headroom_to_mw",
    "loss_mw",
    "forward_limit_mw",
    "reverse_limit_mw",
    "overload",
    "price_from",
    "price_to",
];
/// The columns that results of earlier releases lack.
const ADDED: [&str; 4] = ["price_from", "price_to", "kinetic_energy_mws", "non_synchronous_share"];
const FREQUENCY: &[&str] = &[
    "rocof_hz_per_s",
    "nadir_hz",
    "simulated_nadir_hz",
    "steady_state_hz",
    "rocof_limit_hz_per_s",
    "nadir_limit_hz",
    "steady_state_limit_hz",
    "incident_mw",
    "support_mw_per_hz",
    "droop_mw_per_hz",
    "kinetic_energy_mws",
    "non_synchronous_share",
];

pub(super) fn open<'f>(path: &Path, required: &[&str], findings: &'f Findings) -> Option<Table<'f>> {
    Table::read(path, Columns { required, optional: &[], open: true }, findings)
}

impl Sheet {
    pub fn of(&self, object: &Object, column: &str) -> Vec<f64> {
        self.names.iter().position(|name| *name == column).map_or(Vec::new(), |at| object.columns[at].clone())
    }

    /// A column of a sheet that has one object; empty if it has none.
    pub fn only(&self, column: &str) -> Vec<f64> {
        self.objects.first().map_or(Vec::new(), |object| self.of(object, column))
    }

    pub fn sum(&self, column: &str) -> Vec<f64> {
        self.sums(column, |_| String::new()).pop_first().map_or(vec![0.0; self.periods], |sum| sum.1)
    }

    pub fn sums(&self, column: &str, group: impl Fn(&Object) -> String) -> BTreeMap<String, Vec<f64>> {
        let mut sums = BTreeMap::new();
        for object in &self.objects {
            let sum = sums.entry(group(object)).or_insert_with(|| vec![0.0; self.periods]);
            sum.iter_mut()
                .zip(self.of(object, column))
                .filter(|pair| pair.1.is_finite())
                .for_each(|(sum, value)| *sum += value);
        }
        sums
    }
}

impl AreaData {
    /// By period, the buses' prices folded into one.
    pub fn across_buses(&self, with: fn(f64, f64) -> f64) -> Vec<f64> {
        let buses = self.prices.objects.iter().map(|bus| self.prices.of(bus, "price"));
        buses.reduce(|a, b| super::area::combined(&a, &b, with)).unwrap_or_default()
    }

    pub fn mean_price(&self) -> Vec<f64> {
        self.across_buses(|a, b| a + b).iter().map(|sum| sum / self.prices.objects.len() as f64).collect()
    }
}

struct Reader<'a> {
    positions: HashMap<&'a str, usize>,
    findings: &'a Findings,
}

impl Reader<'_> {
    /// `texts` starts with the column that names an object, unless the file has only one.
    fn sheet(&self, path: &Path, texts: &[&str], names: &'static [&'static str]) -> Option<Sheet> {
        let mut required = [&["time"], texts, names].concat();
        required.retain(|column| !ADDED.contains(column));
        let table = open(path, &required, self.findings)?;
        let (mut sheet, mut places) =
            (Sheet { names, periods: self.positions.len(), objects: Vec::new() }, HashMap::new());
        for row in table.rows() {
            let Some(&t) = self.positions.get(row.text("time")) else {
                row.fault("time", format!("{:?} is not a period of the other result files", row.text("time")));
                return None;
            };
            let name = texts.first().map_or("", |key| row.text(key));
            let at = *places.entry(name).or_insert(sheet.objects.len());
            if at == sheet.objects.len() {
                let labels = texts.iter().skip(1).map(|column| row.text(column).into()).collect();
                sheet.objects.push(Object {
                    name: name.into(),
                    labels,
                    columns: vec![vec![f64::NAN; sheet.periods]; names.len()],
                });
            }
            for (values, column) in sheet.objects[at].columns.iter_mut().zip(names) {
                values[t] = row.optional_number(column, Range::Money).unwrap_or(f64::INFINITY);
            }
        }
        Some(sheet)
    }

    fn area(&self, folder: &Path, name: String) -> Option<AreaData> {
        let sheet = |file: &str, texts: &[&str], names| self.sheet(&folder.join(file), texts, names);
        Some(AreaData {
            name,
            units: sheet(
                "generators.csv",
                &["generator", "technology"],
                &["online", "responding", "output_mw", "reserve_mw", "spinning_mw"],
            )?,
            renewables: sheet(
                "renewables.csv",
                &["renewable", "technology"],
                &["output_mw", "curtailed_mw", "reserve_mw"],
            )?,
            stores: sheet("storage.csv", &["store"], &["charge_mw", "discharge_mw", "level_mwh", "reserve_mw"])?,
            loads: sheet("loads.csv", &["load"], &["demand_mw", "shed_mw"])?,
            prices: sheet("prices.csv", &["bus"], &["price"])?,
            frequency: sheet("frequency.csv", &[], FREQUENCY)?,
            trace: self.trace(&folder.join("worst_event.csv")),
        })
    }

    /// The deepest of the days' traces.
    fn trace(&self, path: &Path) -> Option<Trace> {
        let columns = ["seconds", "deviation_hz", "governors_mw", "support_mw"];
        let table = open(path, &[&["time", "event"], &columns[..]].concat(), self.findings)?;
        let depths = table.rows().map(|row| (row.number(columns[1], Range::Money).abs(), row));
        let (_, worst) = depths.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let rows = || table.rows().filter(|row| row.text("time") == worst.text("time"));
        let columns = columns.map(|column| rows().map(|row| row.number(column, Range::Money)).collect());
        Some(Trace { time: worst.text("time").into(), event: worst.text("event").into(), columns })
    }
}

impl Data {
    pub fn read(folder: &Path, findings: &Findings) -> Option<Self> {
        let path = folder.join("summary.json");
        let summary =
            path.exists().then(|| Summary::read(&path)).transpose().map_err(|fault| findings.add(fault)).ok()?;
        let entries = std::fs::read_dir(folder.join("areas")).into_iter().flatten().flatten();
        let mut names: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        let of_area = |name: &String| folder.join("areas").join(name);
        // Files of another run, or of an agent that shares the folder and is not done, are not this schedule's.
        let belongs = |name: &String| {
            let (quiet, ids) = (
                Findings::default(),
                summary.iter().flat_map(|summary| &summary.days).filter_map(|day| day.schedule.as_deref()),
            );
            let table = open(&of_area(name).join("schedule.csv"), &["day", "schedule"], &quiet);
            table.is_some_and(|table| {
                summary.is_none() || table.rows().all(|row| ids.clone().any(|id| id == row.text("schedule")))
            })
        };
        names.retain(belongs);
        names.sort();
        if summary.is_none() && names.is_empty() {
            findings.add(Fault::in_file(folder, "holds no results of clear, compare or bench, and none of an agent"));
            return None;
        }
        let mut times = BTreeMap::new();
        for path in summary
            .iter()
            .map(|_| folder.join("links.csv"))
            .chain(names.iter().map(|name| of_area(name).join("prices.csv")))
        {
            for row in open(&path, &["time"], findings)?.rows() {
                let instant = row
                    .text("time")
                    .parse::<Timestamp>()
                    .map_err(|_| row.fault("time", "is not a time with an offset"))
                    .ok()?;
                times.entry(instant).or_insert_with(|| row.text("time").to_owned());
            }
        }
        let (instants, times): (Vec<Timestamp>, Vec<String>) = times.into_iter().unzip();
        let reader =
            Reader { positions: times.iter().enumerate().map(|(t, time)| (time.as_str(), t)).collect(), findings };
        let links = match summary {
            Some(_) => reader.sheet(&folder.join("links.csv"), &["link", "from", "to"], LINKS)?,
            None => Sheet { names: LINKS, periods: times.len(), objects: Vec::new() },
        };
        let areas = names.into_iter().map(|name| reader.area(&of_area(&name), name)).collect::<Option<_>>()?;
        Some(Self { summary, times, instants, links, areas })
    }

    /// The length of a period.
    pub fn hours(&self) -> f64 {
        let spacing =
            self.instants.get(1).map(|second| self.instants[0].duration_until(*second).as_secs_f64() / 3600.0);
        self.summary
            .as_ref()
            .map(|summary| f64::from(summary.settings.period_minutes) / 60.0)
            .or(spacing)
            .unwrap_or(1.0)
    }

    pub fn currency(&self) -> &str {
        self.summary.as_ref().map_or("money", |summary| &summary.currency)
    }

    /// Keeps only the periods that start at one of `instants`, which ascend.
    pub fn keep(&mut self, instants: &[Timestamp]) {
        fn kept<T: Clone>(all: &[T], positions: &[usize]) -> Vec<T> {
            positions.iter().map(|&t| all[t].clone()).collect()
        }
        let positions: Vec<usize> =
            (0..self.times.len()).filter(|&t| instants.binary_search(&self.instants[t]).is_ok()).collect();
        (self.times, self.instants) = (kept(&self.times, &positions), kept(&self.instants, &positions));
        let of_areas = self.areas.iter_mut().flat_map(|area| {
            [
                &mut area.units,
                &mut area.renewables,
                &mut area.stores,
                &mut area.loads,
                &mut area.prices,
                &mut area.frequency,
            ]
        });
        for sheet in of_areas.chain([&mut self.links]) {
            sheet.periods = positions.len();
            sheet
                .objects
                .iter_mut()
                .flat_map(|object| &mut object.columns)
                .for_each(|column| *column = kept(column, &positions));
        }
    }
}
