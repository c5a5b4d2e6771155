asyncapi: 3.0.0
info:
  title: roadcast
  version: 0.1.0
  description: Road traffic forecasts. Read with isolation.level=read_committed.
  license:
    name: Apache-2.0
defaultContentType: application/json
servers:
  local:
    host: localhost:9092
    protocol: kafka
channels:
  readings:
    address: '{prefix}.readings'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      readings:
        payload:
          $ref: ./readings.json
        bindings:
          kafka:
            key:
              type: string
              description: The sensor's id.
  forecasts:
    address: '{prefix}.forecasts'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      forecasts:
        payload:
          $ref: ./forecasts.json
        bindings:
          kafka:
            key:
              type: string
              description: The sensor's id.
  volatility:
    address: '{prefix}.volatility'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      volatility:
        payload:
          $ref: ./volatility.json
        bindings:
          kafka:
            key:
              type: string
              description: The sensor's id.
  alerts:
    address: '{prefix}.alerts'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      alerts:
        payload:
          $ref: ./alerts.json
        bindings:
          kafka:
            key:
              type: string
              description: The sensor's id.
  rejected:
    address: '{prefix}.rejected'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      rejected:
        payload:
          $ref: ./rejected.json
        bindings:
          kafka:
            key:
              type: string
              description: The sensor's id, where one is known.
  metering:
    address: '{prefix}.metering'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      metering:
        payload:
          $ref: ./metering.json
        bindings:
          kafka:
            key:
              type: string
              description: The ramp's id.
  speeds:
    address: '{prefix}.speeds'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      speeds:
        payload:
          $ref: ./speeds.json
        bindings:
          kafka:
            key:
              type: string
              description: The sensor's id.
  travel-times:
    address: '{prefix}.travel-times'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      travel-times:
        payload:
          $ref: ./travel-times.json
        bindings:
          kafka:
            key:
              type: string
              description: The road's name.
  queues:
    address: '{prefix}.queues'
    parameters:
      prefix:
        description: --prefix
        default: roadcast
    messages:
      queues:
        payload:
          $ref: ./queues.json
        bindings:
          kafka:
            key:
              type: string
              description: The road's name.
operations:
  readings:
    action: receive
    channel:
      $ref: '#/channels/readings'
  forecasts:
    action: send
    channel:
      $ref: '#/channels/forecasts'
  volatility:
    action: send
    channel:
      $ref: '#/channels/volatility'
  alerts:
    action: send
    channel:
      $ref: '#/channels/alerts'
  rejected:
    action: send
    channel:
      $ref: '#/channels/rejected'
  metering:
    action: send
    channel:
      $ref: '#/channels/metering'
  speeds:
    action: send
    channel:
      $ref: '#/channels/speeds'
  travel-times:
    action: send
    channel:
      $ref: '#/channels/travel-times'
  queues:
    action: send
    channel:
      $ref: '#/channels/queues'
