//! The buses that an area's tables name, and the carriers that `buses.csv` gives them.

use std::collections::{HashMap, HashSet};

use tieline_input::{Columns, Fault, Findings, Folder, Row, canonical, nearest, unknown};

pub(super) const COLUMNS: Columns = Columns::exactly(&["name", "carrier"]);

/// The buses named so far. Once lines have defined them, no other name is a bus.
#[derive(Debug, Default)]
pub(super) struct Buses {
    names: Vec<String>,
    positions: HashMap<String, usize>,
    /// By bus, how often a table names it.
    mentions: Vec<usize>,
    /// Each bus that a line names first, with that place.
    first_ends: Vec<(usize, Fault)>,
    /// Those with another carrier than AC, ascending.
    side: Vec<usize>,
    /// Those that `buses.csv` lists, which are no slips.
    listed: HashSet<usize>,
    closed: bool,
}

impl Buses {
    pub fn find(&mut self, name: &str) -> Result<usize, String> {
        let position = match self.positions.get(name) {
            Some(&position) => position,
            None if self.closed => {
                let cause = unknown("bus", name, self.names.iter().map(String::as_str));
                return Err(format!(
                    "{cause} (buses are the ends of the lines in lines.csv, and the rows of buses.csv)"
                ));
            }
            None => {
                self.positions.insert(name.to_owned(), self.names.len());
                self.names.push(name.to_owned());
                self.mentions.push(0);
                self.names.len() - 1
            }
        };
        self.mentions[position] += 1;
        Ok(position)
    }

    pub fn in_cell(&mut self, row: &Row, column: &str) -> usize {
        let name = row.name(column);
        let found = if name.is_empty() { Ok(0) } else { self.find(name) };
        // On a copper plate any name is an AC bus, so a slip would move a plant there unseen.
        let is_new = found.as_ref().is_ok_and(|&bus| self.mentions.get(bus) == Some(&1) && !self.is_side(bus));
        if let Some(near) = nearest(name, self.side.iter().filter(|_| is_new).map(|&bus| self.names[bus].as_str())) {
            row.doubt(
                column,
                format!("{name:?} is taken as an AC bus, which buses.csv does not list; did you mean {near:?}?"),
            );
        }
        found.map_err(|cause| row.fault(column, cause)).unwrap_or(0)
    }

    /// The two ends of the line in a row.
    pub fn ends_in(&mut self, row: &Row) -> [usize; 2] {
        if row.text("from_bus") == row.text("to_bus") && !row.text("to_bus").is_empty() {
            row.fault("to_bus", format!("a line joins two buses, but both ends are {:?}", row.text("to_bus")));
        }
        ["from_bus", "to_bus"].map(|column| self.in_cell(row, column))
    }

    /// The same for a line that may define them.
    pub fn line_ends_in(&mut self, row: &Row) -> [usize; 2] {
        let (known, ends) = (self.names.len(), self.ends_in(row));
        let new = ends.into_iter().zip(["from_bus", "to_bus"]).filter(|end| (known..self.names.len()).contains(&end.0));
        self.first_ends.extend(new.map(|(bus, column)| (bus, Fault::at(row.path(), row.line(), column, ""))));
        ends
    }

    /// Takes in `buses.csv`, after the lines.
    pub fn close(&mut self, folder: &Folder) {
        let (has_lines, mut side) = (!self.names.is_empty(), Vec::new());
        if let Some(table) = folder.optional("buses") {
            table.require_unique("name");
            for row in table.rows().filter(|row| !row.text("name").is_empty()) {
                let bus = self.in_cell(&row, "name");
                self.listed.insert(bus);
                side.extend(
                    (!row.is_missing("carrier") && !row.text("carrier").eq_ignore_ascii_case("ac")).then_some(bus),
                );
            }
        }
        side.sort_unstable();
        (self.side, self.closed) = (side, has_lines);
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn side(&self) -> &[usize] {
        &self.side
    }

    pub fn is_side(&self, bus: usize) -> bool {
        self.side.binary_search(&bus).is_ok()
    }

    /// Whether two buses are two nodes.
    pub fn are_apart(&self, one: usize, other: usize) -> bool {
        one != other && (self.closed || self.is_side(one) || self.is_side(other))
    }

    /// Names each bus that looks like a slip, once all tables are read.
    pub fn check(&self, findings: &Findings) {
        let mut alike = HashMap::<String, Vec<usize>>::new();
        self.names.iter().enumerate().for_each(|(bus, name)| alike.entry(canonical(name)).or_default().push(bus));
        for (bus, place) in &self.first_ends {
            let (name, at) = (&self.names[*bus], |cause: String| Fault { cause, ..place.clone() });
            let twin = alike[&canonical(name)].iter().find(|other| *other != bus).map(|&other| &self.names[other]);
            let lone = format!("bus {name:?} has nothing on it, and only this line names it");
            match (self.mentions[*bus], twin) {
                (1, Some(twin)) => findings.add(at(format!("{lone}; did you mean {twin:?}?"))),
                (_, Some(twin))
                    if twin < name && !(self.listed.contains(bus) && self.listed.contains(&self.positions[twin])) =>
                {
                    findings.doubt(at(format!("{name:?} and {twin:?} are two buses, and buses.csv does not list both")))
                }
                (1, None) => {
                    // Buses that differ in their numbers alone are all alike.
                    let others = self.names.iter().filter(|other| *other != name).map(String::as_str);
                    let near = name.chars().any(char::is_alphabetic).then(|| nearest(name, others)).flatten();
                    let near = near.filter(|near| !unnumbered(near).eq(unnumbered(name)));
                    match near {
                        Some(near) => findings.doubt(at(format!("{lone}; did you mean {near:?}?"))),
                        None => findings.warn(at(lone)),
                    }
                }
                _ => {}
            }
        }
    }
}

fn unnumbered(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|letter| !letter.is_ascii_digit())
}
