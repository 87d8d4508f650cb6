//! The names of a program's columns and rows, for an MPS file.
//!
//! The decisions and limits that an engineer looks for are named `AREA/OBJECT/WHAT[PERIOD]`. The others keep the name of their
//! section.

use tieline_common::exchange::Limit;
use tieline_solver::Names;

use super::{AreaModel, Formulation};

fn limit_name(limit: Limit) -> &'static str {
    match limit {
        Limit::Rocof => "rocof",
        Limit::SteadyState => "steady_state",
        Limit::Nadir => "nadir",
        Limit::IncidentReserve => "incident_reserve",
        Limit::PoleReserve => "pole_reserve",
        Limit::Deficit | Limit::Surplus => "balance",
        Limit::Line => "line",
        Limit::LineOutage => "line_outage",
        Limit::Spinning => "spinning_reserve",
        Limit::Energy => "stored_energy",
        Limit::LinkRamp => "link_ramp",
        Limit::MustRun => "must_run",
        Limit::KineticEnergy => "kinetic_energy",
        Limit::LargeUnits => "large_units",
        Limit::NonSynchronous => "non_synchronous_share",
        Limit::Ties => "ties",
        Limit::Other => "limit",
    }
}

impl Formulation {
    /// Replaces those of `names` for which there is a better one.
    pub(super) fn name_decisions(&self, names: &mut Names) {
        for (term, column) in self.day.border.terms.iter().zip(&self.terms) {
            let Some(column) = *column else { continue };
            let name = term.name(&self.day.market);
            names.columns[column] = format!("border/{}/{}[{}]", name.subjects.join("/"), name.kind, name.periods.start);
        }
        for model in &self.areas {
            name_columns(model, &mut names.columns);
            self.name_rows(model, &mut names.rows);
        }
    }

    fn name_rows(&self, model: &AreaModel, rows: &mut [String]) {
        let area = &model.area.name;
        for limit in &model.limits {
            rows[limit.row] = format!("{area}/{}[{}]", limit_name(limit.limit), limit.period);
        }
        for event in &model.event_rows {
            let cause = event.cause.name(&self.day.market, &model.area);
            rows[event.row] = format!("{area}/{cause}/{}[{}]", limit_name(event.limit), event.periods.start);
        }
    }
}

fn name_columns(model: &AreaModel, columns: &mut [String]) {
    let area = &model.area;
    let mut name = |column: usize, object: &str, what: &str, period: usize| {
        columns[column] = format!("{}/{object}/{what}[{period}]", area.name);
    };
    for (unit, own) in area.generators.iter().zip(&model.units) {
        // The periods of a step of commitment share one column, which is named after the first of them.
        for (t, (&online, &output)) in own.online.iter().zip(&own.output).enumerate().rev() {
            name(online, &unit.name, "online", t);
            name(output, &unit.name, "above_minimum_mw", t);
        }
    }
    for (store, periods) in area.stores.iter().zip(&model.stores) {
        for (t, own) in periods.iter().enumerate() {
            name(own.charge, &store.name, "charge_mw", t);
            name(own.discharge, &store.name, "discharge_mw", t);
            name(own.level, &store.name, "stored_mwh", t);
        }
    }
    for (t, (shed, curtailed)) in model.network.shed.iter().zip(&model.network.curtailed).enumerate() {
        for (load, &column) in area.loads.iter().zip(shed) {
            name(column, &load.name, "shed_mw", t);
        }
        for (renewable, &column) in area.renewables.iter().zip(curtailed) {
            name(column, &renewable.name, "curtailed_mw", t);
        }
    }
}
