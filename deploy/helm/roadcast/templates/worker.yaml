{{- $worker := .Values.worker }}
{{- $speeds := or .Values.roads.content .Values.roads.existingConfigMap .Values.settings.forecast_speeds }}
{{- $kb := $worker.kbPerSensor | default (ternary 130 48 (not (empty $speeds))) }}
{{- $memory := dict "memory" (printf "%dM" (add 700 (div (mul $worker.maxSensors $kb) 1000))) }}
{{- $resources := merge (deepCopy $worker.resources) (dict "limits" $memory "requests" (deepCopy $memory)) }}
{{- $args := list "run" "--metrics-port=9464" (printf "--max-sensors=%d" (int64 $worker.maxSensors)) }}
{{- $part := dict "root" . "part" "worker" "args" $args "port" 9464 "resources" $resources "replicas" $worker.replicas }}
{{ include "roadcast.deployment" $part }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "roadcast.metadata" $part | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "roadcast.selector" $part | nindent 6 }}
