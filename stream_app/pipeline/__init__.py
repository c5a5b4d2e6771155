"""The one path of a reading, without Kafka: decode, order and sum, step the sensor, events."""
