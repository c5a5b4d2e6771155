"""Users' agents on real Kafka: the examples of docs/agents.md, as they are written."""

import json
import re
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from tests.support import road
from tests.support.service import wait_until
from tests.support.worker import assert_exact, start_worker

PAGE = (Path(__file__).parents[2] / "docs/agents.md").read_text()
COUNTING, WEBHOOK = re.findall(r"```python\n(.*?)```", PAGE, re.S)[:2]


def with_agents(service, source):
    (service.folder / "my_agents.py").write_text(source)
    return {"PYTHONPATH": str(service.folder)}


def test_a_users_table_and_sends_are_exact_through_kills_pauses_and_errors(service):
    # It also raises at every fiftieth call, after it has written and sent.
    source = COUNTING.replace('"counted"', '"{prefix}.counted"') + "        1 / next(calls)\n"
    source += "import itertools; calls = itertools.cycle(range(49, -1, -1))"
    flags, env = ("--agents", "my_agents", "--session-timeout", "3s"), with_agents(service, source)
    workers = [start_worker(service, *flags, env=env) for _ in range(2)]
    sent = road.messages(8, 120)
    for n, fault in enumerate((signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM)):
        service.send(sent[320 * n : 320 * n + 320], partitioner="consistent_random")
        service.messages("counted", 320 * n + 50)
        victim, other = workers
        victim.send_signal(fault)
        if fault == signal.SIGSTOP:
            service.messages("counted", 320 * n + 320)
            victim.send_signal(signal.SIGCONT)
        else:
            victim.wait(60)
            victim = start_worker(service, *flags, env=env)
        workers = other, victim
    assert_exact(service, sent)
    counts = road.by_sensor(service.read("counted", len(sent)))
    assert {name: [e["n"] for e in own] for name, own in counts.items()} == {
        f"s{i}": list(range(1, 121)) for i in range(8)
    }
    assert any("ZeroDivisionError" in process.output() for process in service.processes)


def test_opened_alerts_reach_a_webhook_that_was_down_and_forecasts_do_not_wait(service):
    posted, working = [], threading.Event()

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            posted.extend([body] * (ok := working.is_set()))
            self.send_response(200 if ok else 503)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        env = with_agents(service, WEBHOOK) | {
            "WEBHOOK_URL": f"http://127.0.0.1:{server.server_port}"
        }
        worker = start_worker(service, "--agents", "my_agents", "--partitions", 1, env=env)
        sent = road.messages(["A1"], 100)
        sent[90]["count"] = 10**6
        service.send(sent)
        assert_exact(service, sent)
        wait_until(lambda: worker.metric("agent_events_waiting"))
        working.set()
        opened = [alert["id"] for alert in service.read("alerts") if alert["state"] == "open"]
        wait_until(lambda: [body["id"] for body in posted] == opened)
        wait_until(lambda: not worker.metric("agent_events_waiting"))
        server.shutdown()


def test_what_is_not_supported_ends_the_worker_in_one_line(service):
    env = with_agents(service, COUNTING.replace("in stream:", "in stream.take(9, 1):"))
    done = service.cli("run", "--agents", "my_agents", env=env)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "my_agents.py, line" in done.stderr
