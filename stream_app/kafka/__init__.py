"""What every command needs to talk to Kafka: client settings, topics, reading."""
