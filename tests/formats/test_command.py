"""The command, and the examples in docs/your-data.md."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click

from stream_app.cli.convert import command
from stream_app.formats import FileOptions

PAGE = (Path(__file__).parents[2] / "docs/your-data.md").read_text()
ROADCAST = [sys.executable, "-m", "stream_app"]


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def run(*arguments, **how):
    return subprocess.run([*ROADCAST, *arguments], capture_output=True, encoding="utf-8", **how)


def flags_table():
    lines = ["| flag | meaning |", "|---|---|"]
    for flag in command.params:
        if flag.name in FileOptions.__struct_fields__:
            value = ", ".join(flag.type.choices) if isinstance(flag.type, click.Choice) else ""
            name = f"{flag.opts[0]} {flag.metavar or ''}".strip()
            lines.append(f"| `{name}`{f' ({value})' * bool(value)} | {flag.help} |")
    return "\n".join(lines)


def test_the_page_lists_every_flag():
    assert flags_table() in PAGE
    assert flags_table().count("`--") == len(FileOptions.__struct_fields__)


def test_the_example_file_converts_as_shown(tmp_path):
    (tmp_path / "counts.csv").write_text(example("csv"))
    typed, _, shown = example("console").partition("\n")
    done = run(*shlex.split(typed.replace("counts.csv", str(tmp_path / "counts.csv")))[2:])
    assert done.stderr + done.stdout == shown


def test_the_example_mapping_reads_standard_input(tmp_path):
    (tmp_path / "feed.toml").write_text(example("toml"))
    done = run("convert", "-", "--config", tmp_path / "feed.toml", input=example("json"))
    assert done.stdout.splitlines()[1:] == ["N4,2026-03-02T07:00:00Z,300,100,,"]


def test_the_example_mapping_reads_a_topic(service, tmp_path):
    from confluent_kafka import Producer

    (tmp_path / "feed.toml").write_text(example("toml"))
    producer, message = Producer({"bootstrap.servers": service.broker}), json.loads(example("json"))
    topic = f"loops.{service.prefix}"
    for step in range(3):
        later = message | {"sent": message["sent"] + 300 * step}
        producer.produce(topic, json.dumps(later), partition=0)
    assert producer.flush(30) == 0
    service.start("run", "--source", re.escape(topic), "--config", tmp_path / "feed.toml")
    forecasts = service.read("forecasts", at_least=3)
    assert [(f["sensor_id"], f["origin"], f["observed_veh_h"]) for f in forecasts] == [
        ("N4", f"2026-03-02T07:{minute:02}:00Z", 1200) for minute in (0, 5, 10)
    ]


def test_a_refusal_has_status_2_and_no_output():
    done = run("convert", "-", input="time,count\n01/02/2026 07:00,5\n")
    assert (done.returncode, done.stdout) == (2, "")
    assert "--dates" in done.stderr and "Traceback" not in done.stderr


def test_a_closed_pipe_is_no_error_to_show(tmp_path):
    rows = "".join(f"{1773428400 + 60 * n},5\n" for n in range(20_000))
    (tmp_path / "long.csv").write_text("time,count\n" + rows)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*ROADCAST, "convert", tmp_path / "long.csv"], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read().decode().endswith("skipped  nothing\n")
