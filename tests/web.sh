#!/bin/sh
# Lints the pages' script, checks its types, and uses the pages in Chromium. Installs what that needs.
# Usage: tests/web.sh PROGRAM PYTHON TARGET_DIR
set -eu
root="$(realpath "$(dirname "$0")/..")"
tools="$(realpath "$3")/web"

if ! command -v chromium >/dev/null; then
    as_root=""
    [ "$(id -u)" -eq 0 ] || as_root="sudo"
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium fonts-dejavu-core >/dev/null
fi
if [ ! -x "$tools/bin/tsc" ]; then
    command -v micromamba >/dev/null || { echo "The script's linters come from conda-forge; install micromamba." >&2; exit 1; }
    micromamba create --yes --quiet --prefix "$tools" --channel conda-forge biome=2.4 typescript=5.9
fi
(
    cd "$root/report/web"
    export PATH="$tools/bin:$PATH" CONDA_PREFIX="$tools"
    biome ci --error-on-warnings .
    tsc --noEmit --allowJs --checkJs --strict --target es2022 --lib es2022,dom,dom.iterable report.js echarts.d.ts
)
"$2" "$root/tests/browser.py" "$1"
