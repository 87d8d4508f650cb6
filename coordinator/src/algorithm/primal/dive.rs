//! A dive from a relaxation to whole values of the border's binaries. Both methods use it.

use tieline_common::border::{Day, Kind};
use tieline_common::{Span, Stop};
use tieline_results::{ClearError, Phase};

use super::projection::Projection;
use crate::algorithm::consensus::Goal;
use crate::algorithm::parameters::accuracy;
use crate::algorithm::parameters::dive::{DIVES, Dive, GOOD, NEARLY_WHOLE, WHOLE};
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::subproblems::{Coupling, Lane};

/// A relaxation's solution within limits on the terms.
pub trait Fractional: Clone {
    fn spans(&self) -> &[Span];
    fn values(&self) -> &[f64];
    /// Minus infinity if time ran out before it was known.
    fn cost(&self) -> f64;
}

/// How a relaxation's binaries are made whole.
#[derive(Clone, Copy)]
pub struct Diver<'a> {
    pub projection: &'a Projection<'a>,
    /// Whether the relaxation takes long to solve.
    pub is_slow: bool,
    /// For the projections. The relaxations may have less time.
    pub stop: &'a Stop,
}

impl Diver<'_> {
    /// The cheapest end of the dives, or `None` if each ends where there is no solution. `relax` solves within narrower
    /// limits from an earlier solution, and returns `None` if there is none.
    pub async fn dive<R: Fractional, E>(
        self,
        root: &R,
        mut relax: impl AsyncFnMut(&R, Vec<Span>) -> Result<Option<R>, E>,
    ) -> Result<Option<R>, E> {
        let mut best = None::<R>;
        for &dive in &DIVES[usize::from(!self.is_slow)..] {
            let found = self.dive_once(root.clone(), dive, &mut relax).await?;
            let has_ended = found.as_ref().is_some_and(|found| !found.cost().is_finite());
            let found = found.filter(|_| best.is_none() || !has_ended);
            best = best.into_iter().chain(found).min_by(|a, b| a.cost().total_cmp(&b.cost()));
            if has_ended || best.as_ref().is_some_and(|best| best.cost() - root.cost() <= GOOD * root.cost().abs()) {
                break;
            }
        }
        Ok(best)
    }

    /// The limits with all binaries rounded at once, for which nothing is solved again.
    pub fn round(self, relaxed: &impl Fractional) -> Vec<Span> {
        self.fixed(relaxed, &self.next_step(relaxed, DIVES[0]))
    }

    async fn dive_once<R: Fractional, E>(
        self,
        mut relaxed: R,
        dive: Dive,
        relax: &mut impl AsyncFnMut(&R, Vec<Span>) -> Result<Option<R>, E>,
    ) -> Result<Option<R>, E> {
        loop {
            // Once time has run out, no further step would know more than this one.
            let share = if relaxed.cost().is_finite() { dive.share } else { 1.0 };
            let mut step = self.next_step(&relaxed, Dive { share, ..dive });
            if step.is_empty() {
                return Ok(Some(relaxed));
            }
            // A step without a solution is halved, the least sure choices going first. A last single one is reversed.
            let mut is_reversed = false;
            relaxed = loop {
                match relax(&relaxed, self.fixed(&relaxed, &step)).await? {
                    Some(next) => break next,
                    None if step.len() > 1 => step.truncate(step.len() / 2),
                    None if is_reversed => return Ok(None),
                    None => (step[0].1, is_reversed) = (!step[0].1, true),
                }
            };
        }
    }

    fn fixed(self, relaxed: &impl Fractional, step: &[(usize, bool)]) -> Vec<Span> {
        let mut spans = relaxed.spans().to_vec();
        for &(term, on) in step {
            if !spans[term].is_point() {
                self.projection.day.border.fix_binary(&mut spans, term, on);
            }
        }
        spans
    }

    /// The binaries to fix next: the surest first, and every one that is nearly whole. Their values keep the border's rules
    /// together with some values of all the others.
    fn next_step(self, relaxed: &impl Fractional, dive: Dive) -> Vec<(usize, bool)> {
        let (day, mut targets) = (self.projection.day, relaxed.values().to_vec());
        let mut open: Vec<usize> = open_binaries(day, relaxed.spans()).collect();
        if open.is_empty() {
            return Vec::new();
        }
        open.iter().for_each(|&term| targets[term] = leaning(day, relaxed.values(), term, dive.support_factor));
        open.sort_by(|&a, &b| doubt(targets[a]).total_cmp(&doubt(targets[b])).then(targets[b].total_cmp(&targets[a])));
        let sure = open.iter().filter(|&&term| doubt(targets[term]) <= NEARLY_WHOLE).count();
        let doubtful = (dive.share * (open.len() - sure) as f64).ceil() as usize;
        let whole = self.projection.nearest(relaxed.spans(), &targets, self.stop);
        open.into_iter().take(sure + doubtful).map(|term| (term, whole[term] > 0.5)).collect()
    }
}

fn doubt(value: f64) -> f64 {
    value.min(1.0 - value)
}

/// The fractional binary whose two values are likely to cost most.
pub(in crate::algorithm) fn most_doubtful(coupling: &Coupling, relaxed: &Relaxed) -> Option<usize> {
    let (day, values) = (coupling.day, relaxed.values());
    let score = |&term: &usize| {
        let doubts = doubt(values[term]) + doubt(leaning(day, values, term, 1.0));
        doubts * relaxed.consensus.scale(coupling, term)
    };
    fractional_binaries(day, relaxed).max_by(|a, b| score(a).total_cmp(&score(b)))
}

pub(in crate::algorithm) fn fractional_binaries(day: &Day, relaxed: &Relaxed) -> impl Iterator<Item = usize> {
    open_binaries(day, &relaxed.spans).filter(|&term| doubt(relaxed.values()[term]) > WHOLE)
}

fn open_binaries(day: &Day, spans: &[Span]) -> impl Iterator<Item = usize> {
    (0..spans.len()).filter(|&term| day.border.terms[term].is_binary() && !spans[term].is_point())
}

/// How much the relaxation wants a binary to be one. A polarity follows its link's net flow, and
/// support of which any part is wanted competes only with the opposite support.
fn leaning(day: &Day, values: &[f64], term: usize, support_factor: f64) -> f64 {
    let (border, spec) = (&day.border, &day.border.terms[term]);
    match spec.kind {
        Kind::Polarity { link } => {
            let flows = || spec.periods.clone().filter_map(|t| Some(values[border.find(Kind::Flow { link }, t)?]));
            let gross: f64 = flows().map(f64::abs).sum();
            if gross > 1e-6 { flows().map(|flow| flow.max(0.0)).sum::<f64>() / gross } else { values[term] }
        }
        Kind::Support { supported, supporter } => {
            let reverse = border.find(Kind::Support { supported: supporter, supporter: supported }, spec.periods.start);
            values[term] / (values[term] + reverse.map_or(0.0, |reverse| values[reverse])).max(0.5 / support_factor)
        }
        _ => (support_factor * values[term]).min(1.0),
    }
}

impl Fractional for Relaxed {
    fn spans(&self) -> &[Span] {
        &self.spans
    }

    fn values(&self) -> &[f64] {
        &self.consensus.centres
    }

    fn cost(&self) -> f64 {
        self.estimate
    }
}

/// The dive among the agents of `areas`. Only its last relaxation is solved closely.
pub(in crate::algorithm) async fn choose_binaries(
    lane: &Lane<'_>,
    areas: &[usize],
    root: &Relaxed,
    diver: Diver<'_>,
) -> Result<Option<Relaxed>, ClearError> {
    let (day, last) = (lane.coupling.day, if diver.is_slow { accuracy::SLOW_GUIDE } else { accuracy::GUIDE });
    let relax = async |from: &Relaxed, spans: Vec<Span>| {
        let is_kept = spans.iter().zip(from.values()).all(|(span, &value)| span.contains(value, 1e-6));
        if is_kept {
            return Ok(Some(Relaxed { spans, ..from.clone() }));
        }
        let goal = Goal::new(if open_binaries(day, &spans).next().is_none() { last } else { accuracy::DIVE });
        let relaxed = Relaxed::solve(lane, Phase::Choose, areas, spans, from.consensus.clone(), goal).await?;
        tracing::debug!(
            estimate = relaxed.estimate.round(),
            open = open_binaries(day, &relaxed.spans).count(),
            "dived"
        );
        Ok(Some(relaxed).filter(|relaxed| !relaxed.is_infeasible()))
    };
    diver.dive(root, relax).await
}
