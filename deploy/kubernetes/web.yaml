apiVersion: apps/v1
kind: Deployment
metadata:
  name: roadcast-web
spec:
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: roadcast-web
  template:
    metadata:
      labels:
        app.kubernetes.io/name: roadcast-web
    spec:
      # A Service named roadcast-* would otherwise set ROADCAST_* variables of its own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      volumes:
        - name: tmp
          emptyDir:
            sizeLimit: 64Mi
      containers:
        - name: web
          image: roadcast
          args:
            - web
            - --port=8080
            # The names that the page answers to: add that of your Ingress.
            - --allow-host=roadcast-web
            - --allow-host=roadcast-web.*.svc
            - --allow-host=roadcast-web.*.svc.cluster.local
          ports:
            - name: http
              containerPort: 8080
          resources:
            requests:
              cpu: 100m
              memory: 512Mi
            limits:
              memory: 2Gi
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 15
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /healthz, port: http}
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
# The page has no login: put your own in front of it before it leaves the cluster.
apiVersion: v1
kind: Service
metadata:
  name: roadcast-web
spec:
  selector:
    app.kubernetes.io/name: roadcast-web
  ports:
    - name: http
      port: 8080
