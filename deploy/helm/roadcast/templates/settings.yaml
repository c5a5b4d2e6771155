{{- $roads := .Values.roads }}
{{- if and $roads.content $roads.existingConfigMap }}
{{- fail "Give roads.content or roads.existingConfigMap, not both." }}
{{- end }}
{{- if hasKey .Values.settings "max_sensors" }}
{{- fail "Set worker.maxSensors in place of settings.max_sensors: the memory limit follows from it." }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "roadcast.name" . }}
data:
  {{- range $key, $value := .Values.settings }}
  {{- if or (hasSuffix "password" $key) (hasSuffix "secret" $key) }}
  {{- fail (printf "settings.%s is a secret. Put ROADCAST_%s into existingSecret." $key (upper $key)) }}
  {{- end }}
  {{- /* Helm would write a million as 1e+06. */}}
  {{- $text := ternary (toJson $value) (join "," $value) (kindIs "float64" $value) }}
  ROADCAST_{{ $key | replace "-" "_" | upper }}: {{ quote $text }}
  {{- end }}
  {{- if .Values.config }}
  ROADCAST_CONFIG: /etc/roadcast/roadcast.toml
  {{- end }}
  {{- if or $roads.content $roads.existingConfigMap }}
  ROADCAST_ROADS: {{ printf "/etc/roadcast/%s" $roads.fileName | quote }}
  {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "roadcast.name" . }}-files
data:
  roadcast.toml: {{ toJson .Values.config }}
  {{- with $roads.content }}
  {{ quote $roads.fileName }}: {{ toJson . }}
  {{- end }}
