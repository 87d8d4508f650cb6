#!/bin/sh
# Builds the first release from the history as TARGET/release/tieline-released, for the tests of mixed versions.
# Usage: scripts/build-released.sh TARGET
set -eu
released=79c56c7
target="$(realpath "$1")"
source="$target/released"
cd "$(dirname "$0")/.."
[ ! -x "$target/release/tieline-released" ] || exit 0

rm -rf "$source"
mkdir -p "$source"
git archive "$released" | tar -x -C "$source"
# Under another version and name it shares HiGHS with this build, and replaces nothing of it.
sed -i -e '/^version = /s/0.1.0/0.0.1/' -e '/^tieline-/s/0.1.0/0.0.1/' -e '/^\[\[bin\]\]/{n;s/tieline/tieline-released/}' "$source/Cargo.toml"
cp Cargo.lock "$source"
cd "$source"
# Its tests are small, so what it cannot share is built without optimisation.
set --
for crate in tieline-common tieline-proto tieline-area-agent tieline-coordinator tieline-study tieline-import tonic; do
    set -- "$@" --config "profile.release.package.$crate.opt-level=0"
done
CARGO_TARGET_DIR="$target" cargo build --release --workspace --bin tieline-released "$@"
