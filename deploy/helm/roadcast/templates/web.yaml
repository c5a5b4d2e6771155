{{- if .Values.web.enabled }}
{{- $name := printf "%s-web" (include "roadcast.name" .) }}
{{- $args := list "web" "--port=8080" }}
{{- range concat (list $name (print $name ".*.svc") (print $name ".*.svc.cluster.local")) .Values.web.hosts }}
{{- $args = append $args (print "--allow-host=" .) }}
{{- end }}
{{ include "roadcast.deployment" (dict "root" . "part" "web" "args" $args "port" 8080 "resources" .Values.web.resources "replicas" 1) }}
{{- end }}
