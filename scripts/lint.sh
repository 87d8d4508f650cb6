#!/bin/sh
# The linters and type checkers of everything but Rust. scripts/install-checkers.sh installs them.
# Usage: scripts/lint.sh TARGET_DIR
set -eu
target="$(realpath "$1")"
tools="$target/python/bin"
cd "$(dirname "$0")/.."

"$tools/ruff" check --no-cache .
"$tools/ruff" format --no-cache --check .
"$tools/mypy" --strict --cache-dir "$target/python/mypy" scripts python/tieline
"$tools/shellcheck" .ci/run scripts/*.sh tests/*.sh tests/*/*.sh deploy/*.sh fuzz/*.sh
"$tools/kubernetes-validate" --strict deploy/kubernetes/agent/agent.yaml deploy/kubernetes/agent/island.yaml \
    deploy/kubernetes/coordinator/clearing.yaml

cd report/web
export PATH="$target/web/bin:$PATH" CONDA_PREFIX="$target/web"
biome ci --error-on-warnings .
tsc --noEmit --allowJs --checkJs --strict --target es2022 --lib es2022,dom,dom.iterable report.js echarts.d.ts
