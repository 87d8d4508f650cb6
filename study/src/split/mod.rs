//! From a case with an agent for each synchronous area to one with an agent for each operator.

mod folders;
mod frequency;
mod operators;
mod ties;

use std::path::{Path, PathBuf};

use tieline_area_agent::data::Area;
use tieline_common::output::{Files, area_folder};
use tieline_input::{Fault, Faults, entry_named, read_bytes, read_text, visible_entries};
use tieline_verify::Case;
use toml::{Table, Value};

use self::operators::Operators;
use self::ties::Cut;

pub struct Split {
    pub files: Files,
    /// What a user should know of the new case.
    pub notes: Vec<String>,
}

/// One area, and the operators among whom it is dealt out.
struct Division<'a> {
    case: &'a Case,
    area: &'a Area,
    folder: PathBuf,
    operators: Operators,
}

impl Division<'_> {
    fn refusal(&self, cause: String) -> Fault {
        Fault::in_file(&self.folder, format!("cannot be split, since {cause}"))
    }

    fn operator_of(&self, bus: usize) -> &str {
        &self.operators.names[self.operators.of_bus[bus]]
    }
}

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    entries.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

fn read_toml(path: &Path) -> Result<Table, Faults> {
    Ok(read_text(path)?
        .parse()
        .map_err(|error| Fault::in_file(path, format!("must be plain TOML to be split: {error}")))?)
}

fn toml_bytes(table: &Table) -> Vec<u8> {
    table.to_string().into_bytes()
}

/// The entries of an array of tables, which is added if there is none.
fn entries<'a>(market: &'a mut Table, key: &str) -> &'a mut Vec<Value> {
    let entry = market.entry(key).or_insert(Value::Array(Vec::new()));
    entry.as_array_mut().expect("the market file has been read with this key as an array")
}

/// `operators` has the columns `area`, `bus` and `operator`. An area that it does not name stays as it is.
pub fn split(case: &Case, operators: &Path) -> Result<Split, Faults> {
    let (mut market, mut split) = (read_toml(&case.file)?, Split { files: Files::default(), notes: Vec::new() });
    for (area, operators) in case.areas.iter().zip(operators::read(case, operators)?) {
        let folder = area_folder(&case.folder, &area.name);
        let Some(operators) = operators else {
            copy(&folder, &area_folder(Path::new(""), &area.name), &mut split.files)?;
            continue;
        };
        let division = Division { case, area, folder, operators };
        match &division.operators.names[..] {
            [only] => rename(&division, only, &mut split.files)?,
            _ => divide(&division, &mut market, &mut split)?,
        }
        replace_area(&division, &mut market, &mut split.notes);
    }
    market.retain(|_, value| value.as_array().is_none_or(|all| !all.is_empty()));
    split.files.add("market.toml", toml_bytes(&market));
    Ok(split)
}

fn copy(from: &Path, to: &Path, files: &mut Files) -> Result<(), Faults> {
    for (name, path) in visible_entries(from) {
        match path.is_dir() {
            true => copy(&path, &to.join(name), files)?,
            false => files.add(to.join(name), read_bytes(&path)?),
        }
    }
    Ok(())
}

/// An area with one operator only takes its name.
fn rename(division: &Division, name: &str, files: &mut Files) -> Result<(), Faults> {
    let (to, path) = (area_folder(Path::new(""), name), entry_named(&division.folder, "area.toml"));
    let mut own = read_toml(&path)?;
    own.insert("name".into(), name.into());
    copy(&division.folder, &to, files)?;
    files.0.retain(|(file, _)| *file != to.join(path.file_name().unwrap_or_default()));
    files.add(to.join("area.toml"), toml_bytes(&own));
    Ok(())
}

fn divide(division: &Division, market: &mut Table, split: &mut Split) -> Result<(), Faults> {
    let mut own = read_toml(&entry_named(&division.folder, "area.toml"))?;
    let cut = Cut::new(division)?;
    let mut whole = table([("name", division.area.name.as_str().into())]);
    whole.extend(own.remove("frequency").map(|limits| ("frequency".to_owned(), limits)));
    whole.extend(frequency::members(division, &cut.members_in_order(division), &mut split.notes)?);
    whole.extend(cut.common_grid(division));
    entries(market, "synchronous_area").push(whole.into());
    entries(market, "tie").extend(cut.entries(division));
    folders::write(division, &cut, &mut split.files)
}

/// Puts the operators where the market file names the area.
fn replace_area(division: &Division, market: &mut Table, notes: &mut Vec<String>) {
    let (area, names) = (division.area, &division.operators.names);
    let is_it = |value: &Value| value.as_str() == Some(&area.name);
    let all = entries(market, "area");
    if let Some(at) = all.iter().position(|entry| entry.get("name").is_some_and(is_it)) {
        let own = all[at].as_table().cloned().unwrap_or_default();
        if own.len() > 1 && names.len() > 1 {
            notes.push(format!("the EIC codes of area {:?} are left out; give each operator its own", area.name));
        }
        let kept = if names.len() > 1 { Table::new() } else { own };
        let entry = |name: &String| {
            Value::Table(kept.clone().into_iter().chain(table([("name", name.as_str().into())])).collect())
        };
        all.splice(at..=at, names.iter().map(entry));
    }
    for (link, entry) in entries(market, "link").iter_mut().enumerate() {
        let Some((&bus, entry)) = area.terminals.get(&link).zip(entry.as_table_mut()) else { continue };
        let end = if division.case.market.links[link].from == area.index { "from" } else { "to" };
        entry.insert(end.into(), division.operator_of(bus).into());
    }
    for (key, field) in [("pair", "areas"), ("ramp_group", "area")] {
        for value in entries(market, key).iter_mut().filter_map(|entry| entry.get_mut(field)) {
            let named = match value {
                Value::Array(both) => both.iter_mut().collect(),
                one => vec![one],
            };
            named.into_iter().filter(|one| is_it(one)).for_each(|one| *one = names[0].as_str().into());
        }
    }
}
