#!/bin/sh
# Checks the systemd units with systemd-analyze, and the alert rules with promtool.
# Usage: tests/services.sh PROGRAM
set -eu
root="$(realpath "$(dirname "$0")/..")"
program="$(realpath "$1")"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

# What is missing is unpacked here, since installing it would start services.
unpack() {
    apt-get download -qq "$@" 2>/dev/null || { apt-get update -qq && apt-get download -qq "$@"; }
    for package in ./*.deb; do dpkg --extract "$package" tools; done
}
command -v promtool >/dev/null || unpack prometheus
command -v systemd-analyze >/dev/null || unpack systemd libsystemd-shared
PATH="$PATH:$work/tools/usr/bin"

mkdir units
for unit in "$root"/deploy/systemd/*; do
    sed "s|/usr/local/bin/tieline|$program|" "$unit" >"units/$(basename "$unit")"
done
# It exits with 0 after some of its complaints.
complaints="$(systemd-analyze verify units/* 2>&1 | grep tieline || true)"
[ -z "$complaints" ] || { echo "$complaints" >&2 && exit 1; }
systemd-analyze verify units/*
promtool test rules "$root/tests/alerts.yaml"
