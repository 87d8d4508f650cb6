#!/bin/sh
# Clears three-area through deploy/compose.yaml: undisturbed, with an agent killed, and with one cut off.
# Then the example operators through its own file, with a member killed.
# Usage: tests/compose.sh quick|long PROGRAM CASE. A quick run ends after the first.
set -eu
TIELINE="$(realpath "$2")"
work="$(mktemp -d)"
COMPOSE_FILE="$(realpath "$(dirname "$0")/../deploy/compose.yaml")"
COMPOSE_PROJECT_NAME="tielinetest$$"
IMAGE="$COMPOSE_PROJECT_NAME" CASE="$work/case" CERTS="$work/certs" RESULTS="$work/results" OWNER="$(id -u):$(id -g)"
export TIELINE COMPOSE_FILE COMPOSE_PROJECT_NAME IMAGE CASE CERTS RESULTS OWNER

compose() {
    if docker compose version >/dev/null 2>&1; then docker compose "$@"; else docker-compose "$@"; fi
}
finish() {
    [ -n "${passed:-}" ] || compose logs --tail 30
    compose down --timeout 2 >/dev/null 2>&1
    docker image rm "$IMAGE" >/dev/null
    rm -rf "$work"
}
trap finish EXIT

"$(dirname "$COMPOSE_FILE")/image.sh" "$IMAGE"
cp -R "$3" "$CASE"
"$TIELINE" certs "$CERTS" --market "$CASE" >/dev/null
mkdir -p "$RESULTS/east" "$RESULTS/west" "$RESULTS/island" "$RESULTS/coordinator"
"$TIELINE" example operators "$work/parts/case" >/dev/null
"$TIELINE" certs "$work/parts/certs" --market "$work/parts/case" >/dev/null
for party in east fjord plain island coordinator; do mkdir -p "$work/parts/results/$party"; done
if [ "$(id -u)" -eq 0 ]; then
    OWNER=65532:65532
    chown -R "$OWNER" "$work"
fi

# Starts run $1 for day $4, and returns once $2 is solving in it.
begin() {
    CLEAR_FLAGS="--run $1 --day $4 --work-limit 2 --patience $3 --decouple absent" compose up --detach >/dev/null 2>&1
    tries=0
    until ls "$RESULTS/$2/areas/$2/pending/$1".* >/dev/null 2>&1; do
        [ $((tries += 1)) -lt 600 ]
        sleep 0.1
    done
    sleep 0.5
}

# Waits for the coordinator, verifies all parties' files together, and looks for $1 in the summary.
conclude() {
    [ "$(docker wait "$(compose ps --all --quiet coordinator)")" -eq 0 ]
    rm -rf "$work/all"
    mkdir "$work/all"
    cp -R "$RESULTS"/*/* "$work/all"
    "$TIELINE" verify "$CASE" "$work/all" >"$work/verdict"
    tail -n 1 "$work/verdict"
    tr -d ' \n' <"$work/all/summary.json" | grep -Eq "$1"
}

begin plain east 30 2017-07-01
conclude '"run":"plain","status":"[a-z_]*","decoupled":\{\}'
[ ! -e "$RESULTS/coordinator/areas" ]
if [ "$1" = quick ]; then
    passed=yes
    exit
fi

# Compose takes long to answer, and a day is short.
agent="$(compose ps --quiet east)" island="$(compose ps --quiet island)"

begin killed east 30 2017-07-02
docker kill "$agent" >/dev/null
sleep 2
docker start "$agent" >/dev/null
conclude '"run":"killed","status":"[a-z_]*","decoupled":\{\}'
compose logs coordinator | grep -q "the agent has lost its session"

begin cut island 6 2017-07-03
docker network disconnect "${COMPOSE_PROJECT_NAME}_island" "$island"
conclude '"run":"cut","status":"decoupled","decoupled":\{"island":'

compose down --timeout 2 >/dev/null 2>&1
COMPOSE_FILE="$(dirname "$COMPOSE_FILE")/compose-operators.yaml"
CASE="$work/parts/case" CERTS="$work/parts/certs" RESULTS="$work/parts/results"
begin lost plain 3 2017-07-01
agent="$(compose ps --quiet plain)"
tries=0
until [ -e "$RESULTS/plain/areas/plain/fallback/2017-07-01/generators.csv" ]; do
    [ $((tries += 1)) -lt 600 ]
    sleep 0.1
done
docker kill "$agent" >/dev/null
conclude '"run":"lost","status":"decoupled","decoupled":\{"plain":'
passed=yes
