//! What changed between two results.

mod measures;
mod page;
mod words;

use std::collections::BTreeSet;
use std::path::Path;

use serde::Serialize;
use serde_json::Value;
use tieline_input::{Fault, Faults, Findings};
use tieline_results::{Status, Summary};

use self::measures::{Change, Topic};
use crate::data::Data;
use crate::{Listing, number, percent};

/// One of the two runs.
#[derive(Serialize)]
struct Side {
    results: String,
    status: Status,
    total_cost: f64,
    lower_bound: Option<f64>,
    gap: Option<f64>,
}

/// The change of total cost, and what the bounds prove of the change between the two optima.
#[derive(Serialize)]
struct Cost {
    change: f64,
    least: Option<f64>,
    most: Option<f64>,
    /// Whether its sign is proven.
    beyond_gaps: bool,
}

#[derive(Serialize)]
struct Setting {
    key: String,
    first: Value,
    second: Value,
}

/// What `tieline diff` says. `docs/what-ifs.md` describes each part.
#[derive(Serialize)]
pub struct Difference {
    pub findings: Vec<String>,
    runs: [Side; 2],
    settings: Vec<Setting>,
    cost: Cost,
    changes: Vec<Change>,
    /// Over the periods that both have.
    #[serde(skip)]
    data: [Data; 2],
}

fn settings(summaries: [&Summary; 2]) -> Vec<Setting> {
    let [first, second] = summaries.map(|summary| {
        let mut all = serde_json::json!(summary.settings);
        (all["case"], all["scheme"]) = (summary.case.as_str().into(), summary.scheme.to_string().into());
        all["method"] = summary.method.to_string().into();
        all
    });
    let keys: BTreeSet<&String> = first.as_object().into_iter().flat_map(|all| all.keys()).collect();
    // Results of the first release do not state their zone.
    let differs = |key: &&String| {
        first[key] != second[key] && (*key != "timezone" || !(first[key].is_null() || second[key].is_null()))
    };
    keys.into_iter()
        .filter(differs)
        .map(|key| Setting { key: key.clone(), first: first[key].clone(), second: second[key].clone() })
        .collect()
}

impl Difference {
    pub fn read(folders: [&Path; 2]) -> Result<Self, Faults> {
        Findings::collect(|findings| {
            let [first, second] = folders.map(|folder| {
                let data = Data::read(folder, findings)?;
                let cause = "has no summary.json; name the --out of a clearing, or one scheme's folder of a comparison";
                Some((data.summary.clone().ok_or_else(|| findings.add(Fault::in_file(folder, cause))).ok()?, data))
            });
            let ((first, second), refuse) =
                ((first?, second?), |cause| findings.add(Fault::in_file(folders[1], cause)));
            Self::of(folders, [&first.0, &second.0], [first.1, second.1]).map_err(refuse).ok()
        })
    }

    fn of(folders: [&Path; 2], summaries: [&Summary; 2], mut data: [Data; 2]) -> Result<Self, String> {
        let ([first, second], other) = (summaries, folders[0].display());
        if first.currency != second.currency {
            return Err(format!("is in {}, and {other} in {}", second.currency, first.currency));
        }
        let (periods, instants) =
            (data.each_ref().map(|one| one.times.len()), data.each_ref().map(|one| one.instants.clone()));
        data[0].keep(&instants[1]);
        data[1].keep(&instants[0]);
        if data[0].times.is_empty() && periods.iter().all(|&count| count > 0) {
            return Err(format!("starts on {}, and has no period in common with {other}", second.settings.first_day));
        }
        let [least, most] = second.proven_change(first);
        let beyond_gaps = least.is_some_and(|least| least > 0.005) || most.is_some_and(|most| most < -0.005);
        let side = |at: usize| {
            let &Summary { status, total_cost, lower_bound, gap, .. } = summaries[at];
            Side { results: folders[at].display().to_string(), status, total_cost, lower_bound, gap }
        };
        let mut difference = Self {
            findings: Vec::new(),
            runs: [0, 1].map(side),
            settings: settings(summaries),
            cost: Cost { change: second.total_cost - first.total_cost, least, most, beyond_gaps },
            changes: measures::changes(summaries, &data),
            data,
        };
        difference.findings = words::findings(&difference, periods);
        Ok(difference)
    }

    pub fn listings(&self) -> Vec<Listing> {
        let names = self.runs.each_ref().map(|run| run.results.as_str());
        let of_runs = |label: &str, cell: &dyn Fn(&Side) -> String, change: String| {
            vec![label.into(), cell(&self.runs[0]), cell(&self.runs[1]), change]
        };
        let mut runs = vec![
            of_runs("total cost", &|run| number(run.total_cost), signed(self.cost.change)),
            of_runs("lower bound", &|run| number(run.lower_bound.unwrap_or(f64::NAN)), String::new()),
            of_runs("gap", &|run| percent(run.gap), String::new()),
            of_runs("status", &|run| run.status.to_string(), String::new()),
        ];
        runs.extend(
            self.settings.iter().map(|one| {
                vec![one.key.clone(), words::setting(&one.first), words::setting(&one.second), String::new()]
            }),
        );
        let of_topic = |topic: Topic| {
            let row = |one: &Change| {
                let [first, second] = [one.first, one.second].map(|value| number(value.unwrap_or(f64::NAN)));
                let change = one.change.map_or("–".into(), signed);
                vec![one.subject(), one.quantity.clone(), first, second, change]
            };
            let rows = self.changes.iter().filter(|one| one.topic == topic).map(row).collect();
            Listing::new(topic.title(), [&["", ""], &[names[0], names[1], "Change"]], rows)
        };
        let runs = Listing::new("Runs", [&[""], &[names[0], names[1], "Change"]], runs);
        runs.into_iter().chain(Topic::ALL.into_iter().filter_map(of_topic)).collect()
    }
}

fn signed(change: f64) -> String {
    let text = number(change);
    if change > 0.0 && text != "0" { format!("+{text}") } else { text }
}
