apiVersion: apps/v1
kind: Deployment
metadata:
  name: agent
spec:
  replicas: 1
  # Two agents must never share one store.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: tieline-agent }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tieline-agent, app.kubernetes.io/component: tieline-store }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      # It shares its volumes with the island job.
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/component: tieline-store }
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables that look like flags.
      enableServiceLinks: false
      containers:
        - name: agent
          image: tieline
          imagePullPolicy: IfNotPresent
          args: [agent, /data, --market, /market/market.toml, --out, /results, --tls, /tls]
          env:
            - { name: TIELINE_LISTEN, value: "0.0.0.0:7001" }
            - { name: TIELINE_METRICS_LISTEN, value: "0.0.0.0:9090" }
            - { name: TIELINE_LOG_FORMAT, value: json }
            - { name: TIELINE_KEEP_DAYS, value: "400" }
          ports:
            - { name: grpc, containerPort: 7001 }
            - { name: metrics, containerPort: 9090 }
          # The kubelet's gRPC probe has no certificate.
          readinessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: "2", memory: 1Gi }
            limits: { cpu: "2", memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: market, mountPath: /market, readOnly: true }
            - { name: data, mountPath: /data, readOnly: true }
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: results, mountPath: /results }
      volumes:
        - { name: market, configMap: { name: market } }
        - { name: data, persistentVolumeClaim: { claimName: data } }
        - { name: tls, secret: { secretName: tls, defaultMode: 288 } }
        - { name: results, persistentVolumeClaim: { claimName: results } }
---
apiVersion: v1
kind: Service
metadata:
  name: agent
spec:
  selector: { app.kubernetes.io/name: tieline-agent }
  ports:
    - { name: grpc, port: 7001, targetPort: grpc }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agent
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: tieline-coordinator }
      ports: [{ port: 7001 }]
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
      ports: [{ port: 9090 }]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 10Gi }
