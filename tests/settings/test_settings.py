import json
import logging
import re
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.errors import UserError
from stream_app.observe.logs import setup_logging
from stream_app.pipeline import model_config
from stream_app.settings import load
from stream_app.settings.schema import OPTIONS


def test_flags_come_before_variables_and_those_before_the_file(toml):
    config = toml('prefix = "file"\nmodel = "file"\ninterval = "1min"')
    got = load({"prefix": "flag"}, config, {"ROADCAST_PREFIX": "env", "ROADCAST_MODEL": "env"})
    assert (got.prefix, got.model, got.interval_s, got.horizon_s) == ("flag", "env", 60, 3600)


def test_the_documented_file_gives_each_sensor_its_rules(toml):
    text = (Path(__file__).parents[2] / "docs/settings.md").read_text()
    got = load({}, toml(re.search(r"```toml\n(.*?)```", text, re.S)[1]), {})
    assert model_config.check(got) == ["profile-kalman", "hkf2", "oikf"]
    belgian, trial = got.for_sensor("BE-7"), got.for_sensor("trial-1")
    assert (belgian.timezone, belgian.holidays, belgian.shadow) == (
        "Europe/Brussels",
        "BE",
        ("hkf2",),
    )
    assert (trial.model, trial.timezone) == ("oikf", "Europe/Amsterdam")
    assert trial.extra_holidays == (date(2026, 12, 24), date(2026, 12, 31))


def test_the_first_rule_that_has_a_setting_decides_it(toml):
    rules = (
        '[[sensors]]\nmatch="a*"\nmodel="ar"\n[[sensors]]\nmatch="*"\nmodel="gml"\nholidays="fr"'
    )
    own = load({}, toml(rules), {}).for_sensor("a1")
    assert (own.model, own.holidays) == ("ar", "FR")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(toml, encoding):
    assert load({}, toml('sensor = "Köln"\r\nprefix = "x"\r\n', encoding), {}).sensor == "Köln"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('timezon = "UTC"', "Did you mean timezone"),
        ('timezone = "Europe/Pariss"', "Did you mean Europe/Paris"),
        ("interval = 5", "a number and a unit"),
        ('interval = "5s"', "from 10s to 1h"),
        ('holidays = "US-XX"', "unknown region"),
        ('sasl_password = "x"', "ROADCAST_SASL_PASSWORD"),
        ('[sensors]\nmatch = "a"', "double brackets"),
        ('[[sensors]]\nmodel = "ar"', "rule 1 needs"),
        ('horizon = "11h"', "over 120 intervals"),
        ("[models.hkf2]\nnonsense = 1", "nonsense"),
        ("a = ", "not valid TOML"),
    ],
)
def test_mistakes_name_their_cause(toml, text, words):
    with pytest.raises(UserError, match=words):
        model_config.check(load({}, toml(text), {}))


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.sampled_from([o.key for o in OPTIONS.values() if not o.secret]),
    st.text(max_size=12)
    | st.integers()
    | st.floats()
    | st.lists(st.integers() | st.text(max_size=3)),
)
def test_any_value_is_taken_or_refused_by_name(key, value):
    try:
        assert len(load({key: value}, environ={}).given) == 1
    except UserError as error:
        assert str(error).startswith("--" + key.replace("_", "-"))


def test_logs_hide_secrets_and_hold_back_repeats(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    setup_logging(load({"log_format": "json"}, environ={"ROADCAST_SASL_PASSWORD": "hunter2"}))
    logging.captureWarnings(False)
    for attempt in range(500):
        logging.getLogger("stream_app").warning("Attempt %d with %s", attempt, "hunter2")
    assert json.loads(capsys.readouterr().err)["message"] == "Attempt 0 with ***"
