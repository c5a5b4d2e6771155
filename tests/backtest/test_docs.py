import re
import shlex
from datetime import datetime
from pathlib import Path

import polars as pl

from stream_app.cli.backtest import command
from tests.backtest.files import traffic, write

PAGE = (Path(__file__).parents[2] / "docs/backtest.md").read_text("utf-8")


def first_column(heading):
    """The names in the first column of the table under a heading."""
    section = PAGE.partition(f"# {heading}\n")[2].partition("\n#")[0]
    return re.findall(r"`([\w-]+)", "".join(re.findall(r"^\|[^|]*", section, re.M)))


def test_the_commands_run_and_write_the_columns_that_are_listed(backtest):
    write("counts.csv", {"A1-12": traffic(3)}, start=datetime(2026, 3, 1))
    for words in re.findall(r"^roadcast backtest (.*)", PAGE, re.M):
        result = backtest(*shlex.split(words))
        assert (result.exit_code, "error by lead" in result.stdout) == (0, True), words
    assert pl.read_parquet("forecasts.parquet").columns == first_column("Forecasts")
    assert pl.read_csv("alerts.csv").columns == first_column("Alerts")


def test_the_flags_that_are_listed_exist():
    assert set() < set(first_column("Options")) <= {f for p in command.params for f in p.opts}
