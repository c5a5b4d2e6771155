"""Simulated readings, and the events that the pipeline makes of them without Kafka."""

import json
import math
import random
from datetime import UTC, datetime

import msgspec

from stream_app.pipeline import encode
from stream_app.pipeline.alerts import Alerts
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.scores import Scores
from stream_app.pipeline.sensors import Sensors

START_S = int(datetime(2026, 3, 2, tzinfo=UTC).timestamp())
ALERTING_STEPS = 2200  # enough for the detectors to warm up, and then to meet a blocked road


def stamp(step, interval_s=300):
    return datetime.fromtimestamp(START_S + step * interval_s, UTC).isoformat()


def messages(sensors, steps, seed=0):
    """In time order, with a daily wave, noise, and now and then two hours of blocked road."""
    names = [f"s{i}" for i in range(sensors)] if isinstance(sensors, int) else sensors
    rng, made = random.Random(seed), []
    for step in range(steps):
        for i, name in enumerate(names):
            mean = 150 - 90 * math.cos(2 * math.pi * step / 288) + i % 7
            mean *= 0.3 if (step + 37 * i) % 700 > 675 else 1
            count = max(round(rng.gauss(mean, mean**0.5)), 0)
            made.append({"sensor_id": name, "timestamp": stamp(step), "count": count})
    return made


def decoded(settings, sent):
    decoder = Decoder(settings)
    return [decoder.decode(json.dumps(message).encode(), math.inf) for message in sent]


def plain(event):
    return json.loads(msgspec.json.encode(event))


def forecasts_of(outcome):
    return [plain(forecast) for block in outcome.blocks for forecast, _ in encode.events(block)]


def expected(settings, sent):
    """By topic, each sensor's events in order."""
    outcome = Sensors(settings).process(decoded(settings, sent))
    pairs = [pair for block in outcome.blocks for pair in encode.events(block)]
    return {
        "forecasts": by_sensor(plain(forecast) for forecast, _ in pairs),
        "volatility": by_sensor(plain(volatility) for _, volatility in pairs),
        "alerts": by_sensor(map(plain, Alerts(settings).process(Scores.of(outcome)))),
    }


def by_sensor(events):
    """Silence is left out: it is judged against other sensors, and so by who arrives first."""
    grouped = {}
    for event in events:
        if event.get("reason") != "silent":
            grouped.setdefault(event["sensor_id"], []).append(event)
    return grouped
