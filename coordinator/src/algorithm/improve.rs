//! Phase 5: changes to an agreement, each kept only if the settled total falls.

use std::collections::HashMap;

use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::{CommitmentId, FULL_REACH};

use super::choose::{Relaxed, fix_binary, relaxation_goal, with_binaries_of};
use super::commit::{Care, attempt};
use super::consensus::Consensus;
use super::curves;
use super::lead::lead;
use super::settle::{Agreement, Settled, Trial, confined};
use super::table::{Ask, Seat, Table};
use crate::{ClearError, Phase};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Move {
    /// Each area commits again, against its neighbours' curves or, more hopefully, against their prices.
    Recommit { reach: u32, curves: bool },
    /// Support or polarity changes on one border, and the areas around it commit again. A change is
    /// tried if its relaxation is dearer by less than this share of what the schedule is.
    Border { hope: f64 },
    /// One area leads and a neighbour follows.
    Lead,
}

/// The moves in the order in which they are tried. After a notable gain the order starts
/// again, but for the first move, whose outcome would be the same.
const MOVES: [Move; 8] = [
    Move::Recommit { reach: 1, curves: false },
    Move::Recommit { reach: 1, curves: true },
    Move::Border { hope: 0.1 },
    Move::Recommit { reach: 2, curves: false },
    Move::Recommit { reach: 2, curves: true },
    Move::Border { hope: 1.0 },
    Move::Recommit { reach: FULL_REACH, curves: false },
    Move::Recommit { reach: FULL_REACH, curves: true },
];
/// How many moves, most of them leads, follow those before the search gives up.
const LATE_MOVES: usize = 40;
/// A gain of this share of a notable one is reason to go on with the late moves.
const SLIGHT: f64 = 0.01;
/// The moves that come before any proof.
const QUICK_MOVES: usize = 3;

pub(super) struct Improver {
    care: Care,
    /// How many moves in a row have gained nothing.
    fruitless: usize,
    sweeps: u32,
    /// The relaxation's state near the agreement.
    relaxed: Consensus,
    /// For each setting of the binaries, as those that are on, the hope that it takes to try it;
    /// infinite once it has been tried.
    weighed: HashMap<Vec<usize>, f64>,
}

fn switched_on(table: &Table, spans: &[Span]) -> Vec<usize> {
    (0..spans.len()).filter(|&term| table.terms()[term].is_binary() && spans[term].lower > 0.5).collect()
}

impl Improver {
    pub fn new(care: Care, relaxed: Consensus) -> Self {
        Self { care, fruitless: 0, sweeps: 0, relaxed, weighed: HashMap::new() }
    }

    pub fn has_quick_moves(&self) -> bool {
        self.fruitless < QUICK_MOVES
    }

    pub fn is_exhausted(&self) -> bool {
        self.fruitless >= MOVES.len() + LATE_MOVES
    }

    /// Takes up the work again, on an agreement from elsewhere.
    pub fn restart(&mut self) {
        self.fruitless = 1;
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
        let is_alone = seat.table.day.market.links.is_empty();
        let late = if is_alone || self.fruitless.is_multiple_of(5) {
            Move::Recommit { reach: 2, curves: true }
        } else {
            Move::Lead
        };
        let chosen = MOVES.get(self.fruitless).copied().unwrap_or(late);
        self.sweeps += 1;
        let swept = match chosen {
            Move::Recommit { reach, curves } => self.recommit_all(seat, from.clone(), reach, curves).await?,
            Move::Border { hope } => self.change_borders(seat, from.clone(), hope).await?,
            Move::Lead => lead(seat, from.clone(), &self.relaxed, self.care, self.sweeps).await?,
        };
        let gain = from.cost() - swept.cost();
        tracing::debug!(
            ?chosen,
            gain = gain.round(),
            cost = swept.cost().round(),
            t = seat.table.progress.seconds() as f32,
            "swept"
        );
        self.fruitless = if gain > self.care.notable {
            self.fruitless.min(1)
        } else if gain > SLIGHT * self.care.notable {
            (self.fruitless + 1).min(MOVES.len())
        } else {
            self.fruitless + 1
        };
        Ok(Some(swept).filter(|_| gain > 0.0))
    }

    async fn recommit_all(
        &self,
        seat: &Seat<'_>,
        best: Agreement,
        reach: u32,
        with_curves: bool,
    ) -> Result<Agreement, ClearError> {
        let (table, whole) = (seat.table, Trial::of(seat.table, &best));
        let mut asks = Vec::new();
        for area in table.areas() {
            let mut offers = if with_curves {
                curves::offers(seat, &whole, area).await?
            } else {
                curves::reaches(seat, &whole, area).await?
            };
            for (offer, &term) in offers
                .iter_mut()
                .zip(&table.held[area])
                .filter(|(_, term)| !with_curves && table.terms()[**term].is_flow())
            {
                *offer = self.relaxed.penalised(table, term, area, whole.spans[term], 1.0);
            }
            asks.push(Ask { area, task: self.care.commit(Some(best.commitments[area]), reach, self.sweeps), offers });
        }
        let round = seat.hurried(0.9).round(asks).await?;
        table.progress.round(Phase::Improve, None);

        let found: Vec<_> =
            table.areas().into_iter().filter_map(|area| Some((area, round.commitment(area)?))).collect();
        swap_in(seat, best, &found, !with_curves, self.care).await
    }

    async fn change_borders(
        &mut self,
        seat: &Seat<'_>,
        mut best: Agreement,
        hope: f64,
    ) -> Result<Agreement, ClearError> {
        let table = seat.table;
        for group in border_groups(table) {
            let areas = table.with_neighbours(&table.terms()[group[0]].holders);
            let present = with_binaries_of(table, &best.consensus.centres);
            let (now, scheduled) =
                (switched_on(table, &present), areas.iter().map(|&area| best.costs[area]).sum::<f64>());
            let mut reference = None;
            for spans in alternatives(table, &present, &group) {
                let setting = switched_on(table, &spans);
                if seat.stop.is_due()
                    || setting == now
                    || self.weighed.get(&setting).is_some_and(|&needed| needed >= hope)
                {
                    continue;
                }
                let solve = async |spans: Vec<Span>, cutoff: f64| {
                    let spans = confined(table, spans, &areas, &best.consensus.centres);
                    Relaxed::solve(seat, Phase::Choose, &areas, spans, self.relaxed.clone(), relaxation_goal(cutoff))
                        .await
                };
                let base = match reference {
                    Some(base) => base,
                    None => *reference.insert(solve(present.clone(), f64::INFINITY).await?.estimate),
                };
                let room = (scheduled - base).max(1e-6);
                let relaxed = solve(spans, base + hope * room).await?;
                let needed = (relaxed.bound.max(relaxed.estimate) - base) / room;
                tracing::debug!(?setting, needed, t = table.progress.seconds() as f32, "weighed");
                self.weighed.insert(setting, if needed < hope { f64::INFINITY } else { needed });
                if needed < hope
                    && let Some(better) = attempt(seat, &relaxed, &areas, Some(&best), self.care, best.cost()).await?
                {
                    self.weighed.insert(now, f64::INFINITY);
                    (best, self.relaxed) = (better, relaxed.consensus);
                    break;
                }
            }
        }
        Ok(best)
    }
}

/// Tries new commitments, which keep the agreement's binaries, one area at a time. Those that were
/// made against prices may pay only `together`, so that is then tried first.
pub(super) async fn swap_in(
    seat: &Seat<'_>,
    mut best: Agreement,
    found: &[(usize, CommitmentId)],
    together: bool,
    care: Care,
) -> Result<Agreement, ClearError> {
    let changed: Vec<_> = found.iter().copied().filter(|&(area, id)| id != best.commitments[area]).collect();
    for group in Some(&changed[..]).filter(|all| together && all.len() > 1).into_iter().chain(changed.chunks(1)) {
        let mut trial = Trial::around(seat.table, &best, &group.iter().map(|&(area, _)| area).collect::<Vec<_>>());
        group.iter().for_each(|&(area, id)| trial.draft.commitments[area] = id);
        if trial.draft.commitments != best.commitments
            && let Settled::Agreed(better) = trial.settle(seat, Phase::Improve, care.accuracy, best.cost()).await?
        {
            best = better;
        }
    }
    Ok(best)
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
