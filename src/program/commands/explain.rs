//! `tieline explain`.

use tieline_report::Explanation;
use tieline_results::ClearError;

use crate::program::Console;
use crate::program::arguments::Explain;
use crate::program::tables::listing;

pub fn explain(arguments: &Explain, console: &Console) -> Result<(), ClearError> {
    let explanation = Explanation::read(&arguments.results)?;
    if arguments.json {
        console.print_json(&explanation);
        return Ok(());
    }
    explanation.findings.iter().for_each(|finding| console.print(finding));
    explanation.listings().iter().for_each(|one| console.print(listing(one)));
    Ok(())
}
