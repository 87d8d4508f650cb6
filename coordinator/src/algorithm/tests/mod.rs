//! The method against areas whose costs are known.

mod area;
mod ladder;

use std::sync::Arc;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_common::border::{Border, Day, Disclosure, Kind};
use tieline_common::exchange::{CommitmentId, Effort};
use tieline_common::market::Market;
use tieline_common::market::calendar::Horizon;
use tieline_common::search::Tuning;
use tieline_common::{Span, Stop};
use tieline_results::{ClearError, Progress, Settings, Status};

use self::area::{Area, Known, SHEDDING};
use super::consensus::Consensus;
use super::coupling::Coupling;
use super::dual::branching::Split;
use super::dual::tree::{Target, Tree};
use super::fallback::fallbacks;
use super::hub::Hub;
use super::primal::commit::repair;
use super::primal::dispatch::{Agreement, Trial};
use super::relaxation::Relaxed;
use super::round::Worker;
use super::subproblem::{Exposure, Subproblem};
use super::{Cleared, Deadlines, clear};

const PERIODS: usize = 2;

/// `links` has the ends and the capacity of each. `rules` and `link_rules` are lines of the market's file.
fn day(areas: usize, links: &[(usize, usize, f64)], rules: &str, link_rules: &str) -> Day {
    let mut text = format!("format = 1\ntimezone = \"UTC\"\nhorizon_hours = {PERIODS}\n{rules}\n");
    text.extend((0..areas).map(|area| format!("[[area]]\nname = \"a{area}\"\n")));
    text.extend(links.iter().enumerate().map(|(at, (from, to, mw))| {
        format!("[[link]]\nname = \"l{at}\"\nfrom = \"a{from}\"\nto = \"a{to}\"\ncapacity_mw = {mw:.1}\n{link_rules}\n")
    }));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let market = Market::read(file.path()).unwrap();
    let horizon = Horizon::new(&market, jiff::civil::date(2030, 1, 1)).unwrap();
    let border =
        Border::new(&market, &horizon, vec![Some(Disclosure { nominal_hz: 50.0, nadir_limit_hz: 0.8 }); areas]);
    Day { market, horizon, border }
}

/// Takes a step of the method with these areas.
fn with_areas<T>(day: &Day, areas: &[Area], bids: bool, step: impl AsyncFnOnce(&Worker) -> T) -> T {
    let known: Vec<Known> = areas.iter().enumerate().map(|(at, area)| Known::new(day, at, area, bids)).collect();
    let progress = Progress::begin(day.horizon.day(), Arc::new(|_| {}));
    let (subproblems, tuning) = (known.iter().map(|area| area as &dyn Subproblem).collect(), Tuning::default());
    let coupling = Coupling::new(day, subproblems, &known, &tuning, &progress);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(step(&Worker { coupling: &coupling, index: 0, stop: Stop::default() }))
}

fn without_binaries(areas: usize, links: &[(usize, usize, f64)]) -> Day {
    day(areas, links, "scheme = \"no-limits\"", "technology = \"vsc\"")
}

/// The outcome, and the rounds that it took.
fn run(areas: &[Area], links: &[(usize, usize, f64)], bids: bool) -> Result<(Cleared, u64), ClearError> {
    with_areas(&without_binaries(areas.len(), links), areas, bids, async |worker| {
        let mut settings = Settings::default();
        settings.gap = 1e-4;
        settings.work_limit = Some(200);
        let deadlines = Deadlines { search: Stop::default(), pricing: Stop::default() };
        let alone = fallbacks(worker.coupling, Stop::default(), Exposure::Report).await?;
        let cleared = clear(worker.coupling, &settings, deadlines, alone, None, &|_| Ok(())).await?;
        Ok((cleared, worker.coupling.traffic().rounds))
    })
}

fn assert_near(found: f64, expected: f64, share: f64) {
    assert!((found - expected).abs() <= share * expected.abs(), "{found} is not {expected}");
}

/// The first area must export 40 MW, the last must import, and the middle one sets the price.
fn chain(scale: f64) -> [Area; 3] {
    [
        Area::new(60.0, &[(100.0, 100.0, 5.0 * scale)]),
        Area::new(50.0, &[(0.0, 30.0, 10.0 * scale), (0.0, 200.0, 20.0 * scale)]),
        Area::new(90.0, &[(0.0, 20.0, 90.0 * scale)]),
    ]
}

#[test]
fn a_loop_of_areas_that_cannot_balance_alone_is_exact_at_any_scale() {
    for scale in [1e-3, 1.0, 1e4, -1.0] {
        let (cleared, rounds) = run(&chain(scale), &[(0, 1, 100.0), (1, 2, 100.0), (2, 0, 100.0)], true).unwrap();
        // At negative costs the dearest units run first.
        let hourly = if scale > 0.0 { 500.0 + 300.0 + 70.0 * 20.0 } else { 500.0 + 1800.0 + 80.0 * 20.0 };
        assert_near(cleared.checked.cost(), 2.0 * hourly * scale, 1e-9);
        assert!(cleared.status == Status::Converged && cleared.has_exact_prices && rounds < 30, "{scale}: {rounds}");
        let offers = cleared.parts.iter().flat_map(|part| &part.2);
        offers.for_each(|offer| assert_near(offer.price.abs(), 20.0 * scale.abs(), 1e-9));
    }
}

#[test]
fn seeded_meshes_with_room_cost_what_one_merit_order_does() {
    for seed in 0..10 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut area = |_| {
            let units: Vec<_> =
                (0..4).map(|_| (0.0, random.random_range(20.0..90.0), random.random_range(-20.0..200.0))).collect();
            Area::new(random.random_range(0.0..120.0), &units)
        };
        let areas: Vec<Area> = (0..6).map(&mut area).collect();
        let links: Vec<_> = (1..6).map(|to| (random.random_range(0..to), to, 2000.0)).chain([(5, 0, 30.0)]).collect();
        let mut units: Vec<_> = areas.iter().flat_map(|area| &area.units).collect();
        units.sort_by(|a, b| a.2.total_cmp(&b.2));
        let load_mw: f64 = areas.iter().map(|area| area.load_mw).sum();
        let hourly = units
            .iter()
            .fold((load_mw, 0.0), |(left, cost), unit| (left - unit.1.min(left), cost + unit.1.min(left) * unit.2))
            .1;
        assert_near(run(&areas, &links, true).unwrap().0.checked.cost(), 2.0 * hourly, 1e-8);
    }
}

#[test]
fn agents_without_bids_still_agree_exactly() {
    let (cleared, _) = run(&chain(1.0), &[(0, 1, 100.0), (1, 2, 100.0)], false).unwrap();
    assert_near(cleared.checked.cost(), 4400.0, 1e-3);
    assert_eq!(cleared.parts[0].0.values, cleared.parts[1].0.values[..PERIODS]);
    assert!(cleared.bound <= 4400.0 + 1e-6);
}

#[test]
fn areas_that_cannot_agree_get_no_schedule() {
    let areas = [Area::new(60.0, &[(100.0, 100.0, 5.0)]), Area::new(30.0, &[(0.0, 50.0, 9.0)])];
    assert!(matches!(run(&areas, &[(0, 1, 100.0)], true), Err(ClearError::NoSchedule { .. })));
}

#[test]
fn branching_closes_a_duality_gap() {
    // The cheap unit cannot run, since the import leaves it 60 MW at most. A blend runs it three quarters of the time.
    let importer = Area { lump: Some((80.0, 200.0, 10.0)), ..Area::new(100.0, &[(0.0, 200.0, 90.0)]) };
    let (cleared, _) = run(&[Area::new(60.0, &[(100.0, 200.0, 20.0)]), importer], &[(0, 1, 100.0)], true).unwrap();
    assert_near(cleared.checked.cost(), 2.0 * 160.0 * 20.0, 1e-9);
    assert!(cleared.status == Status::Converged && cleared.bound <= 6400.0 + 1e-6, "{}", cleared.bound);
}

#[test]
fn a_split_of_the_relaxation_proves_what_a_polarity_costs() {
    // The first area lacks 40 MW of cheap power in one hour and spares 40 MW in the next, but the link holds its direction.
    let swinging = Area { swing_mw: 40.0, ..Area::new(100.0, &[(0.0, 100.0, 10.0), (0.0, 100.0, 80.0)]) };
    let areas = [swinging, Area::new(100.0, &[(0.0, 300.0, 30.0)])];
    let day = day(2, &[(0, 1, 100.0)], "scheme = \"no-limits\"", "technology = \"lcc\"\ndirection_hold_hours = 2");
    let (both_ways, import_only) = (2.0 * 1000.0 + 200.0 * 30.0, 1000.0 + 600.0 + 240.0 * 30.0);
    with_areas(&day, &areas, true, async |worker| {
        let root = Relaxed::root(worker).await.unwrap();
        assert!(root.bound <= both_ways + 1e-6, "half of each polarity lets the relaxation trade both ways");
        let (settings, mut tree) = (Settings::default(), Tree::new(worker.coupling, root, import_only));
        let hub = Hub::new(worker.coupling, &settings, &worker.stop, None, &|_| Ok(()));
        let target = Target { enough: import_only - 1e-6, ..Target::of(&hub) };
        tree.advance(&hub, worker, &target).await.unwrap();
        assert_near(hub.bound(), import_only, 2e-3);
        // No binary is left, so it only solves its leaves more closely, and then ends.
        let mut steps = 1..20;
        while tree.has_work(&target, true) {
            tree.advance(&hub, worker, &target).await.unwrap();
            assert!(steps.next().is_some());
        }
        assert_near(hub.bound(), import_only, 1e-9);
        assert!(worker.coupling.progress.steps().iter().all(|step| step.name != "prove a node"));
    });
}

#[test]
fn a_repair_goes_on_after_an_area_that_cannot_help_shedding() {
    let short = |cost| Area::new(100.0, &[(0.0, 50.0, cost), SHEDDING]);
    let areas = [short(10.0), Area { lump: Some((20.0, 50.0, 30.0)), ..short(20.0) }];
    let repaired = with_areas(&without_binaries(2, &[(0, 1, 10.0)]), &areas, true, async |worker| {
        let (commitments, consensus) = (vec![CommitmentId(0); 2], Consensus::new(worker.coupling));
        let all_off = Agreement { commitments, costs: vec![0.0; 2], shedding: Vec::new(), consensus };
        repair(worker, Trial::of(worker.coupling, &all_off), Effort::default()).await.unwrap().unwrap()
    });
    assert_near(repaired.cost(), 2.0 * 50.0 * (10.0 + 20.0 + 30.0 + SHEDDING.2), 1e-9);
}

/// Values for all terms that keep the market's rules, half of them on a limit.
fn any_choice(border: &Border, random: &mut ChaCha8Rng) -> Vec<f64> {
    let mut values: Vec<f64> = border.terms.iter().map(|_| f64::from(random.random::<bool>())).collect();
    let is_on = |values: &[f64], kind: Kind, t: usize| border.find(kind, t).map(|term| values[term] == 1.0);
    for (at, term) in border.terms.iter().enumerate().filter(|(_, term)| term.is_binary()) {
        if let Kind::Support { supported, supporter } = term.kind
            && is_on(&values, Kind::Support { supported: supporter, supporter: supported }, term.periods.start)
                == Some(true)
        {
            values[at] = 0.0;
        }
    }
    for (at, term) in border.terms.iter().enumerate().filter(|(_, term)| !term.is_binary()) {
        let (t, whole) = (term.periods.start, term.span);
        let span = match term.kind {
            Kind::Flow { link } if is_on(&values, Kind::Polarity { link }, t) == Some(true) => {
                Span::new(0.0, whole.upper)
            }
            Kind::Flow { .. } => Span::new(whole.lower, 0.0),
            _ if border.support(term.holders[0], term.holders[1], t).is_some_and(|term| values[term] == 1.0) => whole,
            _ => Span::at(0.0),
        };
        values[at] = span.nearest(span.lower + random.random_range(-0.5..1.5) * span.width());
    }
    values
}

#[test]
fn the_branches_on_a_term_cover_all_of_its_values() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    for scheme in ["unilateral", "bilateral"] {
        let rules = format!("scheme = \"{scheme}\"\nreserve_block_hours = 1");
        let border = day(2, &[(0, 1, 100.0)], &rules, "technology = \"lcc\"\ndroop = 0.04").border;
        assert!(border.terms.iter().filter(|term| term.is_binary()).count() >= 3);
        for _ in 0..300 {
            // Whatever is branched on, and wherever, some path of the tree must keep the choice.
            let (choice, mut spans) = (any_choice(&border, &mut random), border.spans());
            for _ in 0..12 {
                let term = random.random_range(0..spans.len());
                let split = Split { term, value: spans[term].lower + random.random::<f64>() * spans[term].width() };
                let keeps =
                    |child: &Vec<Span>| child.iter().zip(&choice).all(|(span, &value)| span.contains(value, 0.0));
                spans = split.children(&border, &spans).into_iter().find(keeps).expect("a branch has the choice");
            }
        }
    }
}
