#!/bin/sh
# Builds the image from a release build on Linux, without pulling anything.
# Usage: deploy/image.sh [TAG]. BASE names a base image with its own C and C++ runtime instead.
set -eu
here="$(cd "$(dirname "$0")" && pwd)"
program="${TIELINE:-${CARGO_TARGET_DIR:-$here/../target}/release/tieline}"
stage="$(mktemp -d)"
trap 'rm -rf "$stage"' EXIT

mkdir -p "$stage/root/usr/local/bin" "$stage/results"
strip -o "$stage/root/usr/local/bin/tieline" "$program"
if [ "${BASE:-scratch}" = scratch ]; then
    ldd "$program" | grep -o '/[^ ]*' | xargs -I '{}' cp --parents --dereference '{}' "$stage/root"
fi
chmod -R a+rX "$stage/root"
docker build --quiet --build-arg "BASE=${BASE:-scratch}" --tag "${1:-tieline}" --file "$here/Dockerfile" "$stage"
