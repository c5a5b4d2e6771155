"""Workers under test, and the check that their events are exactly right."""

import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support import road
from tests.support.service import free_port, wait_until


def start_worker(service, *flags, ready=True, command="run", **options):
    """A process that also has `.get(path)` and `.metric(name, **labels)`."""
    port = free_port()
    worker = service.start(command, "--metrics-port", port, *flags, **options)

    def get(path):
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=60) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def samples(name, **labels):
        return [
            sample
            for family in text_string_to_metric_families(get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"roadcast_{name}" and labels.items() <= sample.labels.items()
        ]

    worker.get, worker.samples = get, samples
    worker.metric = lambda name, **labels: sum(s.value for s in samples(name, **labels))
    if ready:
        wait_ready(worker)
    return worker


def wait_ready(worker):
    wait_until(lambda: worker.poll() is not None or worker.get("/readyz")[0] == 200)
    assert worker.poll() is None, worker.output()


def assert_exact(service, sent, **settings):
    """Each reading gave its events once, in order, with the numbers of an unbroken run."""
    for name, due in road.expected(service.settings(**settings), sent).items():
        count = sum(map(len, due.values()))
        wait_until(lambda: _count(service, name) >= count, what=name)  # noqa: B023
        got = road.by_sensor(service.read(name))
        assert {s: len(e) for s, e in got.items()} == {s: len(e) for s, e in due.items()}, name
        assert [s for s in due if got[s] != due[s]] == [], name


def _count(service, name):
    if name != "alerts":
        return len(service.messages(name))
    return sum(map(len, road.by_sensor(service.read(name)).values()))
