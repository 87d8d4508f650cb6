//! Phase 5: changes to an agreement, each kept only if the settled total falls.

use std::collections::HashSet;

use tieline_common::border::Kind;
use tieline_common::exchange::FULL_REACH;
use tieline_common::knob;
use tieline_common::solver::Span;

use super::choose::{Relaxed, fix_binary, relaxation_goal, with_binaries_of};
use super::commit::{Care, attempt};
use super::consensus::Consensus;
use super::curves;
use super::settle::{Agreement, Settled, Trial, confined};
use super::table::{Ask, Seat, Table};
use crate::{ClearError, Phase};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Move {
    /// Each area commits again, against its neighbours' curves or, more hopefully, against their prices.
    Recommit { reach: u32, curves: bool },
    /// Support or polarity changes on one border, and the areas around it commit again.
    Border,
}

/// The moves in the order in which they are tried. After a gain the order starts again.
const MOVES: [Move; 6] = [
    Move::Recommit { reach: 1, curves: true },
    Move::Border,
    Move::Recommit { reach: 2, curves: false },
    Move::Recommit { reach: 2, curves: true },
    Move::Recommit { reach: FULL_REACH, curves: false },
    Move::Recommit { reach: FULL_REACH, curves: true },
];
/// The moves that come before any proof.
const QUICK_MOVES: usize = 2;

pub(super) struct Improver {
    care: Care,
    /// How many moves in a row have gained nothing.
    fruitless: usize,
    sweeps: u32,
    /// The relaxation's state near the agreement.
    relaxed: Consensus,
    /// Each setting of the binaries that has been weighed, as those that are on.
    weighed: HashSet<Vec<usize>>,
}

fn switched_on(table: &Table, spans: &[Span]) -> Vec<usize> {
    (0..spans.len()).filter(|&term| table.terms()[term].is_binary() && spans[term].lower > 0.5).collect()
}

/// `areas` and their neighbours.
fn with_neighbours(table: &Table, areas: &[usize]) -> Vec<usize> {
    let mut all: Vec<usize> = areas.iter().flat_map(|&area| table.day.market.neighbours(area)).chain(areas.iter().copied()).collect();
    all.sort_unstable();
    all.dedup();
    all
}

impl Improver {
    pub fn new(care: Care, relaxed: Consensus) -> Self {
        Self { care, fruitless: 0, sweeps: 0, relaxed, weighed: HashSet::new() }
    }

    pub fn has_quick_moves(&self) -> bool {
        self.fruitless < QUICK_MOVES
    }

    pub fn is_exhausted(&self) -> bool {
        self.fruitless >= 2 * MOVES.len()
    }

    /// Takes up the work again, on an agreement from elsewhere.
    pub fn restart(&mut self) {
        self.fruitless = 0;
    }

    /// Takes back the last sweep's gain, which did not survive its simulation.
    pub fn disappoint(&mut self, fruitless: usize) {
        self.fruitless = fruitless + 1;
    }

    pub fn fruitless(&self) -> usize {
        self.fruitless
    }

    /// Tries the next move everywhere, and returns a cheaper agreement if it finds one.
    pub async fn sweep(&mut self, seat: &Seat<'_>, from: &Agreement) -> Result<Option<Agreement>, ClearError> {
        if self.is_exhausted() {
            return Ok(None);
        }
        let chosen = MOVES[self.fruitless % MOVES.len()];
        self.sweeps += 1;
        let swept = match chosen {
            Move::Recommit { reach, curves } => self.recommit_all(seat, from.clone(), reach, curves).await?,
            Move::Border => self.change_borders(seat, from.clone()).await?,
        };
        let gain = from.cost() - swept.cost();
        tracing::debug!(?chosen, gain = gain.round(), cost = swept.cost().round(), t = seat.table.progress.seconds() as f32, "swept");
        self.fruitless = if gain > self.care.tolerance.max(1e-6) { 0 } else { self.fruitless + 1 };
        Ok(Some(swept).filter(|_| gain > 0.0))
    }

    async fn recommit_all(&self, seat: &Seat<'_>, mut best: Agreement, reach: u32, with_curves: bool) -> Result<Agreement, ClearError> {
        let (table, whole) = (seat.table, Trial::of(seat.table, &best));
        let mut asks = Vec::new();
        for area in table.areas() {
            let mut offers = curves::offers(seat, &whole, area).await?;
            for (offer, &term) in offers.iter_mut().zip(&table.held[area]).filter(|(_, term)| !with_curves && table.terms()[**term].is_flow()) {
                *offer = self.relaxed.penalised(table, term, area, whole.spans[term], knob("IW", 1.0));
            }
            asks.push(Ask { area, task: self.care.commit(Some(best.commitments[area]), reach, self.sweeps), offers });
        }
        let round = seat.hurried(0.9).round(asks).await?;
        table.progress.round(Phase::Improve, None);

        let changed: Vec<usize> = table.areas().into_iter().filter(|&area| round.commitment(area).is_some_and(|id| id != best.commitments[area])).collect();
        // Commitments made against prices may pay only together.
        let together = Some(changed.clone()).filter(|changed| !with_curves && changed.len() > 1);
        for group in together.into_iter().chain(changed.iter().map(|&area| vec![area])) {
            let areas = with_neighbours(table, &group);
            let spans = confined(table, whole.spans.clone(), &areas, &best.consensus.centres);
            let mut trial = Trial { draft: best.clone(), areas, spans };
            for &area in &group {
                trial.draft.commitments[area] = round.commitment(area).unwrap_or(best.commitments[area]);
            }
            if trial.draft.commitments != best.commitments
                && let Settled::Agreed(better) = trial.settle(seat, Phase::Improve, self.care.accuracy, best.cost()).await?
            {
                best = better;
            }
        }
        Ok(best)
    }

    async fn change_borders(&mut self, seat: &Seat<'_>, mut best: Agreement) -> Result<Agreement, ClearError> {
        let table = seat.table;
        for group in border_groups(table) {
            let areas = with_neighbours(table, &table.terms()[group[0]].holders);
            let present = with_binaries_of(table, &best.consensus.centres);
            self.weighed.insert(switched_on(table, &present));
            let mut reference = None;
            for spans in alternatives(table, &present, &group) {
                if seat.stop.is_due() || !self.weighed.insert(switched_on(table, &spans)) {
                    continue;
                }
                let solve = async |spans: Vec<Span>, cutoff: f64| {
                    let spans = confined(table, spans, &areas, &best.consensus.centres);
                    Relaxed::solve(seat, Phase::Choose, &areas, spans, self.relaxed.clone(), relaxation_goal(cutoff)).await
                };
                // The relaxations differ much as the schedules do, so a dearer one is worth no commitment.
                let cutoff = match reference {
                    Some(cutoff) => cutoff,
                    None => {
                        let relaxed = solve(present.clone(), f64::INFINITY).await?.estimate;
                        let scheduled: f64 = areas.iter().map(|&area| best.costs[area]).sum();
                        *reference.insert(relaxed + knob("HOPE", 0.25) * (scheduled - relaxed).max(0.0))
                    }
                };
                let relaxed = solve(spans, cutoff).await?;
                tracing::debug!(on = ?switched_on(table, &relaxed.spans), estimate = relaxed.estimate.round(), cutoff = cutoff.round(), t = table.progress.seconds() as f32, "weighed");
                if relaxed.bound.max(relaxed.estimate) < cutoff
                    && let Some(better) = attempt(seat, &relaxed, &areas, Some(&best), self.care, best.cost()).await?
                {
                    (best, self.relaxed) = (better, relaxed.consensus);
                    break;
                }
            }
        }
        Ok(best)
    }
}

/// The binaries that change together: a link's polarities, or a pair's supports, over the whole horizon.
fn border_groups(table: &Table) -> Vec<Vec<usize>> {
    let key = |term: usize| match (table.terms()[term].kind, table.terms()[term].holders) {
        (Kind::Polarity { link }, _) => (link, link),
        (_, [a, b]) => (a.min(b), a.max(b)),
    };
    let mut binaries: Vec<usize> = (0..table.terms().len()).filter(|&term| table.terms()[term].is_binary()).collect();
    binaries.sort_by_key(|&term| key(term));
    binaries.chunk_by(|&a, &b| key(a) == key(b)).map(<[usize]>::to_vec).collect()
}

/// The group with each of its kinds on throughout, and with all off.
fn alternatives(table: &Table, present: &[Span], group: &[usize]) -> Vec<Vec<Span>> {
    let mut kinds: Vec<Option<Kind>> = group.iter().map(|&term| Some(table.terms()[term].kind)).chain([None]).collect();
    kinds.dedup();
    let set = |kind: Option<Kind>| {
        let mut spans = present.to_vec();
        group.iter().for_each(|&term| fix_binary(table.day, &mut spans, term, Some(table.terms()[term].kind) == kind));
        spans
    };
    kinds.into_iter().map(set).collect()
}
