apiVersion: v2
name: roadcast
description: Road traffic forecasts on Apache Kafka. Workers, the live page, a sink and a ramp meter.
version: 0.1.0
appVersion: 0.1.0
