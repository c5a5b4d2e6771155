"""quix-streams with exactly-once, committing every second."""

import sys
from pathlib import Path

from quixstreams import Application

from benchmarks.stream.peers import arguments, model

broker, prefix = arguments()
app = Application(
    broker,
    consumer_group=prefix,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=1.0,
    state_dir=Path(sys.argv[3]).parent / "quix",
    producer_extra_config={"compression.type": "lz4"},
    loglevel="WARNING",
)
events = model()


def forecast(value, state):
    state.set("last", value.decode())
    return events(value)


frame = app.dataframe(app.topic(f"{prefix}.readings", value_deserializer="bytes"))
frame = frame.apply(forecast, stateful=True)
for index, name in enumerate(("forecasts", "volatility")):
    topic = app.topic(f"{prefix}.{name}", value_serializer="bytes")
    frame.apply(lambda pair, index=index: pair[index]).to_topic(topic)
app.run()
