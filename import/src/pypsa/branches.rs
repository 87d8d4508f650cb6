//! PyPSA's lines, transformers and links.

use super::component::{Component, Network};
use super::snapshots::Weights;
use super::standard_types;
use crate::system::{Converter, Line, Series, System};

/// It stands for no impedance at all.
const LEAST_REACTANCE_PU: f64 = 1e-8;
const UNKNOWN_TYPE: &str = "is no standard type, and the network does not define it";

pub(super) fn add_line(system: &mut System, line: &Component, network: &Network, voltages_kv: &[f64]) {
    let kind = line.text("type");
    let ohms = if kind.is_empty() {
        ["r", "x"].map(|column| line.number(column, 0.0))
    } else {
        let Some(per_km) = standard_types::line(network, &kind) else { return line.fault("type", UNKNOWN_TYPE) };
        per_km.map(|ohms| ohms * line.number("length", 0.0) / line.number("num_parallel", 1.0))
    };
    let (kv, size_mw) =
        (voltages_kv.get(line.bus(system, "bus0")).unwrap_or(&1.0), line.size(system, ["s_nom", "s_nom_extendable"]));
    add(system, line, line.name.clone(), ohms.map(|ohms| ohms / (kv * kv)), size_mw, 0.0);
}

pub(super) fn add_transformer(system: &mut System, one: &Component, network: &Network) {
    let (kind, mut size_mw) = (one.text("type"), one.size(system, ["s_nom", "s_nom_extendable"]));
    let (mut impedance, mut ratio) = (["r", "x"].map(|column| one.number(column, 0.0)), one.number("tap_ratio", 1.0));
    let mut shift_deg = one.steady(system, "phase_shift", 0.0);
    if !kind.is_empty() {
        let Some([mva, whole, real, shift, neutral, step]) = standard_types::transformer(network, &kind) else {
            return one.fault("type", UNKNOWN_TYPE);
        };
        impedance = [real, (whole * whole - real * real).sqrt()]
            .map(|percent| percent / 100.0 / one.number("num_parallel", 1.0));
        (size_mw, shift_deg, ratio) = (mva, shift, 1.0 + (one.number("tap_position", 0.0) - neutral) * step / 100.0);
    }
    if one.number("phase_shift_min", 0.0) < one.number("phase_shift_max", 0.0) {
        system.notes.differ_in("a phase shift that PyPSA could move is fixed", &one.name);
    }
    // A line and a transformer may share a name.
    add(
        system,
        one,
        format!("transformer {}", one.name),
        impedance.map(|part| part * ratio / size_mw),
        size_mw,
        shift_deg,
    );
}

/// `impedance` is the resistance and the reactance, per unit of 1 MVA.
fn add(system: &mut System, one: &Component, name: String, impedance: [f64; 2], size_mw: f64, phase_shift_deg: f64) {
    let (ends, rating) = (
        ["bus0", "bus1"].map(|end| one.bus(system, end)),
        one.series(system, "s_max_pu", 1.0).map(|share| share * size_mw),
    );
    // In a DC network, resistances part the flows as reactances do in an AC one.
    let is_ac = system.buses.get(ends[0]).is_some_and(|bus| bus.carrier == "AC");
    let mut reactance_pu = impedance[usize::from(is_ac)] * Line::BASE_MVA;
    if ends[0] == ends[1] || !reactance_pu.is_finite() {
        return system
            .notes
            .differ_in("branches that join a bus to itself, or have no finite impedance, were left out", &name);
    } else if reactance_pu.abs() < LEAST_REACTANCE_PU {
        system.notes.differ_in("a branch without impedance got a very small one", &name);
        reactance_pu = LEAST_REACTANCE_PU;
    }
    let line = Line {
        name,
        ends,
        reactance_pu,
        phase_shift_deg,
        capacity_mw: Some(rating.most()).filter(|mw| *mw <= 1e9),
        ratings_by_period: (rating.varies() && rating.most() <= 1e9).then_some([Some(rating), None]),
        ..Line::default()
    };
    let most_deg = Some(one.number("v_ang_max", f64::INFINITY)).filter(|_| is_ac).unwrap_or(f64::INFINITY);
    one.becomes(system, "lines", &line.name).same("p0", "flow_mw").opposite("p1", "flow_mw");
    let converters = system.converters.len();
    system.add_line(line, [-most_deg, most_deg]);
    if let Some(name) = system.converters.get(converters).map(|beside| beside.name.clone()) {
        one.becomes(system, "converters", &name).same("p0", "flow_mw").opposite("p1", "flow_mw");
    }
}

const PORTS: [[&str; 3]; 4] = [
    ["bus1", "efficiency", "rate1"],
    ["bus2", "efficiency2", "rate2"],
    ["bus3", "efficiency3", "rate3"],
    ["bus4", "efficiency4", "rate4"],
];

/// A process is a link whose figures are for a power of its own, of which its first bus gives a multiple.
pub(super) fn add_link(system: &mut System, link: &Component, weights: &Weights) {
    let is_process = link.kind == "processes";
    let intake = if is_process { link.series(system, "rate0", -1.0).times(-1.0) } else { system.constant(1.0) };
    if intake.mw().any(|rate| rate == 0.0) || (intake.least() < 0.0 && intake.most() > 0.0) {
        return system.notes.differ_in("processes whose rate0 is zero or changes its sign were left out", &link.name);
    }
    let (taken, per_intake) = (
        |own: Series| own.with(&intake, |mw, rate| mw * rate),
        |own: Series| own.with(&intake, |one, rate| one / rate),
    );
    let size_mw = link.finite_size(system, ["p_nom", "p_nom_extendable"]);
    let mut span_mw = [("p_min_pu", 0.0), ("p_max_pu", 1.0)]
        .map(|(column, usual)| taken(link.series(system, column, usual).times(size_mw)));
    if intake.most() < 0.0 {
        span_mw.reverse();
    }
    let mut span_mw = link.within_reason(system, span_mw);
    if let Some(set) = link.set_point(system, "p_set").map(taken) {
        if set
            .mw()
            .zip(span_mw[0].mw().zip(span_mw[1].mw()))
            .any(|(set, (least, most))| set < least - 1e-6 || set > most + 1e-6)
        {
            system.notes.differ_in(
                "a set point is beyond its link's limits, which makes the source infeasible, and overrules them",
                &link.name,
            );
        }
        span_mw = span_mw.map(|limit| limit.with(&set, |limit, set| if set.is_nan() { limit } else { set }));
    }
    let never = [
        ("committable", 0.0),
        ("maintainable", 0.0),
        ("marginal_cost_quadratic", 0.0),
        ("delay", 0.0),
        ("delay0", 0.0),
        ("delay1", 0.0),
        ("delay2", 0.0),
        ("delay3", 0.0),
        ("delay4", 0.0),
    ];
    link.leave_out(system, &never);
    if link.flag("committable", false) {
        span_mw[0] = span_mw[0].map(|mw| mw.min(0.0));
    }
    if !link.text("bus5").is_empty() {
        system.notes.differ_in("a link's ports beyond bus4 were left out", &link.name);
    }
    let ramps_mw = ["ramp_limit_up", "ramp_limit_down"].map(|column| {
        Some(link.steady(system, column, f64::NAN) * size_mw * intake.most().abs() / system.hours())
            .filter(|mw| mw.is_finite())
    });
    if ramps_mw != [None; 2] {
        link.leave_out(system, &[("p_init", f64::NAN)]);
    }
    let ports = PORTS.into_iter().filter(|port| port[0] == "bus1" || !link.text(port[0]).is_empty());
    let converter = Converter {
        name: link.name.clone(),
        from: link.bus(system, "bus0"),
        outputs: ports
            .map(|[bus, efficiency, rate]| {
                (
                    link.bus(system, bus),
                    per_intake(link.series(system, if is_process { rate } else { efficiency }, 1.0)),
                )
            })
            .collect(),
        span_mw,
        cost: per_intake(link.series(system, "marginal_cost", 0.0).with(&weights.costs, |cost, weight| cost * weight)),
        ramps_mw,
    };
    link.becomes(system, "converters", &link.name).same("p0", "flow_mw");
    system.converters.push(converter);
}
