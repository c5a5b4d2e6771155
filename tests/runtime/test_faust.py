"""What the app needs of Faust's internals, and what of Faust it refuses."""

import subprocess
import sys

import faust
import pytest

from stream_app.errors import RoadcastError, UserError
from stream_app.kafka.topics import Topics
from stream_app.settings import Settings
from tests.support.memory_kafka import new_app, start

AGENT = """@app.agent(forecasts{})
async def mine(stream):
    async for event in stream{}:
        {}
"""


def agent(options="", stream="", body="pass"):
    return AGENT.format(options, stream, body)


def test_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(faust, "__version__", "0.16.0")
    with pytest.raises(RoadcastError, match="pip install faust-streaming=="):
        new_app()


def test_no_driver_of_fausts_is_loaded_and_nothing_is_put_on_disk(tmp_path):
    (tmp_path / "mine.py").write_text("from stream_app.app import *\n" + agent())
    script = (
        "import sys; from stream_app.app import app; from stream_app.settings import Settings;"
        "app.topologies(Settings(agents=('mine',))); app.transport; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True)
    assert "mine" in loaded.split()
    assert "faust.transport.drivers." not in loaded
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]


def test_it_is_a_faust_app_whose_topics_are_those_that_other_commands_create():
    module = new_app()
    assert isinstance(module.app, faust.App) and isinstance(module.forecasts, faust.Topic)
    assert isinstance(module.forecasting, faust.Agent) and isinstance(module.sensors, faust.Table)
    assert module.app.topologies(Settings(prefix="p"))[0].specs() == Topics("p").specs()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (agent(stream=".take(10, 1)"), r"line 4\).*Stream.take.*Table"),
        (agent(stream=".noack()"), "Stream.noack"),
        (agent(stream=".echo(alerts)"), "Stream.echo"),
        (agent(stream=".batches()"), "batches"),
        (agent(stream=".group_by(len)"), "name="),
        (agent(", concurrency=4"), "concurrency=4"),
        (agent(", isolated_partitions=True"), "isolated_partitions"),
        (agent(", sink=[print]"), "must yield"),
        (agent(body="await mine.ask(event)"), "Agent.ask"),
        (agent(body="print(sensors[event.sensor_id])"), "own tables"),
        (agent() + agent(), "Two agents are named"),
        (agent().replace("forecasts", "routed"), "roadcast's own agents"),
        (agent().replace("forecasts", "sources"), "roadcast's own agents"),
        (agent().replace("async def", "def").replace("async for", "for"), "async def"),
        (agent().replace("in stream", "in alerts"), "Topic.__aiter__"),
        ("@app.agent(alerts)\nasync def mine(stream):\n    pass", "without reading"),
        ("@app.agent(alerts)\nasync def mine(s):\n    await alerts.send(value=1)", "only while"),
        ("app.Table('t').tumbling(10)", "Table.tumbling"),
        ("app.Table('t', store='rocksdb://')", "store="),
        ("app.Table('t')['a'] = 1", "only while"),
        ("app.Table('t'); app.Table('t')", "Two tables"),
        ("app.GlobalTable('t')", "App.GlobalTable"),
        ("app.topic(pattern='a.*')", "pattern="),
        ("app.topic('a', acks=False)", "acks=False"),
        ("app.topic('a b')", "no name for a topic"),
        ("app.channel()", "App.channel"),
        ("app.task(print)", "Use @app.timer"),
        ("app.page('/')", "App.page"),
        ("app.conf.broker = 'kafka://elsewhere'", "app.conf.broker"),
        (agent() + "import faust; app.sensors.add(faust.Sensor())", "sensors"),
        (agent() + "app.on_partitions_assigned.connect(print)", "on_partitions_assigned"),
        ("import faust; app = faust.App('mine')", "second faust.App"),
        ("", "declares no"),
        ("1 / 0", r"line 2\): ZeroDivisionError"),
        ("def", "SyntaxError"),
    ],
)
def test_what_does_not_work_fails_at_the_start_in_one_line(kafka, agents, source, words):
    with pytest.raises(UserError, match=words) as refusal:
        start(kafka, **agents(source)())
    assert "\n" not in str(refusal.value)


def test_a_module_that_is_not_there_is_named(kafka):
    with pytest.raises(UserError, match="No module named 'my_agnets'"):
        start(kafka, agents="my_agnets")
