//! Separate agents give the embedded result, and a set-up that does not fit is named.

use super::{Tso, coordinate, flags};
use crate::markets;
use crate::support::cost;

#[test]
fn separate_processes_give_the_embedded_result() {
    let case = markets::secured_pair("unilateral");
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    for more in ["--scheme bilateral --reserve-block-hours 12 --work-limit 2", "--days 2"] {
        assert_eq!(
            cost(&coordinate(&case, &agents, &format!("{more} --replace"))),
            cost(&case.clear_to("embedded", more))
        );
        assert_eq!(case.read("out/areas/a/generators.csv"), case.read("embedded/areas/a/generators.csv"));
    }
    coordinate(&case, &agents, "--continue");
    assert_eq!(case.series("out/areas/a/initial.csv", "a1", "initial_h"), [49.0]);
}

#[test]
fn the_order_within_a_market_file_does_not_matter() {
    let case = markets::secured_pair("unilateral");
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    let before = cost(&coordinate(&case, &agents, ""));
    case.replace(
        "case/market.toml",
        "name = \"a\"\n[[area]]\nname = \"b\"",
        "name = \"b\" # first\n[[area]]\nname = \"a\"",
    );
    crate::support::assert_near(cost(&coordinate(&case, &agents, "--replace")), before, 1e-3 * before);
    coordinate(&case, &agents, "--scheme bilateral --work-limit 0 --replace");
}

#[test]
fn a_wrong_set_up_is_named() {
    let case = markets::secured_pair("unilateral");
    let agents = ["a", "b"].map(|area| Tso::start(&case, area));
    let clear = |flags: String| case.run(&format!("clear case/market.toml --out out {flags}"));
    clear(flags(&agents[..1])).exits(2).says(&["area \"b\" has no agent"]);
    clear(format!("--agent a={} --agent b={}", agents[1].url, agents[0].url))
        .exits(2)
        .says(&["the agent given for it serves area"]);
    clear(flags(&agents) + " --method central").exits(2).says(&["needs every area's data"]);
    clear(flags(&agents) + " --day 2031-01-01").exits(2).says(&["outside the profiles of area \"a\""]);
    clear(flags(&agents) + " --continue").exits(2).says(&["no stored results end where this day starts"]);

    agents[1].site.set("data/generators.csv", "b1", "", &[("min_mw", "4321")]);
    let refusal = clear(flags(&agents)).exits(2).says(&["area \"b\": the area's data is faulty"]);
    assert!(!refusal.err.contains("4321") && !refusal.err.contains("b1"));
    agents[1].site.set("data/generators.csv", "b1", "", &[("min_mw", "100")]);

    case.replace("case/market.toml", "capacity_mw = 200.0", "capacity_mw = 250.0");
    clear(flags(&agents))
        .exits(2)
        .says(&["link/ba/capacity_mw is \"200.000000\" at the agent and \"250.000000\" at the coordinator"]);
    assert!(!case.path("out/summary.json").exists());
}
