"""Everything that a user's program may rely on, a line each."""

import inspect
import re
from pathlib import Path

import click
import msgspec.inspect
from prometheus_client.core import Metric

import forecasters
import roadcast as package
from forecasters.alert_rules import AlertSettings
from forecasters.registry import MODELS
from stream_app import events, subscriber
from stream_app.cli import roadcast
from stream_app.formats.options import FeedOptions
from stream_app.kafka.topics import Topics
from stream_app.meter.ramp import RAMP_OPTIONS, TIMING_OPTIONS
from stream_app.observe.metrics import Metrics
from stream_app.observe.status import Status
from stream_app.pipeline import encode
from stream_app.pipeline.decode import ReadingMessage
from stream_app.settings import Settings
from stream_app.settings.schema import OPTIONS
from stream_app.state.sensor_shard import SensorShard
from tests.support import road

ROOT = Path(__file__).parents[2]


def lines():
    found = {*_commands(roadcast, "roadcast"), *_settings(), *_events(), *_served(), *_python()}
    return sorted(found | {f"topic {name}" for name in Topics("PREFIX").specs()})


def metrics() -> list[tuple[Metric, str, list[str]]]:
    """The worker's families, with their names and labels as Prometheus sees them."""
    settings = Settings()
    status, shard = Status(settings), SensorShard(settings, "sensors")
    for block in shard.process(road.decoded(settings, road.messages(1, 20))).blocks:
        for sensor_id, *pair in encode.encoded(block):
            status.watched.see(0, sensor_id, block.spec.leads, *pair)
    status.survey({0: shard}, {}, 0)
    status.travel_times = {"A1": {"forecast": 60}}
    return [
        (
            m,
            m.name + "_total" * (m.type == "counter"),
            [k for k in m.samples[0].labels if k != "le"],
        )
        for m in Metrics(status).collect()
    ]


def _commands(command, path):
    yield f"command {path}"
    shared = {option.flag for option in OPTIONS.values()}
    for parameter in command.params:
        yield from (f"command {path} {name}" for name in parameter.opts if name not in shared)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{path} {name}")


def _settings():
    yield from (f"setting {option.key} = {option.default!r}" for option in OPTIONS.values())
    tables = {"alerts": AlertSettings, "feed": FeedOptions}
    for option in (RAMP_OPTIONS | TIMING_OPTIONS).values():
        yield f"table meter {option.key}"
    for name, kind in (tables | {f"models.{n}": m.settings for n, m in MODELS.items()}).items():
        yield f"table {name}"
        yield from (
            f"table {name} {field.encode_name}" for field in msgspec.inspect.type_info(kind).fields
        )


def _events():
    kinds = events.Forecast, events.Volatility, events.Alert, events.Rejected, events.Metering
    for kind in (ReadingMessage, *kinds, events.Speed, events.TravelTime, events.Queue):
        for name, field in msgspec.json.schema(kind)["$defs"][kind.__name__]["properties"].items():
            for choice in field.get("anyOf", [field]):
                for shape in choice.get("enum") or [choice["type"]]:
                    yield f"event {kind.__name__} {name} {shape}"


def _served():
    yield from (f"metric {name} {' '.join(labels)}".strip() for _, name, labels in metrics())
    for kind, file, pattern in (
        ("metric", "meter/status.py", r'"(roadcast_\w+)"'),
        ("metric", "sink/status.py", r'"(roadcast_\w+)"'),
        ("route web", "web/app.py", r'web\.get\("(/|/healthz|/api/[^"]*)"'),
        ("route run", "observe/server.py", r'"(/[a-z]+)"'),
    ):
        source = (ROOT / "stream_app" / file).read_text()
        yield from (f"{kind} {name}" for name in re.findall(pattern, source))


def _python():
    for module in (forecasters, subscriber, package):
        for name in module.__all__:
            thing, path = getattr(module, name), f"python {module.__name__}.{name}"
            if module is package and thing.__module__.startswith("stream_app"):
                yield path  # its members are listed under its first name
                continue
            yield from _callable(thing, path)
            if inspect.isclass(thing):
                own = vars(thing) | dict.fromkeys(inspect.get_annotations(thing))
                for member, value in own.items():
                    if not member.startswith("_"):
                        yield from _callable(value, f"{path}.{member}")


def _callable(thing, path):
    """A line for each parameter, so that adding one breaks nothing."""
    yield path
    function = vars(thing).get("__init__") if inspect.isclass(thing) else thing
    function = getattr(function, "__func__", function)
    if inspect.isfunction(function):
        for n, parameter in enumerate(inspect.signature(function).parameters.values()):
            place = n if parameter.kind < parameter.KEYWORD_ONLY else "keyword"
            optional = " optional" * (parameter.default is not parameter.empty)
            yield f"{path}({place}: {parameter.name}{optional})"
