#!/bin/sh
# A Python client completes an exchange with an agent under mutual TLS, and one without a certificate is refused.
# Usage: tests/client.sh PROGRAM PYTHON
set -eu
work="$(mktemp -d)"
"$1" example two-area "$work/case"
"$1" certs "$work/certs" >/dev/null
"$1" agent "$work/case/areas/east" --market "$work/case/market.toml" --listen 127.0.0.1:0 --out "$work/out" \
    --tls "$work/certs/agents/east" >"$work/greeting" 2>"$work/log" &
agent=$!
trap 'kill "$agent"; rm -rf "$work"' EXIT
until [ -s "$work/greeting" ]; do kill -0 "$agent" && sleep 0.1 || exit 1; done
address="$(sed 's|.*//||' "$work/greeting")"

"$2" -B "$(dirname "$0")/../scripts/client.py" "$address" east 2017-07-01 "$work/certs/coordinator"
grep -q ,alone "$work/out/areas/east/schedule.csv"

openssl s_client -connect "$address" -CAfile "$work/certs/ca.crt" -quiet </dev/null 2>&1 | grep -q "certificate required"
grep -q "it presented no certificate" "$work/log"
