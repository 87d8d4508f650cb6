//! An instance of pglib-uc.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use tieline_input::{Fault, Findings, parse_json, read_text};

use crate::system::{Notes, Profiled, Series, System, Unit};

type Rest = BTreeMap<String, IgnoredAny>;

#[derive(Deserialize)]
struct Instance {
    time_periods: usize,
    demand: Vec<f64>,
    reserves: Option<Vec<f64>>,
    thermal_generators: BTreeMap<String, Thermal>,
    #[serde(default)]
    renewable_generators: BTreeMap<String, Renewable>,
    #[serde(flatten)]
    rest: Rest,
}

#[derive(Deserialize)]
struct Thermal {
    must_run: u8,
    power_output_minimum: f64,
    power_output_maximum: f64,
    ramp_up_limit: f64,
    ramp_down_limit: f64,
    ramp_startup_limit: f64,
    ramp_shutdown_limit: f64,
    time_up_minimum: f64,
    time_down_minimum: f64,
    power_output_t0: f64,
    unit_on_t0: u8,
    time_up_t0: f64,
    time_down_t0: f64,
    startup: Vec<Start>,
    piecewise_production: Vec<Point>,
    #[serde(flatten)]
    rest: Rest,
}

#[derive(Deserialize)]
struct Start {
    lag: f64,
    cost: f64,
}

#[derive(Deserialize)]
struct Point {
    mw: f64,
    cost: f64,
}

#[derive(Deserialize)]
struct Renewable {
    power_output_minimum: Vec<f64>,
    power_output_maximum: Vec<f64>,
    #[serde(flatten)]
    rest: Rest,
}

pub(crate) fn read(path: &Path, findings: &Findings) -> Option<System> {
    let text = findings.absorb(read_text(path))?;
    let instance: Instance = parse_json(path, &text).map_err(|fault| findings.add(fault)).ok()?;
    let mut system = System::new("USD", 60.0);
    (system.periods, system.is_one_problem) = (instance.time_periods, true);
    system.add_bus("system", "");
    let series = |what: &str, mw: &[f64]| {
        if mw.len() != instance.time_periods {
            findings.add(Fault::in_file(
                path,
                format!("{what} has {} values, but time_periods is {}", mw.len(), instance.time_periods),
            ));
        }
        Series::new(mw.iter().copied())
    };
    system.add_load("demand", 0, series("demand", &instance.demand));
    system.spinning.extend(instance.reserves.map(|mw| (0, series("reserves", &mw))));
    for (name, one) in &instance.renewable_generators {
        let [least, power] = [&one.power_output_minimum, &one.power_output_maximum]
            .map(|mw| series(&format!("a limit of {name:?}"), mw));
        system.renewables.push(Profiled {
            name: name.clone(),
            bus: 0,
            technology: technology(name),
            power,
            least: Some(least),
            cost: None,
        });
    }
    for (name, one) in &instance.thermal_generators {
        if one.piecewise_production.is_empty()
            || !one.piecewise_production.is_sorted_by_key(|point| point.mw)
            || !one.startup.is_sorted_by_key(|start| start.lag)
        {
            findings.add(Fault::in_file(
                path,
                format!("{name:?} needs piecewise_production, and that and startup in ascending order"),
            ));
        }
        let unit = unit(name, one, &mut system.notes);
        system.units.push(unit);
    }
    let of_units = instance
        .thermal_generators
        .values()
        .map(|one| &one.rest)
        .chain(instance.renewable_generators.values().map(|one| &one.rest));
    let unread: std::collections::BTreeSet<&String> =
        of_units.chain([&instance.rest]).flat_map(Rest::keys).filter(|key| *key != "name").collect();
    unread.into_iter().for_each(|key| system.notes.differ_in("keys that were not read", key));
    Some(system)
}

/// The format has none, but names such as `101_STEAM_3` carry it.
fn technology(name: &str) -> String {
    let parts: Vec<&str> = name.split('_').collect();
    if let [_, middle @ .., _] = &parts[..] { middle.join(" ").to_lowercase() } else { String::new() }
}

fn unit(name: &str, one: &Thermal, notes: &mut Notes) -> Unit {
    let (min_mw, is_on) = (one.power_output_minimum, one.unit_on_t0 != 0);
    // The format's ramps also hold at a start and at a stop, for the output above the minimum.
    let (at_start, at_stop) = (
        one.ramp_startup_limit.min(min_mw + one.ramp_up_limit),
        one.ramp_shutdown_limit.min(min_mw + one.ramp_down_limit),
    );
    if at_stop < one.ramp_shutdown_limit.min(one.power_output_maximum) - 1e-6 {
        notes.differ_in("the ramp down also limits spinning reserve in the hour before a stop", name);
    }
    let mut unit = Unit {
        name: name.into(),
        technology: technology(name),
        min_mw,
        max_mw: one.power_output_maximum,
        ramps_mw: [Some(one.ramp_up_limit), Some(one.ramp_down_limit)],
        switching_limits_mw: [Some(at_start), Some(at_stop)],
        min_up_h: one.time_up_minimum,
        min_down_h: one.time_down_minimum,
        must_run: one.must_run != 0,
        // A case tells on from off by the sign, so no time at all is a very short one.
        initial_h: Some(if is_on { one.time_up_t0.max(1e-6) } else { -one.time_down_t0.max(1e-6) }),
        initial_mw: Some(one.power_output_t0),
        ..Unit::default()
    };
    unit.set_curve(&one.piecewise_production.iter().map(|point| (point.mw, point.cost)).collect::<Vec<_>>(), notes);
    unit.set_starts(&one.startup.iter().map(|start| (start.lag, start.cost)).collect::<Vec<_>>(), notes);
    unit
}
