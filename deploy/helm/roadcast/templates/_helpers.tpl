{{- define "roadcast.name" -}}
{{ ternary .Release.Name (printf "%s-roadcast" .Release.Name) (contains "roadcast" .Release.Name) | trunc 55 | trimSuffix "-" }}
{{- end }}

{{/* The templates below take a dict of `root` and `part`: worker, web, sink or meter. */}}
{{- define "roadcast.selector" -}}
app.kubernetes.io/name: roadcast-{{ .part }}
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
{{- end }}

{{- define "roadcast.metadata" -}}
name: {{ include "roadcast.name" .root }}-{{ .part }}
labels:
  {{- include "roadcast.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
{{- end }}

{{/* Also `args`, `port`, `resources` and `replicas`. */}}
{{- define "roadcast.deployment" -}}
{{- $values := .root.Values }}
{{- $name := include "roadcast.name" .root }}
{{- $own := get $values .part }}
{{- $port := ternary "http" "metrics" (eq .part "web") }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "roadcast.metadata" . | nindent 2 }}
spec:
  replicas: {{ .replicas }}
  strategy:
    {{- if eq .part "meter" }}
    type: Recreate # so that two never advise one ramp
    {{- else }}
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- end }}
  selector:
    matchLabels:
      {{- include "roadcast.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "roadcast.selector" . | nindent 8 }}
      annotations:
        checksum/settings: {{ include (print .root.Template.BasePath "/settings.yaml") .root | sha256sum }}
        {{- if and (eq $port "metrics") (not $values.serviceMonitor.enabled) }}
        prometheus.io/scrape: "true"
        prometheus.io/port: {{ .port | quote }}
        {{- end }}
    spec:
      enableServiceLinks: false # a Service named roadcast-* would set ROADCAST_* variables
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      {{- with $values.serviceAccountName }}
      serviceAccountName: {{ . | quote }}
      {{- end }}
      imagePullSecrets: {{ toJson $values.image.pullSecrets }}
      nodeSelector: {{ toJson $values.nodeSelector }}
      tolerations: {{ toJson $values.tolerations }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "roadcast.selector" . | nindent 14 }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: tmp, emptyDir: {sizeLimit: 64Mi}}
        - name: files
          projected:
            sources:
              - configMap: {name: {{ $name }}-files}
              {{- with $values.roads.existingConfigMap }}
              - configMap: {name: {{ . | quote }}}
              {{- end }}
        {{- with $values.existingSecret }}
        - {name: secret, secret: {secretName: {{ . | quote }}}}
        {{- end }}
      containers:
        - name: {{ .part }}
          image: {{ printf "%s:%s" $values.image.repository (toString ($values.image.tag | default .root.Chart.AppVersion)) | quote }}
          args: {{ concat .args $own.args | toJson }}
          ports:
            - {name: {{ $port }}, containerPort: {{ .port }}}
          resources: {{ toJson .resources }}
          startupProbe:
            httpGet: {path: /healthz, port: {{ $port }}}
            periodSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: {path: /healthz, port: {{ $port }}}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: {{ ternary "/healthz" "/readyz" (eq .part "web") }}, port: {{ $port }}}
            periodSeconds: 5
            timeoutSeconds: 5
          envFrom:
            - configMapRef: {name: {{ $name }}}
            {{- range list $values.existingSecret $own.existingSecret | compact | uniq }}
            - secretRef: {name: {{ . | quote }}}
            {{- end }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: files, mountPath: /etc/roadcast, readOnly: true}
            {{- if $values.existingSecret }}
            - {name: secret, mountPath: /run/secrets/roadcast, readOnly: true}
            {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "roadcast.metadata" . | nindent 2 }}
spec:
  {{- if eq $port "metrics" }}
  clusterIP: None # for Prometheus to find every pod, those that are not ready too
  publishNotReadyAddresses: true
  {{- end }}
  selector:
    {{- include "roadcast.selector" . | nindent 4 }}
  ports:
    - {name: {{ $port }}, port: {{ .port }}}
{{- end }}
