#!/bin/sh
# Installs the wheel in a new environment outside the checkout, and there runs its tests, the notebook and the docs.
# Usage: tests/wheel.sh TARGET_DIR
set -eu
root="$(realpath "$(dirname "$0")/..")"
target="$(realpath "$1")"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

python3 -m venv environment
bin="$work/environment/bin"
"$bin/pip" install --quiet --disable-pip-version-check --only-binary :all: --no-compile "$target"/wheels/tieline-*.whl \
    "$(grep '^pypsa' "$root/.ci/requirements.txt")" pytest nbclient ipykernel
cp -R "$root/python/tests" "$root/python/shared-reserve.ipynb" "$root/scripts/compare" .
MPLBACKEND=agg "$bin/python" -m pytest --quiet --disable-warnings tests
PATH="$bin:$PATH" "$bin/jupyter" execute shared-reserve.ipynb
"$bin/python" "$root/tests/docs.py" "$bin"
