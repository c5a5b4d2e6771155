"""The first release's own worker is replaced by this one in the middle of a stream."""

import subprocess
import sys

import pytest

from stream_app.local.processes import Child
from tests.release.surface import ROOT
from tests.support import road
from tests.support.service import clean_environment, wait_until
from tests.support.worker import start_worker

RELEASE = "53c403b"
# That release loads a driver of Faust's that it never uses, and that today's aiokafka breaks.
LAUNCH = """
import faust, faust.transport.base as base
faust.App._new_transport = lambda app: base.Transport(app.conf.broker, app, loop=app.loop)
faust.App._new_producer_transport = faust.App._new_transport
from stream_app.cli import main
main()
"""


def test_state_and_offsets_of_a_killed_worker_of_the_first_release_are_taken_over(
    service, tmp_path
):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"Needs a clone whose history has {RELEASE}.")
    subprocess.run(["tar", "x", "-C", tmp_path], input=archive.stdout, check=True)
    flags = "--partitions", "3", "--session-timeout", "3s", "--metrics-port", "0"
    where = "--broker", service.broker, "--prefix", service.prefix
    environment = clean_environment(PYTHONPATH=str(tmp_path))
    old = Child(
        [sys.executable, "-Pc", LAUNCH, "run", *where, *flags], tmp_path / "log", environment
    )
    service.processes.append(old)
    sent = road.messages(9, 900)
    service.partitions("readings")
    service.send(sent[:3000], partitioner="consistent_random")
    service.messages("forecasts", 3000, timeout_s=600)  # it compiles its kernels
    service.send(sent[3000:6000], partitioner="consistent_random")
    wait_until(lambda: len(service.messages("forecasts")) > 3000)
    old.kill()
    formats = {
        m.value()[1] for m in service.messages("internal.sensors-changelog") if m.key() == b"header"
    }
    assert formats == {1}

    service.send(sent[6000:], partitioner="consistent_random")
    new = start_worker(service, *flags[:4])
    got = road.by_sensor(service.read("forecasts", len(sent)))
    for name, due in road.expected(service.settings(), sent)["forecasts"].items():
        assert [e["origin"] for e in got[name]] == [e["origin"] for e in due]
        # The models have moved a little since. One that had lost its state would be far off.
        assert got[name][-1]["flow_veh_h"] == pytest.approx(due[-1]["flow_veh_h"], rel=0.05)
        assert not any(event["warming_up"] for event in got[name][600:])
    assert service.read("rejected") == []
    assert new.metric("state_faults_total") == 0
