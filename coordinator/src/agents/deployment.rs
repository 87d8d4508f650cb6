//! Where the agents are, and what to do when one fails.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tieline_proto::tls::Credentials;
use tieline_results::ClearError;

use super::route::Door;

/// Which agents the others go on without.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Decouple {
    /// None: the day fails.
    #[default]
    Never,
    /// Those that stay away for longer than the patience.
    Absent,
    /// Also those that refuse the run, break the protocol, are too slow or have no schedule.
    Faulty,
}

tieline_common::spelled_as_in_files!(Decouple);

impl Decouple {
    /// The area that `error` is reason to go on without.
    pub(crate) fn culprit(self, error: &ClearError) -> Option<&String> {
        match error {
            ClearError::Away { area, .. } | ClearError::Slow { area, .. } if self != Self::Never => Some(area),
            ClearError::Agent { area, .. } | ClearError::Refused { area, .. } if self == Self::Faulty => Some(area),
            _ => None,
        }
    }
}

/// For whom a coordinator acts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// The operators of a market, who each keep their days.
    Market,
    /// One user with the whole case, whose agents keep nothing.
    Study,
    /// One operator alone. If it is `forced`, it goes ahead although its agent is behind.
    Island { forced: bool },
}

#[derive(Clone)]
#[non_exhaustive]
pub struct Deployment {
    /// Each area with its agent's URL.
    pub agents: Vec<(String, String)>,
    /// Areas whose agent's certificate holds another name than the usual one, with that name.
    pub identities: Vec<(String, String)>,
    pub tls: Option<Credentials>,
    /// By area, the way to an agent in this process, which then has no address.
    pub doors: BTreeMap<String, Door>,
    /// Whether agents may be called in plain text, without identity.
    pub plain_text: bool,
    /// How long an agent may stay away.
    pub patience: Duration,
    pub decouple: Decouple,
    /// Areas that are decoupled from the start.
    pub without: Vec<String>,
    pub role: Role,
    /// Whether a day that is final gets a new revision.
    pub replaces: bool,
    /// The folder that holds the journal and every day's files. Without one, a run cannot be resumed.
    pub records: Option<PathBuf>,
    /// It is copied among each day's files.
    pub market_file: Option<PathBuf>,
    /// How many days are kept, up to the one that is published; by default all.
    pub days_kept: Option<std::num::NonZero<u16>>,
    /// The run's id; by default that of the same run if it was cut short, and else a new one.
    pub run: Option<String>,
}

impl Deployment {
    pub fn new(agents: Vec<(String, String)>) -> Self {
        Self {
            agents,
            identities: Vec::new(),
            tls: None,
            doors: BTreeMap::new(),
            plain_text: false,
            patience: Duration::from_secs(60),
            decouple: Decouple::Never,
            without: Vec::new(),
            role: Role::Market,
            replaces: false,
            records: None,
            market_file: None,
            days_kept: None,
            run: None,
        }
    }
}
