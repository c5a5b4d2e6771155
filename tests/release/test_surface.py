import subprocess
import sys

from tests.release import generate, surface

HOW = "run python -m tests.release.generate"


def test_nothing_public_is_removed_changed_or_added_unawares():
    listed, found = set(generate.SURFACE.read_text().splitlines()), set(surface.lines())
    assert sorted(listed - found) == [], "released programs rely on these"
    assert sorted(found - listed) == [], f"if these are meant to last, {HOW}"


def test_the_tables_of_settings_and_metrics_are_current():
    assert [path.name for path, text in generate.pages() if path.read_text() != text] == [], HOW


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream_app", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert loaded & {"numpy", "numba", "faust", "polars", "confluent_kafka", "aiohttp"} == set()
