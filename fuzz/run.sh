#!/bin/sh
# Fuzzes one group of readers on stable Rust. Findings and the corpus go to target/fuzz.
# Usage: fuzz/run.sh table|case|import SECONDS [SEED_FOLDER]
set -eu

# Cargo calls this script as the compiler of our own crates, which alone are instrumented.
if [ -n "${TIELINE_INSTRUMENT:-}" ]; then
    case "$*" in *build_script_build*) exec "$@" ;; esac
    exec "$@" -Copt-level=1 -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3 \
        -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
        -Cllvm-args=-sanitizer-coverage-trace-compares
fi

case "$1" in
    table) seed=tests/format-1/case/areas/a ;;
    case) seed=tests/format-1 ;;
    *) seed=tests/sources ;;
esac
root="$(realpath "$(dirname "$0")/..")"
seed="$(realpath "${3:-$root/$seed}")"
cd "$root"
TIELINE_INSTRUMENT=1 RUSTC_WORKSPACE_WRAPPER="$root/fuzz/run.sh" cargo build --release --workspace --locked --bin fuzz
target="${CARGO_TARGET_DIR:-target}"
mkdir -p "$target/fuzz/$1"
(cd "$seed" && find . -type f | while read -r file; do printf '%s\n' "${file#./}" && cat "$file" && printf '\f'; done) >"$target/fuzz/$1/seed"
TIELINE_FUZZ="$1" "$target/release/fuzz" "$target/fuzz/$1" -max_total_time="$2" -artifact_prefix="$target/fuzz/"
