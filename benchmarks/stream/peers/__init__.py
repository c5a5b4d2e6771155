"""Workers to compare with. Each takes a broker, a prefix and a file of warm sensors.

They run roadcast's decoder, model and events, a message at a time as their frameworks deliver
them. They are spared two costs: the alerts, and storing the model (they store the last reading).
"""

import sys
import time
from pathlib import Path

import msgspec

from stream_app.pipeline import encode
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.sensors import SavedSensor, Sensors
from stream_app.settings import Settings


def arguments() -> tuple[str, str]:
    return sys.argv[1], sys.argv[2]


def model():
    """A function from a message to its forecast and volatility events."""
    sensors, decoder = Sensors(Settings()), Decoder(Settings())
    warm = msgspec.msgpack.decode(Path(sys.argv[3]).read_bytes(), type=dict[str, SavedSensor])
    for sensor_id, saved in warm.items():
        sensors.load(sensor_id, saved)

    def events(value: bytes) -> list[bytes]:
        (block,) = sensors.process([decoder.decode(value, time.time())]).blocks
        return list(next(encode.encoded(block))[1:])

    return events
