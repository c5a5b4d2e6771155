"""Run a topology on Kafka, exactly once. It knows neither Faust nor what the agents do."""
