//! An area's result files.

use std::path::{Path, PathBuf};

use tieline_common::market::link_table;
use tieline_common::output::{Csv, Files, WriteError, figure, flag};
use tieline_common::surroundings::Surroundings;

use super::border::{FAR_LINKS_FILE, NEIGHBOURS_FILE, NEIGHBOURS_HEADER};
use super::period::Period;
use super::{Pricing, Schedule};
use crate::data::{CONGESTION_FILE, State};

/// Names each day's schedule, so that the files of different parties can be told to belong together.
pub const SCHEDULE_FILE: &str = "schedule.csv";
pub const FAST_RESERVES_FILE: &str = "fast_reserve_volumes.csv";

/// The files that results of an earlier release may lack, with the columns that every release has.
const ADDED_FILES: [(&str, &str); 12] = [
    (CONGESTION_FILE, "time,line,outage,flow_mw,limit_mw,overload_mw,price"),
    ("dc_lines.csv", "time,dc_line,flow_mw"),
    ("reserves.csv", "time,reserve,required_mw,held_mw,shortfall_mw"),
    ("reserve_holdings.csv", "time,reserve,generator,held_mw"),
    (link_table::FILE, link_table::HEADER),
    (FAR_LINKS_FILE, link_table::HEADER),
    (NEIGHBOURS_FILE, NEIGHBOURS_HEADER),
    (FAST_RESERVES_FILE, "time,offer,volume_mw"),
    ("converters.csv", "time,converter,flow_mw"),
    ("limits.csv", "time,limit,value,bound,price,generator"),
    ("losses.csv", "time,generator,loss,reason"),
    ("support.csv", "time,link,supports,reason,nadir_without_hz"),
];

/// Every file in the order of writing, with the start of its header.
pub const FILES: [(&str, &str); 23] = [
    (SCHEDULE_FILE, "day,schedule"),
    (State::INITIAL_FILE, "time,kind,name,"),
    ("loads.csv", "time,load,"),
    ("renewables.csv", "time,renewable,"),
    ("prices.csv", "time,bus,price"),
    ("lines.csv", "time,line,"),
    ADDED_FILES[0],
    ADDED_FILES[1],
    ADDED_FILES[2],
    ADDED_FILES[3],
    ADDED_FILES[4],
    ADDED_FILES[5],
    ADDED_FILES[6],
    ADDED_FILES[7],
    ADDED_FILES[8],
    ADDED_FILES[9],
    ADDED_FILES[10],
    ADDED_FILES[11],
    ("frequency.csv", "time,inertia_mws_per_hz,"),
    ("storage.csv", "time,store,"),
    ("worst_event.csv", "time,event,"),
    (State::FINAL_FILE, "time,kind,name,"),
    ("generators.csv", "time,generator,"),
];

impl Schedule {
    /// The files of the delivery day, as part of the schedule `id`.
    pub fn files(&self, id: &str, surroundings: &Surroundings, pricing: &Pricing) -> Files {
        let (area, horizon) = (self.area(), &self.day().horizon);
        let prices = self.prices(pricing);
        let end = horizon.interval(horizon.delivered() - 1).end.to_zoned(self.day().market.timezone.clone());
        let mut named_days = Csv::new(&["day", "schedule"]);
        named_days.row(&[horizon.day().to_string(), id.to_owned()]);
        let in_sight = surroundings.around(&self.day().market, area.index);
        let [own_links, far_links] = self.link_tables(&in_sight, pricing);
        let [limits, losses, support] = self.why_tables(surroundings, pricing, &prices);
        let contents = [
            named_days.into_bytes(),
            self.model().start.to_csv(area, horizon.start(0)),
            self.table(&["load", "shed_mw", "demand_mw"], |t, period| {
                let loads = area.loads.iter().zip(&period.shed_mw);
                loads
                    .map(|(load, &shed_mw)| {
                        vec![load.name.clone(), figure(shed_mw), figure(area.power_mw(load, horizon, t))]
                    })
                    .collect()
            }),
            self.renewables_table(),
            self.table(&["bus", "price"], |t, _| {
                named(
                    area.buses.iter(),
                    &(0..area.buses.len()).map(|bus| prices[t][area.node(bus)]).collect::<Vec<_>>(),
                )
            }),
            self.table(&["line", "flow_mw"], |_, period| {
                named(area.lines.iter().map(|line| &line.name), &period.flows_mw)
            }),
            self.congestion_table(pricing),
            self.table(&["dc_line", "flow_mw"], |_, period| {
                named(area.dc_lines.iter().map(|line| &line.name), &period.dc_flows_mw)
            }),
            self.reserves_table(),
            self.holdings_table(),
            own_links,
            far_links,
            self.neighbours_table(&in_sight),
            self.table(&["offer", "volume_mw"], |_, period| {
                named(area.fast_offers.iter().map(|offer| &offer.name), &period.fast_mw)
            }),
            self.table(&["converter", "flow_mw"], |_, period| {
                named(area.converters.iter().map(|one| &one.name), &period.converted_mw)
            }),
            limits,
            losses,
            support,
            self.frequency_table(surroundings, &self.frequency_prices(pricing)),
            self.storage_table(),
            self.trace_table(surroundings),
            self.final_state().to_csv(area, &end),
            self.generators_table(),
        ];
        Files(FILES.into_iter().map(|(name, _)| PathBuf::from(name)).zip(contents).collect())
    }

    fn generators_table(&self) -> Vec<u8> {
        let columns = [
            "generator",
            "online",
            "responding",
            "output_mw",
            "reserve_mw",
            "down_reserve_mw",
            "spinning_mw",
            "technology",
        ];
        self.table(&columns, |_, period| {
            let units = self.area().generators.iter().zip(&period.units);
            let rows = units.map(|(unit, now)| {
                let figures = [now.output_mw, now.reserve_mw, now.down_reserve_mw, now.spinning_mw].map(figure);
                [
                    &[unit.name.clone(), flag(now.online), flag(now.responding)],
                    &figures[..],
                    std::slice::from_ref(&unit.technology),
                ]
                .concat()
            });
            rows.collect()
        })
    }

    fn renewables_table(&self) -> Vec<u8> {
        let (area, horizon) = (self.area(), &self.day().horizon);
        self.table(
            &["renewable", "curtailed_mw", "output_mw", "responding", "reserve_mw", "technology", "down_reserve_mw"],
            |t, period| {
                let all = area.renewables.iter().zip(&period.curtailed_mw).zip(&period.inverters[area.stores.len()..]);
                let rows = all.map(|((one, &curtailed_mw), held_mw)| {
                    let output_mw = area.power_mw(one, horizon, t) - curtailed_mw;
                    vec![
                        one.name.clone(),
                        figure(curtailed_mw),
                        figure(output_mw),
                        flag(held_mw.is_some()),
                        figure(held_mw.unwrap_or_default()[0]),
                        one.technology.clone(),
                        figure(held_mw.unwrap_or_default()[1]),
                    ]
                });
                rows.collect()
            },
        )
    }

    fn storage_table(&self) -> Vec<u8> {
        let columns = [
            "store",
            "charge_mw",
            "discharge_mw",
            "spill_mw",
            "level_mwh",
            "reserve_mw",
            "responding",
            "technology",
            "down_reserve_mw",
        ];
        self.table(&columns, |_, period| {
            let all = self.area().stores.iter().zip(&period.stores).zip(&period.inverters);
            let rows = all.map(|((store, now), held_mw)| {
                let [up_mw, down_mw] = held_mw.unwrap_or_default();
                let figures = [now.charge_mw, now.discharge_mw, now.spill_mw, now.level_mwh, up_mw].map(figure);
                let last = [flag(held_mw.is_some()), store.technology.clone(), figure(down_mw)];
                [std::slice::from_ref(&store.name), &figures, &last].concat()
            });
            rows.collect()
        })
    }

    fn trace_table(&self, surroundings: &Surroundings) -> Vec<u8> {
        let worst = self.worst_trace(surroundings);
        self.table(&["event", "seconds", "deviation_hz", "governors_mw", "support_mw"], |t, _| {
            worst.iter().filter(|worst| worst.0 == t).flat_map(|worst| worst.1.clone()).collect()
        })
    }

    fn frequency_table(&self, surroundings: &Surroundings, prices: &[[f64; 2]]) -> Vec<u8> {
        let simulated = self.nadirs(surroundings);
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
            "incident_mw",
            "inertia_price",
            "droop_price",
            "rocof_limit_hz_per_s",
            "nadir_limit_hz",
            "steady_state_limit_hz",
            "kinetic_energy_mws",
            "non_synchronous_share",
            "curtailed_mw",
            "worst_event",
        ];
        self.table(&columns, |t, period| {
            let (own, area) = (&period.aggregates, self.area());
            let row = self.whole(surroundings, t).map(|(limits, sums)| {
                let nadir_hz = limits.nadir_hz(&sums, surroundings.taken_back(&self.day().market, area.index, t));
                let held = [own.inertia, own.droop, own.fast_droop, sums.support, period.reserve_mw()];
                let worst = match self.worst_outcome(surroundings, t) {
                    Some([rocof, steady_state]) => [rocof.0, simulated[t].0, steady_state.0],
                    None => [limits.rocof_hz_per_s(&sums), nadir_hz, limits.steady_state_hz(&sums)],
                };
                let reached = worst.into_iter().chain([simulated[t].0, limits.incident_mw]);
                let share = period.non_synchronous_share(self.day(), area, t);
                let supply =
                    [own.inertia * limits.nominal_hz / 2.0, share, period.curtailed_mw.iter().sum::<f64>() + 0.0];
                let limits = [limits.rocof_limit_hz_per_s, limits.nadir_limit_hz, limits.steady_state_limit_hz];
                let figures = held.into_iter().chain(reached).chain(prices[t]).chain(limits).chain(supply);
                figures.map(figure).chain([simulated[t].1.clone()]).collect()
            });
            row.into_iter().collect()
        })
    }

    /// A table whose first column is the time.
    pub(super) fn table(&self, columns: &[&str], rows: impl Fn(usize, &Period) -> Vec<Vec<String>>) -> Vec<u8> {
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

/// Those that are stored in `folder`.
pub fn read_files(folder: &Path) -> Result<Files, WriteError> {
    let file = |name: &str| {
        let contents = match ADDED_FILES.iter().find(|added| added.0 == name && !folder.join(name).exists()) {
            Some((_, header)) => format!("{header}\n").into_bytes(),
            None => std::fs::read(folder.join(name)).map_err(WriteError::at(&folder.join(name)))?,
        };
        Ok((PathBuf::from(name), contents))
    };
    Ok(Files(FILES.into_iter().map(|(name, _)| file(name)).collect::<Result<_, WriteError>>()?))
}

pub fn have_same_columns(one: &Files, other: &Files) -> bool {
    let headers = |files: &'_ Files| {
        let header = |(_, text): &(PathBuf, Vec<u8>)| text.split(|&byte| byte == b'\n').next().map(<[u8]>::to_vec);
        files.0.iter().map(header).collect::<Vec<_>>()
    };
    headers(one) == headers(other)
}

/// The files of consecutive days, which have the same columns, as those of one run.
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
