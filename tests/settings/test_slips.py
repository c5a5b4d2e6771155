"""Small mistakes in the settings are told, with what was probably meant."""

import logging
import subprocess
import zlib

import pytest

from forecasters.alert_rules import AlertSettings
from stream_app.errors import UserError
from stream_app.local.processes import roadcast
from stream_app.meter.ramp import RAMP_OPTIONS
from stream_app.settings import load, recorded
from stream_app.settings.loading import unknown_variables
from stream_app.settings.rules import UnmatchedRules
from tests.support.service import PATIENCE_S, clean_environment

RULES = '[[sensors]]\nmatch = "A*"\nmodel = "ar"\n[[sensors]]\nmatch = "be-*"\nholidays = "BE"\n'
KUBERNETES = {
    "ROADCAST_WEB_PORT": "tcp://10.0.0.7:8080",
    "ROADCAST_WEB_PORT_8080_TCP_ADDR": "10.0.0.7",
    "ROADCAST_WEB_SERVICE_HOST": "10.0.0.7",
    "ROADCAST_WEB_SERVICE_PORT_HTTP": "8080",
    "ROADCAST_METRICS_PORT": "tcp://10.0.0.8:9464",
}


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("ROADCAST_TIMEZON", "ROADCAST_TIMEZONE"),
        ("ROADCAST_TIME_ZONE", "ROADCAST_TIMEZONE"),
        ("roadcast_broker", "ROADCAST_BROKER"),
        ("ROADCAST_BROKERS", "ROADCAST_BROKER"),
        ("ROADCAST_SASL_PASWORD", "ROADCAST_SASL_PASSWORD"),
        ("ROADCAST_CAPACTY", "ROADCAST_CAPACITY"),
    ],
)
def test_a_misspelt_variable_gets_a_suggestion(wrong, right):
    found = unknown_variables(RAMP_OPTIONS.values(), {wrong: "s3cret", right: "x"})
    assert found == [f"{wrong} is no setting, and is ignored. Did you mean {right}?"]


def test_the_variables_that_kubernetes_adds_are_no_settings():
    assert unknown_variables((), KUBERNETES) == []
    assert load(environ=KUBERNETES).metrics_port == 9464


def test_a_command_warns_of_variables_and_goes_on(tmp_path):
    rows = "".join(f"a,2026-03-02T07:{minute:02}:00Z,9\n" for minute in (0, 5, 10))
    (counts := tmp_path / "counts.csv").write_text("sensor_id,timestamp,count\n" + rows)
    env = clean_environment(ROADCAST_TIMEZON="UTC", ROADCAST_MAX_RATE="900", **KUBERNETES)
    done = subprocess.run(
        roadcast("convert", str(counts)),
        env=env,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    assert done.returncode == 0, done.stderr
    [warning] = [line for line in done.stderr.splitlines() if "ROADCAST_" in line]
    assert warning.endswith(
        "warning ROADCAST_TIMEZON is no setting, and is ignored. Did you mean ROADCAST_TIMEZONE?"
    )


def test_a_misspelt_key_of_a_table_gets_a_suggestion(toml):
    with pytest.raises(UserError, match=r"\[alerts\].*'spike_ape'. Did you mean spike_ape_pct"):
        load({}, toml("[alerts]\nspike_ape = 40"), {}).table("alerts", AlertSettings)
    with pytest.raises(UserError, match="above the file's first table"):
        load({}, toml('[alerts]\nprefix = "a"'), {}).table("alerts", AlertSettings)


def test_a_number_in_a_table_may_be_in_quotes(toml):
    settings = load({}, toml('[alerts]\nspike_ape_pct = "30.5"'), {})
    assert settings.table("alerts", AlertSettings).spike_ape_pct == 30.5


@pytest.mark.parametrize(
    ("line", "name"), [('prefix =\xa0"a"', "no-break space"), ("prefix = “a”", "quotation mark")]
)
def test_a_pasted_character_is_named(toml, line, name):
    with pytest.raises(UserError, match=f"line 2.*{name}"):
        load({}, toml(f"partitions = 3\n{line}"), {})


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("CEST", "Europe/Paris"),
        ("cest", "Europe/Paris"),
        ("BST", "Europe/London"),
        ("EDT", "America/New_York"),
        ("PST", "America/Los_Angeles"),
        ("AEDT", "Australia/Sydney"),
        ("IST", "Europe/Dublin or Asia/Kolkata or Asia/Jerusalem"),
        ("Amsterdam", "Europe/Amsterdam"),
        ("new york", "America/New_York"),
        ("America/Amsterdam", "Europe/Amsterdam"),
        ("UTC+1", None),
        ("MESZ", None),
    ],
)
def test_a_wrong_time_zone_is_offered_only_places(wrong, right):
    with pytest.raises(UserError) as refusal:
        load({"timezone": wrong}, environ={})
    assert str(refusal.value).partition("Did you mean ")[2] == (f"{right}?" if right else "")


def test_a_rule_that_matches_nothing_is_told_once_the_sensors_have_come(toml, caplog):
    rules, settings = UnmatchedRules(), load({}, toml(RULES), {})
    caplog.set_level(logging.WARNING)
    for now_s, ids in (
        (0, []),
        (60, []),
        (61, ["BE-1"]),
        (69, ["BE-1", "A1"]),
        (72, ["BE-1", "A1"]),
    ):
        rules.watch(settings, ids, now_s)
    assert caplog.messages == []
    for now_s in (80, 200):
        rules.watch(settings, ["BE-1", "A1"], now_s)
    [told] = caplog.messages
    assert told.startswith("[[sensors]] rule 2 (match = 'be-*') matches none of this worker's 2")


def test_recorded_settings_come_back_whole_and_hold_no_secret(toml):
    text = 'interval = "1min"\nshadow = ["ar"]\nextra_holidays = [2026-12-24]\n' + RULES
    text += "extra_holidays = [2026-07-11]\n[alerts]\nspike_bands = 3.0"
    theirs = load({}, toml(text), {"ROADCAST_SASL_PASSWORD": "s3cret"})
    value = recorded.record(theirs)
    mine = recorded.recalled(load({"prefix": "mine"}, environ={}), value)
    assert b"s3cret" not in zlib.decompress(value)
    assert (mine.prefix, mine.interval_s, mine.tables) == ("mine", 60, theirs.tables)
    assert all(mine.for_sensor(name) == theirs.for_sensor(name) for name in ("A1", "be-1", "x"))
