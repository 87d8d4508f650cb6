#!/bin/sh
# Installs the linters and the other tools that the tests compare with, at pinned versions. What is there already stays.
# Usage: scripts/install-checkers.sh TARGET_DIR
set -eu
root="$(realpath "$(dirname "$0")/..")"
mkdir -p "$1"
target="$(realpath "$1")"

# Makes the Python environment $1 with the packages that follow.
environment() {
    folder="$target/$1"
    shift
    [ -x "$folder/bin/pip" ] || python3 -m venv "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check "$@"
}
environment python --requirement "$root/.ci/requirements.txt"
# It needs an older pandas than PyPSA does.
environment pandapower pandapower==3.5.6

if ! command -v chromium >/dev/null; then
    as_root=""
    [ "$(id -u)" -eq 0 ] || as_root="sudo"
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core >/dev/null
fi
if [ ! -x "$target/web/bin/tsc" ]; then
    command -v micromamba >/dev/null || { echo "The script's linters come from conda-forge; install micromamba." >&2; exit 1; }
    micromamba create --yes --quiet --prefix "$target/web" --channel conda-forge biome=2.4 typescript=5.9
fi
