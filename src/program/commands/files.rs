//! The commands that only write a file or print one: `example`, `import`, `split`, `export`, `report`, `schema` and `completions`.

use tieline_area_agent::data::Area;
use tieline_common::market::Market;
use tieline_common::output::Access;
use tieline_import::{Imported, Options};
use tieline_results::{ClearError, Summary};
use tieline_study::Benchmark;
use tieline_verify::{Case, Results};

use crate::program::Console;
use crate::program::arguments::{Arguments, Completions, Example, Export, Import, Report, Schema, Schemed, Split};

/// A note is cut short on the screen after this many characters.
const SHOWN: usize = 200;

pub fn example(Example { name, dir }: &Example, console: &Console) -> Result<(), ClearError> {
    crate::write_example(name, dir)?;
    console.print(format!("wrote {name} to {}", dir.display()));
    Ok(())
}

fn short(note: &str) -> String {
    format!(
        "{}{}",
        note.chars().take(SHOWN).collect::<String>(),
        if note.chars().count() > SHOWN { " ..." } else { "" }
    )
}

pub fn import(arguments: Import, console: &Console) -> Result<(), ClearError> {
    let mut options = Options::default();
    (options.assume_dynamics, options.nominal_hz, options.asynchronous) =
        (arguments.assume_dynamics, arguments.nominal_hz, arguments.asynchronous);
    (options.load_shape, options.first_day, options.lost_load_cost) =
        (arguments.load_shape, arguments.first_day, arguments.lost_load_cost);
    (options.keep_areas, options.as_opf, options.energy_cost, options.cost_segments) =
        (arguments.keep_areas, arguments.as_opf, arguments.energy_cost, arguments.cost_segments);
    let for_matpower = [
        ("load-shape", options.load_shape.is_some()),
        ("as-opf", options.as_opf),
        ("energy-cost", options.energy_cost.is_some()),
    ];
    if let Some((flag, _)) =
        for_matpower.iter().find(|flag| flag.1 && arguments.format != tieline_import::Format::Matpower)
    {
        return Err(ClearError::Usage(format!("--{flag} is for matpower only")));
    }
    let imported = tieline_import::import(arguments.format, &arguments.source, &options)?;
    if !imported.unasked.is_empty() && !arguments.accept_differences {
        let listed: String = imported.unasked.iter().map(|difference| format!("\n- {}", short(difference))).collect();
        return Err(ClearError::Usage(format!(
            "the case would differ from {} in these ways, which can change the cost:{listed}\nnothing was written; give --accept-differences to import it so",
            arguments.source.display()
        )));
    }
    imported.files.write_case(Access::Owner, &arguments.out)?;
    let case = Case::read(&arguments.out)
        .inspect_err(|_| tracing::warn!("the case was written, but the source's figures leave faults in it"))?;
    if arguments.json {
        let Imported { notes, differences, .. } = imported;
        let days = case.days_to_clear_all();
        let (areas, equivalent) = (&case.market.areas, differences.is_empty());
        console.print_json(
            &serde_json::json!({ "areas": areas, "days": days, "notes": notes, "equivalent": equivalent, "differences": differences }),
        );
        return Ok(());
    }
    imported
        .notes
        .iter()
        .filter(|note| !imported.differences.contains(note))
        .for_each(|note| console.print(format!("note: {}", short(note))));
    let (overview, out) = (super::check::overview(&case), arguments.out.display());
    console.print(format!(
        "\n{overview}\n\nwrote the case to {out}, with these notes in import-notes.txt\n{}",
        imported.verdict()
    ));
    imported.differences.iter().for_each(|difference| console.print(format!("- {}", short(difference))));
    Ok(())
}

pub fn split(Split { case, operators, out }: &Split, console: &Console) -> Result<(), ClearError> {
    let split = tieline_study::split(&Case::read(case)?, operators)?;
    split.files.write_case(Access::Owner, out)?;
    let case =
        Case::read(out).inspect_err(|_| tracing::warn!("the case was written, but the split has left faults in it"))?;
    split.notes.iter().for_each(|note| console.print(format!("note: {note}")));
    console.print(format!("\n{}\n\nwrote the case to {}", super::check::overview(&case), out.display()));
    Ok(())
}

pub fn export(Export { case, results, area, out }: &Export, console: &Console) -> Result<(), ClearError> {
    let files = tieline_study::entsoe_documents(&Results::read(case, area.as_deref(), results)?)?;
    tieline_common::output::require_replaceable(out, files.0.iter().map(|(name, _)| (name, "_MarketDocument xmlns=")))?;
    files.write(out)?;
    files.0.iter().for_each(|(name, _)| console.print(format!("wrote {}", out.join(name).display())));
    Ok(())
}

pub fn report(arguments: &Report, console: &Console) -> Result<(), ClearError> {
    console.print(format!("wrote {}", tieline_study::write_report(&arguments.results)?.display()));
    Ok(())
}

pub fn schema(arguments: &Schema, console: &Console) {
    console.print_json(&match arguments.file {
        Schemed::Market => Market::schema(),
        Schemed::Area => Area::schema(),
        Schemed::Summary => schemars::schema_for!(Summary),
        Schemed::Bench => schemars::schema_for!(Benchmark),
    });
}

pub fn completions(arguments: &Completions, console: &Console) {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut Arguments::definition(), "tieline", &mut script);
    console.print(String::from_utf8_lossy(&script));
}
