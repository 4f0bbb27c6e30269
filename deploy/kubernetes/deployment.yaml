apiVersion: apps/v1
kind: Deployment
metadata:
  name: riskbudget
spec:
  # The autoscaler owns the number of replicas.
  selector:
    matchLabels: {app.kubernetes.io/name: riskbudget}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: riskbudget}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8000"}
    spec:
      automountServiceAccountToken: false
      # Otherwise the Service named riskbudget would set RISKBUDGET_PORT to its own address.
      enableServiceLinks: false
      # The pause before the signal, then RISKBUDGET_SHUTDOWN_SECONDS, with a margin.
      terminationGracePeriodSeconds: 75
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: riskbudget}
      volumes:
        # A ConfigMap holds up to 1 MiB. For more, put a persistentVolumeClaim that every pod can read in its place.
        - name: models
          configMap: {name: riskbudget-models, optional: true}
      containers:
        - name: riskbudget
          image: riskbudget:0.2.0
          ports:
            - {name: http, containerPort: 8000}
          env:
            - {name: RISKBUDGET_SHUTDOWN_SECONDS, value: "60"}
            - {name: RISKBUDGET_MODELS, value: /models}
            - name: RISKBUDGET_API_KEYS
              valueFrom:
                secretKeyRef: {name: riskbudget, key: api-keys, optional: true}
          # With a subPath, a replaced model would not be seen.
          volumeMounts:
            - {name: models, mountPath: /models, readOnly: true}
          # The CPU limit sets the number of workers.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {cpu: "2", memory: 4Gi}
          startupProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 3
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /health/live, port: http}
            periodSeconds: 10
            timeoutSeconds: 3
          lifecycle:
            # Endpoints take a moment to drop this pod, and until then requests still arrive.
            preStop:
              exec: {command: [sleep, "5"]}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
