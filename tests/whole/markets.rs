//! Small markets, written out as cases.

use crate::support::Sandbox;

#[derive(Debug, Clone)]
pub struct Unit {
    pub min_mw: f64,
    pub max_mw: f64,
    pub ramp_mw: f64,
    pub min_up_h: u32,
    pub min_down_h: u32,
    pub energy_cost: f64,
    pub startup_cost: f64,
    pub reserve_cost: f64,
    pub inertia_s: f64,
    pub droop: Option<f64>,
    pub turbine_fraction: f64,
    /// Hours on or off, and output.
    pub initial: Option<(i32, f64)>,
}

impl Unit {
    /// A unit with no limit but its size.
    pub fn new(max_mw: f64, energy_cost: f64) -> Self {
        Self {
            min_mw: 0.0,
            max_mw,
            ramp_mw: max_mw,
            min_up_h: 1,
            min_down_h: 1,
            energy_cost,
            startup_cost: 0.0,
            reserve_cost: 0.0,
            inertia_s: 5.0,
            droop: None,
            turbine_fraction: 0.3,
            initial: None,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub incident_mw: f64,
    pub rocof: f64,
    pub nadir_hz: f64,
    pub steady_state_hz: f64,
    pub damping: f64,
}

/// Areas are named `a`, `b`, and so on, and their units `a1`, `a2`.
#[derive(Debug, Clone, Default)]
pub struct Area {
    pub units: Vec<Unit>,
    /// By hour; it repeats.
    pub load_mw: Vec<f64>,
    pub limits: Option<Limits>,
}

/// Links are named after their ends, as `ab`.
#[derive(Debug, Clone)]
pub struct Link {
    pub ends: [usize; 2],
    pub capacity_mw: f64,
    pub overload: f64,
    pub droop: f64,
    pub hold_hours: Option<u32>,
}

impl Link {
    pub fn new(from: usize, to: usize, capacity_mw: f64) -> Self {
        Self { ends: [from, to], capacity_mw, overload: 0.0, droop: 0.04, hold_hours: None }
    }
}

pub const LOST_LOAD_COST: f64 = 1000.0;

pub fn name(area: usize) -> char {
    char::from(b'a' + area as u8)
}

/// Three days of profiles from 2030-01-01, in UTC. Its security is the paper's, whose optima can be worked by hand.
pub fn write(scheme: &str, areas: &[Area], links: &[Link]) -> Sandbox {
    let sandbox = Sandbox::new();
    let mut market = format!("format = 1\ntimezone = \"UTC\"\nscheme = \"{scheme}\"\nsecurity = \"paper\"\n");
    for (at, area) in areas.iter().enumerate() {
        market += &format!("[[area]]\nname = \"{}\"\n", name(at));
        write_area(&sandbox, at, area, links);
    }
    for Link { ends, capacity_mw, overload, droop, hold_hours } in links {
        let [from, to] = ends.map(name);
        let technology =
            hold_hours.map_or("\"vsc\"".into(), |hours| format!("\"lcc\"\ndirection_hold_hours = {hours}"));
        market +=
            &format!("[[link]]\nname = \"{from}{to}\"\nfrom = \"{from}\"\nto = \"{to}\"\ntechnology = {technology}\n");
        market += &format!("poles = 2\ncapacity_mw = {capacity_mw:?}\noverload = {overload:?}\ndroop = {droop:?}\n");
    }
    sandbox.write("case/market.toml", market);
    sandbox
}

fn write_area(sandbox: &Sandbox, at: usize, area: &Area, links: &[Link]) {
    let (own, write) =
        (name(at), |file: &str, text: String| sandbox.write(&format!("case/areas/{}/{file}", name(at)), text));
    let mut header = format!("format = 1\nname = \"{own}\"\n");
    if let Some(Limits { incident_mw, rocof, nadir_hz, steady_state_hz, damping }) = area.limits {
        header += &format!(
            "[frequency]\nnominal_hz = 50.0\nturbine_time_constant_s = 8.0\nincident_mw = {incident_mw:?}\ndamping_mw_per_hz = {damping:?}\n"
        );
        header += &format!(
            "rocof_limit_hz_per_s = {rocof:?}\nnadir_limit_hz = {nadir_hz:?}\nsteady_state_limit_hz = {steady_state_hz:?}\n"
        );
    }
    header += "[terminals]\n";
    for link in links.iter().filter(|link| link.ends.contains(&at)) {
        header += &format!("{}{} = \"bus-{own}\"\n", name(link.ends[0]), name(link.ends[1]));
    }
    write("area.toml", header);

    let mut units = "name,bus,min_mw,max_mw,ramp_up_mw_per_h,ramp_down_mw_per_h,min_up_h,min_down_h,energy_cost,startup_cost,shutdown_cost,\
                     reserve_cost,inertia_s,droop,turbine_fraction,initial_h,initial_mw\n".to_owned();
    for (i, unit) in area.units.iter().enumerate() {
        let Unit {
            min_mw,
            max_mw,
            ramp_mw,
            min_up_h,
            min_down_h,
            energy_cost,
            startup_cost,
            reserve_cost,
            inertia_s,
            turbine_fraction,
            ..
        } = unit;
        let droop = unit.droop.map_or(String::new(), |droop| droop.to_string());
        let initial = unit.initial.map_or(",".into(), |(hours, mw)| format!("{hours},{mw}"));
        units += &format!("{own}{},bus-{own},{min_mw},{max_mw},{ramp_mw},{ramp_mw},{min_up_h},{min_down_h},", i + 1);
        units += &format!(
            "{energy_cost},{startup_cost},0,{reserve_cost},{inertia_s},{droop},{turbine_fraction},{initial}\n"
        );
    }
    write("generators.csv", units);
    let peak_mw = if area.load_mw.iter().all(|&mw| mw <= 3000.0) { 1000.0 } else { 10_000.0 };
    write(
        "loads.csv",
        format!("name,bus,peak_mw,profile,lost_load_cost\nload-{own},bus-{own},{peak_mw},load,{LOST_LOAD_COST}\n"),
    );
    let row = |hour: usize| {
        format!(
            "2030-01-{:02}T{:02}:00Z,{:.6}\n",
            1 + hour / 24,
            hour % 24,
            area.load_mw[hour % area.load_mw.len()] / peak_mw
        )
    };
    write("profiles.csv", std::iter::once("time,load\n".to_owned()).chain((0..72).map(row)).collect());
}

/// Two areas of four responding units each, in which only `a` needs support to stop its fourth unit.
pub fn secured_pair(scheme: &str) -> Sandbox {
    let unit = |energy_cost: f64| Unit {
        min_mw: 100.0,
        droop: Some(0.04),
        reserve_cost: 5.0,
        startup_cost: 500.0,
        ..Unit::new(400.0, energy_cost)
    };
    let limits =
        |incident_mw| Some(Limits { incident_mw, rocof: 1.0, nadir_hz: 0.6, steady_state_hz: 0.4, damping: 20.0 });
    let areas = [
        Area {
            units: [30.0, 32.0, 34.0, 60.0].map(unit).to_vec(),
            load_mw: [[600.0; 12], [800.0; 12]].concat(),
            limits: limits(210.0),
        },
        Area { units: [20.0, 21.0, 22.0, 23.0].map(unit).to_vec(), load_mw: vec![1000.0], limits: limits(150.0) },
    ];
    write(scheme, &areas, &[Link::new(1, 0, 200.0)])
}
