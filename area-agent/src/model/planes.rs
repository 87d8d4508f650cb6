//! A safe linear model of stiffness.
//!
//! W(M, A, B), with A = D + F and B = R − F, is homogeneous, so it depends on the ratios m = M / B
//! and a = A / B. It is concave along m and slightly convex along a, which makes tangent planes
//! alone unsafe. The range of m that the fleet can reach is cut into strips, narrow where the area
//! is likely to run. Each strip gets a tangent plane, lowered until it is below W all over the
//! strip. The least of the planes is then below W wherever the fleet can be.

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::Span;
use tieline_common::dynamics::frequency::{Frequency, stiffness};

use super::resources::{ResponseResources, Unit};

/// M in MW·s/Hz, A and B in MW/Hz; or a plane's coefficients for them.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Triple {
    pub inertia: f64,
    pub fast: f64,
    pub slow: f64,
}

impl Triple {
    fn dot(self, other: Self) -> f64 {
        self.inertia * other.inertia + self.fast * other.fast + self.slow * other.slow
    }

    fn plus(self, other: Self) -> Self {
        Self { inertia: self.inertia + other.inertia, fast: self.fast + other.fast, slow: self.slow + other.slow }
    }

    fn times(self, factor: f64) -> Self {
        Self { inertia: self.inertia * factor, fast: self.fast * factor, slow: self.slow * factor }
    }
}

/// What an area can bring to bear on its frequency.
#[derive(Debug)]
pub(super) struct PaperResources {
    /// With the least incident that there can be.
    frequency: Frequency,
    likely_incident_mw: f64,
    /// What each unit adds when it is on and responds.
    units: Vec<Triple>,
    /// The gain and lag of each possible supporter and of each inverter.
    supporters: Vec<(f64, f64)>,
    /// The inverters' part of that, which counts as domestic droop.
    inverter_gain: f64,
    /// By period, the share of the fleet's capacity that the net load takes.
    loadings: Vec<f64>,
}

/// Ratios beyond these are treated as these, in the safe direction.
const RATIOS: Span = Span::new(1e-4, 1e4);
const SAMPLES: usize = 400;
const NARROW_STRIP: f64 = 1.3;
const MOST_NARROW_STRIPS: f64 = 8.0;
/// Covers the curvature between the points at which a strip is checked.
const SAFETY: f64 = 1e-4;

impl PaperResources {
    pub fn new(
        resources: &ResponseResources,
        frequency: Frequency,
        least_incident_mw: Option<f64>,
        supporters: Vec<(f64, f64)>,
    ) -> Self {
        let unit = |&Unit { inertia, governor, .. }: &Unit| {
            let (gain, fraction) = (governor.gain, governor.drive.fraction);
            Triple { inertia, fast: gain * fraction, slow: gain * (1.0 - fraction) }
        };
        Self {
            frequency: Frequency { incident_mw: least_incident_mw.unwrap_or(frequency.incident_mw), ..frequency },
            units: resources.units.iter().map(unit).collect(),
            supporters: supporters.into_iter().chain(resources.inverters.iter().map(|&gain| (gain, 0.0))).collect(),
            inverter_gain: resources.inverters.iter().sum(),
            likely_incident_mw: frequency.incident_mw,
            loadings: resources.loadings.clone(),
        }
    }

    fn least_inertia(&self) -> f64 {
        self.frequency.incident_mw / self.frequency.rocof_limit_hz_per_s
    }

    /// What the steady-state limit asks of the units, if all inverters respond.
    fn least_droop(&self) -> f64 {
        self.frequency.incident_mw / self.frequency.steady_state_limit_hz
            - self.frequency.damping_mw_per_hz
            - self.inverter_gain
    }

    fn most_lag(&self) -> f64 {
        self.supporters.iter().map(|&(_, lag)| lag).sum()
    }

    /// The least inertia net of converter lag. Support so slow that it would cancel more than half
    /// of the inertia is beyond the first-order model of lag, and is not accepted.
    pub fn inertia_floor(&self) -> f64 {
        (self.least_inertia() - self.most_lag()).max(self.least_inertia() / 2.0)
    }

    pub fn lag_may_pass_floor(&self) -> bool {
        self.least_inertia() - self.most_lag() < self.inertia_floor()
    }

    /// Everything on and responding.
    fn whole(&self) -> Triple {
        let fast = self.frequency.damping_mw_per_hz + self.supporters.iter().map(|&(gain, _)| gain).sum::<f64>();
        self.units.iter().fold(Triple { fast, ..Triple::default() }, |sum, &unit| sum.plus(unit))
    }

    pub fn most_stiffness(&self) -> f64 {
        self.stiffness(self.whole())
    }

    fn stiffness(&self, at: Triple) -> f64 {
        stiffness(at.inertia, at.fast, at.slow, self.frequency.turbine_time_constant_s)
    }

    /// The ranges of m and a over all commitments that meet the RoCoF and steady-state limits.
    fn ratios(&self) -> (Span, Span) {
        let responding = || self.units.iter().filter(|unit| unit.fast + unit.slow > 0.0);
        let least = |of: fn(&Triple) -> f64| responding().map(of).reduce(f64::min).unwrap_or(0.0);
        let whole = self.whole();
        let least_slow = self.least_droop().max(0.0) * least(|unit| unit.slow / (unit.fast + unit.slow));
        let beside_units = whole.fast - self.units.iter().map(|unit| unit.fast).sum::<f64>();
        let most_fast = responding().map(|unit| unit.fast / unit.slow).fold(0.0, f64::max);
        // A responding unit brings its own inertia, of which lag cancels a bounded part.
        let with_own_inertia = least(|unit| unit.inertia / unit.slow) * self.inertia_floor() / self.least_inertia();
        let m = Span::new((self.inertia_floor() / whole.slow).max(with_own_inertia), whole.inertia / least_slow);
        let a = Span::new(
            self.frequency.damping_mw_per_hz / whole.slow + least(|unit| unit.fast / unit.slow),
            beside_units / least_slow + most_fast,
        );
        // Zero over zero leaves a limit unknown, and so as wide as it can be.
        let within = |span: Span| {
            let lower = if span.lower.is_nan() { RATIOS.lower } else { RATIOS.nearest(span.lower) };
            Span::new(lower, span.upper.min(RATIOS.upper).max(lower))
        };
        (within(m), within(a))
    }

    /// Random commitments that only just meet the limits, at the inertia that the load brings.
    fn near_the_limit(&self) -> Vec<Triple> {
        let mut random = ChaCha8Rng::seed_from_u64(0);
        let (mut order, whole) = (self.units.clone(), self.whole());
        let need = self.likely_incident_mw / self.frequency.nadir_limit_hz;
        let sample = |_| {
            let supporters = self.supporters.iter().filter(|_| random.random_bool(0.6));
            let (support, lag) = supporters.fold((0.0, 0.0), |sum, by| (sum.0 + by.0, sum.1 + by.1));
            let loading = self.loadings[random.random_range(0..self.loadings.len())];
            let inertia = (whole.inertia * loading).max(self.least_inertia()) * random.random_range(1.0..1.4);
            let beside_units = self.frequency.damping_mw_per_hz + support;
            order.shuffle(&mut random);
            let sums = order.iter().scan(Triple::default(), |sum, &unit| {
                *sum = sum.plus(unit);
                Some(*sum)
            });
            let mut points =
                sums.filter(|sum| sum.slow > 0.0 && sum.fast + sum.slow >= self.least_droop()).map(|sum| Triple {
                    inertia: (sum.inertia.max(inertia.min(whole.inertia)) - lag).max(self.inertia_floor()),
                    fast: sum.fast + beside_units,
                    slow: sum.slow,
                });
            points.find(|&point| self.stiffness(point) >= need.max(f64::MIN_POSITIVE))
        };
        (0..SAMPLES).filter_map(sample).collect()
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Planes {
    planes: Vec<Triple>,
    /// The share of stiffness given up near the limit.
    pub mean_loss: f64,
    pub worst_loss: f64,
}

impl Planes {
    pub(super) fn fit(paper_resources: &PaperResources) -> Self {
        let (m, a) = paper_resources.ratios();
        let samples = paper_resources.near_the_limit();
        let sorted = |ratio: fn(&Triple) -> f64, strip: Span| {
            let mut ratios: Vec<f64> =
                samples.iter().filter(|at| strip.contains(at.inertia / at.slow, 0.0)).map(ratio).collect();
            ratios.sort_by(f64::total_cmp);
            ratios
        };
        let quantile = |sorted: &[f64], q: f64| sorted.get((sorted.len() as f64 * q) as usize).copied();
        let all_m = sorted(|at| at.inertia / at.slow, Span::FREE);
        let likely = [(0.03, m.lower), (0.97, m.upper)]
            .map(|(q, otherwise)| m.nearest(quantile(&all_m, q).unwrap_or(otherwise)));
        let usual_a = quantile(&sorted(|at| at.fast / at.slow, Span::FREE), 0.5).unwrap_or((a.lower * a.upper).sqrt());

        let mut planes: Vec<Triple> = strips(m, Span::new(likely[0], likely[1]))
            .map(|strip| {
                let local_a = sorted(|at| at.fast / at.slow, strip);
                let at_a = quantile(&local_a, 0.5).filter(|_| local_a.len() >= SAMPLES / 20).unwrap_or(usual_a);
                lowered(
                    paper_resources,
                    tangent(paper_resources, (strip.lower * strip.upper).sqrt(), a.nearest(at_a)),
                    strip,
                    a,
                )
            })
            .collect();
        if m.upper >= RATIOS.upper {
            // W rises with m, so a plane that does not is safe beyond the last strip.
            planes.push(lowered(paper_resources, Triple { inertia: 0.0, fast: 1.0, slow: 1.0 }, Span::at(m.upper), a));
        }
        let mut fitted = Self { planes, mean_loss: 0.0, worst_loss: 0.0 };
        let losses: Vec<f64> = samples.iter().map(|&at| 1.0 - fitted.at(at) / paper_resources.stiffness(at)).collect();
        fitted.mean_loss = losses.iter().sum::<f64>() / losses.len().max(1) as f64;
        fitted.worst_loss = losses.into_iter().fold(0.0, f64::max);
        fitted
    }

    pub fn iter(&self) -> impl Iterator<Item = &Triple> {
        self.planes.iter()
    }

    /// The most stiffness that one MW/Hz of fast response is credited with.
    pub(super) fn steepest_fast(&self) -> f64 {
        self.planes.iter().map(|plane| plane.fast).fold(0.0, f64::max)
    }

    /// The stiffness that the model credits.
    pub fn at(&self, point: Triple) -> f64 {
        self.planes.iter().map(|plane| plane.dot(point)).fold(f64::INFINITY, f64::min)
    }
}

/// Narrow strips over `likely`, and ever wider ones out to the ends of `whole`.
fn strips(whole: Span, likely: Span) -> impl Iterator<Item = Span> {
    let spread = likely.upper / likely.lower;
    let count = (spread.ln() / NARROW_STRIP.ln()).ceil().clamp(1.0, MOST_NARROW_STRIPS);
    let mut edges: Vec<f64> = (0..=count as usize).map(|i| likely.lower * spread.powf(i as f64 / count)).collect();
    for (mut edge, end) in [(likely.lower, whole.lower), (likely.upper, whole.upper)] {
        let mut ratio = NARROW_STRIP;
        while edge != end {
            ratio = ratio.powf(1.6).min(6.0);
            edge = whole.nearest(if end > edge { edge * ratio } else { edge / ratio });
            edges.push(edge);
        }
    }
    edges.sort_by(f64::total_cmp);
    (1..edges.len()).map(move |i| Span::new(edges[i - 1], edges[i]))
}

fn tangent(paper_resources: &PaperResources, m: f64, a: f64) -> Triple {
    const STEP: f64 = 1e-4;
    let w = |m: f64, a: f64| paper_resources.stiffness(Triple { inertia: m, fast: a, slow: 1.0 });
    let inertia = ((w(m * (1.0 + STEP), a) - w(m * (1.0 - STEP), a)) / (2.0 * STEP * m)).max(0.0);
    // W approaches A as a grows, so a steeper plane would be unsafe there.
    let fast = ((w(m, a * (1.0 + STEP)) - w(m, a * (1.0 - STEP))) / (2.0 * STEP * a)).clamp(0.0, 1.0);
    Triple { inertia, fast, slow: (w(m, a) - inertia * m - fast * a).max(0.0) }
}

/// The plane, scaled down until it is below W for every m in `strip` and every a in `a`.
fn lowered(paper_resources: &PaperResources, plane: Triple, strip: Span, a: Span) -> Triple {
    // At the lowest ratio, zero stands in for everything below it.
    let grid = |span: Span, per_decade: f64| {
        let steps = ((span.upper / span.lower).log10() * per_decade).ceil().max(8.0);
        let points = (0..=steps as usize).map(move |i| span.lower * (span.upper / span.lower).powf(i as f64 / steps));
        points.chain((span.lower <= RATIOS.lower).then_some(0.0))
    };
    let points =
        grid(strip, 20.0).flat_map(|inertia| grid(a, 50.0).map(move |fast| Triple { inertia, fast, slow: 1.0 }));
    // With neither inertia nor fast response W is zero, and no limit can be met.
    let excess = points
        .filter(|at| at.inertia > 0.0 || at.fast > 0.0)
        .map(|at| plane.dot(at) / paper_resources.stiffness(at))
        .fold(1.0, f64::max);
    plane.times((1.0 - SAFETY) / excess)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::{Just, ProptestConfig, Strategy, prop, prop_assert, prop_oneof, proptest};

    use super::*;

    fn unit() -> impl Strategy<Value = Triple> {
        let fraction = prop_oneof![8 => 0.05..0.5, 1 => Just(0.0), 1 => Just(1.0)];
        let gain = prop_oneof![8 => 15.0..60.0, 1 => Just(0.0)];
        (20.0..900.0, 0.0..9.0, gain, fraction).prop_map(|(mw, inertia_s, gain, fraction): (f64, f64, f64, f64)| {
            Triple {
                inertia: inertia_s * mw / 25.0,
                fast: gain * mw / 50.0 * fraction,
                slow: gain * mw / 50.0 * (1.0 - fraction),
            }
        })
    }

    fn paper_resources() -> impl Strategy<Value = PaperResources> {
        let supporters = prop::collection::vec(
            (20.0..600.0, 0.0..0.5).prop_map(|(gain, lag_s): (f64, f64)| (gain, gain * lag_s)),
            0..4,
        );
        let frequency = (50.0..900.0, 0.5..2.0, 0.2..0.9, prop_oneof![Just(0.0), 0.0..400.0], 2.0..15.0).prop_map(
            |(incident, rocof, steady, damping, turbine)| Frequency {
                nominal_hz: 50.0,
                rocof_limit_hz_per_s: rocof,
                nadir_limit_hz: 0.8,
                steady_state_limit_hz: steady,
                incident_mw: incident,
                damping_mw_per_hz: damping,
                turbine_time_constant_s: turbine,
            },
        );
        (frequency, prop::collection::vec(unit(), 2..60), supporters, 0.0..1.0).prop_map(
            |(frequency, units, supporters, loading)| PaperResources {
                frequency,
                likely_incident_mw: frequency.incident_mw,
                inverter_gain: 0.0,
                units,
                supporters,
                loadings: vec![loading],
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, cases: 300, ..ProptestConfig::default() })]

        #[test]
        fn no_commitment_that_meets_the_other_limits_is_credited_too_much(paper_resources in paper_resources(), seed: u64) {
            let planes = Planes::fit(&paper_resources);
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            for _ in 0..3000 {
                let (on, responding) = (random.random::<f64>(), random.random::<f64>());
                let mut sum = Triple::default();
                for &unit in &paper_resources.units {
                    if random.random_bool(on) {
                        sum = sum.plus(if random.random_bool(responding) { unit } else { Triple { fast: 0.0, slow: 0.0, ..unit } });
                    }
                }
                let meets = sum.inertia >= paper_resources.least_inertia() && sum.fast + sum.slow >= paper_resources.least_droop();
                sum.fast += paper_resources.frequency.damping_mw_per_hz;
                for &(gain, lag) in paper_resources.supporters.iter().filter(|_| random.random()) {
                    sum = sum.plus(Triple { inertia: -lag, fast: gain, slow: 0.0 });
                }
                if meets && sum.inertia >= paper_resources.inertia_floor() {
                    prop_assert!(planes.at(sum) <= paper_resources.stiffness(sum), "{sum:?}: {} > {}", planes.at(sum), paper_resources.stiffness(sum));
                }
            }
        }
    }
}
