# Values with every part turned on.
image:
  repository: registry.example.org/roadcast
settings:
  broker: kafka-1.example.org:9093
  timezone: Europe/Paris
  holidays: FR
  sasl_username: roadcast
  tls_ca: /run/secrets/roadcast/ca.pem
existingSecret: roadcast-kafka
roads:
  content: |
    sensor_id,road,position_km,kind
    A1-11,A1 north,11.0,main
    A1-12,A1 north,12.0,main
    A1-on-12,A1 north,12.3,on_ramp
    A1-13,A1 north,13.0,main
web:
  hosts: [traffic.example.org]
sink:
  enabled: true
  existingSecret: roadcast-database
  reader: grafana
meter:
  enabled: true
  args: [--ramp=A1-on-12, --upstream=A1-12, --capacity=4000]
serviceMonitor:
  enabled: true
prometheusRule:
  enabled: true
  runbookUrl: https://git.example.org/roadcast/docs/runbook.md
