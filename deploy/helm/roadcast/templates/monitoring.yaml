{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "roadcast.name" . }}
  labels: {{ toJson .Values.serviceMonitor.labels }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/instance: {{ .Release.Name | quote }}
    matchExpressions:
      - key: app.kubernetes.io/name
        operator: In
        values: [roadcast-worker, roadcast-sink, roadcast-meter]
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
{{- $rules := .Files.Get "alerts.yml" }}
{{- with .Values.prometheusRule.runbookUrl }}
{{- $rules = replace "{{ $externalURL }}/user/runbook.md" . $rules }}
{{- else }}
{{- $rules = regexReplaceAll "\n +runbook: .*" $rules "" }}
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "roadcast.name" . }}
  labels: {{ toJson .Values.prometheusRule.labels }}
spec:
  groups:
    {{- required "The chart's alerts.yml must be a link to deploy/prometheus/alerts.yml, or a copy." (fromYaml $rules).groups | toYaml | nindent 4 }}
{{- end }}
