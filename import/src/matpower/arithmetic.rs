//! The assignments with which some MATPOWER cases convert their own units.

use std::collections::BTreeMap;

use super::matlab::Rows;

/// A selection of a table, row by row. A single figure goes with every figure of another value.
type Value = Vec<f64>;
type Outcome<T> = Result<T, String>;

/// Each table's columns from the first, by the names that MATPOWER gives them.
const COLUMNS: [&str; 3] = [
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
];
const MOST_NESTED: usize = 40;
const MOST_SELECTED: usize = 10_000_000;

#[derive(Debug, Default)]
pub(super) struct Workspace {
    pub fields: BTreeMap<String, Rows>,
    variables: BTreeMap<String, Value>,
}

/// A table's cell, which may be a sum such as `135/sqrt(3)`.
pub(super) fn figure(text: &str) -> Option<f64> {
    text.parse()
        .ok()
        .or_else(|| <[f64; 1]>::try_from(Workspace::default().evaluate(text).ok()?).ok().map(|[figure]| figure))
}

impl Workspace {
    pub fn run(&mut self, statement: &str, line: usize) -> Outcome<()> {
        let (target, source) = statement.split_once('=').ok_or("it is no assignment")?;
        let mut parser = Parser { rest: target, workspace: self, depth: 0 };
        let name = parser.name();
        let field = name.split_once('.').map(|parts| parts.1);
        let places = field.filter(|_| parser.takes("(")).map(|field| parser.selection(field)).transpose()?;
        parser.end()?;
        match (field, places, self.evaluate(source)?) {
            (None, _, value) => drop(self.variables.insert(name.into(), value)),
            (Some(field), None, value) => {
                drop(self.fields.insert(field.into(), vec![(line, value.iter().map(f64::to_string).collect())]))
            }
            (Some(field), Some(places), value) if value.len() == 1 || value.len() == places.len() => {
                let rows = self.fields.entry(field.into()).or_default();
                places
                    .into_iter()
                    .zip(value.iter().cycle())
                    .for_each(|((row, column), value)| rows[row].1[column] = value.to_string());
            }
            _ => return Err("its two sides differ in size".into()),
        }
        Ok(())
    }

    fn evaluate(&self, text: &str) -> Outcome<Value> {
        let mut parser = Parser { rest: text, workspace: self, depth: 0 };
        let value = parser.expression(0)?;
        parser.end().map(|()| value)
    }
}

struct Parser<'a> {
    rest: &'a str,
    workspace: &'a Workspace,
    depth: usize,
}

type Operator = (&'static str, u8, fn(f64, f64) -> f64);

/// Each with how tightly it binds. A sign binds like a product.
const OPERATORS: [Operator; 8] = [
    ("+", 1, |a, b| a + b),
    ("-", 1, |a, b| a - b),
    ("*", 2, |a, b| a * b),
    (".*", 2, |a, b| a * b),
    ("/", 2, |a, b| a / b),
    ("./", 2, |a, b| a / b),
    ("^", 3, f64::powf),
    (".^", 3, f64::powf),
];

impl<'a> Parser<'a> {
    fn takes(&mut self, mark: &str) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: &str) -> Outcome<()> {
        if self.takes(mark) { Ok(()) } else { Err(format!("a {mark:?} is missing")) }
    }

    fn end(&self) -> Outcome<()> {
        if self.rest.trim().is_empty() { Ok(()) } else { Err(format!("{:?} is not understood", self.rest.trim())) }
    }

    /// Or a number.
    fn name(&mut self) -> &'a str {
        let rest = self.rest.trim_start();
        let is_number = rest.starts_with(|c: char| c.is_ascii_digit() || c == '.');
        let goes_on = |&(at, c): &(usize, char)| match c {
            '+' | '-' => is_number && rest[..at].ends_with(['e', 'E']),
            '.' => !rest[at + 1..].starts_with(['*', '/', '^']),
            _ => c.is_alphanumeric() || c == '_',
        };
        let (name, rest) = rest.split_at(rest.char_indices().find(|one| !goes_on(one)).map_or(rest.len(), |one| one.0));
        self.rest = rest;
        name
    }

    /// Takes the operators that bind more tightly than `looser`.
    fn expression(&mut self, looser: u8) -> Outcome<Value> {
        self.depth += 1;
        if self.depth > MOST_NESTED {
            return Err("it is nested too deeply".into());
        }
        let mut left = if self.takes("-") {
            self.expression(looser.max(2))?.iter().map(|one| -one).collect()
        } else {
            self.operand()?
        };
        while let Some((mark, binding, apply)) = OPERATORS.into_iter().find(|one| one.1 > looser && self.takes(one.0)) {
            let right = self.expression(binding)?;
            let is_elementwise = binding == 1 || mark.starts_with('.');
            left = match (left.len(), right.len()) {
                (size, 1) if is_elementwise || mark != "^" || size == 1 => {
                    left.iter().map(|&one| apply(one, right[0])).collect()
                }
                (1, _) if is_elementwise || mark == "*" => right.iter().map(|&one| apply(left[0], one)).collect(),
                (one, other) if is_elementwise && one == other => {
                    left.iter().zip(&right).map(|(&a, &b)| apply(a, b)).collect()
                }
                _ => return Err("it works on whole matrices".into()),
            };
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Outcome<Value> {
        if self.takes("(") {
            return self.expression(0).and_then(|value| self.expect(")").map(|()| value));
        }
        let name = self.name();
        let column = || {
            COLUMNS
                .iter()
                .find_map(|table| table.split(' ').position(|column| column == name))
                .map(|at| at as f64 + 1.0)
        };
        if let Some(value) = self.workspace.variables.get(name) {
            return Ok(value.clone());
        } else if let Some(figure) =
            name.parse().ok().or_else(column).or((name == "pi").then_some(std::f64::consts::PI))
        {
            return Ok(vec![figure]);
        } else if let Some((_, field)) = name.split_once('.') {
            let rows = self.table(field)?;
            let places = if self.takes("(") {
                self.selection(field)?
            } else {
                (0..rows.len()).flat_map(|row| (0..rows[row].1.len()).map(move |at| (row, at))).collect()
            };
            return places
                .into_iter()
                .map(|(row, at)| figure(&rows[row].1[at]).ok_or(format!("{name} holds text")))
                .collect();
        }
        let function = match name {
            "sqrt" => f64::sqrt,
            "abs" => f64::abs,
            "sin" => f64::sin,
            "cos" => f64::cos,
            "tan" => f64::tan,
            "asin" => f64::asin,
            "acos" => f64::acos,
            _ => return Err(format!("{name:?} is not known")),
        };
        self.expect("(")?;
        let argument = self.expression(0)?;
        self.expect(")").map(|()| argument.into_iter().map(function).collect())
    }

    fn table(&self, field: &str) -> Outcome<&'a Rows> {
        self.workspace.fields.get(field).ok_or(format!("there is no table {field}"))
    }

    /// The rows and columns after an opening bracket, from 0.
    fn selection(&mut self, field: &str) -> Outcome<Vec<(usize, usize)>> {
        let table = self.table(field)?;
        let rows = self.indices(table.len())?;
        self.expect(",")?;
        let columns = self.indices(table.iter().map(|row| row.1.len()).min().unwrap_or(0))?;
        self.expect(")")?;
        if rows.len().saturating_mul(columns.len()) > MOST_SELECTED {
            return Err("it selects too many cells".into());
        }
        Ok(rows.iter().flat_map(|&row| columns.iter().map(move |&column| (row, column))).collect())
    }

    fn indices(&mut self, count: usize) -> Outcome<Vec<usize>> {
        let mut numbers = Vec::new();
        if self.takes(":") {
            return Ok((0..count).collect());
        } else if self.takes("[") {
            while !self.takes("]") {
                numbers.extend(self.expression(1)?);
                self.takes(",");
            }
        } else {
            numbers = self.expression(0)?;
        }
        let index = |number: f64| {
            (number.fract() == 0.0 && (1.0..=count as f64).contains(&number)).then(|| number as usize - 1)
        };
        numbers.into_iter().map(|number| index(number).ok_or(format!("there is no row or column {number}"))).collect()
    }
}
