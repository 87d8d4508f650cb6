# The operator's own job, which clears the area alone if the coordinator has left it without a final schedule.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: island
spec:
  schedule: "50 12 * * *"
  timeZone: Europe/Brussels
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 36000
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        metadata:
          labels: { app.kubernetes.io/name: tieline-island, app.kubernetes.io/component: tieline-store }
        spec:
          restartPolicy: Never
          # The volumes are the agent's, and can be mounted on one node only. The job has that label too, so it can
          # start while there is no agent.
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
          enableServiceLinks: false
          containers:
            - name: island
              image: tieline
              imagePullPolicy: IfNotPresent
              args: [island, /data, --market, /market/market.toml, --out, /results, --day, tomorrow, --continue, --unless-final]
              env:
                - { name: TIELINE_LOG_FORMAT, value: json }
              resources:
                requests: { cpu: 100m, memory: 256Mi }
                limits: { cpu: "2", memory: 4Gi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: market, mountPath: /market, readOnly: true }
                - { name: data, mountPath: /data, readOnly: true }
                - { name: results, mountPath: /results }
          volumes:
            - { name: market, configMap: { name: market } }
            - { name: data, persistentVolumeClaim: { claimName: data } }
            - { name: results, persistentVolumeClaim: { claimName: results } }
