"""The README and the operator's commands run as written. Other pages have tests of their own."""

import json
import re
import shlex
import subprocess
import urllib.request

import click
import pytest

from stream_app.cli import roadcast as cli
from stream_app.local.processes import roadcast
from tests.release.surface import ROOT
from tests.support import road
from tests.support.service import clean_environment, free_port, wait_until
from tests.support.worker import start_worker

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page):
    blocks = "".join(re.findall(r"```(?:sh|console)\n(.*?)```", page.read_text(), re.S))
    lines = re.findall(r"^(?:\$ )?roadcast (.*)", blocks.replace("\\\n", ""), re.M)
    return [shlex.split(line, comments=True) for line in lines]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_flags_exist(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (file, anchor)
    for words in commands(page):
        command = cli
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        known = {name for parameter in command.params for name in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known


def test_the_readme_is_short_and_lists_every_page():
    text = PAGES[0].read_text()
    assert text.count("\n") < 150
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text] == []


def test_the_readme_and_then_the_state_commands(service, tmp_path):
    rows = [",".join(map(str, m.values())) for m in road.messages(["A1-12", "A1-13"], 300)]
    (tmp_path / "counts.csv").write_text("\n".join(["sensor_id,timestamp,count", *rows]))
    where = {"ROADCAST_BROKER": service.broker, "ROADCAST_PREFIX": service.prefix}

    def run(words, **more):
        environment = clean_environment(**where, **more)
        done = subprocess.run(roadcast(*words), cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.decode()

    backtest, broker, worker, replay, tail, web = commands(PAGES[0])
    assert broker == ["broker"]  # the tests' own stands in for it
    assert "Persistence" in run(backtest)
    assert (tmp_path / "report.html").exists()
    start_worker(service, *worker[1:])
    run(replay)
    service.send([json.loads(re.search(r"```json\n(.*?)```", PAGES[0].read_text(), re.S)[1])])
    service.messages("forecasts", 600)
    assert service.read("rejected", 1)[0]["reason"] == "late"  # the file has passed its time
    assert '"flow_veh_h"' in run([*tail, "--no-follow"])
    page = service.start(*web, "--port", port := free_port())
    wait_until(lambda: f":{port}" in page.output())
    with urllib.request.urlopen(f"http://127.0.0.1:{port}/") as answer:
        assert b"roadcast" in answer.read()

    *inspections, imported = [w for w in commands(ROOT / "docs/operating.md") if w[0] == "state"]
    for words in inspections:
        assert run(words, ROADCAST_TIMEZONE="Europe/Paris")
    imported[imported.index("--prefix") + 1] = f"{service.prefix}-2"
    assert "into 24 partitions" in run(imported)
