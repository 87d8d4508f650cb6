//! A dive from a relaxation to whole values of the border's binaries.

use tieline_common::Span;
use tieline_common::border::{Day, Kind};
use tieline_common::search::Mechanism;
use tieline_results::{ClearError, Phase};

use crate::algorithm::consensus::Goal;
use crate::algorithm::coupling::Coupling;
use crate::algorithm::relaxation::Relaxed;
use crate::algorithm::round::Worker;

/// Its name in the statistics.
pub(in crate::algorithm) const STEP: &str = "round the border";
/// A binary this near to a whole value is fixed there without further ado.
const NEARLY_WHOLE: f64 = 0.1;
/// A binary this near to a whole value may be so by ADMM's error alone, and is not worth a split.
const WHOLE: f64 = 0.005;

#[derive(Clone, Copy)]
struct Dive {
    /// The share of the doubtful binaries that one step fixes.
    share: f64,
    /// The factor on how much support the relaxation asks for.
    support_factor: f64,
}

const AT_ONCE: Dive = Dive { share: 1.0, support_factor: 1.0 };
/// A small part of a strong link is all that a relaxation needs, yet doing without it may be dear.
const ROUNDING_UP: Dive = Dive { share: 0.34, support_factor: 30.0 };
const TO_NEAREST: Dive = Dive { share: 0.34, support_factor: 1.0 };

/// The cheapest end of the dives among `areas`, or `None` if each ends where there is no solution. Their relaxations get this
/// `share` of the time.
pub(in crate::algorithm) async fn choose_binaries(
    worker: &Worker<'_>,
    share: f64,
    areas: &[usize],
    root: &Relaxed,
) -> Result<Option<Relaxed>, ClearError> {
    let (tuning, diver) = (worker.coupling.tuning, Diver { worker, solving: worker.within_share(share), areas });
    let dives = [
        (AT_ONCE, worker.coupling.has_slow_area() && tuning.uses(Mechanism::RoundAtOnce)),
        (ROUNDING_UP, true),
        (TO_NEAREST, tuning.uses(Mechanism::SecondDive)),
    ];
    let mut best = None::<Relaxed>;
    for (dive, _) in dives.into_iter().filter(|&(_, is_used)| is_used) {
        let Some(found) = diver.dive(root.clone(), dive).await? else { continue };
        if !found.estimate.is_finite() {
            // Time is up.
            return Ok(best.or(Some(found)));
        }
        let is_good = found.estimate - root.estimate <= tuning.good_dive * root.estimate.abs();
        best = best.into_iter().chain([found]).min_by(|a, b| a.estimate.total_cmp(&b.estimate));
        if is_good {
            break;
        }
    }
    Ok(best)
}

struct Diver<'a> {
    /// The projections may go on when the relaxations have run out of time.
    worker: &'a Worker<'a>,
    solving: Worker<'a>,
    areas: &'a [usize],
}

impl Diver<'_> {
    async fn dive(&self, mut relaxed: Relaxed, dive: Dive) -> Result<Option<Relaxed>, ClearError> {
        loop {
            // Once time has run out, no further step would know more than this one.
            let share = if relaxed.estimate.is_finite() { dive.share } else { 1.0 };
            let mut step = self.next_step(&relaxed, Dive { share, ..dive });
            if step.is_empty() {
                return Ok(Some(relaxed));
            }
            // A step without a solution is halved, the least sure choices going first. A last single one is reversed.
            let mut is_reversed = false;
            relaxed = loop {
                match self.relax_with(&relaxed, &step).await? {
                    next if !next.is_infeasible() => break next,
                    _ if step.len() > 1 => step.truncate(step.len() / 2),
                    _ if is_reversed => return Ok(None),
                    _ => (step[0].1, is_reversed) = (!step[0].1, true),
                }
            };
        }
    }

    /// Only the last relaxation of a dive is solved closely.
    async fn relax_with(&self, from: &Relaxed, step: &[(usize, bool)]) -> Result<Relaxed, ClearError> {
        let (coupling, mut spans) = (self.worker.coupling, from.spans.clone());
        for &(term, on) in step {
            if !spans[term].is_point() {
                coupling.day.border.fix_binary(&mut spans, term, on);
            }
        }
        if spans.iter().zip(&from.consensus.centres).all(|(span, &value)| span.contains(value, 1e-6)) {
            return Ok(Relaxed { spans, ..from.clone() });
        }
        let mut goal = Goal::new(coupling.tuning.dive_accuracy);
        if open_binaries(coupling.day, &spans).next().is_none() {
            goal = Goal::new(coupling.tuning.guide_accuracy);
            goal.rounds /= if coupling.has_slow_area() { 3 } else { 1 };
        }
        let mut relaxed = Relaxed::unsolved(spans, from.consensus.clone());
        relaxed.advance(&self.solving, Phase::Choose, self.areas, goal).await?;
        Ok(relaxed)
    }

    /// The binaries to fix next: the surest first, and every one that is nearly whole. Their values keep the border's rules
    /// together with some values of all the others.
    fn next_step(&self, relaxed: &Relaxed, dive: Dive) -> Vec<(usize, bool)> {
        let (coupling, values) = (self.worker.coupling, &relaxed.consensus.centres);
        let (mut open, mut targets) = (Vec::from_iter(open_binaries(coupling.day, &relaxed.spans)), values.clone());
        if open.is_empty() {
            return Vec::new();
        }
        open.iter().for_each(|&term| targets[term] = leaning(coupling.day, values, term, dive.support_factor));
        open.sort_by(|&a, &b| doubt(targets[a]).total_cmp(&doubt(targets[b])).then(targets[b].total_cmp(&targets[a])));
        let sure = open.iter().filter(|&&term| doubt(targets[term]) <= NEARLY_WHOLE).count();
        let doubtful = (dive.share * (open.len() - sure) as f64).ceil() as usize;
        let whole = coupling.projection.nearest(&relaxed.spans, &targets, &self.worker.stop);
        open.into_iter().take(sure + doubtful).map(|term| (term, whole[term] > 0.5)).collect()
    }
}

fn doubt(value: f64) -> f64 {
    value.min(1.0 - value)
}

/// The border's fractional binaries. The one whose two values are likely to cost most comes last.
pub(in crate::algorithm) fn fractional_binaries(coupling: &Coupling, relaxed: &Relaxed) -> Vec<usize> {
    let (day, values) = (coupling.day, &relaxed.consensus.centres);
    let score = |term: usize| {
        let doubts = doubt(values[term]) + doubt(leaning(day, values, term, 1.0));
        doubts * relaxed.consensus.scale(coupling, term)
    };
    let mut fractional = Vec::from_iter(open_binaries(day, &relaxed.spans).filter(|&term| doubt(values[term]) > WHOLE));
    fractional.sort_by(|&a, &b| score(a).total_cmp(&score(b)));
    fractional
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
