//! A case, its results and a journal as format 1 was released. These files never change.

use std::path::Path;

use crate::support::{Sandbox, assert_near, cost};

#[test]
fn format_1_is_still_read() {
    let sandbox = Sandbox::new();
    sandbox.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/format-1"), ".");
    for command in
        ["check case", "verify case results", "simulate case results", "report results", "settle case results"]
    {
        sandbox.run(command).exits(0);
    }
    let stored = cost(&sandbox.summary("results"));
    assert_near(cost(&sandbox.clear("--method central --security paper --look-ahead-hours 0")), stored, 0.002 * stored);
    sandbox.clear("--day 2030-01-02 --start-from results");
    // The journal holds the decision, so the coordinator can state it again without its agents.
    sandbox.run("clear case/market.toml --out results --run frozen --patience 0.1 --agent a=127.0.0.1:0 --agent b=127.0.0.1:0").exits(0);
    let again = sandbox.summary("results");
    assert_eq!((cost(&again), &again["security"]["level"]), (stored, &"paper".into()));
    sandbox.run("verify case results").exits(0);
}
