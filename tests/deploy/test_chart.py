"""What helm makes of the chart, and whether roadcast runs as its pods are told to."""

import subprocess
from importlib.metadata import version
from urllib.request import urlopen

import pytest
import yaml

from stream_app.settings import load
from tests.deploy.files import DEPLOY, alert_rules, read
from tests.support.service import free_port, wait_until

CHART, EXAMPLE = DEPLOY / "helm/roadcast", f"--values={DEPLOY / 'helm/example.yaml'}"


@pytest.fixture
def render(helm):
    def objects(*flags):
        words = helm, "template", "roadcast", CHART, *flags
        done = subprocess.run(words, capture_output=True, text=True)
        if done.returncode:
            raise ValueError(done.stderr)
        found = filter(None, yaml.safe_load_all(done.stdout))
        return {(each["kind"], each["metadata"]["name"]): each for each in found}

    return objects


def containers(objects):
    pods = [each["spec"]["template"] for (kind, _), each in objects.items() if kind == "Deployment"]
    return {one["name"]: one for pod in pods for one in pod["spec"]["containers"]}


def test_helm_finds_no_fault_and_the_defaults_are_workers_and_the_page(helm, render):
    subprocess.run([helm, "lint", "--strict", CHART, EXAMPLE], check=True)
    images = {name: each["image"] for name, each in containers(render()).items()}
    assert images == dict.fromkeys(("web", "worker"), f"roadcast:{version('roadcast')}")


def test_each_pod_answers_its_probes_with_its_own_arguments(render, service, postgres, tmp_path):
    secured = "--set=settings.tls_ca=null,settings.sasl_username=null"
    objects = render(EXAMPLE, secured, "--set-string=config=horizon = '30min'")
    for name, text in objects["ConfigMap", "roadcast-files"]["data"].items():
        (tmp_path / name).write_text(text)
    variables = objects["ConfigMap", "roadcast"]["data"]
    variables = {k: v.replace("/etc/roadcast", str(tmp_path)) for k, v in variables.items()}
    variables["ROADCAST_DATABASE"] = postgres.url(postgres.new_database())
    urls = []
    for container in containers(objects).values():
        [declared], port = container["ports"], free_port()
        words = [w.replace(f"={declared['containerPort']}", f"={port}") for w in container["args"]]
        service.start(*words, env=variables)
        probes = [value["httpGet"] for key, value in container.items() if key.endswith("Probe")]
        assert {probe["port"] for probe in probes} == {declared["name"]}
        urls += [f"http://127.0.0.1:{port}{probe['path']}" for probe in probes]

    def answers(url):
        assert [process.poll() for process in service.processes] == [None] * 4
        try:
            return urlopen(url, timeout=60).status == 200
        except OSError:
            return False

    wait_until(lambda: all(map(answers, urls)))


def test_the_memory_limit_follows_the_sensors_that_are_allowed(render):
    for flags, sensors, memory in [
        ((), 30_000, "2140M"),
        (("--set-json=worker.maxSensors=1000000",), 1_000_000, "48700M"),
        ((EXAMPLE,), 30_000, "4600M"),
    ]:
        worker = containers(render(*flags))["worker"]
        assert f"--max-sensors={sensors}" in worker["args"]
        assert worker["resources"]["limits"] == {"memory": memory}


def test_settings_of_each_type_arrive_and_a_change_rolls_the_pods(render):
    given = '{"partitions": 12, "watch": ["a: b", "c"], "create_topics": false}'
    objects = render(f"--set-json=settings={given}")
    settings = load(environ=objects["ConfigMap", "roadcast"]["data"])
    assert (settings.partitions, settings.watch, settings.create_topics) == (
        12,
        ("a: b", "c"),
        False,
    )
    assert objects["Deployment", "roadcast-worker"] != render()["Deployment", "roadcast-worker"]


def test_only_the_sink_gets_the_databases_secret(render):
    secrets = {
        name: [source["secretRef"]["name"] for source in each["envFrom"][1:]]
        for name, each in containers(render(EXAMPLE)).items()
    }
    assert secrets.pop("sink") == ["roadcast-kafka", "roadcast-database"]
    assert secrets == {name: ["roadcast-kafka"] for name in ("worker", "web", "meter")}


def test_the_operator_gets_every_rule_and_scrapes_every_metrics_port(render):
    objects = render(EXAMPLE)
    rules = [r for g in objects["PrometheusRule", "roadcast"]["spec"]["groups"] for r in g["rules"]]
    assert [rule["expr"] for rule in rules] == [rule["expr"] for rule in alert_rules()]
    runbook = read("helm/example.yaml")["prometheusRule"]["runbookUrl"]
    assert all(r["annotations"]["runbook"] == f"{runbook}#{r['alert'].lower()}" for r in rules)
    assert "runbook" not in str(render("--set=prometheusRule.enabled=true"))
    monitor = objects["ServiceMonitor", "roadcast"]["spec"]
    jobs = {
        each["metadata"]["labels"][monitor["jobLabel"]]
        for (kind, _), each in objects.items()
        if kind == "Service" and each["spec"]["ports"][0]["name"] == monitor["endpoints"][0]["port"]
    }
    assert jobs == set(monitor["selector"]["matchExpressions"][0]["values"])
    assert jobs == {job["job_name"] for job in read("prometheus/prometheus.yml")["scrape_configs"]}


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("sink.enabled=true", "ROADCAST_DATABASE"),
        ("meter.enabled=true", "needs its ramps"),
        ("settings.sasl_password=x", "is a secret"),
        ("settings.max_sensors=5", "worker.maxSensors"),
        ("roads.content=a,roads.existingConfigMap=b", "not both"),
    ],
)
def test_a_mistake_is_named(render, value, words):
    with pytest.raises(ValueError, match=words):
        render(f"--set={value}")
