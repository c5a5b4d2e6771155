# All state is in Kafka, so workers need no disk and no fixed names.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: roadcast-worker
spec:
  replicas: 2  # at most one for each partition
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: roadcast-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: roadcast-worker
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # A Service named roadcast-* would otherwise set ROADCAST_* variables of its own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      volumes:
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: roadcast-worker
      containers:
        - name: worker
          image: roadcast
          args: [run]
          ports:
            - name: metrics
              containerPort: 9464
          # The limit must hold ROADCAST_MAX_SENSORS, since one worker may be left with them all.
          resources:
            requests:
              cpu: 500m
              memory: 1Gi
            limits:
              memory: 2Gi
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          envFrom:
            - configMapRef:
                name: roadcast
            - secretRef:
                name: roadcast
                optional: true
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: tmp
              mountPath: /tmp
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: roadcast-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: roadcast-worker
---
# For Prometheus to find every worker, those that are still restoring too.
apiVersion: v1
kind: Service
metadata:
  name: roadcast-worker
  labels:
    app.kubernetes.io/name: roadcast-worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: roadcast-worker
  ports:
    - name: metrics
      port: 9464
