#!/bin/sh
# Runs deploy/kubernetes on a cluster of one node: a day by hand, then the daily job while pods are lost.
# Usage: tests/kubernetes/run.sh PROGRAM
#
# It needs root, Docker, containerd, etcd, Kubernetes' own programs, dnsmasq, openssl and the CNI plugins in /usr/lib/cni.
# The cluster has its own network, mounts and processes, so nothing of it is left behind or reaches another machine.
set -eu
TIELINE="$(realpath "$1")"
here="$(realpath "$(dirname "$0")")"
areas="east west island"

if [ -z "${work:-}" ]; then
    work="$(mktemp -d)" image="tielinetest$$" pause="tielinepause$$"
    export work image pause TIELINE
    trap 'docker image rm "$image" "$pause" >/dev/null; rm -rf "$work"' EXIT
    "$here/../../deploy/image.sh" "$image" >/dev/null
    # No image can be taken for granted, so a pod's sandbox is this one with sleep.
    cp "$(command -v sleep)" "$work"
    printf 'FROM %s\nCOPY sleep /\nENTRYPOINT ["/sleep", "infinity"]\n' "$image" | docker build --quiet --tag "$pause" --file - "$work" >/dev/null
    docker save --output "$work/images.tar" "$image" "$pause"
    unshare --net --mount --pid --fork --kill-child --mount-proc "$0" "$TIELINE"
    exit
fi

eventually() {
    tries=0
    until "$@" >/dev/null 2>&1; do
        [ $((tries += 1)) -lt 160 ] || { "$@"; exit 1; }
        sleep 0.5
    done
}
trap '[ -n "${passed:-}" ] || { kubectl get pods -A; kubectl get events -A | tail -n 20; tail -n 4 "$work"/*.log; } >&2' EXIT
# shellcheck source=tests/kubernetes/cluster.sh
. "$here/cluster.sh"

# The example, with its first two days moved to today and tomorrow.
"$TIELINE" example three-area case >/dev/null
sed -i 's|^timezone = .*|timezone = "UTC"|' case/market.toml
for profiles in case/areas/*/profiles.csv; do
    head -n 49 "$profiles" | sed "s/^2017-07-01\(T..:..\)[^,]*/$(date -u +%F)\1/; s/^2017-07-02\(T..:..\)[^,]*/$(date -u -d tomorrow +%F)\1/" >moved
    mv moved "$profiles"
done
"$TIELINE" certs certs --market case >/dev/null

# Gives the claim $2 of party $1 the folder $3.
volume() {
    mkdir -p "$3"
    chown -R 65532:65532 "$3"
    kubectl create -f - >/dev/null <<END
{ "apiVersion": "v1", "kind": "PersistentVolume", "metadata": { "name": "$1-$2" }, "spec": { "hostPath": { "path": "$work/$3" },
  "capacity": { "storage": "10Gi" }, "accessModes": ["ReadWriteOnce"], "claimRef": { "namespace": "tieline-$1", "name": "$2" } } }
END
}
for party in $areas coordinator; do
    identity="certs/agents/$party"
    [ -d "$identity" ] || identity="certs/$party"
    kubectl create namespace "tieline-$party"
    kubectl label namespace "tieline-$party" pod-security.kubernetes.io/enforce=restricted
    kubectl -n "tieline-$party" create configmap market --from-file case/market.toml
    kubectl -n "tieline-$party" create secret generic tls --from-file "$identity"
    volume "$party" results "results/$party"
    [ "$party" = coordinator ] || volume "$party" data "case/areas/$party"
done >/dev/null

# The manifests as they are, but for the image, and for requests that a small node can meet.
cp -R "$here/../../deploy/kubernetes" manifests
cat >kustomization.yaml <<END
resources: [manifests]
images: [{ name: tieline, newName: $image, newTag: latest }]
patches:
  - target: { kind: Deployment }
    patch: '[{ "op": "replace", "path": "/spec/template/spec/containers/0/resources/requests/cpu", "value": "100m" }]'
END
kubectl apply -k . >/dev/null
for area in $areas; do
    echo "$(kubectl -n "tieline-$area" get service agent -o 'jsonpath={.spec.clusterIP}') agent.tieline-$area"
done >hosts
start dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --addn-hosts="$work/hosts" --local=/#/ --listen-address="$node"
for area in $areas; do kubectl -n "tieline-$area" rollout status deployment/agent --timeout 120s >/dev/null; done

centre() {
    kubectl -n tieline-coordinator "$@"
}
# Waits for job $1, and verifies all parties' files together.
conclude() {
    centre wait --for condition=Complete "job/$1" --timeout 150s >/dev/null || { centre logs "job/$1"; exit 1; }
    rm -rf all
    mkdir all
    cp -R results/*/* all
    "$TIELINE" verify case all >verdict
    tail -n 1 verdict
    grep -q 'tieline_clearing_late 0' all/clearing.prom
    grep -q 'tieline_clearing_decoupled_areas 0' all/clearing.prom
}

# The first day, as the runbook has it.
centre set env cronjob/clearing TIELINE_DEADLINE="$(date -u -d '2 minutes' +%T)" TIELINE_WORK_LIMIT=0 >/dev/null
centre create job first --from cronjob/clearing --dry-run=client -o yaml |
    sed "/- --continue/d; s/- tomorrow/- \"$(date -u +%F)\"/" | centre create -f - >/dev/null
conclude first

# The next one is started by the CronJob's own controller. It asks for a gap that only the deadline ends.
centre set env cronjob/clearing TIELINE_DEADLINE="$(date -u -d '130 seconds' +%T)" TIELINE_WORK_LIMIT- TIELINE_GAP=0 >/dev/null
centre patch cronjob clearing --patch '{ "spec": { "schedule": "* * * * *", "startingDeadlineSeconds": 30 } }' >/dev/null
eventually test -d "results/east/areas/east/fallback/$(date -u -d tomorrow +%F)"
centre patch cronjob clearing --patch '{ "spec": { "suspend": true } }' >/dev/null
daily="$(centre get jobs -o name | sed -n 's|.*/\(clearing-.*\)|\1|p')"
kubectl -n tieline-east delete pod -l app.kubernetes.io/name=tieline-agent >/dev/null
container="$(centre get pods -l "job-name=$daily" -o 'jsonpath={..containerID}')"
ctr --namespace k8s.io tasks kill --signal KILL "${container##*/}"
conclude "$daily"
centre logs -l "job-name=$daily" --tail -1 | grep -q 'resuming from the journal'

kubectl -n tieline-east create job own --from cronjob/island >/dev/null
kubectl -n tieline-east wait --for condition=Complete job/own --timeout 60s >/dev/null
kubectl -n tieline-east logs job/own | grep 'is final as revision 1'
kubectl -n tieline-east exec deployment/agent -- /usr/local/bin/tieline status /results
passed=yes
