"""Get a forecast through real Kafka from the installed package. `dev.py wheel` runs this."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import stream_app
from stream_app.local.broker import LocalBroker
from stream_app.local.ports import free_port


def main():
    assert Path(stream_app.__file__).is_relative_to(sys.prefix), "this is not the wheel"
    roadcast = Path(sys.executable).with_name("roadcast")
    rows = (f"A,2026-03-02T07:{minute:02}:00Z,100\n" for minute in range(0, 60, 5))
    Path("counts.csv").write_text("sensor_id,timestamp,count\n" + "".join(rows))
    with ExitStack() as running:
        broker = "--broker", running.enter_context(LocalBroker(free_port(), Path("kafka"))).address
        subprocess.run([roadcast, "replay", "counts.csv", *broker], check=True)
        worker = running.enter_context(
            subprocess.Popen([roadcast, "run", "--metrics-port", "0", *broker])
        )
        running.callback(worker.terminate)
        tail = [roadcast, "tail", "forecasts", "--from-start", "--no-follow", "--json", *broker]
        for _ in range(200):
            assert worker.poll() is None, "the worker has ended"
            if lines := subprocess.run(tail, capture_output=True).stdout.splitlines():
                forecast = json.loads(lines[0])
                assert (forecast["sensor_id"], forecast["observed_veh_h"]) == ("A", 1200), forecast
                print(f"The wheel forecasts {forecast['flow_veh_h'][0]} veh/h after 1200.")
                return
    sys.exit("The wheel's worker published no forecast.")


if __name__ == "__main__":
    main()
