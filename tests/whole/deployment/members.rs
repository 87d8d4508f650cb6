//! The operators of one synchronous area, each with an agent of its own, and the loss of one of them.

use std::sync::atomic::{AtomicBool, Ordering};

use super::operation::{self, Operation, three_with_members};
use super::proxy::{Fate, Meddler, Proxy};
use super::{Tso, centre, coordinate, flags, gather};
use crate::random::seeds;
use crate::splitting::{Fleet, split, whole, whole_under_full};
use crate::support::{Sandbox, assert_near};
use crate::worked::MARKET;

const AREAS: [&str; 4] = ["north", "south", "west", "b"];
const QUICKLY: &str = "--gap 0.05 --work-limit 1 --time-limit 60";

/// Nothing gets through once the agent has stored its fallback.
struct CutAfterFallback(AtomicBool);

impl Meddler for CutAfterFallback {
    fn request(&self, method: &str, _: &dyn std::fmt::Debug) -> Fate {
        if self.0.fetch_or(method == "prepare", Ordering::Relaxed) { Fate::RequestLost } else { Fate::Passed }
    }
}

/// Returns the agents and the coordinator's site, after a run that has lost the agent at `lost`.
fn lose(case: &Sandbox, lost: usize) -> ([Tso; 4], Sandbox) {
    lose_saying(case, lost, &[])
}

/// The same, for a run that must say these `words` too.
fn lose_saying(case: &Sandbox, lost: usize, words: &[&str]) -> ([Tso; 4], Sandbox) {
    let (mut agents, centre) = (AREAS.map(|area| Tso::start(case, area)), centre(case));
    let proxy = Proxy::start(&agents[lost].url, CutAfterFallback(AtomicBool::new(false)));
    agents[lost].url.clone_from(&proxy.url);
    let ran =
        centre.run(&format!("clear market.toml --out out --patience 1 --decouple absent {QUICKLY} {}", flags(&agents)));
    ran.exits(0)
        .says(&[&format!("decoupled: {}", AREAS[lost]), "counted on for its agreed exchange and contribution"])
        .says(words);
    agents[lost].kill();
    (agents, centre)
}

#[test]
fn whichever_member_is_lost_the_others_verify_together_with_its_fallback() {
    for (lost, seed) in [(0, 1), (1, 1), (2, 1), (0, 0), (1, 2)] {
        let case = split(&whole(seed, Fleet::Committed));
        let (agents, centre) = lose(&case, lost);
        gather(&case, agents.iter().map(|tso| &tso.site).chain([&centre]));
        assert!(!case.run("verify case out").out.contains("is not checked"), "{}", AREAS[lost]);

        let fallback = format!("out/areas/{}/fallback/2030-01-01", AREAS[lost]);
        case.run(&format!("verify {fallback}/case {fallback} --area {}", AREAS[lost])).exits(0);
        case.set(&format!("{fallback}/generators.csv"), "", "T01", &[("output_mw", "0")]);
        case.run("verify case out").exits(1).says(&["supply differs from demand"]);
    }
}

/// The first unit of `member` is out, so it cannot bring the inertia of all its units, to which it has agreed.
fn with_a_member_short(seed: u64, member: &str) -> Sandbox {
    let case = split(&whole_under_full(seed));
    let mut market: toml::Table = case.read(MARKET).parse().unwrap();
    let members = market["synchronous_area"][0]["member"].as_array_mut().unwrap();
    let entry = members.iter_mut().find(|entry| entry["area"].as_str() == Some(member)).unwrap();
    entry["agreed_inertia_mws_per_hz"] = entry["inertia_mws_per_hz"].clone();
    case.write(MARKET, market.to_string());
    let unit = &case.rows(&format!("case/areas/{member}/generators.csv"))[0]["name"];
    let outage = format!("name,start,end\n{unit},2030-01-01 01:00,2030-01-01 03:00\n");
    case.write(&format!("case/areas/{member}/outages.csv"), outage);
    case
}

#[test]
fn members_that_cannot_bring_their_agreed_figures_make_a_fallback_together() {
    // Every fourth seed has no frequency limits.
    for seed in seeds(5).filter(|seed| seed % 4 != 3) {
        let [short, lost] = [seed % 3, seed / 2 % 3].map(|at| at as usize);
        let case = with_a_member_short(seed, AREAS[short]);
        let (agents, centre) = lose_saying(&case, lost, &["north, south, west have made their fallbacks together"]);
        let others = || agents.iter().enumerate().filter(|(at, _)| *at != lost).map(|(_, tso)| tso);
        // First against what the others were told of the lost member, and then against its own files.
        gather(&case, others().map(|tso| &tso.site).chain([&centre]));
        others().for_each(|tso| drop(case.run(&format!("verify case out --area {}", tso.area)).exits(0)));
        gather(&case, [&agents[lost].site]);
        assert!(!case.run("verify case out").out.contains("is not checked"), "{}", AREAS[lost]);
        let fallback = format!("out/areas/{}/fallback/2030-01-01", AREAS[lost]);
        case.run(&format!("verify {fallback}/case {fallback} --area {}", AREAS[lost])).exits(0);

        agents[lost].site.run("island data --market market.toml --out out --gap 0.05").exits(0);
        gather(&case, [&agents[lost].site, &centre]);
    }
}

#[test]
fn a_link_that_lands_in_a_lost_member_has_one_polarity_at_both_ends() {
    let case = split(&whole(1, Fleet::Committed));
    case.replace(MARKET, "\"vsc\"", "\"lcc\"");
    let lands_in = |area: &&str| case.read(&format!("case/areas/{area}/area.toml")).contains("ba = ");
    let (agents, centre) = lose(&case, AREAS.iter().position(lands_in).unwrap());
    gather(&case, agents.iter().map(|tso| &tso.site).chain([&centre]));
    assert!(case.rows("out/links.csv").iter().any(|row| row["direction"] == "1"));
}

#[test]
fn a_lost_member_that_clears_alone_keeps_to_the_flows_that_the_others_count_on() {
    let case = split(&whole(1, Fleet::Committed));
    let (agents, centre) = lose(&case, 2);
    agents[2].site.run("island data --market market.toml --out out --gap 0.05").exits(0);
    gather(&case, agents.iter().map(|tso| &tso.site).chain([&centre]));
    let flows = case.rows("out/areas/west/links.csv").into_iter().map(|row| row["flow_mw"].parse::<f64>().unwrap());
    assert!(flows.fold(0.0, |most: f64, mw| most.max(mw.abs())) > 1.0);
}

#[test]
fn a_member_checks_and_settles_its_own_part_alone() {
    let case = split(&whole(4, Fleet::Committed));
    coordinate(&case, &AREAS.map(|area| Tso::start(&case, area)), QUICKLY);
    case.run("settle case out").exits(0);
    let paid = |file: &str, area: &str| -> f64 {
        let rows = case.rows(file).into_iter().filter(|row| row["role"] == "members" && row["area"] == area);
        rows.map(|row| row["amount"].parse::<f64>().unwrap()).sum()
    };
    for area in AREAS {
        case.run(&format!("verify case out --area {area}")).exits(0);
        let is_estimate = case.run(&format!("settle case out --area {area}")).exits(0).err.contains("is an estimate");
        // The monitor lacks the prices at which the others pay it.
        assert_eq!(is_estimate, area == "west");
        if !is_estimate {
            assert_near(paid(&format!("out/areas/{area}/payments.csv"), area), paid("out/payments.csv", area), 0.05);
        }
    }
    case.run("verify case out --area south").says(&["the power flow across its ties is not checked"]);
}

/// Clears a day, and loses the member once it has stored its fallback.
fn lose_for_a_day(market: &mut Operation, member: usize, number: usize) {
    market.proxies[member] = Some(Proxy::start(&market.agents[member].url, CutAfterFallback(AtomicBool::new(false))));
    let ran = market.clear(&format!("--continue --day {} {QUICKLY}", operation::day(number)));
    ran.exits(0).says(&[&format!("decoupled: {}", operation::AREAS[member])]);
    market.proxies[member] = None;
}

#[test]
fn a_member_keeps_to_its_neighbours_flows_through_a_run_of_lost_days() {
    for (is_loop, member, links) in [(true, 2, [("bc", 1), ("ca", 0)]), (false, 1, [("ab", 0), ("bc", 2)])] {
        let case = three_with_members(4, is_loop);
        let mut market = Operation::of(operation::AREAS.map(|area| Tso::start(&case, area)), case);
        market.clear(QUICKLY).exits(0);
        (2..=3).for_each(|number| lose_for_a_day(&mut market, member, number));
        for number in 2..=3 {
            market.island(member, &format!("--day {} {QUICKLY}", operation::day(number))).exits(0);
            for (link, neighbour) in links {
                assert_eq!(market.flows(member, number, link), market.flows(neighbour, number, link), "{link}");
            }
        }
        assert!(links.iter().all(|(link, _)| market.flows(member, 2, link)[0] != 0.0));
    }
}

#[test]
fn members_change_what_their_ties_keep_to_together_or_one_says_that_it_is_behind() {
    for (lost_from, states) in [("prepare", &["final"][..]), ("publish", &["final", "behind"])] {
        let case = three_with_members(1, true);
        let mut market = Operation::of(operation::AREAS.map(|area| Tso::start(&case, area)), case);
        let is_cut = AtomicBool::new(false);
        market.meddle(2, move |method, _| {
            is_cut.fetch_or(method == lost_from, Ordering::Relaxed);
            if is_cut.load(Ordering::Relaxed) { Fate::RequestLost } else { Fate::Passed }
        });
        market.clear(QUICKLY).exits(0).says(&["decoupled: c"]);
        market.agents[2].site.run("island data --market market.toml --out out").exits(0);
        assert_eq!(market.flows(2, 1, "bc"), market.flows(1, 1, "bc"));
        assert_eq!(
            (market.states(1, 1), market.states(2, 1)),
            (vec!["final".into()], states.iter().map(ToString::to_string).collect())
        );
        market.proxies[2] = None;
        market.clear(&format!("--replace {QUICKLY}")).exits(0);
        assert_eq!(market.states(2, 1), ["replaced", "final"]);
    }
}
