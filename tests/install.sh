#!/bin/sh
# Installs the committed program from this repository's git URL, and clears an example outside the checkout.
# Usage: tests/install.sh TARGET_DIR
set -eu
root="$(realpath "$(dirname "$0")/..")"
target="$(realpath "$1")"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

# With the checkout's build folder and setting, HiGHS is not compiled again. Our own crates are, so without optimisation.
set --
for crate in common grid solver proto area-agent coordinator report study import; do
    set -- "$@" --config "profile.release.package.tieline-$crate.opt-level=0"
done
CMAKE_TOOLCHAIN_FILE="$root/.cargo/highs.cmake" \
    cargo install --git "file://$root" tieline --locked --root "$work" --target-dir "$target" "$@"
bin/tieline example two-area case
bin/tieline clear case --out results --work-limit 0
bin/tieline verify case results
