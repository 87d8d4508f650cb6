//! `tieline status`.

use tieline_common::seal::Trust;
use tieline_results::ClearError;
use tieline_study::{Holding, RevisionState};

use crate::program::Console;
use crate::program::arguments::Status;
use crate::program::tables::table;

fn remarks(holding: &Holding) -> Vec<String> {
    let listed = |what: &str, names: &[String]| (!names.is_empty()).then(|| format!("{what} {}", names.join(", ")));
    let doubt = (holding.state == RevisionState::Behind).then(|| "prepared, and may be final elsewhere".to_owned());
    let alone = (holding.areas.len() == 1).then(|| "alone".to_owned());
    let lists =
        [("without", &holding.decoupled), ("not confirmed by", &holding.unconfirmed), ("ALTERED:", &holding.altered)];
    doubt.into_iter().chain(alone).chain(lists.into_iter().filter_map(|(what, names)| listed(what, names))).collect()
}

/// Returns whether all that is kept is as it was sealed.
pub fn status(arguments: &Status, console: &Console) -> Result<bool, ClearError> {
    let authorities = arguments.tls_ca.as_deref().map(tieline_input::read_text).transpose()?;
    let trust = authorities.map(|pem| Trust { authorities: pem.into_bytes(), signer: arguments.coordinator.clone() });
    let holdings = tieline_study::holdings(&arguments.dir)?.into_iter();
    let holdings: Vec<_> = holdings.map(|holding| holding.with_seal_checked(trust.as_ref())).collect();
    let row = |holding: &Holding| {
        let folder = holding.folder.as_ref().and_then(|folder| folder.strip_prefix(&arguments.dir).ok());
        vec![
            holding.party.clone(),
            holding.day.to_string(),
            holding.revision.map_or("-".into(), |number| number.to_string()),
            holding.state.to_string(),
            holding.schedule.clone(),
            holding.signed_by.as_ref().and_then(|names| names.first().cloned()).unwrap_or("-".into()),
            folder.map_or("-".into(), |folder| folder.display().to_string()),
            remarks(holding).join("; "),
        ]
    };
    let header = ["party", "day", "revision", "state", "schedule", "signed by", "files", ""];
    if arguments.json {
        console.print_json(&holdings);
    } else if holdings.is_empty() {
        console.print(format!("{} holds no day of an agent or a coordinator", arguments.dir.display()));
    } else {
        console.print(table(&header, header.len(), holdings.iter().map(row)));
    }
    Ok(holdings.iter().all(|holding| holding.altered.is_empty()))
}
