"""The live page on a large simulated network, beside the same page on a small one.

    python -m benchmarks.web [--sensors 20000]

Needs the `test` extra and Chromium. The events are written straight to the topics, so no worker
runs. Requests and the browser are timed while each sensor gets a new forecast every 20 s.
"""

import argparse
import json
import random
import shutil
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

import psutil
from confluent_kafka import Producer
from playwright.sync_api import Page, sync_playwright

from stream_app.kafka.topics import ensure_topics
from tests.support.kafka import any_broker
from tests.support.service import Service
from tests.web.events import Site, alert, forecast, last_interval_s, volatility

SMALL = 200
HISTORY = 12  # intervals that the topics hold at the start
ROUND_S = 20
Figures = dict[str, float]


class Road:
    def __init__(self, service: Service, sensors: int) -> None:
        self.names = [f"A{number // 100}-km{number % 100}" for number in range(sensors)]
        self._service, self._producer = service, Producer(service.client)
        self._first_s = last_interval_s() - 300 * (HISTORY - 1)
        self._random = random.Random(0)

    def publish(self, name: str, interval: int) -> None:
        origin_s = self._first_s + 300 * interval
        observed, *flows = (round(self._random.uniform(900, 1500), 1) for _ in range(13))
        for topic, event in (
            ("forecasts", forecast(name, origin_s, observed, flows)),
            ("volatility", volatility(name, origin_s)),
        ):
            self._producer.produce(self._service.topic(topic), json.dumps(event), name)
        self._producer.poll(0)

    def publish_history(self) -> None:
        for interval in range(HISTORY):
            for number, name in enumerate(self.names):
                self.publish(name, interval)
                if number % 10_000 == 0:
                    self._producer.flush()
        self._producer.flush()
        self._service.send([alert(name, self._first_s) for name in self.names[::20]], "alerts")

    @contextmanager
    def flowing(self) -> Iterator[None]:
        stop = threading.Event()

        def flow() -> None:
            began_s, sensors = time.monotonic(), len(self.names)
            for sent in count():
                if stop.wait(max(began_s + sent * ROUND_S / sensors - time.monotonic(), 0)):
                    return
                self.publish(self.names[sent % sensors], HISTORY + sent // sensors)

        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(flow)
            try:
                yield
            finally:
                stop.set()
        sending.result()
        self._producer.flush()


def timed_ms(action: Callable[[], object], times: int = 1, rest_s: float = 0) -> list[float]:
    durations_ms = []
    for _ in range(times):
        time.sleep(rest_s)
        began_s = time.perf_counter()
        action()
        durations_ms.append(1000 * (time.perf_counter() - began_s))
    return durations_ms


def ask(site: Site, sensor: str) -> Figures:
    page_ms = timed_ms(lambda: site.json("page.json"), 100, 0.1)
    json_ms = timed_ms(lambda: site.json(f"api/forecast?sensor={sensor}")["flow_veh_h"], 100, 0.01)
    return {
        "Page refresh, median (ms)": statistics.median(page_ms),
        "Page refresh, 95th percentile (ms)": statistics.quantiles(page_ms, n=20)[-1],
        "Page refresh, gzip (KB)": len(site.get("page.json", **{"Accept-Encoding": "gzip"}).read())
        / 1000,
        "`/api/forecast`, median (ms)": statistics.median(json_ms),
    }


def browse(page: Page, site: Site, names: list[str]) -> Figures:
    wanted = iter(names[::-10])

    def open_page() -> None:
        page.goto(site.url)
        page.locator("#flow canvas").wait_for()

    def search() -> None:
        name = next(wanted)
        page.fill("#search", name)
        page.locator(f"#sensors li:first-child[data-id='{name}']").wait_for()

    return {
        "Browser: open, to the first chart (ms)": statistics.median(timed_ms(open_page, 5)),
        "Browser: search, to its result (ms)": statistics.median(timed_ms(search, 15)),
    }


def measure(service: Service, page: Page, sensors: int) -> Figures:
    ensure_topics(service.settings())
    road = Road(service, sensors)
    road.publish_history()
    began_s = time.perf_counter()
    site = Site(service)
    site.wait_for("live")
    figures = {f"Start, with {HISTORY} intervals to read (s)": time.perf_counter() - began_s}
    with road.flowing():
        figures |= ask(site, road.names[-1]) | browse(page, site, road.names)
    if (shown := site.json("page.json")["found"]) != sensors:
        raise SystemExit(f"The page has {shown:,} of {sensors:,} sensors.")
    return figures | {"Memory (MB)": psutil.Process(site.process.pid).memory_info().rss / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sensors", type=int, default=20_000)
    sensors = max(parser.parse_args().sensors, SMALL)
    with (
        tempfile.TemporaryDirectory() as folder,
        any_broker(Path(folder) / "kafka") as broker,
        sync_playwright() as playwright,
    ):
        browser, runs = playwright.chromium.launch(executable_path=shutil.which("chromium")), []
        for size in (SMALL, sensors):
            service = Service(broker, Path(folder))
            try:
                with closing(browser.new_page()) as page:
                    runs.append(measure(service, page, size))
            finally:
                for process in service.processes:
                    process.end()
    small, large = runs
    print(f"| | {SMALL} sensors | {sensors:,} sensors | ratio |\n|---|---:|---:|---:|")
    for name, value in large.items():
        print(f"| {name} | {small[name]:,.1f} | {value:,.1f} | {value / small[name]:.1f} |")


if __name__ == "__main__":
    main()
