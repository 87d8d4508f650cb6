#!/bin/sh
# Starts a cluster of one node in $work, for run.sh, which has given it namespaces of its own and reads this file.
# shellcheck disable=SC2154
node=10.88.0.1

# The kubelet would change these settings for the whole machine, so it gets copies.
for setting in vm/overcommit_memory kernel/panic kernel/panic_on_oops; do
    cat "/proc/sys/$setting" >"$work/${setting#*/}"
    mount --bind "$work/${setting#*/}" "/proc/sys/$setting"
done
mount -t tmpfs none /run
mount -t tmpfs none /var/log
mount --make-rshared /
ip link set lo up
ip link add cni0 type bridge
ip address add "$node/24" dev cni0
ip link set cni0 up
ip route add default dev cni0

start() {
    "$@" >"$work/$(basename "$1").log" 2>&1 &
}

cd "$work" || exit
openssl genrsa -out accounts.key 2048 2>/dev/null
token="$(openssl rand -hex 16)"
echo "$token,admin,admin,system:masters" >tokens.csv
start etcd --data-dir etcd --unsafe-no-fsync
start kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir serving --advertise-address "$node" \
    --service-cluster-ip-range 10.96.0.0/24 --token-auth-file tokens.csv --authorization-mode RBAC \
    --service-account-issuer https://cluster.invalid --service-account-key-file accounts.key \
    --service-account-signing-key-file accounts.key --kubelet-preferred-address-types InternalIP
export KUBECONFIG="$work/kubeconfig"
{
    kubectl config set-cluster test --server https://127.0.0.1:6443 --certificate-authority serving/apiserver.crt --tls-server-name kubernetes
    kubectl config set-credentials admin --token "$token"
    kubectl config set-context test --cluster test --user admin
    kubectl config use-context test
} >/dev/null
eventually kubectl get --raw /readyz

mkdir cni
cat >cni/bridge.conflist <<END
{ "cniVersion": "1.0.0", "name": "test", "plugins": [{ "type": "bridge", "bridge": "cni0", "isGateway": true,
  "ipam": { "type": "host-local", "subnet": "10.88.0.0/24", "routes": [{ "dst": "0.0.0.0/0" }], "dataDir": "$work/leases" } }] }
END
cat >containerd.toml <<END
version = 2
root = "$work/containerd"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "docker.io/library/$pause:latest"
restrict_oom_score_adj = true
containerd.snapshotter = "native"
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$work/cni" }
END
cat >kubelet.yaml <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
cgroupsPerQOS: false
enforceNodeAllocatable: []
failSwapOn: false
localStorageCapacityIsolation: false
evictionHard: { memory.available: 1Mi }
imageGCHighThresholdPercent: 100
clusterDNS: [$node]
resolvConf: ""
END
start containerd --config containerd.toml
eventually ctr version
ctr --namespace k8s.io images import --snapshotter native images.tar >/dev/null
start kubelet --config kubelet.yaml --kubeconfig "$KUBECONFIG" --root-dir "$work/kubelet" --cert-dir "$work/kubelet" \
    --hostname-override node --node-ip "$node"
start kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
start kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0
start kube-proxy --kubeconfig "$KUBECONFIG" --hostname-override node --cluster-cidr 10.88.0.0/24 --conntrack-max-per-core 0 --masquerade-all
eventually kubectl wait --for condition=Ready node/node --timeout 0
