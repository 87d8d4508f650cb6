//! `contingencies.csv`: the outages under which the lines must hold.

use std::collections::HashMap;

use tieline_input::{Columns, Folder};

use super::network::{Line, LineNames};

/// Lines that are lost together.
#[derive(Debug, Clone)]
pub struct Contingency {
    pub name: String,
    pub lines: Vec<usize>,
}

/// A common-mode outage takes a few circuits, and its factors grow with the square of their number.
const MOST_LOST_TOGETHER: usize = 20;

/// The loss of each line by itself.
pub(super) fn of_every_line(lines: &[Line]) -> Vec<Contingency> {
    lines.iter().enumerate().map(|(at, line)| Contingency { name: line.name.clone(), lines: vec![at] }).collect()
}

pub(super) const COLUMNS: Columns = Columns { optional: &["name"], ..Columns::exactly(&["line"]) };

/// `None` without the file.
pub(super) fn read(folder: &Folder, lines: &LineNames) -> Option<Vec<Contingency>> {
    let table = folder.optional("contingencies")?;
    let (mut all, mut positions) = (Vec::<Contingency>::new(), HashMap::new());
    for row in table.rows() {
        let Some(line) = lines.in_cell(&row) else { continue };
        let is_named = !row.text("name").is_empty();
        let name = row.name(if is_named { "name" } else { "line" });
        let (at, was_named) = *positions.entry(name).or_insert((all.len(), is_named));
        if at == all.len() {
            all.push(Contingency { name: name.to_owned(), lines: vec![line] });
        } else if all[at].lines.contains(&line) {
            row.fault("line", format!("a second row for this line in contingency {name:?}"));
        } else if is_named != was_named {
            row.fault("name", format!("{name:?} names both a contingency and a line that is lost by itself"));
        } else if all[at].lines.len() == MOST_LOST_TOGETHER {
            row.fault("name", format!("contingency {name:?} has more than the limit of {MOST_LOST_TOGETHER} lines"));
        } else {
            all[at].lines.push(line);
        }
    }
    Some(all)
}
