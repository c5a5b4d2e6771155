import os

import pytest
from click.testing import CliRunner

from stream_app.cli.backtest import command


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    """Runs the command in a folder of its own. A mistake comes as its UserError."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("ROADCAST_")]:
        monkeypatch.delenv(name)
    return lambda *words: CliRunner().invoke(command, words, catch_exceptions=False)
