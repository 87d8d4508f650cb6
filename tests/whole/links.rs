//! Losses, ramps and limits of links, each against a cost that was worked by hand.

use crate::markets::{self, Link, Unit, secured_pair};
use crate::support::{METHODS, Sandbox, assert_near, bound, cost};
use crate::worked::{MARKET, add_profile, area, costs, costs_proven_to, price, rule};

const OUTAGE: &str =
    "[[link.limit]]\nstart = 2030-01-01T06:00:00Z\nend = \"2030-01-01 12:00\"\nforward_mw = 0\nreverse_mw = 0\n";

/// Area `a` produces at 10 and `b`, which has all the load, at 50.
fn trade(link: Link, load_mw: f64) -> Sandbox {
    markets::write(
        "no-spc",
        &[area(vec![Unit::new(500.0, 10.0)], &[0.0]), area(vec![Unit::new(500.0, 50.0)], &[load_mw])],
        &[link],
    )
}

#[test]
fn a_link_loses_a_share_in_either_direction() {
    for link in
        [Link::new(0, 1, 200.0), Link::new(1, 0, 200.0), Link { hold_hours: Some(24), ..Link::new(1, 0, 200.0) }]
    {
        let sandbox = trade(link, 90.0);
        rule(&sandbox, 24.0 * 900.0, |s| s.append(MARKET, "loss = 0.1\n"), "supply differs from demand", 24.0 * 1000.0);
        assert_near(price(&sandbox, 'b', 3), 10.0 / 0.9, 1e-3);
    }
}

#[test]
fn a_link_burns_no_surplus() {
    // The other end can take 45 MW, so 50 are sent and the other 150 of the surplus are curtailed at 20.
    let sandbox = trade(Link::new(0, 1, 200.0), 45.0);
    add_profile(&sandbox, "all", &[1.0]);
    sandbox
        .write("case/areas/a/renewables.csv", "name,bus,capacity_mw,profile,curtailment_cost\nwind,bus-a,200,all,20\n");
    sandbox.append(MARKET, "loss = 0.1\n");
    // Prices alone cannot prove that, so only the central method converges.
    for method in METHODS {
        let summary = sandbox.clear(&format!("{method} --work-limit 8"));
        assert_near(cost(&summary), 24.0 * 150.0 * 20.0, 1.0);
        assert!(bound(&summary) <= 24.0 * 150.0 * 20.0 + 1e-3);
        assert_near(price(&sandbox, 'a', 3), -20.0, 1e-3);
    }
}

#[test]
fn a_link_ramps_from_the_last_flow_before_the_day() {
    let sandbox = trade(Link::new(0, 1, 200.0), 100.0);
    let slow = |s: &Sandbox| s.append(MARKET, "ramp_mw_per_h = 40\n");
    sandbox.append(MARKET, "initial_flow_mw = 0\n");
    rule(&sandbox, 24_000.0, slow, "link ramps too fast", 24_000.0 + (60.0 + 20.0) * 40.0);
    costs_proven_to(0.0002, &sandbox, "--days 2", 27_200.0 + 24_000.0, || {});
}

#[test]
fn a_ramp_gives_way_to_an_outage_that_it_cannot_meet() {
    let sandbox = trade(Link::new(0, 1, 200.0), 100.0);
    sandbox.append(MARKET, &format!("ramp_mw_per_h = 50\ninitial_flow_mw = 100\n{}", OUTAGE.replace("T06", "T00")));
    costs(&sandbox, "", 12.0 * 5000.0 + 3000.0 + 11.0 * 1000.0, || {});
}

#[test]
fn a_group_of_links_ramps_as_one() {
    let areas =
        [(10.0, 0.0), (11.0, 0.0), (50.0, 100.0)].map(|(cost, load_mw)| area(vec![Unit::new(500.0, cost)], &[load_mw]));
    let sandbox = markets::write("no-spc", &areas, &[Link::new(0, 2, 200.0), Link::new(2, 1, 200.0)]);
    sandbox.write(MARKET, sandbox.read(MARKET).replace("poles", "initial_flow_mw = 0\npoles"));
    let group = |s: &Sandbox| s.append(MARKET, "[[ramp_group]]\nname = \"all\"\narea = \"c\"\nramp_mw_per_h = 40\n");
    rule(&sandbox, 24_000.0, group, "all: link ramps too fast", 27_200.0);
}

#[test]
fn capacity_differs_by_direction_and_period() {
    let sandbox = trade(Link::new(1, 0, 200.0), 100.0);
    rule(&sandbox, 24_000.0, |s| s.append(MARKET, "reverse_capacity_mw = 60\n"), "above its capacity", 24.0 * 2600.0);
    rule(&sandbox, 24.0 * 2600.0, |s| s.append(MARKET, OUTAGE), "above its capacity", 18.0 * 2600.0 + 6.0 * 5000.0);
}

#[test]
fn a_link_that_is_out_capped_or_without_droop_gives_no_support() {
    let exact =
        |sandbox: &Sandbox, flags: &str| cost(&sandbox.clear(&format!("--method central --gap 0.00001 {flags}")));
    let with = exact(&secured_pair("unilateral"), "");
    type Switch = fn(&Sandbox);
    let switches: [(Switch, &str); 3] = [
        (|s| s.append(MARKET, OUTAGE), "support while the link is out"),
        // Support holds 100 MW/Hz for 0.6 Hz, which is 30% of the link.
        (|s| s.append(MARKET, "max_reserve_share = 0.29\n"), "than the cap allows"),
        (|s| s.replace(MARKET, "droop = 0.04\n", ""), "support that the scheme does not allow"),
    ];
    for (switch, broken) in switches {
        let (sandbox, unsupported) = (secured_pair("unilateral"), secured_pair("no-spc"));
        switch(&unsupported);
        rule(&sandbox, with, switch, broken, exact(&unsupported, ""));
        assert!(cost(&sandbox.summary("out")) > with + 1.0);
    }
}

#[test]
fn a_link_responds_to_each_end_in_its_own_hertz() {
    for (area, hz) in [("a", 60.0), ("b", 50.0)] {
        let sandbox = secured_pair("unilateral");
        sandbox.replace(&format!("case/areas/{area}/area.toml"), "nominal_hz = 50.0", "nominal_hz = 60.0");
        sandbox.replace(
            "case/areas/a/area.toml",
            "incident_mw = 210.0",
            if area == "a" { "incident_mw = 175.0" } else { "incident_mw = 210.0" },
        );
        sandbox.clear_to("mutual", "--scheme bilateral --work-limit 2");
        sandbox.clear("--work-limit 4");
        assert_near(sandbox.series("out/links.csv", "ba", "headroom_to_mw")[0], 200.0 / 0.04 / hz * 0.6, 1e-6);
    }
}

/// Power circulates over the two links at negative prices. Which of them would burn it first depends on where an LP starts.
#[test]
fn prices_are_read_under_the_directions_of_the_dispatch() {
    let sandbox = Sandbox::new();
    sandbox.copy(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases/two-lossy-links"), "case");
    for method in METHODS {
        sandbox.clear(&format!("{method} --work-limit 0 --look-ahead-hours 0 --security paper"));
        sandbox.run("verify case out").exits(0);
        assert!(sandbox.series("out/links.csv", "link0", "price_from").iter().any(|&price| price < 0.0));
    }
}
