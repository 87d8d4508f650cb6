//! An area's result files.

use std::path::{Path, PathBuf};

use tieline_common::exchange::Offer;
use tieline_common::output::{Csv, Files, figure, flag};
use tieline_common::response::Surroundings;

use super::schedule::{Period, Schedule};
use crate::data::State;
use crate::optimiser::OptimiserError;

/// Names each day's schedule, so that the files of different parties can be told to belong together.
pub const SCHEDULE_FILE: &str = "schedule.csv";

/// Every file, in the order of writing.
pub(super) const NAMES: [&str; 9] = [
    SCHEDULE_FILE,
    State::INITIAL_FILE,
    "loads.csv",
    "renewables.csv",
    "prices.csv",
    "lines.csv",
    "frequency.csv",
    State::FINAL_FILE,
    "generators.csv",
];

/// Where an area's files are within a case, or within results.
pub fn area_folder(root: &Path, area: &str) -> PathBuf {
    root.join("areas").join(area)
}

impl Schedule {
    /// The files of the delivery day, as part of the schedule `id`. Bus prices are read under the `pricing` offers.
    pub fn files(&self, id: &str, surroundings: &Surroundings, pricing: &[Offer]) -> Result<Files, OptimiserError> {
        let (area, horizon) = (self.area(), &self.day().horizon);
        let prices = self.prices(pricing)?;
        let end = horizon.interval(horizon.delivered() - 1).end.to_zoned(self.day().market.timezone.clone());
        let generators = self.table(&["generator", "online", "responding", "output_mw", "reserve_mw"], |_, period| {
            let units = area.generators.iter().zip(&period.units);
            units
                .map(|(unit, now)| {
                    vec![
                        unit.name.clone(),
                        flag(now.online),
                        flag(now.responding),
                        figure(now.output_mw),
                        figure(now.reserve_mw),
                    ]
                })
                .collect()
        });
        let mut named_days = Csv::new(&["day", "schedule"]);
        named_days.row(&[horizon.day().to_string(), id.to_owned()]);
        let contents = [
            named_days.into_bytes(),
            self.model().start.to_csv(area, horizon.start(0)),
            self.table(&["load", "shed_mw"], |_, period| {
                named(area.loads.iter().map(|load| &load.name), &period.shed_mw)
            }),
            self.table(&["renewable", "curtailed_mw"], |_, period| {
                named(area.renewables.iter().map(|one| &one.name), &period.curtailed_mw)
            }),
            self.table(&["bus", "price"], |t, _| {
                named(
                    area.buses.iter(),
                    &(0..area.buses.len()).map(|bus| prices[t][area.node(bus)]).collect::<Vec<_>>(),
                )
            }),
            self.table(&["line", "flow_mw"], |_, period| {
                named(area.lines.iter().map(|line| &line.name), &period.flows_mw)
            }),
            self.frequency_table(surroundings),
            self.final_state().to_csv(area, &end),
            generators,
        ];
        Ok(Files(NAMES.into_iter().map(PathBuf::from).zip(contents).collect()))
    }

    fn frequency_table(&self, surroundings: &Surroundings) -> Vec<u8> {
        let simulated = self.nadirs_hz(surroundings);
        let columns = [
            "inertia_mws_per_hz",
            "droop_mw_per_hz",
            "fast_droop_mw_per_hz",
            "support_mw_per_hz",
            "reserve_mw",
            "rocof_hz_per_s",
            "nadir_hz",
            "steady_state_hz",
            "simulated_nadir_hz",
        ];
        self.table(&columns, |t, period| {
            let (sums, area) = (&period.aggregates, self.area());
            let row = area.frequency.map(|frequency| {
                let reserve_mw = period.units.iter().map(|unit| unit.reserve_mw).sum();
                let nadir_hz = frequency.nadir_hz(sums, surroundings.taken_back(&self.day().market, area.index, t));
                let limited = [frequency.rocof_hz_per_s(sums), nadir_hz, frequency.steady_state_hz(sums), simulated[t]];
                [sums.inertia, sums.droop, sums.fast_droop, sums.support, reserve_mw]
                    .into_iter()
                    .chain(limited)
                    .map(figure)
                    .collect()
            });
            row.into_iter().collect()
        })
    }

    /// A table whose first column is the time.
    fn table(&self, columns: &[&str], rows: impl Fn(usize, &Period) -> Vec<Vec<String>>) -> Vec<u8> {
        let mut table = Csv::new(&[&["time"], columns].concat());
        for (t, period) in self.delivered().iter().enumerate() {
            let time = self.day().horizon.label(t);
            rows(t, period).into_iter().for_each(|cells| table.row(&[vec![time.clone()], cells].concat()));
        }
        table.into_bytes()
    }
}

fn named<'a>(names: impl Iterator<Item = &'a String>, values: &[f64]) -> Vec<Vec<String>> {
    names.zip(values).map(|(name, &value)| vec![name.clone(), figure(value)]).collect()
}

/// The files of consecutive days as those of one run.
pub fn join_days<'a>(days: impl IntoIterator<Item = &'a Files>) -> Files {
    let mut days = days.into_iter();
    let mut joined = days.next().cloned().unwrap_or_default();
    for day in days {
        for ((name, whole), (_, part)) in joined.0.iter_mut().zip(&day.0) {
            if name == Path::new(State::FINAL_FILE) {
                whole.clone_from(part);
            } else if name != Path::new(State::INITIAL_FILE) {
                whole.extend(part.iter().skip_while(|&&byte| byte != b'\n').skip(1));
            }
        }
    }
    joined
}
