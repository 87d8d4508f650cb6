apiVersion: batch/v1
kind: CronJob
metadata:
  name: clearing
spec:
  schedule: "0 12 * * *"
  timeZone: Europe/Brussels
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 1800
  jobTemplate:
    spec:
      # A pod that is lost is replaced, and the new one resumes from the journal.
      backoffLimit: 3
      activeDeadlineSeconds: 3300
      template:
        metadata:
          labels: { app.kubernetes.io/name: tieline-coordinator }
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 90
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
            - name: coordinator
              image: tieline
              imagePullPolicy: IfNotPresent
              args: [clear, /market/market.toml, --out, /results, --tls, /tls, --day, tomorrow, --continue]
              env:
                - name: TIELINE_AGENT
                  value: east=https://agent.tieline-east:7001,west=https://agent.tieline-west:7001,island=https://agent.tieline-island:7001
                # In the market's time zone. It holds for a pod that starts again too.
                - { name: TIELINE_DEADLINE, value: "12:45" }
                - { name: TIELINE_TIME_LIMIT, value: "2700" }
                - { name: TIELINE_KEEP_DAYS, value: "400" }
                - { name: TIELINE_DECOUPLE, value: faulty }
                - { name: TIELINE_LOG_FORMAT, value: json }
                - { name: TIELINE_METRICS_FILE, value: /results/clearing.prom }
              resources:
                requests: { cpu: 500m, memory: 256Mi }
                limits: { cpu: "1", memory: 1Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: market, mountPath: /market, readOnly: true }
                - { name: tls, mountPath: /tls, readOnly: true }
                - { name: results, mountPath: /results }
          volumes:
            - { name: market, configMap: { name: market } }
            - { name: tls, secret: { secretName: tls, defaultMode: 288 } }
            - { name: results, persistentVolumeClaim: { claimName: results } }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: clearing
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector: {}
          podSelector:
            matchLabels: { app.kubernetes.io/name: tieline-agent }
      ports: [{ port: 7001 }]
    - to:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: kube-system }
      ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 5Gi }
