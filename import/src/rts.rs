//! The source tables and day-ahead series of RTS-GMLC.

use std::collections::{BTreeMap, HashMap};
use std::path::{Component, Path, PathBuf};

use jiff::civil::Date;
use jiff::tz::TimeZone;
use tieline_input::{Columns, Findings, Range, Row, Table};

use crate::system::{Line, Link, Profiled, Series, Store, System, Unit};

const UNIT_COLUMNS: [&str; 22] = [
    "gen_uid",
    "bus_id",
    "unit_type",
    "category",
    "pmax_mw",
    "pmin_mw",
    "min_down_time_hr",
    "min_up_time_hr",
    "ramp_rate_mw/min",
    "start_time_cold_hr",
    "start_time_warm_hr",
    "start_heat_cold_mbtu",
    "start_heat_warm_mbtu",
    "start_heat_hot_mbtu",
    "non_fuel_start_cost_$",
    "non_fuel_shutdown_cost_$",
    "fuel_price_$/mmbtu",
    "output_pct_0",
    "hr_avg_0",
    "vom",
    "inertia_mj/mw",
    "base_mva",
];

/// By object and parameter.
type Pointed = BTreeMap<(String, String), Series>;

fn open<'f>(path: &Path, required: &[&str], findings: &'f Findings) -> Option<Table<'f>> {
    Table::read(path, Columns { required, optional: &[], open: true }, findings)
}

fn given(row: &Row, column: &str) -> Option<f64> {
    if row.text(column) == "NA" { None } else { row.optional_number(column, Range::NonNegative) }
}

fn amount(row: &Row, column: &str) -> f64 {
    row.number(column, Range::NonNegative)
}

pub(crate) fn read(source: &Path, findings: &Findings) -> Option<System> {
    let candidates = [source.join("RTS_Data").join("SourceData"), source.join("SourceData")];
    let folder = candidates.into_iter().find(|folder| folder.is_dir()).unwrap_or(source.to_owned());
    let mut system = System::new("USD", 60.0);
    let buses = open(&folder.join("bus.csv"), &["bus_id", "mw_load", "area"], findings)?;
    buses.require_unique("bus_id");
    buses.rows().for_each(|row| system.add_bus(row.text("bus_id"), row.required_text("area")));
    let mut series = day_ahead(&folder, &mut system, findings)?;
    let mut totals = HashMap::<&str, f64>::new();
    buses.rows().for_each(|row| *totals.entry(row.text("area")).or_default() += amount(&row, "mw_load"));
    for (bus, row) in buses.rows().enumerate().filter(|(_, row)| amount(row, "mw_load") > 0.0) {
        match series.get(&(row.text("area").into(), "MW Load".into())) {
            Some(whole) => system.add_load(
                &format!("load-{}", row.text("bus_id")),
                bus,
                whole.times(amount(&row, "mw_load") / totals[row.text("area")]),
            ),
            None => row.fault("area", "timeseries_pointers.csv has no day-ahead MW Load for this area"),
        }
    }
    series.retain(|(_, parameter), _| parameter != "MW Load");
    network(&folder, &mut system, findings)?;
    reserves(&folder, &mut system, &mut series, findings)?;
    let stores = open(
        &folder.join("storage.csv"),
        &["gen_uid", "storage", "max_volume_gwh", "initial_volume_gwh", "position"],
        findings,
    )?;
    let units = open(&folder.join("gen.csv"), &UNIT_COLUMNS, findings)?;
    units.require_unique("gen_uid");
    for row in units.rows() {
        let head = stores
            .rows()
            .find(|store| store.text("gen_uid") == row.text("gen_uid") && store.text("position") == "head");
        add_plant(&mut system, &row, head, &mut series);
    }
    series.keys().for_each(|(object, parameter)| {
        system.notes.differ_in("series that were not used", &format!("{object} {parameter}"))
    });
    system.notes.remark("resistance, reactive power, outage rates, emissions and the real-time series were not read");
    system.notes.remark("no unit has an initial state, so the first hour is free; a unit starts and stops within the larger of its minimum and an hour's ramp");
    Some(system)
}

/// The pointers do not always spell a folder in the case that it has.
fn locate(folder: &Path, relative: &str) -> PathBuf {
    Path::new(&relative.replace('\\', "/")).components().fold(folder.to_owned(), |path, part| {
        let Component::Normal(name) = part else { return path.join(part) };
        let entries = std::fs::read_dir(&path).into_iter().flatten().flatten();
        let mut alike =
            entries.filter(|entry| entry.file_name().eq_ignore_ascii_case(name) && !path.join(name).exists());
        alike.next().map_or(path.join(name), |entry| entry.path())
    })
}

/// The series that the case has a use for. Their values are in MW.
fn day_ahead(folder: &Path, system: &mut System, findings: &Findings) -> Option<Pointed> {
    let pointers = open(
        &folder.join("timeseries_pointers.csv"),
        &["simulation", "category", "object", "parameter", "data_file"],
        findings,
    )?;
    let (mut files, mut series) = (BTreeMap::<&str, Vec<Row>>::new(), Pointed::new());
    for row in pointers.rows().filter(|row| row.text("simulation") == "DAY_AHEAD") {
        if row.text("category") != "Reserve" || row.text("object").starts_with("Spin_Up") {
            files.entry(row.text("data_file")).or_default().push(row);
        }
    }
    for (file, rows) in files {
        let table = open(&locate(folder, file), &["year", "month", "day", "period"], findings)?;
        let hours = hours(&table, system)?;
        for row in rows {
            // A store's inflow stands under the name of its plant.
            let (object, plant) = (row.text("object"), row.text("object").split("_HEAD").next().unwrap_or_default());
            let exact = table.headers().find(|header| *header == object);
            let Some(column) =
                exact.or_else(|| table.headers().find(|header| plant != object && header.starts_with(plant)))
            else {
                row.fault("object", format!("{file} has no column for {object:?}"));
                continue;
            };
            series.insert(
                (object.into(), row.text("parameter").into()),
                Series::new(hours.iter().map(|hour| amount(hour, column))),
            );
        }
    }
    Some(series)
}

/// A table's rows in order. They must be the same hours as in every other table.
fn hours<'t>(table: &'t Table, system: &mut System) -> Option<Vec<Row<'t>>> {
    let timed = |row: Row<'t>| {
        let [year, month, day, period] = ["year", "month", "day", "period"].map(|column| amount(&row, column));
        let midnight = Date::new(year as i16, month as i8, day as i8).and_then(|date| date.to_zoned(TimeZone::UTC));
        let midnight = midnight.map_err(|error| row.fault("day", error.to_string())).ok()?;
        Some((midnight.timestamp().as_second() + 3600 * (period as i64 - 1), row))
    };
    let mut rows = table.rows().map(timed).collect::<Option<Vec<_>>>()?;
    rows.sort_by_key(|row| row.0);
    if system.start.is_none() {
        (system.start, system.periods) =
            (rows.first().and_then(|row| jiff::Timestamp::from_second(row.0).ok()), rows.len());
    }
    let first = system.start.map_or(0, |start| start.as_second());
    if let Some((_, (_, row))) = rows.iter().enumerate().find(|(t, row)| row.0 != first + 3600 * *t as i64) {
        row.fault("period", "the rows must be consecutive hours, from the same first one in every series");
    } else if rows.len() != system.periods || rows.is_empty() {
        table.fault(format!("has {} hours, but another series has {}", rows.len(), system.periods));
    } else {
        return Some(rows.into_iter().map(|row| row.1).collect());
    }
    None
}

fn network(folder: &Path, system: &mut System, findings: &Findings) -> Option<()> {
    let ends = |system: &System, row: &Row| ["from_bus", "to_bus"].map(|column| system.bus_in(row, column));
    for row in open(&folder.join("branch.csv"), &["uid", "from_bus", "to_bus", "x", "cont_rating"], findings)?.rows() {
        let ratio = given(&row, "tr_ratio").filter(|&ratio| ratio > 0.0).unwrap_or(1.0);
        let (reactance_pu, capacity_mw) = (ratio * row.number("x", Range::Positive), Some(amount(&row, "cont_rating")));
        system.lines.push(Line {
            name: row.text("uid").into(),
            ends: ends(system, &row),
            reactance_pu,
            capacity_mw,
            emergency_mw: given(&row, "ste_rating"),
            ..Line::default()
        });
    }
    for row in open(&folder.join("dc_branch.csv"), &["uid", "from_bus", "to_bus", "mw_load"], findings)?.rows() {
        let capacity = [(); 2].map(|()| system.constant(amount(&row, "mw_load")));
        system.links.push(Link {
            name: row.text("uid").into(),
            ends: ends(system, &row),
            capacity,
            loss: 0.0,
            is_lcc: true,
            ramp_mw_per_h: None,
        });
    }
    Some(())
}

fn reserves(folder: &Path, system: &mut System, series: &mut Pointed, findings: &Findings) -> Option<()> {
    for row in
        open(&folder.join("reserves.csv"), &["reserve_product", "requirement_mw", "eligible_regions"], findings)?.rows()
    {
        let name = row.text("reserve_product");
        match system
            .buses
            .iter()
            .position(|bus| bus.region == row.text("eligible_regions"))
            .filter(|_| name.starts_with("Spin_Up"))
        {
            Some(bus) => {
                let pointed = series.remove(&(name.into(), "Requirement".into()));
                system.spinning.push((bus, pointed.unwrap_or_else(|| system.constant(amount(&row, "requirement_mw")))));
                system.notes.differ_in(
                    "spinning reserve is summed by area, comes from units alone and has an hour to ramp",
                    name,
                );
            }
            None => system.notes.differ_in("reserve products that were left out", name),
        }
    }
    Some(())
}

fn add_plant(system: &mut System, row: &Row, head: Option<Row>, series: &mut Pointed) {
    let (name, bus, technology) =
        (row.text("gen_uid"), system.bus_in(row, "bus_id"), row.text("category").to_lowercase());
    let mut take = |object: &str, parameter: &str| series.remove(&(object.into(), parameter.into()));
    if let Some(power) = take(name, "PMax MW") {
        if head.is_some() {
            system.notes.differ_in("hydro follows its series, without its reservoir and its inertia", name);
        }
        return system.renewables.push(Profiled {
            name: name.into(),
            bus,
            technology,
            power,
            least: take(name, "PMin MW"),
            cost: None,
        });
    }
    let mut store = head.map(|head| {
        let [max_mwh, initial_mwh] =
            ["max_volume_gwh", "initial_volume_gwh"].map(|column| 1000.0 * amount(&head, column));
        let (name, inflow) = (head.text("storage").into(), take(head.text("storage"), "Natural_Inflow"));
        Store {
            name,
            bus,
            technology: technology.clone(),
            efficiencies: [1.0; 2],
            max_mwh,
            initial_mwh: Some(initial_mwh),
            inflow,
            ..Store::default()
        }
    });
    match (row.text("unit_type"), &mut store) {
        ("STORAGE", Some(store)) => {
            store.power_mw = [given(row, "pump_load_mw").unwrap_or(0.0), amount(row, "pmax_mw")];
            store.efficiencies = [(given(row, "storage_roundtrip_efficiency").unwrap_or(100.0) / 100.0).sqrt(); 2];
            system.notes.differ_in(
                "a store's losses were split evenly between charging and discharging, and its tail was left out",
                name,
            );
        }
        _ => {
            let mut unit = thermal(system, row);
            (unit.bus, unit.technology, unit.reservoir) =
                (bus, technology, store.as_ref().map(|store| store.name.clone()));
            if store.is_some() {
                system
                    .notes
                    .differ_in("a unit draws from its store without losses, start energy or a limit on inflow", name);
            }
            system.units.push(unit);
        }
    }
    system.stores.extend(store);
}

fn thermal(system: &mut System, row: &Row) -> Unit {
    let of = |column: &str| amount(row, column);
    let (min_mw, max_mw, ramp_mw, fuel) =
        (of("pmin_mw"), of("pmax_mw"), 60.0 * of("ramp_rate_mw/min"), of("fuel_price_$/mmbtu"));
    let mut unit = Unit {
        name: row.text("gen_uid").into(),
        min_mw,
        max_mw,
        ramps_mw: [Some(ramp_mw); 2],
        switching_limits_mw: [Some(min_mw.max(ramp_mw)); 2],
        min_up_h: of("min_up_time_hr"),
        min_down_h: of("min_down_time_hr"),
        shutdown_cost: of("non_fuel_shutdown_cost_$"),
        inertia_s: Some(of("inertia_mj/mw")),
        rating_mva: Some(of("base_mva")),
        ..Unit::default()
    };
    // Heat rates are in BTU per kWh: the mean up to the first point, and the increment up to each further one.
    let mut points = vec![];
    let mut last = (0.0, 0.0);
    for at in 0.. {
        let rate = if at == 0 { "hr_avg_0".into() } else { format!("hr_incr_{at}") };
        let Some((share, rate)) = given(row, &format!("output_pct_{at}")).zip(given(row, &rate)) else { break };
        last = (share * max_mw, last.1 + (share * max_mw - last.0) * (fuel * rate / 1000.0 + of("vom")));
        points.push(last);
    }
    unit.set_curve(&points, &mut system.notes);
    let starts = [
        (0.0, "start_heat_hot_mbtu"),
        (of("start_time_warm_hr"), "start_heat_warm_mbtu"),
        (of("start_time_cold_hr"), "start_heat_cold_mbtu"),
    ];
    // 9999 hours stands for never, which leaves the cold start as the only one.
    let starts = starts.map(|(hours, heat)| {
        (if hours >= 9999.0 { 0.0 } else { hours }, fuel * of(heat) + of("non_fuel_start_cost_$"))
    });
    unit.set_starts(&starts, &mut system.notes);
    unit
}
