image:
  repository: roadcast # the address that you pushed it to
  tag: "" # the chart's appVersion if empty
  pullSecrets: []

# Any plain setting of docs/settings.md, by its key. Every pod gets these as variables.
settings:
  broker: kafka:9092
  timezone: UTC
  log_format: json

# The text of a TOML settings file, for rules by sensor and for ramps.
config: ""

# A Secret that you have made. Its keys become variables, such as ROADCAST_SASL_PASSWORD, and files
# in /run/secrets/roadcast, such as a certificate.
existingSecret: ""

# The roads file: its text (--set-file roads.content=roads.csv), or a ConfigMap that holds it.
roads:
  content: ""
  existingConfigMap: ""
  fileName: roads.csv

worker:
  replicas: 2 # at most one for each partition
  args: []
  # One worker may be left with every sensor, so its memory limit follows from these two.
  maxSensors: 30000
  # If 0: 48, or 130 where speeds are forecast. Raise it for intervals under 5 minutes.
  kbPerSensor: 0
  resources:
    requests: {cpu: 500m}

web:
  enabled: true
  args: []
  hosts: [] # further names that the page answers to, such as that of your Ingress
  resources:
    requests: {cpu: 100m, memory: 512Mi}
    limits: {memory: 2Gi}

sink:
  enabled: false
  replicas: 1 # a second one stands by
  args: []
  existingSecret: "" # with the key ROADCAST_DATABASE; the Secret above if empty
  keep: 30d
  reader: "" # Grafana's role
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

# It takes its ramps from `args`, from `config` or from the roads file.
meter:
  enabled: false
  args: []
  resources:
    requests: {cpu: 50m, memory: 128Mi}
    limits: {memory: 512Mi}

# For the Prometheus operator. Without the ServiceMonitor, pods have prometheus.io annotations.
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
  runbookUrl: "" # where your copy of docs/runbook.md is; if empty, alerts have no link

serviceAccountName: "" # for MSK IAM
nodeSelector: {}
tolerations: []
