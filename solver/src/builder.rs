//! From algebra to a [`Program`].

use std::collections::HashMap;
use std::sync::Arc;

use good_lp::{Constraint, Expression, IntoAffineExpression, ProblemVariables, Variable};

use super::grid::Injections;
use super::{AttachedGrid, Column, Grid, Program, Span};

#[derive(Default)]
pub struct Builder {
    variables: ProblemVariables,
    columns: HashMap<Variable, usize>,
    by_column: HashMap<usize, Variable>,
    program: Program,
    sections: Vec<Section>,
}

/// The columns and rows that are added for one purpose, up to the next section.
#[derive(Debug, Clone)]
pub struct Section {
    pub name: String,
    pub first_column: usize,
    pub first_row: usize,
}

impl Section {
    /// For what is added to `program` from now on.
    pub fn after(program: &Program, name: String) -> Self {
        Self { name, first_column: program.columns.len(), first_row: program.rows.len() }
    }
}

impl Builder {
    pub fn begin_section(&mut self, name: String) {
        self.sections.push(Section::after(&self.program, name));
    }

    pub fn sections(&self) -> &[Section] {
        &self.sections
    }

    pub fn continuous(&mut self, lower: f64, upper: f64) -> Variable {
        self.add(Column::continuous(Span::new(lower, upper), 0.0))
    }

    pub fn binary(&mut self) -> Variable {
        self.add(Column::binary(0.0))
    }

    /// A variable from zero up that is zero in nearly every solution.
    pub fn lazy(&mut self, upper: f64) -> Variable {
        self.add(Column { lazy: true, ..Column::continuous(Span::new(0.0, upper), 0.0) })
    }

    fn add(&mut self, column: Column) -> Variable {
        let variable = self.variables.add_variable();
        let column = self.program.add_column(column);
        self.columns.insert(variable, column);
        self.by_column.insert(column, variable);
        variable
    }

    pub fn column(&self, variable: Variable) -> usize {
        self.columns[&variable]
    }

    pub fn variable(&self, column: usize) -> Variable {
        self.by_column[&column]
    }

    pub fn columns(&self, variables: &[Variable]) -> Vec<usize> {
        variables.iter().map(|&variable| self.column(variable)).collect()
    }

    /// Narrows a variable's limits.
    pub fn limit(&mut self, variable: Variable, span: Span) {
        let column = &mut self.program.columns[self.columns[&variable]];
        column.span = column.span.meet(span);
    }

    /// Adds to the objective.
    pub fn charge(&mut self, cost: impl Into<Expression>) {
        let cost: Expression = cost.into();
        self.program.offset += cost.constant();
        for (variable, value) in cost.linear_coefficients() {
            self.program.columns[self.columns[&variable]].cost += value;
        }
    }

    /// Adds a row. An inequality is stored as "at most", and an equation as its left side minus
    /// its right, so its dual is the cost of one more unit on the right.
    pub fn require(&mut self, constraint: Constraint) -> usize {
        let lower = if constraint.is_equality() { 0.0 } else { f64::NEG_INFINITY };
        self.add_row(constraint.expression(), Span::new(lower, 0.0))
    }

    /// Adds a row that keeps `expression` within `limit` of zero.
    pub fn require_within(&mut self, expression: Expression, limit: f64) -> usize {
        self.add_row(&expression, Span::new(-limit, limit))
    }

    /// Puts a grid beside the program. `injections` are by period and node. Returns its position.
    pub fn attach(&mut self, area: usize, grid: Arc<dyn Grid>, injections: &[Vec<Expression>]) -> usize {
        let mut all = Injections::default();
        for injection in injections.iter().flatten() {
            all.constants.push(injection.constant());
            all.terms.push(self.terms(injection));
        }
        let overload = self.program.add_column(Column::continuous(Span::new(0.0, f64::INFINITY), 1.0));
        let (watched, nodes, injections) = (0..injections.len(), injections[0].len(), all.into());
        self.program.grids.push(AttachedGrid {
            area,
            grid,
            watched,
            elastic: None,
            ceiling: f64::INFINITY,
            nodes,
            injections,
            overload,
            weight: None,
        });
        self.program.grids.len() - 1
    }

    /// How many columns there are so far.
    pub fn size(&self) -> usize {
        self.program.columns.len()
    }

    /// How many rows there are so far.
    pub fn rows(&self) -> usize {
        self.program.rows.len()
    }

    fn add_row(&mut self, expression: &Expression, span: Span) -> usize {
        let constant = expression.constant();
        self.program.add_row(Span::new(span.lower - constant, span.upper - constant), self.terms(expression))
    }

    fn terms(&self, expression: &Expression) -> Vec<(usize, f64)> {
        let mut terms: Vec<(usize, f64)> =
            expression.linear_coefficients().map(|(variable, value)| (self.columns[&variable], value)).collect();
        terms.sort_unstable_by_key(|&(column, _)| column);
        terms
    }

    pub fn finish(self) -> Program {
        self.program
    }
}
