//! The nadir planes: tangents at the mixes of response that a schedule near the nadir limit may have.
//!
//! The loss that an area withstands is not quite concave, so a tangent can cut off a mix that would pass. Each is therefore
//! raised until it cuts off none of the mixes. The planes then relax the limit, so that a bound from them holds, and it is
//! the simulation of each schedule that keeps it.
//!
//! A rise is treated as the mirror image of a fall. Members of a synchronous area use its public figures alone, and so all
//! lay the same planes.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::border::MOST_CRITERIA;
use tieline_common::dynamics::Deviation;
use tieline_common::dynamics::frequency::Frequency;
use tieline_common::dynamics::product::{Activation, FastReserve};
use tieline_common::dynamics::simulator::Mass;
use tieline_common::dynamics::tangent::Tangent;
use tieline_common::market::{Market, Scheme};

use super::criteria::Governor;
use crate::model::resources::ResponseResources;

/// Mixes are drawn until so many are at the nadir limit, or until there are so many in all.
const MIXES_AT_LIMIT: usize = 32;
const MOST_MIXES: usize = 128;
/// The planes are chosen among the tangents at so many of them.
const CANDIDATES: usize = 16;
/// Where fewer are at the limit, those that come within this share of it stand in.
const NEAR: f64 = 0.75;
/// A further plane must lower what the mixes are credited too much by this share of their losses.
const WORTHWHILE: f64 = 0.001;
/// An inverter or a product enters a mix in so many slices.
const SLICES: usize = 4;
const HALVINGS: u32 = 11;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Governor(Governor),
    Product(Activation),
}

/// A unit, or a slice of an inverter or of a product.
#[derive(Debug, Clone, Copy)]
struct Provider {
    /// Its position among the kinds.
    kind: usize,
    /// In MW/Hz, or for a product in MW.
    amount: f64,
    most_room_hz: f64,
    inertia: f64,
}

/// All that an area can bring against one way of deviation.
struct Supply<'a> {
    market: &'a Market,
    area: usize,
    resources: &'a ResponseResources,
    frequency: Frequency,
    deviation: Deviation,
    kinds: Vec<Kind>,
    providers: Vec<Provider>,
}

/// What is drawn for a mix beside the order of its providers.
#[derive(Clone, Copy)]
struct Setting {
    room_hz: f64,
    least_inertia: f64,
    hydro_loading: f64,
}

/// The least of some providers with which a loss is withstood.
struct Mix {
    mass: Mass,
    loss_mw: f64,
    /// Its nadir as a share of the limit. That is one unless the steady state needs more than the nadir does.
    depth: f64,
}

/// The deepest come first.
fn draw_mixes(supply: &Supply) -> Vec<Mix> {
    let (mut random, mut mixes, mut at_limit) = (ChaCha8Rng::seed_from_u64(0), Vec::new(), 0);
    while mixes.len() < MOST_MIXES && at_limit < MIXES_AT_LIMIT {
        let mix = supply.mix(&mut random);
        at_limit += usize::from(mix.depth == 1.0);
        mixes.push(mix);
    }
    mixes.retain(|mix| mix.loss_mw > 0.0);
    mixes.sort_by(|a, b| b.depth.total_cmp(&a.depth));
    mixes.truncate(MIXES_AT_LIMIT + CANDIDATES);
    for (at, mix) in mixes.iter_mut().enumerate().take(CANDIDATES) {
        if mix.depth < 1.0 && (at == 0 || mix.depth > NEAR) {
            (mix.loss_mw, mix.depth) = (withstood_mw(&mix.mass, mix.loss_mw, supply.frequency.nadir_limit_hz), 1.0);
        }
    }
    mixes
}

pub(super) fn lay(
    market: &Market,
    area: usize,
    resources: &ResponseResources,
    frequency: Frequency,
    deviation: Deviation,
) -> Vec<Tangent> {
    let mixes = draw_mixes(&Supply::new(market, area, resources, frequency, deviation));
    let at_limit = || mixes.iter().filter(|mix| mix.depth == 1.0);
    // Each with what it credits the mixes at the limit with, as a multiple of their losses.
    let mut candidates: Vec<(Tangent, Vec<f64>)> = Vec::new();
    for tangent in at_limit().take(CANDIDATES).filter_map(|mix| Tangent::at(&mix.mass, mix.loss_mw)) {
        let credits: Vec<f64> = mixes.iter().map(|mix| tangent.of_mass(&mix.mass) / mix.loss_mw).collect();
        let least = credits.iter().copied().fold(1.0, f64::min);
        let credits = credits.iter().zip(&mixes).filter(|(_, mix)| mix.depth == 1.0).map(|(credit, _)| credit / least);
        candidates.extend((least > 0.0).then(|| (tangent.times(1.0 / least), credits.collect())));
    }
    choose(candidates, deviation)
}

/// Takes one plane after the other, each time that which leaves the least excess.
fn choose(mut candidates: Vec<(Tangent, Vec<f64>)>, deviation: Deviation) -> Vec<Tangent> {
    let (mut planes, mut credits, mut excess) = (Vec::new(), Vec::<f64>::new(), f64::INFINITY);
    while planes.len() < MOST_CRITERIA - 2 {
        let with = |more: &[f64]| -> Vec<f64> {
            more.iter().enumerate().map(|(at, &one)| credits.get(at).map_or(one, |known| known.min(one))).collect()
        };
        let mean_excess = |all: &[f64]| all.iter().map(|credit| credit - 1.0).sum::<f64>() / all.len() as f64;
        let excesses = candidates.iter().map(|(_, more)| mean_excess(&with(more))).enumerate();
        let Some((best, left)) = excesses.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|one| one.1 < excess - WORTHWHILE)
        else {
            break;
        };
        let (plane, more) = candidates.swap_remove(best);
        (credits, excess) = (with(&more), left);
        planes.push(plane);
    }
    let worst = credits.iter().fold(0.0, |worst: f64, credit| worst.max(credit - 1.0));
    tracing::debug!(?deviation, planes = planes.len(), mixes = credits.len(), excess, worst, "laid the nadir planes");
    planes
}

/// The least figure from `fails` to `holds` for which `is_enough`.
fn least(mut fails: f64, mut holds: f64, is_enough: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..HALVINGS {
        let middle = f64::midpoint(fails, holds);
        if is_enough(middle) { holds = middle } else { fails = middle }
    }
    holds
}

/// The largest loss that keeps the limit, from a guess at it.
fn withstood_mw(mass: &Mass, guess_mw: f64, limit_hz: f64) -> f64 {
    let doubled = (0..20).map(|power| guess_mw * f64::from(1 << power));
    let too_much_mw = doubled.into_iter().find(|&mw| mass.nadir_hz(mw, limit_hz) > limit_hz).unwrap_or(guess_mw);
    least(too_much_mw, 0.0, |mw| mass.nadir_hz(mw, limit_hz) <= limit_hz)
}

impl<'a> Supply<'a> {
    fn new(
        market: &'a Market,
        area: usize,
        resources: &'a ResponseResources,
        frequency: Frequency,
        deviation: Deviation,
    ) -> Self {
        let mut supply =
            Self { market, area, resources, frequency, deviation, kinds: Vec::new(), providers: Vec::new() };
        for unit in resources.units.iter().filter(|unit| unit.governor.gain > 0.0 && unit.most_room_hz > 0.0) {
            let (drive, size_hz) = unit.governor.kind();
            supply.add(
                Kind::Governor(Governor::new(drive, size_hz)),
                unit.governor.gain,
                unit.most_room_hz,
                unit.inertia,
            );
        }
        for _ in 0..SLICES {
            for gain in &resources.inverters {
                supply.add(Kind::Governor(Governor::lagging(0.0)), gain / SLICES as f64, f64::INFINITY, 0.0);
            }
            for product in resources.fast_reserves.iter().filter(|product| product.direction.opposes(deviation)) {
                supply.add(Kind::Product(product.activation), product.volume_mw / SLICES as f64, 0.0, 0.0);
            }
        }
        supply
    }

    fn add(&mut self, kind: Kind, amount: f64, most_room_hz: f64, inertia: f64) {
        if !self.kinds.contains(&kind) {
            self.kinds.push(kind);
        }
        let kind = self.kinds.iter().take_while(|known| **known != kind).count();
        self.providers.push(Provider { kind, amount, most_room_hz, inertia });
    }

    /// One that the area may have to withstand.
    fn loss_mw(&self, random: &mut ChaCha8Rng) -> f64 {
        let incident_mw = self.frequency.incident_mw;
        let largest_mw = self.resources.largest_mw[self.deviation as usize].max(self.market.largest_pole_mw(self.area));
        match self.deviation {
            Deviation::Fall => incident_mw.max(random.random_range(0.4..1.15) * largest_mw).max(1.0),
            Deviation::Rise => random.random_range(0.3..1.0) * largest_mw.max(incident_mw / 2.0).max(1.0),
        }
    }

    /// The support and the emergency power of some of its links.
    fn links(&self, random: &mut ChaCha8Rng) -> Mass {
        let mut links = Mass::new(&self.frequency, 0.0, Vec::new());
        for (_, link) in self.market.poles_at(self.area).filter(|_| self.deviation == Deviation::Fall) {
            let scheme = self.market.scheme_between(link.from, link.to);
            if random.random_bool(0.5) && matches!(scheme, Scheme::Unilateral | Scheme::Bilateral) {
                let (governor, nominal_hz) = (Governor::lagging(link.time_constant_s), self.frequency.nominal_hz);
                links.machines.push(governor.machine(link.gain(nominal_hz), nominal_hz));
                let emergency = link.emergency.filter(|_| random.random_bool(0.5));
                links
                    .fast_reserves
                    .extend(emergency.map(|one| FastReserve::upward(Activation::Step(one.step), one.max_mw)));
            }
        }
        links
    }

    /// An `effort` up to one is the share of the providers that take part. Beyond that, their room grows from `room_hz` to
    /// the most that is of use.
    fn mass(&self, order: &[Provider], effort: f64, setting: Setting) -> Mass {
        let Setting { room_hz, least_inertia, hydro_loading } = setting;
        let useful_hz = self.frequency.nadir_limit_hz.max(self.frequency.steady_state_limit_hz);
        let room_hz = room_hz + (effort - 1.0).max(0.0) * (useful_hz - room_hz);
        let (mut sums, mut inertia) = (vec![(0.0, 0.0); self.kinds.len()], 0.0);
        for (provider, before) in order.iter().zip(0..) {
            let share = (effort * order.len() as f64 - f64::from(before)).clamp(0.0, 1.0);
            sums[provider.kind].0 += share * provider.amount;
            sums[provider.kind].1 += share * provider.amount * room_hz.min(provider.most_room_hz);
            inertia += share * provider.inertia;
        }
        let mut mass = Mass::new(&self.frequency, least_inertia.max(inertia), Vec::new());
        for (kind, (amount, room_mw)) in self.kinds.iter().zip(sums).filter(|(_, sum)| sum.0 > 0.0) {
            match *kind {
                Kind::Governor(governor) => {
                    mass.machines.push(governor.at_loading(hydro_loading).machine(amount, room_mw / amount));
                }
                Kind::Product(activation) => mass.fast_reserves.push(FastReserve::upward(activation, amount)),
            }
        }
        mass
    }

    /// It has the inertia that some period's load brings, and prefers some kinds of provider, as a cheapest schedule does.
    fn mix(&self, random: &mut ChaCha8Rng) -> Mix {
        let Frequency { rocof_limit_hz_per_s, nadir_limit_hz, steady_state_limit_hz, incident_mw, .. } = self.frequency;
        let (loss_mw, links) = (self.loss_mw(random), self.links(random));
        let loading = self.resources.loadings[(random.random::<f64>() * self.resources.loadings.len() as f64) as usize];
        let whole: f64 = self.resources.units.iter().map(|unit| unit.inertia).sum();
        let for_rocof = loss_mw.max(incident_mw) / rocof_limit_hz_per_s * random.random_range(1.0..1.3);
        let inertia = (whole * loading * random.random_range(0.5..1.6)).max(for_rocof).min(whole).max(1e-3);
        let room_hz = nadir_limit_hz * (0.12 + 1.1 * random.random::<f64>().powi(2)).min(1.0);
        let hydro_loading = random.random_range(0.4..1.3_f64).min(1.0);
        let setting = Setting { room_hz, least_inertia: inertia, hydro_loading };
        let preferences: Vec<f64> = self.kinds.iter().map(|_| random.random_range(0.0..2.0)).collect();
        let mut ranked: Vec<(f64, Provider)> =
            self.providers.iter().map(|&one| (preferences[one.kind] + random.random::<f64>(), one)).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let order: Vec<Provider> = ranked.into_iter().map(|one| one.1).collect();

        let settled_mw = |effort: f64| self.mass(&order, effort, setting).steady_mw(steady_state_limit_hz);
        let with_links = |effort: f64| {
            let mut mass = self.mass(&order, effort, setting);
            mass.machines.extend(&links.machines);
            mass.fast_reserves.extend(&links.fast_reserves);
            mass
        };
        let loss_mw = loss_mw.min(settled_mw(2.0));
        let depth = |effort: f64| with_links(effort).nadir_hz(loss_mw, nadir_limit_hz) / nadir_limit_hz;
        let for_steady_state = least(0.0, 2.0, |effort| settled_mw(effort) >= loss_mw);
        let first_depth = depth(for_steady_state);
        if first_depth < 1.0 {
            return Mix { mass: with_links(for_steady_state), loss_mw, depth: first_depth };
        }
        // The nadir may jump with the effort, so the loss is found again.
        let mass = with_links(least(for_steady_state, 2.0, |effort| depth(effort) <= 1.0));
        Mix { loss_mw: withstood_mw(&mass, 1.05 * loss_mw, nadir_limit_hz), mass, depth: 1.0 }
    }
}
