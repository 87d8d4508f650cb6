//! PyPSA's generators, with its rules for ramps and for the state before the first snapshot.

use super::component::Component;
use super::snapshots::Weights;
use crate::system::{Profiled, Series, Store, System, Unit};
use crate::{Options, dynamics};

/// A generator's figures as the network sees them, whatever its sign.
struct Injection {
    size_mw: f64,
    least_mw: Series,
    most_mw: Series,
    set_mw: Option<Series>,
    initial_mw: f64,
    cost: Series,
    /// Per snapshot, up and down; NaN for none.
    ramps_mw: [f64; 2],
    /// At a start and at a stop.
    switching_mw: [f64; 2],
}

impl Injection {
    fn of(system: &mut System, one: &Component, weights: &Weights) -> Self {
        let sign = one.number("sign", 1.0);
        let size_mw = sign * one.finite_size(system, ["p_nom", "p_nom_extendable"]);
        let mut limits = [("p_min_pu", 0.0), ("p_max_pu", 1.0)]
            .map(|(column, usual)| one.series(system, column, usual).times(size_mw));
        let mut pairs =
            [["ramp_limit_up", "ramp_limit_start_up"], ["ramp_limit_down", "ramp_limit_shut_down"]].map(|columns| {
                // Where one of a pair is given, the other is the whole size.
                let shares = columns.map(|column| one.steady(system, column, f64::NAN));
                shares.map(|share| {
                    size_mw.abs() * if share.is_nan() && shares.iter().any(|one| !one.is_nan()) { 1.0 } else { share }
                })
            });
        if sign < 0.0 {
            limits.reverse();
            pairs.reverse();
        }
        let [least_mw, most_mw] = one.within_reason(system, limits);
        let at_most_huge = |mw: f64| if mw > 1e9 { 1e9 } else { mw };
        Self {
            least_mw,
            most_mw,
            set_mw: one.set_point(system, "p_set").map(|set| set.times(sign)),
            initial_mw: sign * one.number("p_init", f64::NAN),
            cost: one.series(system, "marginal_cost", 0.0).with(&weights.costs, |cost, weight| cost * weight / sign),
            size_mw,
            ramps_mw: pairs.map(|pair| at_most_huge(pair[0])),
            switching_mw: pairs.map(|pair| at_most_huge(pair[1])),
        }
    }

    fn raise(&mut self, by_mw: f64) {
        for series in [&mut self.least_mw, &mut self.most_mw].into_iter().chain(&mut self.set_mw) {
            *series = series.map(|mw| mw + by_mw);
        }
        self.initial_mw += by_mw;
    }
}

pub(super) fn add(system: &mut System, one: &Component, weights: &Weights, options: &Options) {
    let (bus, technology, committable) = (one.bus(system, "bus"), one.text("carrier"), one.flag("committable", false));
    let mut own = Injection::of(system, one, weights);
    one.leave_out(system, &[("maintainable", 0.0), ("e_sum_min", f64::NEG_INFINITY)]);
    if committable {
        one.leave_out(system, &[("p_nom_mod", 0.0)]);
    }
    let (mut intake_mw, hours) = ((-own.least_mw.least()).max(0.0), system.hours());
    if one.number("sign", 1.0) == 0.0 || (committable && own.most_mw.most() <= 0.0) {
        return system
            .notes
            .differ_in("committable generators that never produce, and those of sign 0, were left out", &one.name);
    } else if intake_mw > 0.0 && committable {
        system.notes.differ_in("a negative least output became zero", &one.name);
        [own.least_mw, own.most_mw] = [&own.least_mw, &own.most_mw].map(|limit| limit.map(|mw| mw.max(0.0)));
        intake_mw = 0.0;
    } else if intake_mw > 0.0 {
        system.add_intake(&one.name, bus, intake_mw);
        own.raise(intake_mw);
    }
    let is_tied = committable || own.set_mw.is_some() || own.ramps_mw.iter().any(|mw| mw.is_finite());
    let (curvature, reservoir) =
        (one.series(system, "marginal_cost_quadratic", 0.0), budget(system, one, bus, intake_mw, weights));
    let steps = one.cost_steps();
    let is_free = own.cost.is_always(0.0) && curvature.is_always(0.0) && reservoir.is_none() && steps.is_none();
    // A machine has inertia and can trip, whatever it costs.
    let is_machine = options.assume_dynamics && dynamics::is_machine(&technology, own.most_mw.varies());
    let is_renewable = is_free && !is_tied && !is_machine;
    let (table, sign) = (if is_renewable { "renewables" } else { "generators" }, one.number("sign", 1.0));
    let pairing = one.becomes(system, table, &one.name).scaled("p", "output_mw", sign.recip(), -intake_mw / sign);
    if committable {
        pairing.same("status", "online");
    }
    if is_renewable {
        let (name, power, least) = (one.name.clone(), own.most_mw, Some(own.least_mw));
        return system.renewables.push(Profiled { name, bus, technology, power, least, cost: None });
    }
    let max_mw = own.most_mw.most().max(own.least_mw.most());
    let mut unit = Unit {
        name: one.name.clone(),
        bus,
        technology,
        min_mw: own.least_mw.least(),
        max_mw,
        ramps_mw: own.ramps_mw.map(|mw| Some(mw / hours).filter(|mw| mw.is_finite())),
        must_run: !committable,
        reservoir,
        figures: vec![("min_mw", own.least_mw.clone())],
        ..Unit::default()
    };
    unit.figures.extend(own.set_mw.clone().map(|set| ("set_mw", set)));
    // In PyPSA, less availability excuses neither a ramp nor a minimum time.
    match Some(own.most_mw.clone()).filter(|most| most.least() < max_mw) {
        Some(most) if is_tied || intake_mw > 0.0 => unit.figures.push(("limit_mw", most)),
        most => unit.available = most,
    }
    let stand_by = one
        .series(system, "stand_by_cost", 0.0)
        .with(&weights.costs, |cost, weight| cost * weight * f64::from(committable));
    match steps {
        Some(steps)
            if intake_mw == 0.0
                && sign == 1.0
                && !weights.costs.varies()
                && !stand_by.varies()
                && curvature.is_always(0.0) =>
        {
            let mut points = vec![(steps[0].0 * own.size_mw, stand_by.most())];
            for (share, cost) in &steps[1..] {
                let (mw, so_far) = points[points.len() - 1];
                points.push((share * own.size_mw, so_far + (share * own.size_mw - mw) * cost * weights.costs.most()));
            }
            unit.set_curve(&points, &mut system.notes);
        }
        steps => {
            steps.iter().for_each(|_| system.notes.differ_in("a piecewise cost was left out", &one.name));
            let quadratic = curvature.with(&weights.costs, |cost, weight| cost * weight);
            set_costs(system, &mut unit, [&own.cost, &stand_by, &quadratic], intake_mw, one, options);
        }
    }
    if committable {
        commit(system, &mut unit, one, &own);
    } else if own.initial_mw.is_finite() && is_tied {
        unit.initial_h = Some(hours);
    }
    unit.initial_mw = Some(own.initial_mw.min(max_mw).max(unit.min_mw)).filter(|_| own.initial_mw.is_finite());
    if unit.initial_h.is_some_and(|hours| hours > 0.0) && unit.initial_mw.is_some_and(|mw| mw != own.initial_mw) {
        system.notes.differ_in("an initial output was brought within the unit's limits", &one.name);
    }
    system.units.push(unit);
}

fn set_costs(
    system: &mut System,
    unit: &mut Unit,
    [linear, stand_by, quadratic]: [&Series; 3],
    intake_mw: f64,
    one: &Component,
    options: &Options,
) {
    if !quadratic.is_always(0.0) {
        if ![linear, stand_by, quadratic].into_iter().any(Series::varies) && one.number("sign", 1.0).abs() == 1.0 {
            let cost =
                |mw: f64| stand_by.most() + (linear.most() + quadratic.most() * (mw - intake_mw)) * (mw - intake_mw);
            return unit.set_polynomial(cost, Some(options.segments()), &mut system.notes);
        }
        system.notes.differ_in("marginal_cost_quadratic was left out", &unit.name);
    }
    unit.figures.extend([
        ("energy_cost", linear.clone()),
        ("no_load_cost", stand_by.with(linear, |stand_by, cost| stand_by - cost * intake_mw)),
    ]);
}

fn commit(system: &mut System, unit: &mut Unit, one: &Component, own: &Injection) {
    let hours = system.hours();
    unit.switching_limits_mw = own.switching_mw.map(|mw| Some(mw).filter(|mw| mw.is_finite()));
    // PyPSA's row for a ramp down also holds at a start, and the one for a ramp up at a stop. There they set a least output.
    for (column, at) in [("startup_min_mw", 1), ("shutdown_min_mw", 0)] {
        let floor_mw = own.switching_mw[at] - own.ramps_mw[at];
        unit.figures.extend((floor_mw > unit.min_mw + 1e-9).then(|| (column, system.constant(floor_mw))));
    }
    [unit.min_up_h, unit.min_down_h] = ["min_up_time", "min_down_time"].map(|column| hours * one.number(column, 0.0));
    [unit.startup_cost, unit.shutdown_cost] =
        ["start_up_cost", "shut_down_cost"].map(|column| one.steady(system, column, 0.0));
    // Time down overrules time up. A unit that has been neither is off, and free to start.
    unit.initial_h = Some(
        match [("down_time_before", 0.0), ("up_time_before", 1.0)]
            .map(|(column, usual)| hours * one.number(column, usual))
        {
            [down_h, _] if down_h > 0.0 => -down_h,
            [_, up_h] if up_h > 0.0 => up_h,
            _ => -unit.min_down_h.max(hours),
        },
    );
}

/// A limit on the energy of all snapshots becomes a reservoir that nothing refills. Returns its name.
fn budget(system: &mut System, one: &Component, bus: usize, intake_mw: f64, weights: &Weights) -> Option<String> {
    let most_mwh = one.number("e_sum_max", f64::INFINITY) * one.number("sign", 1.0) / weights.generators.most();
    if one.number("e_sum_max", f64::INFINITY) > 1e9 {
        return None;
    } else if intake_mw > 0.0 || weights.generators.varies() || !(0.0..=1e9).contains(&most_mwh) {
        system.notes.differ_in("e_sum_max was left out", &one.name);
        return None;
    }
    let name = format!("{} budget", one.name);
    let (initial_mwh, final_mwh) = (Some(most_mwh), Some(0.0));
    system.stores.push(Store {
        name: name.clone(),
        bus,
        efficiencies: [1.0; 2],
        max_mwh: most_mwh,
        initial_mwh,
        final_mwh,
        ..Store::default()
    });
    Some(name)
}
