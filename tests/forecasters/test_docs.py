import re
import tomllib
from pathlib import Path

import msgspec
import polars as pl
import pytest

from forecasters.alert_rules import AlertSettings
from forecasters.spec import Spec
from tests.forecasters.roads import traffic

DOCS = Path(__file__).parents[2] / "docs"


def block(page, language):
    (text,) = re.findall(rf"(?s)```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"))
    return text


def test_the_notebook_example_forecasts_the_next_hour(tmp_path, monkeypatch):
    start_s, counts = traffic(3)
    rows = pl.DataFrame({"timestamp": start_s.astype("M8[s]").astype(str), "count": counts})
    rows.write_csv(tmp_path / "counts.csv")
    monkeypatch.chdir(tmp_path)
    exec(block("models.md", "python"), names := {})
    assert names["forecast"].flow_veh_h == pytest.approx([200] * 12, rel=0.3)


def test_the_example_of_model_settings_is_accepted():
    options = tomllib.loads(block("models.md", "toml"))["models"]
    spec = Spec.of(300, 12, "const-heuristic", options=options)
    assert spec.settings("const-heuristic").eta == 0.4


def test_the_alert_settings_in_the_docs_are_the_defaults():
    documented = tomllib.loads(block("alerts.md", "toml"))["alerts"]
    assert documented == msgspec.structs.asdict(AlertSettings())
