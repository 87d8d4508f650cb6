//! What an optimiser has found out and the coordinator relies on: commitments by name, and margins.
//!
//! An agent notes each in a file before it answers, and so can take up a session after a restart.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tieline_common::digest;
use tieline_common::exchange::CommitmentId;
use tieline_solver::LimitPool;

/// The value of each integer column, as `0` or `1`, in the order of the columns, and then
/// `;COLUMN=VALUE` for each margin that belongs to it. One from a proof may end in `;proof`.
pub(super) type Commitment = Arc<str>;

#[derive(Debug)]
pub(super) struct Memory {
    /// The program's digest. Nobody else knows it, so a commitment cannot be guessed from its name.
    model: u64,
    commitments: HashMap<CommitmentId, Commitment>,
    /// A dispatch starts from these, so they decide among its optima and must not change.
    pools: HashMap<CommitmentId, LimitPool>,
    /// The least value of each margin that a simulation has raised, by column.
    pub margins: HashMap<usize, f64>,
    file: Option<File>,
}

/// One line of the file.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Note {
    Model(u64),
    Commitment(String),
    /// It comes before its commitment.
    Pool(CommitmentId, LimitPool),
    Margin(usize, f64),
}

impl Memory {
    pub fn new(model: u64) -> Self {
        Self { model, commitments: HashMap::new(), pools: HashMap::new(), margins: HashMap::new(), file: None }
    }

    /// Takes in the notes at `path` and adds later ones there. Returns `false` if they are about another program.
    pub fn keep_at(&mut self, path: &Path) -> io::Result<bool> {
        path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
        let (mut file, mut text) = (File::options().read(true).append(true).create(true).open(path)?, Vec::new());
        file.read_to_end(&mut text)?;
        // A line that a crash cut short was never answered with.
        for note in text.split(|&byte| byte == b'\n').filter_map(|line| serde_json::from_slice(line).ok()) {
            match note {
                Note::Model(model) if model != self.model => return Ok(false),
                Note::Model(_) => {}
                Note::Commitment(commitment) => drop(self.remember(commitment, LimitPool::new())),
                Note::Pool(id, pool) => drop(self.pools.insert(id, pool)),
                Note::Margin(column, stiffness) => self.raise_margin(column, stiffness),
            }
        }
        self.file = Some(file);
        self.note(&Note::Model(self.model));
        Ok(true)
    }

    /// A note that is lost costs at worst a new attempt at the day, after a restart.
    fn note(&mut self, note: &Note) {
        let line = || format!("\n{}", serde_json::json!(note));
        if let Some(Err(error)) = self.file.as_mut().map(|file| file.write_all(line().as_bytes())) {
            tracing::warn!("the session cannot be noted for a restart: {error}");
            self.file = None;
        }
    }

    pub fn remember(&mut self, commitment: String, pool: LimitPool) -> CommitmentId {
        let id = CommitmentId(digest::number(&[&self.model.to_le_bytes(), commitment.as_bytes()].concat()));
        if self.commitments.insert(id, commitment.as_str().into()).is_none() {
            if !pool.is_empty() {
                self.note(&Note::Pool(id, pool.clone()));
                self.pools.insert(id, pool);
            }
            self.note(&Note::Commitment(commitment));
        }
        id
    }

    pub fn recall(&self, id: CommitmentId) -> Option<Commitment> {
        self.commitments.get(&id).cloned()
    }

    pub fn pool_of(&self, id: CommitmentId) -> LimitPool {
        self.pools.get(&id).cloned().unwrap_or_default()
    }

    pub fn raise_margin(&mut self, column: usize, stiffness: f64) {
        let margin = self.margins.entry(column).or_default();
        *margin = margin.max(stiffness);
        self.note(&Note::Margin(column, stiffness));
    }
}
