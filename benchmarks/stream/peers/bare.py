"""confluent-kafka alone: no model and no guarantee, but as many bytes of events."""

from confluent_kafka import Consumer, Producer

from benchmarks.stream.peers import arguments, model

broker, prefix = arguments()
client = {"bootstrap.servers": broker}
consumer = Consumer(
    client | {"group.id": prefix, "auto.offset.reset": "earliest", "fetch.queue.backoff.ms": 10}
)
producer = Producer(client | {"compression.type": "lz4", "queue.buffering.max.messages": 0})
events, made = model(), {}
forecasts, volatility = f"{prefix}.forecasts", f"{prefix}.volatility"
consumer.subscribe([f"{prefix}.readings"])
while True:
    for message in consumer.consume(5000, 0.01):
        key = message.key()
        # Each sensor repeats its first events, which compress as real ones do.
        pair = made.get(key) or made.setdefault(key, events(message.value()))
        producer.produce(forecasts, pair[0], key)
        producer.produce(volatility, pair[1], key)
    producer.poll(0)
    if len(producer) > 100_000:
        producer.flush()
