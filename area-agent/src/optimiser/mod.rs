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
mod self_schedule;
mod sifting;
mod sweep;
mod windows;

use std::sync::OnceLock;
use std::time::Instant;

use parking_lot::Mutex;
use tieline_common::bids::BorderRules;
use tieline_common::exchange::{Answer, CommitmentId, Offer, Task};
use tieline_common::{Span, Stop};
use tieline_solver::{Basis, LimitPool, Lp, LpOutcome, Program, SolverError};

use self::bidding::{Auction, Optimum};
use self::blend::Blender;
pub(crate) use self::dispatch::Dispatched;
use self::dispatch::Dispatcher;
use self::memory::Memory;
use self::offered::Offered;
use self::self_schedule::SelfScheduler;
use self::sifting::{Sieve, Sifted, Sifter};
use crate::cores::Cores;
use crate::model::{AreaModel, Formulation};

/// With this many statuses to choose, a fleet is large: its relaxation is sifted, and it is searched by windows.
const LARGE_FLEET: usize = 3000;
/// With no more units times periods than this that may be on or off, it is small: its whole MILP takes about as long as a part of it.
const SMALL_FLEET: usize = 300;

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

/// What a MILP has to show while it runs.
#[derive(Debug, Clone, Copy)]
pub enum Interim {
    /// A better commitment.
    Found(CommitmentId),
    /// A bound on the program being searched, which is the whole problem only for [`Task::Prove`].
    Bound(f64),
}

type Tell<'a> = &'a mut (dyn FnMut(Interim) + Send);

/// What all threads that work on one formulation share.
#[derive(Debug)]
pub struct Optimiser {
    formulation: Formulation,
    offered: Offered,
    /// By area and unit.
    fleets: Vec<Vec<SelfScheduler>>,
    /// Only a large fleet has one.
    sieve: Option<Sieve>,
    is_small: bool,
    /// Whether it would be small if it had one period for each step of commitment. Its LP may be slow, but its tree is not.
    has_few_statuses: bool,
    /// Whether it has a grid and nothing whole to choose. Every task is then the same LP, whose dense rows are dear to find.
    is_power_flow: bool,
    /// As of the last bound, for a lane that has not sifted yet.
    sifted: Mutex<Option<Sifted>>,
    /// What the first commitment from the priority list has left for all lanes to start from.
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
    relaxation: Lp,
    sifter: Option<Sifter>,
    /// The one that was used last comes last.
    dispatchers: Vec<Dispatcher>,
    /// In a large fleet, that of the last commitment to be dispatched, in the formulation's terms.
    dispatch_basis: Option<Basis>,
    /// The line limits that searches of windows have run into.
    met: LimitPool,
    blender: Option<Blender>,
    auction: Option<Auction>,
    /// The day in hours, for as long as that is asked about.
    hourly: Option<Box<(Optimiser, WarmStarts)>>,
}

/// The relaxation's answer and, if it has a proposal, its solution by column of the formulation.
struct Relaxed {
    answer: Answer,
    values: Vec<f64>,
    /// What the duals pay each column; only for a large fleet.
    earnings: Vec<f64>,
    pool: LimitPool,
    optimum: Option<Optimum>,
}

impl Relaxed {
    fn unsolved(answer: Answer) -> Self {
        Self { answer, values: Vec::new(), earnings: Vec::new(), pool: LimitPool::new(), optimum: None }
    }

    fn objective(&self, offers: &[Offer]) -> f64 {
        objective(&self.answer, offers)
    }
}

/// A proposal's cost with its prices and penalties; infinite without one.
fn objective(answer: &Answer, offers: &[Offer]) -> f64 {
    let charges = |values: &[f64]| offers.iter().zip(values).map(|(offer, &value)| offer.charge(value)).sum::<f64>();
    answer.proposal.as_ref().map_or(f64::INFINITY, |proposal| proposal.cost + charges(&proposal.values))
}

impl Optimiser {
    /// Whoever asks it a question should hold one of the `cores`. It borrows others while they are idle.
    pub fn new(formulation: Formulation, cores: Cores) -> Self {
        let terms = formulation.terms.iter().flatten().copied().collect();
        let by_offer = |&(term, column): &(usize, usize)| (formulation.terms[..term].iter().flatten().count(), column);
        let (turns, backward): (Vec<_>, _) =
            (formulation.turns.iter().map(by_offer).collect(), formulation.backward.iter().map(by_offer).collect());
        let varying = formulation.areas.iter().filter(|area| area.events_vary(&formulation.day));
        let mut kept_margins: Vec<usize> = varying.flat_map(|area| area.margins()).copied().collect();
        kept_margins.dedup();
        let fleet =
            |model: &AreaModel| (0..model.units.len()).map(|i| SelfScheduler::new(&formulation, model, i)).collect();
        let steps = formulation.day.horizon.steps(0..formulation.day.horizon.periods()).len();
        let statuses = formulation.areas.iter().map(|area| area.units.len() * steps).sum::<usize>();
        let online = formulation.areas.iter().flat_map(|area| &area.units).flat_map(|unit| &unit.online);
        let mut open: Vec<_> = online.filter(|&&column| formulation.program.columns[column].is_choice()).collect();
        let is_small = open.len() <= SMALL_FLEET;
        open.dedup();
        let program = &formulation.program;
        let is_power_flow = !program.grids.is_empty()
            && program.integer_columns().all(|column| program.columns[column].span.is_point());
        Self {
            is_power_flow,
            offered: Offered::new(formulation.program.clone(), terms),
            fleets: formulation.areas.iter().map(fleet).collect(),
            sieve: (statuses >= LARGE_FLEET && !is_small).then(|| Sieve::new(&formulation)),
            is_small,
            has_few_statuses: open.len() <= SMALL_FLEET,
            sifted: Mutex::default(),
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

    /// Its relaxation and its proof then take long, and one search for a commitment keeps all idle cores busy.
    pub fn has_large_fleet(&self) -> bool {
        self.sieve.is_some()
    }

    pub fn has_small_fleet(&self) -> bool {
        self.is_small
    }

    /// What holds among the terms alone. In a large fleet, finding limits that other rows imply would add nothing to the links' own.
    pub fn border_rules(&self) -> BorderRules {
        let (program, terms) = (&self.formulation.program, &self.offered.terms);
        let auxiliaries = self.backward.iter().chain(&self.turns).map(|&(_, column)| column);
        let mut rules = program.rules_among(&terms.iter().copied().chain(auxiliaries).collect::<Vec<_>>());
        rules.backward = self.backward.iter().zip(terms.len()..).map(|(&(flow, _), part)| (flow, part)).collect();
        if self.sieve.is_none() {
            let implied = program.implied_spans();
            rules.spans.iter_mut().zip(terms).for_each(|(span, &column)| *span = span.narrowed_to(implied[column]));
        }
        rules
    }

    /// Keeps commitments and margins in a file too. Returns `false` if that file is about another program.
    pub(crate) fn keep_notes_at(&self, path: &std::path::Path) -> std::io::Result<bool> {
        self.memory.lock().keep_at(path)
    }

    pub fn solve(
        &self,
        lane: &mut WarmStarts,
        task: &Task,
        offers: &[Offer],
        stop: &Stop,
        tell: Tell,
    ) -> Result<Answer, OptimiserError> {
        let began = Instant::now();
        lane.hourly.take_if(|_| *task != Task::RelaxInHours);
        let answer = match task {
            Task::RelaxInHours => self.relax_in_hours(lane, offers, stop)?,
            Task::Relax => self.relax(lane, offers, Margins::Ignored, stop)?.answer,
            Task::Dispatch(id) => self.dispatch(lane, *id, offers, stop)?,
            Task::Blend(ids) => self.blend(lane, ids, offers, stop)?,
            Task::FirstCommit(effort) => self.first_commitment(lane, *effort, offers, stop)?,
            Task::Commit { .. } if self.is_power_flow => self.only_commitment(lane, offers, Margins::Kept, stop)?,
            Task::Prove { .. } if self.is_power_flow => self.only_commitment(lane, offers, Margins::Ignored, stop)?,
            Task::Commit { effort, reach } => self.commit(lane, *effort, *reach, offers, stop, tell)?,
            Task::Prove { effort, enough } => self.prove(*effort, *enough, offers, stop, tell)?,
        };
        Ok(Answer { seconds: began.elapsed().as_secs_f64(), ..answer })
    }

    fn relax_in_hours(&self, lane: &mut WarmStarts, offers: &[Offer], stop: &Stop) -> Result<Answer, SolverError> {
        let build = || {
            let areas = self.formulation.areas.iter().map(|model| (model.area.clone(), model.start.clone())).collect();
            let formulation = Formulation::new(self.formulation.day.in_hours()?, areas);
            Some(Box::new((Self::new(formulation, self.cores.clone()), WarmStarts::default())))
        };
        lane.hourly = lane.hourly.take().or_else(build);
        let Some((hourly, starts)) = lane.hourly.as_deref_mut() else { return Ok(Answer::bare(f64::NEG_INFINITY)) };
        Ok(hourly.relax(starts, offers, Margins::Ignored, stop)?.answer)
    }

    fn relax(
        &self,
        lane: &mut WarmStarts,
        offers: &[Offer],
        margins: Margins,
        stop: &Stop,
    ) -> Result<Relaxed, SolverError> {
        if let Some(sieve) = &self.sieve {
            // Under penalties the relaxation only guides.
            let bound = margins == Margins::Ignored && offers.iter().all(|offer| offer.penalty.is_none());
            return self.sift(sieve, lane, offers, margins, bound, stop);
        }
        let mut program = if margins == Margins::Kept { self.whole(offers) } else { self.offered.under(offers) };
        self.fix_turns(&mut program, Some, offers);
        if let Some(basis) = self.common_basis().filter(|_| lane.relaxation.basis().is_none()) {
            lane.relaxation = Lp::starting_at(Some(basis));
        }
        let outcome = lane.relaxation.solve(&program, stop)?;
        let answer = self.offered.answer(offers, &outcome, |values| self.shed_mwh(values));
        let LpOutcome::Optimal(solution) = outcome else { return Ok(Relaxed::unsolved(answer)) };
        let (pool, values) = (solution.pool(), solution.values.clone());
        Ok(Relaxed { answer, pool, values, earnings: Vec::new(), optimum: Some(Optimum { reduction: None, solution }) })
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
        let mut proposal = self.offered.proposal(offers, values, self.shed_mwh(values));
        proposal.commitment = Some(self.remember(values, pool));
        Answer { proposal: Some(proposal), ..Answer::bare(f64::NEG_INFINITY) }
    }

    /// The line limits that bound when the commitment was first found.
    fn pool_of(&self, id: CommitmentId) -> LimitPool {
        self.memory.lock().pool_of(id)
    }

    /// Keeps the commitment of a solution under a name that depends on it alone.
    fn remember(&self, values: &[f64], pool: LimitPool) -> CommitmentId {
        let digit = |&column: &usize| if values[column] > 0.5 { '1' } else { '0' };
        let raised = self.kept_margins.iter().filter(|&&column| values[column] > 0.0);
        let margins: String = raised.map(|&column| format!(";{column}={:.6}", values[column])).collect();
        self.memory.lock().remember(self.integers.iter().map(digit).chain(margins.chars()).collect(), pool)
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
    fn start_from(&self, id: CommitmentId) -> Result<Vec<(usize, f64)>, OptimiserError> {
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
