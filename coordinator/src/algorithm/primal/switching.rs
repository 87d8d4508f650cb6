//! Other values for the binaries of one border: a pair's support, or a link's polarity.
//!
//! The relaxation weighs each change. One that is promising is tried: the two areas commit again around the periods
//! that it touches.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use tieline_common::Span;
use tieline_common::border::Kind;
use tieline_common::exchange::{Effort, Task};
use tieline_common::search::Mechanism;
use tieline_results::{ClearError, Phase};

use super::commit::{commit_against, in_turns};
use super::curves;
use super::dispatch::{Agreement, Dispatched, Trial};
use super::dive::choose_binaries;
use super::pair::window_around;
use crate::algorithm::consensus::{Consensus, Goal};
use crate::algorithm::coupling::Coupling;
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::round::Worker;

/// An agreement that is this many times as far above the relaxation as the best one is not worth improving.
const FAR_BEHIND: f64 = 2.0;

/// Which binaries of a border change together.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Extent {
    Horizon,
    /// Those of one reserve block or one hold.
    Block,
}

pub(super) struct Switching {
    /// The relaxation's state near the agreement.
    pub relaxed: Consensus,
    /// For each setting of the binaries, as those that are on, the allowance that it takes to try it; infinite once
    /// it has been tried.
    weighed: HashMap<Vec<usize>, f64>,
}

impl Switching {
    pub fn new(relaxed: Consensus) -> Self {
        Self { relaxed, weighed: HashMap::new() }
    }

    /// Tries each change whose relaxation is dearer by less than the share `allowance` of what whole units cost in
    /// those periods. Returns `best`, or a cheaper agreement.
    pub async fn sweep(
        &mut self,
        worker: &Worker<'_>,
        mut best: Agreement,
        extent: Extent,
        allowance: f64,
        effort: Effort,
    ) -> Result<Agreement, ClearError> {
        let coupling = worker.coupling;
        for group in groups(coupling, extent) {
            let (first, last) = (&coupling.terms()[group[0]], &coupling.terms()[group[group.len() - 1]]);
            let (areas, periods) = (coupling.with_neighbours(&first.holders), first.periods.start..last.periods.end);
            let present = coupling.day.border.with_binaries_of(&best.consensus.centres);
            let (now, mut reference) = (switched_on(coupling, &present), None);
            for spans in alternatives(coupling, &present, &group) {
                let setting = switched_on(coupling, &spans);
                let is_ruled_out = self.weighed.get(&setting).is_some_and(|&needed| needed >= allowance);
                if worker.stop.is_due() || setting == now || is_ruled_out {
                    continue;
                }
                let region = Region { worker, areas: &areas, best: &best };
                let base: &Relaxed = match &mut reference {
                    Some(base) => base,
                    None => reference.insert(region.relax(present.clone(), &self.relaxed, f64::INFINITY).await?),
                };
                let share = periods.len() as f64 / coupling.day.horizon.periods() as f64;
                let room = share * (areas.iter().map(|&area| best.costs[area]).sum::<f64>() - base.estimate).max(1e-6);
                let relaxed = region.weigh(spans, &group, &base.consensus, base.estimate + allowance * room).await?;
                let needed = (weight(&relaxed) - base.estimate) / room;
                // Weighing may have led to other values on the borders beside this one.
                let reached = switched_on(coupling, &relaxed.spans);
                let is_new = reached == setting || self.weighed.get(&reached) != Some(&f64::INFINITY);
                let noted = if needed < allowance || !is_new { f64::INFINITY } else { needed };
                self.weighed.extend([(setting, noted), (reached, noted)]);
                if needed < allowance
                    && is_new
                    && let Some(better) = attempt(worker, &best, &relaxed, &areas, &periods, effort).await?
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

/// The areas that may move for one border's sake. The others stay as in `best`.
struct Region<'a> {
    worker: &'a Worker<'a>,
    areas: &'a [usize],
    best: &'a Agreement,
}

fn weight(relaxed: &Relaxed) -> f64 {
    relaxed.bound.max(relaxed.estimate)
}

impl Region<'_> {
    async fn relax(&self, spans: Vec<Span>, from: &Consensus, cutoff: f64) -> Result<Relaxed, ClearError> {
        let spans = self.worker.coupling.confined(spans, self.areas, &self.best.consensus.centres);
        let goal = Goal::new(self.worker.coupling.tuning.guide_accuracy).below(cutoff);
        let mut relaxed = Relaxed::unsolved(spans, from.clone());
        relaxed.advance(self.worker, Phase::Choose, self.areas, goal).await?;
        Ok(relaxed)
    }

    /// The relaxation of `spans`, in which `group` has changed. If that is above `cutoff`, a dive may choose the support on
    /// the borders beside it anew.
    async fn weigh(
        &self,
        spans: Vec<Span>,
        group: &[usize],
        from: &Consensus,
        cutoff: f64,
    ) -> Result<Relaxed, ClearError> {
        let (opened, relaxed) =
            (opened_beside(self.worker.coupling, &spans, group), self.relax(spans, from, cutoff).await?);
        let Some(opened) =
            opened.filter(|_| weight(&relaxed) >= cutoff && self.worker.coupling.tuning.uses(Mechanism::SwitchBeside))
        else {
            return Ok(relaxed);
        };
        let opened = self.relax(opened, from, cutoff).await?;
        let dived =
            if weight(&opened) < cutoff { choose_binaries(self.worker, 1.0, self.areas, &opened).await? } else { None };
        Ok(dived.filter(|dived| dived.estimate.is_finite() && weight(dived) < weight(&relaxed)).unwrap_or(relaxed))
    }
}

/// The holders of what is switched commit near the relaxation, and then each against the other. Returns an agreement below `best`.
async fn attempt(
    worker: &Worker<'_>,
    best: &Agreement,
    relaxed: &Relaxed,
    areas: &[usize],
    periods: &Range<usize>,
    effort: Effort,
) -> Result<Option<Agreement>, ClearError> {
    let coupling = worker.coupling;
    let effort = Effort { window: window_around(coupling, periods), ..effort };
    let is_switched = |&term: &usize| {
        coupling.terms()[term].is_binary() && !relaxed.spans[term].contains(best.consensus.centres[term], 0.5)
    };
    let switched = (0..relaxed.spans.len()).filter(is_switched).flat_map(|term| coupling.terms()[term].holders);
    let holders: Vec<usize> = switched.collect::<BTreeSet<_>>().into_iter().collect();
    let mut guide = relaxed.clone();
    // Where the commitments stay, so do the values.
    for (term, spec) in coupling.terms().iter().enumerate() {
        let is_between = spec.holders.iter().all(|holder| holders.contains(holder));
        if effort.window.is_some() && !(is_between && periods.contains(&spec.periods.start)) {
            guide.consensus.centres[term] = best.consensus.centres[term];
        }
    }
    let task = |area: usize| match effort.window {
        Some(_) if !holders.contains(&area) => Task::Dispatch(best.commitments[area]),
        window => Task::Commit {
            effort: Effort { start: window.map(|_| best.commitments[area]), ..effort },
            sweeps: u32::from(window.is_some()),
        },
    };
    let draft = Agreement { consensus: guide.consensus, ..best.clone() };
    let mut trial =
        Trial { draft, areas: areas.to_vec(), spans: guide.spans, accuracy: coupling.tuning.dispatch_accuracy };
    let Some(rounded) = in_turns(worker, trial.clone(), task).await? else { return Ok(None) };
    let Some(mut switched) = rounded.dispatched(worker, effort).await? else { return Ok(None) };
    // The best agreement has been improved since it was made, so this one gets a turn too, unless it is far behind.
    let over = |agreement: &Agreement| areas.iter().map(|&area| agreement.costs[area]).sum::<f64>() - relaxed.estimate;
    if effort.window.is_none() && over(&switched) > FAR_BEHIND * over(best) {
        return Ok(None);
    }
    trial.draft = switched.clone();
    for area in holders {
        let offers = curves::offers_for_move(worker, &trial, area).await?;
        commit_against(worker, &mut trial, area, offers, effort, if effort.window.is_some() { 1 } else { 2 }).await?;
    }
    if trial.draft.commitments != switched.commitments
        && let Dispatched::Agreed(better) =
            trial.dispatch(worker, Phase::Improve, switched.cost().min(best.cost())).await?
    {
        switched = better;
    }
    Ok(Some(switched).filter(|switched| switched.cost() < best.cost()))
}

/// `spans` with the binaries open that the holders of `group` have on their other borders within its periods; `None` if there are
/// none. An area that turns to supporting one neighbour may then take its own support from another.
fn opened_beside(coupling: &Coupling, spans: &[Span], group: &[usize]) -> Option<Vec<Span>> {
    let (terms, mut opened) = (coupling.terms(), spans.to_vec());
    let (first, end) = (&terms[group[0]], terms[group[group.len() - 1]].periods.end);
    for (term, spec) in terms.iter().enumerate() {
        let shared = spec.holders.iter().filter(|holder| first.holders.contains(holder)).count();
        let is_within = first.periods.start <= spec.periods.start && spec.periods.end <= end;
        if shared == 1 && is_within && !spec.is_dispatched() && !matches!(spec.kind, Kind::Polarity { .. }) {
            opened[term] = spec.span;
        }
    }
    let is_open = |term: usize| terms[term].is_binary() && !opened[term].is_point();
    (0..terms.len()).any(is_open).then_some(opened)
}

fn switched_on(coupling: &Coupling, spans: &[Span]) -> Vec<usize> {
    (0..spans.len()).filter(|&term| coupling.terms()[term].is_binary() && spans[term].lower > 0.5).collect()
}

/// The binaries that change together, each group in the order of time.
fn groups(coupling: &Coupling, extent: Extent) -> Vec<Vec<usize>> {
    let terms = coupling.terms();
    let border = |term: usize| match (terms[term].kind, terms[term].holders) {
        (Kind::Polarity { link }, _) => (link, link),
        (_, [a, b]) => (a.min(b), a.max(b)),
    };
    let key = |term: usize| (border(term), (extent == Extent::Block).then_some(terms[term].periods.start));
    let mut binaries: Vec<usize> = (0..terms.len()).filter(|&term| terms[term].is_binary()).collect();
    binaries.sort_by_key(|&term| (border(term), terms[term].periods.start));
    binaries.chunk_by(|&a, &b| key(a) == key(b)).map(<[usize]>::to_vec).collect()
}

/// The group with each of its kinds on throughout, and with all off.
fn alternatives(coupling: &Coupling, present: &[Span], group: &[usize]) -> Vec<Vec<Span>> {
    let kind = |term: usize| Some(coupling.terms()[term].kind);
    let mut kinds = vec![None];
    for &term in group {
        if !kinds.contains(&kind(term)) {
            kinds.insert(kinds.len() - 1, kind(term));
        }
    }
    let set = |on: Option<Kind>| {
        let mut spans = present.to_vec();
        group.iter().for_each(|&term| coupling.day.border.fix_binary(&mut spans, term, kind(term) == on));
        spans
    };
    kinds.into_iter().map(set).collect()
}
