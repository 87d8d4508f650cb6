//! An instance of UnitCommitment.jl, in its first format or a later one.
//!
//! The format states costs, penalties and ramps per time step, and a case states them per hour.

mod json;
mod plants;

use std::collections::HashMap;
use std::path::Path;

use tieline_input::{Findings, unknown};

use self::json::{Object, Source};
use crate::system::{Line, Reserve, Series, System};

/// The format's defaults.
const BALANCE_PENALTY: f64 = 1000.0;
const FLOW_PENALTY: f64 = 5000.0;
/// A year of the shortest periods.
const MOST_PERIODS: f64 = 366.0 * 96.0;
/// The name that the first format's one requirement gets.
const FIRST_RESERVE: &str = "spinning";

pub(crate) fn read(path: &Path, findings: &Findings) -> Option<System> {
    let (json, source) = (json::read(path, findings)?, Source { path, findings, unread: Default::default() });
    let mut system = instance(&Object::new(&source, "", "", Some(&json)))?;
    source.unread.take().iter().for_each(|key| system.notes.differ_in("keys that were not read", key));
    Some(system)
}

fn instance(file: &Object) -> Option<System> {
    file.required("Parameters", Object::get)?;
    let (parameters, mut system) = (file.section("Parameters"), System::new("USD", 60.0));
    set_horizon(&parameters, &mut system)?;
    for key in ["Version", "Scenario name", "Scenario weight"] {
        parameters.get(key);
    }
    if let Some(credit) = file.text("SOURCE") {
        system.notes.remark(format!("the instance names its source: {credit}"));
    }
    let penalty = parameters.series("Power balance penalty ($/MW)", system.periods);
    system.lost_load_cost =
        Some(per_hour(&mut system, penalty, "the power balance penalty").unwrap_or(BALANCE_PENALTY / system.hours()));
    file.required("Buses", Object::get)?;
    for bus in file.section("Buses").members() {
        system.add_bus(bus.name, "");
        let load = bus.required("Load (MW)", |bus, key| bus.series(key, system.periods));
        load.into_iter().for_each(|load| system.add_load(bus.name, system.buses.len() - 1, load));
    }
    let reserves = add_reserves(&file.section("Reserves"), &parameters, &mut system);
    file.section("Generators").members().iter().for_each(|one| plants::add_generator(one, &reserves, &mut system));
    file.section("Storage units").members().iter().for_each(|one| plants::add_store(one, &mut system));
    file.section("Price-sensitive loads").members().iter().for_each(|one| plants::add_bid(one, &mut system));
    file.section("Transmission lines").members().iter().for_each(|one| add_line(one, &mut system));
    system.is_copper_plate = system.lines.is_empty();
    add_contingencies(&file.section("Contingencies"), &mut system);
    Some(system)
}

fn set_horizon(parameters: &Object, system: &mut System) -> Option<()> {
    let keys = [("Time horizon (min)", 1.0), ("Time horizon (h)", 60.0), ("Time (h)", 60.0)];
    let given: Vec<(&str, f64)> =
        keys.into_iter().filter_map(|(key, factor)| Some((key, factor * parameters.amount(key)?))).collect();
    let step = parameters.amount("Time step (min)").unwrap_or(60.0);
    match given[..] {
        [] => parameters.fault("Time horizon (h)", "is missing"),
        [(one, minutes), .., (other, others)] if minutes != others => {
            parameters.fault(other, format!("differs from {one}"))
        }
        _ if ![15.0, 30.0, 60.0].contains(&step) => {
            parameters.fault("Time step (min)", format!("is {step}, but a case has periods of 15, 30 or 60 minutes"));
        }
        [(key, minutes), ..]
            if (minutes / step).fract() != 0.0 || !(1.0..=MOST_PERIODS).contains(&(minutes / step)) =>
        {
            parameters.fault(key, format!("must be whole time steps of {step} minutes, and at most a year"));
        }
        [(_, minutes), ..] => {
            (system.period_minutes, system.periods, system.is_one_problem) =
                (step as u32, (minutes / step) as usize, true);
            return Some(());
        }
    }
    None
}

/// A figure that a case holds for all periods at once.
fn steady(system: &mut System, series: Option<Series>, subject: &str) -> Option<f64> {
    let series = series?;
    if !series.varies() {
        return Some(series.most());
    }
    system.notes.differ_in("a cost or a figure that varies with time became its mean", subject);
    Some(series.mw().sum::<f64>() / system.periods as f64)
}

/// The same for a cost per time step.
fn per_hour(system: &mut System, series: Option<Series>, subject: &str) -> Option<f64> {
    Some(steady(system, series, subject)? / system.hours())
}

fn bus(system: &System, of: &Object, key: &str) -> Option<usize> {
    system.bus(of.required(key, Object::text)?).map_err(|cause| of.fault(key, cause)).ok()
}

/// The position among the system's reserves of each that is named, or `None` if it was left out.
struct Reserves<'a> {
    named: HashMap<&'a str, Option<usize>>,
    /// The first format's, which is open to every unit that does not say otherwise.
    common: Option<usize>,
}

fn add_reserves<'a>(section: &Object<'a>, parameters: &Object, system: &mut System) -> Reserves<'a> {
    // A negative penalty means that the requirement must be met.
    let add = |system: &mut System, name: &str, amount: Series, penalty: Option<Series>| {
        let shortfall_cost = per_hour(system, penalty, name).filter(|&cost| cost >= 0.0);
        system.reserves.push(Reserve { name: name.into(), amount, shortfall_cost, providers: Vec::new() });
        system.reserves.len() - 1
    };
    let (left_out, periods) = ("reserves other than spinning reserve were left out", system.periods);
    let penalty = parameters.series("Reserve shortfall penalty ($/MW)", periods);
    let common = section.series("Spinning (MW)", periods).map(|amount| add(system, FIRST_RESERVE, amount, penalty));
    for key in ["Up-flexiramp (MW)", "Down-flexiramp (MW)"].into_iter().filter(|key| section.get(key).is_some()) {
        system.notes.differ_in(left_out, key);
    }
    let mut named = HashMap::new();
    for one in section.members() {
        let (kind, penalty) = (one.required("Type", Object::text), one.series("Shortfall penalty ($/MW)", periods));
        let amount = one.required("Amount (MW)", |one, key| one.series(key, periods));
        let is_spinning = kind.is_some_and(|kind| kind.eq_ignore_ascii_case("spinning"));
        if !is_spinning {
            system.notes.differ_in(left_out, one.name);
        }
        named.insert(one.name, amount.filter(|_| is_spinning).map(|amount| add(system, one.name, amount, penalty)));
    }
    Reserves { named, common }
}

fn add_line(line: &Object, system: &mut System) {
    let ends = ["Source bus", "Target bus"].map(|key| bus(system, line, key));
    // The tool's own power flow uses the susceptance alone, and only the ratios matter.
    line.get("Reactance (ohms)");
    let susceptance = line.required("Susceptance (S)", Object::number);
    let ratings = ["Normal flow limit (MW)", "Emergency flow limit (MW)"].map(|key| line.series(key, system.periods));
    let penalty = line.series("Flow limit penalty ($/MW)", system.periods);
    let ([Some(from), Some(to)], Some(susceptance)) = (ends, susceptance) else { return };
    if ratings.iter().chain([&penalty]).flatten().any(|series| series.least() < 0.0) {
        line.fault("", "has a negative limit or penalty");
    }
    let overload_cost = per_hour(system, penalty, line.name).or(Some(FLOW_PENALTY / system.hours()));
    if susceptance == 0.0 || from == to {
        return system.notes.remark_on("lines that can carry nothing were left out", line.name);
    }
    let [capacity_mw, emergency_mw] = ratings.each_ref().map(|series| series.as_ref().map(Series::most));
    system.lines.push(Line {
        phase_shift_deg: 0.0,
        name: line.name.into(),
        ends: [from, to],
        reactance_pu: 1.0 / susceptance,
        capacity_mw,
        emergency_mw: emergency_mw.or(capacity_mw.map(|_| f64::INFINITY)),
        ratings_by_period: ratings.iter().flatten().any(Series::varies).then_some(ratings),
        overload_cost: overload_cost.filter(|_| capacity_mw.or(emergency_mw).is_some()),
    });
}

fn add_contingencies(section: &Object, system: &mut System) {
    let known: std::collections::HashSet<String> = system.lines.iter().map(|line| line.name.clone()).collect();
    for one in section.members() {
        let mut lines = one.names("Affected lines").unwrap_or_default();
        if ["Affected generators", "Affected units"]
            .map(|key| one.names(key))
            .iter()
            .flatten()
            .any(|units| !units.is_empty())
        {
            system.notes.differ_in("contingencies that take a unit were left out", one.name);
            continue;
        }
        for line in lines.extract_if(.., |line| !known.contains(*line)).filter(|line| !system.notes.mentions(line)) {
            one.fault("Affected lines", unknown("line", line, known.iter().map(String::as_str)));
        }
        lines.sort_unstable();
        lines.dedup();
        system.contingencies.push((one.name.into(), lines.into_iter().map(String::from).collect()));
    }
}
