import re
import subprocess
from importlib.metadata import version
from pathlib import Path

import click
import pytest
import yaml

from deploy.grafana import generate
from stream_app.cli import roadcast
from stream_app.local.jars import pinned
from stream_app.local.motorway import SENSORS
from stream_app.settings import load
from stream_app.settings.schema import OPTIONS
from tests.deploy.files import DEPLOY, ROOT, alert_rules, read

SERVICES = read("compose.yaml")["services"]
OURS = {name: each for name, each in SERVICES.items() if each["image"].startswith("roadcast:")}
KUSTOMIZATION = read("kubernetes/kustomization.yaml")
OBJECTS = [
    each
    for name in KUSTOMIZATION["resources"]
    for each in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]
PODS = [each["spec"]["template"] for each in OBJECTS if each["kind"] == "Deployment"]
CONTAINERS = [container for pod in PODS for container in pod["spec"]["containers"]]


@pytest.mark.parametrize("words", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes(promtool, words):
    subprocess.run([promtool, *words.split()], cwd=DEPLOY / "prometheus", check=True)


def test_every_alert_is_tested_quiet_and_firing_and_has_a_runbook_entry():
    tests = read("prometheus/alerts.test.yml")["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    names = [rule["alert"] for rule in alert_rules()]
    tested = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert tested == {(name, firing) for name in names for firing in (False, True)}
    assert re.findall(r"^### (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE) == names
    for rule in alert_rules():
        link = "{{ $externalURL }}/user/runbook.md#" + rule["alert"].lower()
        assert rule["annotations"]["runbook"] == link


def test_kustomize_builds_every_object(kustomize):
    built = subprocess.check_output([kustomize, "build", DEPLOY / "kubernetes"])
    assert len(list(yaml.safe_load_all(built))) == len(OBJECTS) + 1  # and the ConfigMap


def test_compose_takes_its_file_and_every_mount_exists(docker_compose):
    resolved = yaml.safe_load(subprocess.check_output([docker_compose, "config"], cwd=DEPLOY))
    mounts = [mount for each in resolved["services"].values() for mount in each.get("volumes", ())]
    found = [Path(mount["source"]).exists() for mount in mounts if mount["type"] == "bind"]
    assert found and all(found)


def test_the_dashboards_are_what_their_code_gives():
    on_disk = {path.name: path.read_text() for path in generate.FOLDER.iterdir()}
    assert on_disk == generate.files(), "run: python -m deploy.grafana.generate"


@pytest.mark.parametrize(
    "words",
    [each["command"] for each in OURS.values()] + [each["args"] for each in CONTAINERS],
    ids=" ".join,
)
def test_roadcast_takes_each_containers_command_line(words):
    command = roadcast.get_command(click.Context(roadcast), words[0])
    flags = command.make_context(words[0], words[1:]).params
    assert {flags.get("upstream"), flags.get("arrivals")} <= {None, *SENSORS}


def test_every_variable_is_a_setting_with_a_valid_value():
    [config_map] = KUSTOMIZATION["configMapGenerator"]
    kubernetes = dict(line.split("=") for line in config_map["literals"])
    for given in (kubernetes, *(each["environment"] for each in OURS.values())):
        defaults = {name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", text) for name, text in given.items()}
        set_by_them = {OPTIONS[name].variable for name in load(environ=defaults).given}
        assert set_by_them == {name for name, text in defaults.items() if text}


def test_compose_publishes_on_loopback_only_and_has_no_password():
    ports = [port for each in SERVICES.values() for port in each.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    variables = [name for each in SERVICES.values() for name in each.get("environment", ())]
    assert not [name for name in variables if "PASSWORD" in name]
    # Grafana would otherwise start with admin/admin.
    assert (
        SERVICES["grafana"]["environment"]["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    )


def test_the_images_have_the_versions_that_the_tests_run_on():
    [image] = KUSTOMIZATION["images"]
    [kafka] = (jar.version for jar in pinned() if jar.artifact == "kafka-clients")
    assert image["newTag"] == version("roadcast")
    assert {each["image"] for each in OURS.values()} == {f"roadcast:{version('roadcast')}"}
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{kafka}"
    grafana = version("grafana-foundation-sdk").split("!")[1]
    assert SERVICES["grafana"]["image"] == f"grafana/grafana:{grafana}"


def test_every_selector_and_probe_finds_its_target():
    labels = [pod["metadata"]["labels"] for pod in PODS]
    for each in OBJECTS:
        selector = each["spec"]["selector"]
        assert selector.get("matchLabels", selector) in labels
    for container in CONTAINERS:
        [port] = container["ports"]
        probes = [value for key, value in container.items() if key.endswith("Probe")]
        assert {probe["httpGet"]["port"] for probe in probes} == {port["name"]}
