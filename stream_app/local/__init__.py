"""Everything on one machine: a Kafka broker, a simulated road and the demo."""
