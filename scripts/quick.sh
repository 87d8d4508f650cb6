#!/bin/sh
# Builds, and runs the unit tests with the whole-program tests that are nearest to what has changed since the last commit.
# Usage: scripts/quick.sh [NAME ...]. Names choose the whole-program tests instead, as for `cargo test`.
set -eu
cd "$(dirname "$0")/.."

nearest() {
    case "$1" in
    tests/whole/*.rs) echo "$(basename "$1" .rs)::" ;;
    solver/* | coordinator/src/algorithm/* | area-agent/src/optimiser/* | study/src/central/*) echo links:: prices:: ;;
    grid/*) echo grids:: ;;
    common/src/dynamics/* | area-agent/src/model/*) echo security:: fleet:: ;;
    input/* | common/src/market/* | area-agent/src/data/*) echo bad_input:: files:: ;;
    proto/* | coordinator/* | area-agent/src/service/* | area-agent/src/store/*) echo messages:: days:: frozen:: ;;
    import/*) echo importing:: ;;
    results/* | report/* | area-agent/src/results/*) echo pages:: why:: ;;
    verify/* | study/*) echo corruption:: settlement:: ;;
    esac
}

if [ "$#" -eq 0 ]; then
    changed="$(git diff --name-only HEAD; git ls-files --others --exclude-standard)"
    # shellcheck disable=SC2046 # The names are meant to be split.
    set -- by_hand:: $(for file in $changed; do nearest "$file"; done | sort -u)
fi
# A unit test's name has `tests::` in it.
cargo test --release --workspace --locked --tests -- tests:: "$@"
