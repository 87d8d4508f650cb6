//! Answers questions about one [`Formulation`], for an agent and for the central solve alike.

mod bidding;
mod blend;
mod commit;
mod dispatch;
mod explain;
mod first;
mod fixing;
mod memory;
mod neighbourhood;
mod offered;
mod priority;
mod proof;
mod self_schedule;
mod sifting;
mod statistics;
mod windows;

use std::sync::OnceLock;
use std::time::Instant;

use parking_lot::Mutex;
use tieline_common::bids::BorderRules;
use tieline_common::exchange::{Answer, CommitmentId, Offer, Task};
use tieline_common::search::Tuning;
use tieline_common::{Span, Stop};
use tieline_solver::{Basis, LimitPool, LpOutcome, Program, SolverError};

use self::bidding::{Auction, Optimum};
use self::blend::Blender;
pub(crate) use self::dispatch::Dispatched;
use self::dispatch::Dispatcher;
use self::memory::Memory;
use self::neighbourhood::Rotation;
use self::offered::Offered;
pub use self::proof::Interim;
use self::self_schedule::SelfScheduler;
use self::sifting::{Sieve, Sifted, Sifter};
use self::statistics::Statistics;
use crate::cores::Cores;
use crate::model::{AreaModel, Formulation, UnitColumns};

#[derive(Debug, thiserror::Error)]
pub enum OptimiserError {
    #[error(transparent)]
    Solver(#[from] SolverError),
    #[error("commitment {:016x} is not known in this session", .0.0)]
    UnknownCommitment(CommitmentId),
    #[error("the plan's commitment cannot deliver the plan's border values")]
    Undeliverable,
}

impl OptimiserError {
    /// A solve that fails for its numbers is one that has found nothing, and the search goes on without it.
    pub fn into_no_answer(self) -> Result<Answer, Self> {
        let Self::Solver(error) = self else { return Err(self) };
        tracing::warn!("{error}; the search goes on without that step");
        Ok(Answer::bare(f64::NEG_INFINITY))
    }
}

/// What all threads that work on one formulation share.
#[derive(Debug)]
pub struct Optimiser {
    formulation: Formulation,
    offered: Offered,
    /// By area and unit.
    fleets: Vec<Vec<SelfScheduler>>,
    sieve: Sieve,
    tuning: Tuning,
    statistics: Statistics,
    /// Whether it has a grid and nothing whole to choose. Every task is then the same LP, whose dense rows are dear to find.
    is_power_flow: bool,
    /// As of the first bound, for a worker that has not sifted yet.
    sifted: OnceLock<Sifted>,
    /// What the first commitment from the priority list has left for all workers to start from.
    listed: OnceLock<first::Listed>,
    cores: Cores,
    /// The integer columns that a commitment fixes.
    integers: Vec<usize>,
    /// The margins that belong to a commitment too, since its dispatch could otherwise undo them.
    kept_margins: Vec<usize>,
    /// Each direction of a link with losses, as the offer's position and the direction's column.
    turns: Vec<(usize, usize)>,
    /// Each flow with losses, as the offer's position and the column of the part that goes back.
    backward: Vec<(usize, usize)>,
    memory: Mutex<Memory>,
}

/// Whether a relaxation keeps the margins that simulations have raised. A bound must not.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Margins {
    Kept,
    Ignored,
}

/// The warm starts of one thread.
#[derive(Default)]
pub struct WarmStarts {
    sifter: Option<Sifter>,
    /// The one that was used last comes last.
    dispatchers: Vec<Dispatcher>,
    /// That of the last commitment to be dispatched, in the formulation's terms.
    dispatch_basis: Option<Basis>,
    rotation: Rotation,
    blender: Option<Blender>,
    auction: Option<Auction>,
    /// The day in hours, for as long as that is asked about.
    hourly: Option<Box<(Optimiser, WarmStarts)>>,
}

/// The relaxation's answer and, if it has a proposal, its solution by column of the formulation.
struct Relaxed {
    answer: Answer,
    values: Vec<f64>,
    /// What the duals pay each column.
    earnings: Vec<f64>,
    pool: LimitPool,
    optimum: Option<Optimum>,
}

impl Relaxed {
    fn unsolved(answer: Answer) -> Self {
        Self { answer, values: Vec::new(), earnings: Vec::new(), pool: LimitPool::new(), optimum: None }
    }

    /// Its cost with the prices and penalties; infinite without a proposal.
    fn objective(&self, offers: &[Offer]) -> f64 {
        let Some(proposal) = &self.answer.proposal else { return f64::INFINITY };
        proposal.cost + offers.iter().zip(&proposal.values).map(|(offer, &value)| offer.charge(value)).sum::<f64>()
    }
}

impl Optimiser {
    /// Whoever asks it a question should hold one of the `cores`. It borrows others while they are idle.
    pub fn new(formulation: Formulation, tuning: Tuning, cores: Cores) -> Self {
        let terms = formulation.terms.iter().flatten().copied().collect();
        let by_offer = |&(term, column): &(usize, usize)| (formulation.terms[..term].iter().flatten().count(), column);
        let (turns, backward): (Vec<_>, _) =
            (formulation.turns.iter().map(by_offer).collect(), formulation.backward.iter().map(by_offer).collect());
        let varying = formulation.areas.iter().filter(|area| area.events_vary(&formulation.day));
        let mut kept_margins: Vec<usize> = varying.flat_map(|area| area.margins()).copied().collect();
        kept_margins.dedup();
        let fleet =
            |model: &AreaModel| (0..model.units.len()).map(|i| SelfScheduler::new(&formulation, model, i)).collect();
        let names: Vec<&str> = formulation.areas.iter().map(|model| model.area.name.as_str()).collect();
        let program = &formulation.program;
        let is_power_flow = !program.grids.is_empty()
            && program.integer_columns().all(|column| program.columns[column].span.is_point());
        Self {
            is_power_flow,
            offered: Offered::new(formulation.program.clone(), terms),
            fleets: formulation.areas.iter().map(fleet).collect(),
            sieve: Sieve::new(&formulation),
            tuning,
            statistics: Statistics::new(names.join(", ")),
            sifted: OnceLock::new(),
            listed: OnceLock::new(),
            cores,
            integers: formulation
                .program
                .integer_columns()
                // Both ends of a link must choose the same direction, so an area by itself leaves that to the coordinator.
                .filter(|&column| formulation.areas.len() > 1 || turns.iter().all(|turn| turn.1 != column))
                .collect(),
            kept_margins,
            turns,
            backward,
            memory: Mutex::new(Memory::new(formulation.program.digest())),
            formulation,
        }
    }

    pub fn formulation(&self) -> &Formulation {
        &self.formulation
    }

    /// Whether it has no binary of its own to choose.
    pub fn is_convex(&self) -> bool {
        !self.integers.iter().any(|&column| self.formulation.program.columns[column].is_choice())
    }

    /// The columns of each unit, of all areas.
    fn units(&self) -> impl Iterator<Item = &UnitColumns> {
        self.formulation.areas.iter().flat_map(|area| &area.units)
    }

    /// What holds among the terms alone.
    pub fn border_rules(&self) -> BorderRules {
        let (program, terms) = (&self.formulation.program, &self.offered.terms);
        let auxiliaries = self.backward.iter().chain(&self.turns).map(|&(_, column)| column);
        let mut rules = program.rules_among(&terms.iter().copied().chain(auxiliaries).collect::<Vec<_>>());
        rules.backward = self.backward.iter().zip(terms.len()..).map(|(&(flow, _), part)| (flow, part)).collect();
        let implied = program.implied_spans();
        rules.spans.iter_mut().zip(terms).for_each(|(span, &column)| *span = span.narrowed_to(implied[column]));
        rules
    }

    /// Keeps commitments and margins in a file too. Returns `false` if that file is about another program.
    pub(crate) fn keep_notes_at(&self, path: &std::path::Path) -> std::io::Result<bool> {
        self.memory.lock().keep_at(path)
    }

    pub fn solve(
        &self,
        starts: &mut WarmStarts,
        task: &Task,
        offers: &[Offer],
        stop: &Stop,
    ) -> Result<Answer, OptimiserError> {
        let began = Instant::now();
        starts.hourly.take_if(|_| *task != Task::RelaxInHours);
        let answer = match task {
            Task::RelaxInHours => self.relax_in_hours(starts, offers, stop)?,
            Task::Relax => self.relax(starts, offers, Margins::Ignored, stop)?.answer,
            Task::Dispatch(id) => self.dispatch(starts, *id, offers, stop)?,
            Task::Blend(ids) => self.blend(starts, ids, offers, stop)?,
            Task::FirstCommit => self.first_commitment(starts, offers, stop)?,
            Task::Commit { .. } if self.is_power_flow => self.only_commitment(starts, offers, Margins::Kept, stop)?,
            Task::Prove(_) if self.is_power_flow => self.only_commitment(starts, offers, Margins::Ignored, stop)?,
            Task::Commit { effort, sweeps } => self.commit(starts, *effort, *sweeps, offers, stop)?,
            Task::Prove(effort) => self.prove(*effort, offers, stop)?,
        };
        Ok(Answer { seconds: began.elapsed().as_secs_f64(), ..answer })
    }

    fn relax_in_hours(&self, starts: &mut WarmStarts, offers: &[Offer], stop: &Stop) -> Result<Answer, SolverError> {
        let build = || {
            let areas = self.formulation.areas.iter().map(|model| (model.area.clone(), model.start.clone())).collect();
            let formulation = Formulation::new(self.formulation.day.in_hours()?, areas);
            Some(Box::new((Self::new(formulation, self.tuning.clone(), self.cores.clone()), WarmStarts::default())))
        };
        starts.hourly = starts.hourly.take().or_else(build);
        let Some((hourly, its_starts)) = starts.hourly.as_deref_mut() else {
            return Ok(Answer::bare(f64::NEG_INFINITY));
        };
        Ok(hourly.relax(its_starts, offers, Margins::Ignored, stop)?.answer)
    }

    /// The program in which a commitment is sought: under these offers, and with the margins.
    fn whole(&self, offers: &[Offer]) -> Program {
        let mut whole = self.offered.under(offers);
        self.apply_margins(&mut whole, Some);
        // An area by itself has no directions in its commitments, so their dispatch could otherwise burn power.
        if self.formulation.areas.len() == 1 {
            self.fix_turns(&mut whole, Some, offers);
        }
        whole
    }

    /// The rows whose duals are part of the prices.
    fn balances(&self) -> impl Iterator<Item = usize> {
        let networks = self.formulation.areas.iter().map(|area| &area.network);
        networks.flat_map(|one| one.balances.iter().flatten().copied().chain(one.tie_rows.iter().map(|tie| tie.row)))
    }

    /// A whole solution as an answer without a bound.
    fn found(&self, offers: &[Offer], values: &[f64], pool: LimitPool) -> Answer {
        let commitment = self.memory.lock().remember(self.spelled(values), pool);
        self.answer_with(offers, values, commitment)
    }

    fn answer_with(&self, offers: &[Offer], values: &[f64], commitment: CommitmentId) -> Answer {
        let mut proposal = self.offered.proposal(offers, values, self.shed_mwh(values));
        proposal.commitment = Some(commitment);
        Answer { proposal: Some(proposal), ..Answer::bare(f64::NEG_INFINITY) }
    }

    /// The line limits that bound when the commitment was first found.
    fn pool_of(&self, id: CommitmentId) -> LimitPool {
        self.memory.lock().pool_of(id)
    }

    /// The commitment of a solution, as the memory keeps it.
    fn spelled(&self, values: &[f64]) -> String {
        let digit = |&column: &usize| if values[column] > 0.5 { '1' } else { '0' };
        let raised = self.kept_margins.iter().filter(|&&column| values[column] > 0.0);
        let margins: String = raised.map(|&column| format!(";{column}={:.6}", values[column])).collect();
        self.integers.iter().map(digit).chain(margins.chars()).collect()
    }

    /// Each column that a commitment fixes, with its value.
    fn recall(&self, id: CommitmentId) -> Result<Vec<(usize, f64)>, OptimiserError> {
        let commitment = self.memory.lock().recall(id).ok_or(OptimiserError::UnknownCommitment(id))?;
        let margin = |text: &str| {
            let (column, value) = text.split_once('=')?;
            Some((column.parse().ok().filter(|column| self.kept_margins.contains(column))?, value.parse().ok()?))
        };
        let integers =
            self.integers.iter().zip(commitment.bytes()).map(|(&column, on)| (column, f64::from(on == b'1')));
        Ok(integers.chain(commitment.split(';').skip(1).filter_map(margin)).collect())
    }

    /// The integer part of that, for a search to start from.
    pub fn start_from(&self, id: CommitmentId) -> Result<Vec<(usize, f64)>, OptimiserError> {
        Ok(self.recall(id)?.into_iter().take(self.integers.len()).collect())
    }

    pub(crate) fn raise_margin(&self, column: usize, stiffness: f64) {
        self.memory.lock().raise_margin(column, stiffness);
    }

    /// `place` finds a column of the formulation in `program`.
    fn apply_margins(&self, program: &mut Program, place: impl Fn(usize) -> Option<usize>) {
        for (column, margin) in
            self.memory.lock().margins.iter().filter_map(|(&column, &margin)| Some((place(column)?, margin)))
        {
            program.columns[column].span = Span::at(margin);
        }
    }

    fn shed_mwh(&self, values: &[f64]) -> f64 {
        let columns = self.formulation.areas.iter().flat_map(|area| area.network.shed.iter().flatten());
        columns.map(|&column| values[column].max(0.0)).sum::<f64>() * self.formulation.day.horizon.hours()
    }
}

/// The bound of an LP that has no solution to show.
fn unsolved(outcome: &LpOutcome) -> Answer {
    Answer::bare(if matches!(outcome, LpOutcome::Infeasible) { f64::INFINITY } else { f64::NEG_INFINITY })
}
