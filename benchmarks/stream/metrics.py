"""What metrics add to a worker's CPU time. Two runs of a worker differ by more than that, so this
times the parts in turns, in one process and without Kafka, which overstates their share."""

import time
from collections import Counter
from contextlib import contextmanager

from prometheus_client import generate_latest

from benchmarks.stream import rig
from stream_app.observe.metrics import registry
from stream_app.observe.status import Status
from stream_app.pipeline import encode
from stream_app.pipeline.decode import Decoder
from stream_app.settings import Settings
from stream_app.state.sensor_shard import SensorShard

SENSORS, STEPS = 2000, 300
# As at 20,000 readings a second, with a survey every second and a scrape every 15.
SURVEY_STEPS, SCRAPE_STEPS = 10, 150
spent_s: Counter[str] = Counter()


@contextmanager
def timed(part: str):
    started_s = time.process_time()
    yield
    spent_s[part] += time.process_time() - started_s


def main() -> None:
    settings = Settings()
    shard, status, decode = SensorShard(settings, ""), Status(settings), Decoder(settings).decode
    metrics, watched = registry(status), status.watched
    for step in range(-1, STEPS):
        values = [value for _, value in rig.readings(SENSORS, step, 1)]
        with timed("forecasting" if step >= 0 else "loading kernels"):
            (block,) = shard.process([decode(value, time.time()) for value in values]).blocks
            events = list(encode.encoded(block))
            shard.take_changes()
        with timed("watched sensors"):
            for name, *pair in events:
                if watched.has_room or name in watched.sensors:
                    watched.see(0, name, block.spec.leads, *pair)
        if step % SURVEY_STEPS == 0:
            with timed("surveys"):
                status.survey({0: shard}, {}, 0)
        if step % SCRAPE_STEPS == 0:
            with timed("scrapes"):
                generate_latest(metrics)
    parts = "watched sensors", "surveys", "scrapes"
    shares = [spent_s[part] / spent_s["forecasting"] for part in parts]
    rig.table((*parts, "in all"), [f"{share:.1%}" for share in (*shares, sum(shares))])


if __name__ == "__main__":
    main()
