#!/bin/sh
# Every kind of test beyond `make test`: one quick case of each, or all of them.
# Usage: tests/kinds.sh quick|long TARGET_DIR, once the tests are built and scripts/install-checkers.sh has run
set -eu
size="$1"
target="$(realpath "$2")"
tieline="$target/release/tieline"
python="$target/python/bin/python"
cd "$(dirname "$0")/.."

# Prints its first argument for a quick run, and its second for a long one.
pick() { if [ "$size" = quick ]; then echo "$1"; else echo "$2"; fi; }
ignored() { cargo test --release --workspace --locked --test whole -- --ignored "$@"; }
timed() {
    began="$(date +%s)"
    "$@"
    echo "$(($(date +%s) - began)) s: $*"
}

if [ "$size" = quick ]; then
    (export TIELINE_SEEDS=1..2 && timed ignored fortnights:: chaos:: enumeration::)
else
    if ! command -v nginx >/dev/null; then
        [ -x "$target/nginx/bin/nginx" ] || micromamba create --yes --quiet --prefix "$target/nginx" --channel conda-forge nginx=1.31
        export TIELINE_NGINX="$target/nginx/bin/nginx"
    fi
    timed ignored --skip shared::
fi
timed "$python" -B scripts/bench_markets.py "$tieline" --only convex "$(pick convex small)" --seeds "$(pick 1 5)"
timed "$python" -B scripts/compare_tools.py "$tieline" pypsa --seeds "$(pick 1 10)"
timed "$target/pandapower/bin/python" -B scripts/compare_tools.py "$tieline" pandapower --seeds "$(pick 1 20)"
timed tests/services.sh "$tieline"
timed tests/client.sh "$tieline" "$python"
timed "$python" tests/browser.py "$tieline"
timed make wheel
timed tests/wheel.sh "$size" "$target"

cases="${TIELINE_CASES:-../shared/cases}"
if [ -d "$cases" ]; then
    TIELINE_CASES="$(realpath "$cases")"
    export TIELINE_CASES
    timed ignored "$(pick shared::forty_areas shared::)"
    timed "$python" tests/entsoe.py "$tieline" "$cases/../data/entsoe/xsd"
else
    echo "No reference cases at $cases; their tests did not run." >&2
    cases=examples
fi
timed tests/compose.sh "$size" "$tieline" "$cases/three-area"
[ "$size" = quick ] || timed tests/install.sh "$target"
