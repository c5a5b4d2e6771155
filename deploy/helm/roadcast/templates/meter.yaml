{{- if .Values.meter.enabled }}
{{- if not (or .Values.meter.args .Values.config .Values.roads.content .Values.roads.existingConfigMap) }}
{{- fail "The meter needs its ramps: set meter.args, config or roads." }}
{{- end }}
{{- $args := list "meter" "--metrics-port=9466" }}
{{ include "roadcast.deployment" (dict "root" . "part" "meter" "args" $args "port" 9466 "resources" .Values.meter.resources "replicas" 1) }}
{{- end }}
