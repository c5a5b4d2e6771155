{{- $sink := .Values.sink }}
{{- if $sink.enabled }}
{{- if not (or $sink.existingSecret .Values.existingSecret) }}
{{- fail "The sink needs sink.existingSecret: a Secret with the key ROADCAST_DATABASE." }}
{{- end }}
{{- $args := list "sink" "--metrics-port=9465" (print "--keep=" $sink.keep) (print "--reader=" $sink.reader) }}
{{ include "roadcast.deployment" (dict "root" . "part" "sink" "args" $args "port" 9465 "resources" $sink.resources "replicas" $sink.replicas) }}
{{- end }}
