//! The program with its grids as rows, for other solvers.
//!
//! The intact grid and each contingency get their own angles in every period, so this shares nothing with
//! the shift factors that the search uses.

use tieline_common::Span;
use tieline_grid::Branch;
use tieline_solver::{Column, Grid, LineLimit, Names, Program, Section};

use super::{AreaModel, Formulation};

/// A larger program would not fit into memory, and no solver could use it.
const MOST_ROWS: usize = 10_000_000;

#[derive(Debug, thiserror::Error)]
#[error("its line limits would take {0} rows, and at most {MOST_ROWS} are written; list fewer contingencies")]
pub struct TooLarge(usize);

fn power_shifts(model: &AreaModel) -> usize {
    model.network.grid.as_ref().and_then(|(_, grid)| grid.shifts.as_ref()).map_or(0, |shifts| shifts.count())
}

impl Formulation {
    pub fn written_out(&self) -> Result<(Program, Names), TooLarge> {
        let size = |model: &AreaModel| {
            let area = &model.area;
            (area.nodes() + area.lines.len()) * (1 + area.contingencies.len()) + area.lines.len() * power_shifts(model)
        };
        let rows = self.areas.iter().map(size).sum::<usize>() * self.day.horizon.periods();
        if rows > MOST_ROWS {
            return Err(TooLarge(rows));
        }
        let mut program = self.program.clone();
        let mut sections = self.sections.clone();
        for model in &self.areas {
            for t in 0..self.day.horizon.periods() {
                sections.push(Section::after(&program, format!("{}/power_flow[{t}]", model.area.name)));
                self.write_period(&mut program, model, t);
            }
        }
        program.grids.clear();
        let mut names = Names::by_section(&program, &sections);
        self.name_decisions(&mut names);
        Ok((program, names))
    }

    fn write_period(&self, program: &mut Program, model: &AreaModel, t: usize) {
        let (Some((at, grid)), area, horizon) = (&model.network.grid, &model.area, &self.day.horizon) else { return };
        let (power_flow, attached) = (grid.power_flow(t), &self.program.grids[*at]);
        let overload = |cost: f64| Column::continuous(Span::new(0.0, f64::INFINITY), cost * horizon.hours());
        let overloads: Vec<Option<usize>> =
            area.lines.iter().map(|line| Some(program.add_column(overload(line.overload_cost?)))).collect();
        let is_in_service = |line: usize| power_flow.branches()[line].susceptance != 0.0;
        let outages = area
            .contingencies
            .iter()
            .filter(|_| !area.has_common_grid)
            .map(|one| one.lines.iter().copied().filter(|&line| is_in_service(line)).collect());
        let outages = outages.filter(|lost: &Vec<usize>| !lost.is_empty() && !power_flow.graph().splits(lost));
        // No member has the angles of the whole grid, and a power shift needs none, so these are rows of shift factors.
        let first = if area.has_common_grid { 0 } else { area.contingencies.len() };
        for (at, line) in (first..area.contingencies.len() + power_shifts(model))
            .flat_map(|at| (0..area.lines.len()).map(move |line| (at, line)))
        {
            let limit = |forward| LineLimit { area: area.index, period: t, line, contingency: Some(at), forward };
            for sensitivity in [true, false].into_iter().filter_map(|forward| grid.sensitivity(limit(forward))) {
                let (terms, most_mw) = attached.row(&sensitivity);
                let overload = overloads[line].map(|column| (column, -1.0));
                program.add_row(Span::new(f64::NEG_INFINITY, most_mw), terms.into_iter().chain(overload));
            }
        }
        for lost in [Vec::new()].into_iter().chain(outages) {
            let first = program.columns.len();
            let mut has_reference = vec![false; area.nodes()];
            for &island in grid.islands(t) {
                let is_reference = !std::mem::replace(&mut has_reference[island], true);
                program.add_column(Column::continuous(if is_reference { Span::at(0.0) } else { Span::FREE }, 0.0));
            }
            let injection = |node: usize| {
                let (constant, terms) = attached.injection(t, node);
                (constant, terms.collect::<std::collections::BTreeMap<usize, f64>>())
            };
            let mut balances: Vec<_> = (0..area.nodes()).map(injection).collect();
            for line in (0..area.lines.len()).filter(|&line| is_in_service(line) && !lost.contains(&line)) {
                let Branch { ends: [from, to], susceptance, shift_mw } = power_flow.branches()[line];
                let flow = [(first + from, susceptance), (first + to, -susceptance)];
                for (node, sign) in [(from, -1.0), (to, 1.0)] {
                    balances[node].0 += sign * shift_mw;
                    flow.iter()
                        .for_each(|&(angle, factor)| *balances[node].1.entry(angle).or_default() += sign * factor);
                }
                let rating_mw = area.ratings_mw(&area.lines[line], horizon, t)[usize::from(!lost.is_empty())];
                for sign in [1.0, -1.0].into_iter().filter(|_| rating_mw.is_finite()) {
                    let terms = flow.map(|(angle, factor)| (angle, sign * factor));
                    let allowed = Span::new(f64::NEG_INFINITY, rating_mw - sign * shift_mw);
                    program.add_row(allowed, terms.into_iter().chain(overloads[line].map(|column| (column, -1.0))));
                }
            }
            for (constant, terms) in balances {
                program.add_row(Span::at(-constant), terms);
            }
        }
    }
}
