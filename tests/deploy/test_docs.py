import json
import re
import shlex

import click
import pytest

from stream_app.cli import COMMANDS, roadcast
from stream_app.kafka.client import client_config
from stream_app.kafka.topics import ensure_topics
from stream_app.settings import load
from tests.deploy.files import ROOT

PAGES = {
    name: (ROOT / f"docs/{name}.md").read_text()
    for name in ("deploying", "postgresql", "runbook", "security")
}


def test_the_runbooks_commands_show_their_topic(service):
    ensure_topics(service.settings(partitions=1))
    lines = re.findall(r"^roadcast (.*)", PAGES["runbook"], re.MULTILINE)
    assert lines
    for name, topic, *flags in map(shlex.split, lines):
        service.send([{"sensor_id": topic}], topic)
        done = service.cli(name, topic, *flags)
        assert (done.returncode, json.loads(done.stdout)) == (0, {"sensor_id": topic})


@pytest.mark.parametrize("page", PAGES)
def test_every_flag_that_a_page_names_exists(page):
    commands = [roadcast.get_command(click.Context(roadcast), name) for name in COMMANDS]
    flags = {flag for command in commands for option in command.params for flag in option.opts}
    named = set(re.findall(r"`(--[a-z-]+)[` ]", PAGES[page]))
    assert named
    assert named <= flags


def test_the_settings_file_of_the_security_page_gives_scram_over_tls(tmp_path):
    [text] = re.findall(r"```toml\n(.*?)```", PAGES["security"], re.DOTALL)
    for folder in ("/etc/roadcast", "/run/secrets"):
        text = text.replace(folder, tmp_path.as_posix())
    (tmp_path / "ca.pem").touch()
    (tmp_path / "kafka-password").write_text("secret\n")
    (file := tmp_path / "roadcast.toml").write_text(text)
    config = client_config(load({}, str(file), environ={}))
    assert (config["security.protocol"], config["sasl.mechanism"]) == ("sasl_ssl", "SCRAM-SHA-512")
    assert config["sasl.password"] == "secret"
