#!/bin/sh
# Installs the wheel in an environment of its own, and outside the checkout runs its tests, the docs and the notebook.
# Usage: tests/wheel.sh quick|long TARGET_DIR. A quick run has the docs, and the tests of the commands.
set -eu
root="$(realpath "$(dirname "$0")/..")"
target="$(realpath "$2")"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

# A long run starts from nothing, which shows that the wheel names all that it needs.
environment="$target/wheel-environment"
[ "$1" = quick ] || environment="$work/environment"
bin="$environment/bin"
[ -x "$bin/pip" ] || python3 -m venv "$environment"
pip() { "$bin/pip" --quiet --disable-pip-version-check "$@"; }
pip uninstall --yes tieline 2>/dev/null
pip install --only-binary :all: --no-compile "$target"/wheels/tieline-*.whl \
    "$(grep '^pypsa' "$root/.ci/requirements.txt")" pytest
cp -R "$root/python/tests" "$root/python/shared-reserve.ipynb" "$root/scripts/compare" .
if [ "$1" = quick ]; then
    # Each leaves a core idle for much of its time.
    MPLBACKEND=agg "$bin/python" -m pytest --quiet --disable-warnings tests/test_commands.py &
    testing=$!
    "$bin/python" "$root/tests/docs.py" "$bin"
    wait "$testing"
else
    "$bin/python" "$root/tests/docs.py" "$bin"
    MPLBACKEND=agg "$bin/python" -m pytest --quiet --disable-warnings tests
    pip install --only-binary :all: --no-compile nbclient ipykernel
    PATH="$bin:$PATH" "$bin/jupyter" execute shared-reserve.ipynb
fi
