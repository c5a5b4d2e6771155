"""One file, so that one broker serves all of it and stops afterwards."""

import json
import re
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable, connect
from stream_app.kafka.replay import Publisher
from stream_app.kafka.topic_checks import check_topics
from stream_app.kafka.topics import Topics, ensure_topics
from stream_app.local.processes import roadcast
from stream_app.settings import load
from tests.secured import tokens
from tests.secured.cluster import WAYS, Cluster, as_variables
from tests.support import road
from tests.support.frames import frame
from tests.support.programs import needs
from tests.support.service import PATIENCE_S, Service, free_port, wait_until


class Secured(Service):
    """Its commands learn the broker from their variables. Its own reads are an administrator's."""

    def command(self, name, *flags):
        return roadcast(*name.split(), "--prefix", self.prefix, *map(str, flags))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("secured"))
    cluster.broker.start()
    yield cluster
    cluster.broker.kill()
    cluster.provider.close()


@pytest.fixture
def service(cluster, tmp_path):
    service = Secured(cluster.broker.address, tmp_path)
    yield service
    service.close()


@pytest.fixture
def counts(tmp_path):
    now = datetime.now(UTC).replace(second=0, microsecond=0)
    last = now - timedelta(minutes=now.minute % 5 + 5)
    rows = (f"a,{(last - timedelta(minutes=5 * n)).isoformat()},100,90\n" for n in (2, 1, 0))
    path = tmp_path / "counts.csv"
    path.write_text("sensor_id,timestamp,count,speed_km_h\n" + "".join(rows))
    return path


def succeeded(done):
    assert done.returncode == 0, done.stderr
    assert "s3cret" not in done.stdout + done.stderr
    return done.stdout


def one_line(done):
    assert done.returncode == 2, done.stderr
    assert "s3cret" not in done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr.splitlines()[-1]


def get(url):
    try:
        return urllib.request.urlopen(url, timeout=PATIENCE_S).read().decode()
    except OSError:
        return ""


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_connecting_is_set_by_the_documented_variables(cluster, way):
    settings = load(environ=cluster.variables("viewer", way))
    [broker] = connect(settings, PATIENCE_S).list_topics(timeout=PATIENCE_S).brokers.values()
    assert f"{broker.host}:{broker.port}" == settings.broker


def test_every_command_works_with_the_documented_acls_and_topics(cluster, service, counts):
    cluster.grant(service.prefix)
    cluster.create_topics(service.prefix)
    who, port = cluster.variables, free_port()

    worker = service.start("run", "--forecast-speeds", env=who("worker", "SCRAM-SHA-512"))
    succeeded(service.cli("replay", counts, env=who("feeder", "PLAIN")))
    web = service.start("web", "--port", port, env=who("viewer", "SCRAM-SHA-256"))
    ramp = "--ramp", "r", "--upstream", "a", "--capacity", 4000
    assert len(service.read("forecasts", 3)) == 3
    meter = service.start("meter", *ramp, env=who("meter", "mutual-tls"))

    viewer = who("viewer", "sasl-without-tls")
    tailed = succeeded(service.cli("tail", "forecasts", "--no-follow", env=viewer))
    assert [json.loads(line)["observed_veh_h"] for line in tailed.splitlines()] == [1200] * 3
    wait_until(lambda: succeeded(service.cli("tail", "speeds", "--no-follow", env=viewer)))
    listed = succeeded(service.cli("state list", env=who("worker", "mutual-tls")))
    assert re.search(r"\ba\b", listed)
    wait_until(lambda: "1200" in get(f"http://127.0.0.1:{port}/api/forecast?sensor=a"))
    # The meter can know that the sensor is warming up only from its forecast.
    wait_until(lambda: any("warm" in event["reason"] for event in service.read("metering", 1)))

    for process in (worker, web, meter):
        assert process.poll() is None
        assert not re.search("s3cret|warning|error", process.output())

    admin, saved = who("worker", "PLAIN"), service.folder / "state"
    succeeded(service.cli("state export", saved, env=admin))
    worker.end(grace_s=20)
    succeeded(service.cli("state forget", "a", env=admin))
    cluster.grant(other := f"other-{service.prefix}")
    cluster.create_topics(other)
    succeeded(service.cli("state import", saved, "--prefix", other, env=admin))


@pytest.mark.parametrize("way", ["oidc", "msk"])
def test_a_worker_outlives_its_tokens(cluster, service, way):
    cluster.grant(service.prefix)
    cluster.create_topics(service.prefix)
    worker = service.start("run", env=cluster.variables("worker", way))
    first, second = road.messages(["a"], 2)
    service.send([first])
    service.read("forecasts", 1)
    expired_s = time.time() + tokens.LIFE_S + 1  # of every token given so far
    wait_until(lambda: time.time() > expired_s)
    service.send([second])
    assert len(service.read("forecasts", 2)) == 2
    assert not re.search("s3cret|eyJ|warning|error", worker.output())


def test_trouble_with_a_token_is_told_apart(cluster):
    def told(**changes):
        settings = load(environ=cluster.variables("worker", "oidc") | as_variables(changes))
        with pytest.raises(UserError) as refusal:
            connect(settings)
        assert not re.search("s3cret|\n", str(refusal.value))
        return isinstance(refusal.value, Unreachable), str(refusal.value)

    for changes, passes, words in (
        ({"oauth_client_secret": "wrong-s3cret"}, False, "invalid_client"),
        ({"oauth_scope": "other"}, False, "insufficient_scope"),
        ({"broker": cluster.address["SASL"]}, False, "not OAUTHBEARER"),
        ({"oauth_client_secret": ""}, False, "ROADCAST_OAUTH_CLIENT_SECRET"),
        ({"oauth_token_url": f"http://127.0.0.1:{free_port()}"}, True, "token"),
    ):
        may_pass, line = told(**changes)
        assert (may_pass, words in line) == (passes, True), line


def test_a_user_who_may_not_create_topics_is_told_which_to_ask_for(cluster, service):
    cluster.grant(service.prefix)
    line = one_line(service.cli("run", env=cluster.variables("worker", "PLAIN")))
    assert "may not create" in line
    assert all(topic in line for topic in Topics(service.prefix).specs())
    assert f"{service.prefix}.internal.sensors-changelog (cleanup.policy=compact)" in line


def test_a_user_who_may_create_topics_needs_no_more_than_that(cluster, service):
    cluster.grant(service.prefix, extra=[("worker", "", "Topic", service.topic("*"), "Create")])
    settings = load({"prefix": service.prefix}, environ=cluster.variables("worker", "PLAIN"))
    ensure_topics(settings)
    wait_until(lambda: set(Topics(service.prefix).specs()) <= cluster.topics())


def test_topics_that_may_not_be_described_go_unchecked(cluster, service, caplog):
    cluster.grant(service.prefix)
    cluster.create_topics(service.prefix)
    settings = load({"prefix": service.prefix}, environ=cluster.variables("feeder", "PLAIN"))
    check_topics(connect(settings), settings, Topics(service.prefix).specs())
    assert "Grant DescribeConfigs" in caplog.text


def policed(service, kind, **flags):
    needs("javac")
    service.prefix = f"{kind}-{service.prefix}"
    return service.settings(**flags)


@pytest.mark.parametrize(
    ("kind", "reason", "kept"),
    [
        ("minimum", "under the minimum of 52428800", True),
        ("serverless", "Cannot set segment.bytes", False),
        ("terse", "Not allowed", False),
    ],
)
def test_topics_do_without_what_a_policy_forbids(cluster, service, caplog, kind, reason, kept):
    ensure_topics(policed(service, kind, partitions=1))
    config = cluster.own_config(service.topic("internal.sensors-changelog"))
    assert config["cleanup.policy"] == "compact"
    assert ("segment.bytes" in config, "segment.ms" in config) == (False, kept)
    assert re.search(f"sensors-changelog.* without .*segment.bytes.*{reason}", caplog.text)


@pytest.mark.parametrize(
    ("kind", "reason"), [("small", "At most 2 partitions"), ("uncompacted", "No cleanup.policy")]
)
def test_a_policy_that_cannot_be_met_is_quoted(cluster, service, kind, reason):
    with pytest.raises(UserError, match=reason) as refusal:
        ensure_topics(policed(service, kind, partitions=3))
    assert "user may not" not in str(refusal.value)
    assert not isinstance(refusal.value, Unreachable)
    assert service.topic("internal.sensors-changelog") not in cluster.topics()


def test_an_error_that_passes_does_not_stop_the_creation_of_topics(cluster, service):
    ensure_topics(policed(service, "busy", partitions=1))
    assert set(Topics(service.prefix).specs()) <= cluster.topics()


def test_a_missing_acl_is_named(cluster, service, counts):
    cluster.grant(service.prefix)
    cluster.create_topics(service.prefix)
    feeder, meter = (cluster.variables(role, "PLAIN") for role in ("feeder", "meter"))
    tail = service.cli("tail", "forecasts", env=feeder)
    assert f"may not read {service.topic('forecasts')}" in one_line(tail)
    tail = service.cli("tail", "alerts", "--no-follow", env=meter)
    assert "or this user may not see it" in one_line(tail)
    cluster.grant(service.prefix, extra=[("viewer", "", "Topic", service.topic("*"), "Describe")])
    replay = service.cli("replay", counts, env=cluster.variables("viewer", "PLAIN"))
    assert f"may not write to {service.topic('readings')}" in one_line(replay)
    assert "FATAL" not in replay.stderr
    ramp = "--ramp", "r", "--upstream", "a", "--capacity", 4000
    meter = service.cli("meter", *ramp, env=cluster.variables("viewer", "PLAIN"), timeout=60)
    assert f"may not write to {service.topic('metering')}" in one_line(meter)
    export = service.cli("state export", service.folder / "state.gz", env=feeder)
    assert "Grant the ACLs" in one_line(export)


@pytest.mark.parametrize("readings", [1, 30_000])
@pytest.mark.parametrize("role", ["viewer", "meter"])  # may write to no topic; to another one
def test_publishing_without_the_write_acl_says_so(cluster, service, role, readings):
    cluster.grant(service.prefix, extra=[(role, "", "Topic", service.topic("*"), "Describe")])
    cluster.create_topics(service.prefix)
    settings = load({"prefix": service.prefix}, environ=cluster.variables(role, "PLAIN"))
    publisher = Publisher(settings)
    with pytest.raises(UserError, match=f"may not write to {service.topic('readings')}"):
        publisher.send(frame(*(("a", 300 * n, 300, 1) for n in range(readings))))
        publisher.flush()


def test_the_missing_acl_is_named_when_a_callback_swallows_the_clients_error(cluster, service):
    class Swallowing(Publisher):
        def _note_failure(self, *_):
            with suppress(ValueError, SystemError):  # as the interpreter does now and then
                int("this replaces the error that is pending")

    cluster.grant(service.prefix, extra=[("viewer", "", "Topic", service.topic("*"), "Describe")])
    cluster.create_topics(service.prefix)
    settings = load({"prefix": service.prefix}, environ=cluster.variables("viewer", "PLAIN"))
    publisher = Swallowing(settings)
    with pytest.raises(UserError, match=f"may not write to {service.topic('readings')}"):
        publisher.send(frame(*(("a", 300 * n, 300, 1) for n in range(100))))
        publisher.flush()


@pytest.mark.parametrize("resource", ["Group", "TransactionalId"])
def test_a_worker_without_one_of_its_acls_stops_and_says_so(cluster, service, resource):
    cluster.grant(service.prefix, leave_out=[("worker", resource)])
    cluster.create_topics(service.prefix)
    line = one_line(service.cli("run", env=cluster.variables("worker", "PLAIN")))
    assert re.search(f"{resource[:5]}.*authorization failed.*docs/security.md", line, re.I)


def test_a_wrong_password_ends_the_worker_with_one_line(cluster, service):
    wrong = cluster.variables("worker", "PLAIN") | {"ROADCAST_SASL_PASSWORD": "wrong-s3cret"}
    done = service.cli("run", env=wrong)
    assert "refuses the user or password" in one_line(done)
    assert len(done.stderr.splitlines()) == 1


def test_each_mistake_in_the_settings_is_told_apart(cluster, tmp_path):
    stranger, at = trustme.CA(), cluster.address
    stranger.cert_pem.write_to_path(other_ca := tmp_path / "other.pem")
    (junk := tmp_path / "truststore.jks").write_bytes(b"\xfe\xed\xfe\xed")
    mistakes = [
        ("SCRAM-SHA-512", {"sasl_password": "wrong-s3cret"}, "refuses the user or password"),
        ("sasl-without-tls", {"sasl_mechanism": "PLAIN"}, "offers SCRAM-SHA-512, not PLAIN"),
        ("PLAIN", {"broker": at["TLS"]}, "offers no SASL"),
        ("tls", {"tls_ca": other_ca}, "not trusted"),
        ("tls", {"tls_ca": "", "security_protocol": "ssl"}, "not trusted"),
        ("tls", {"broker": at["TLS"].replace("127.0.0.1", "localhost")}, "another host name"),
        ("tls", {"tls_ca": junk}, "truststore.jks holds no PEM certificate"),
        ("tls", {"tls_ca": tmp_path / "absent.pem"}, "Cannot read the TLS ca file"),
        ("tls", {"broker": at["MUTUAL"]}, "wants a valid client certificate"),
        ("mutual-tls", cluster.identity("worker", stranger), "wants a valid client certificate"),
        ("mutual-tls", {"tls_key_password": "wrong-s3cret"}, "ROADCAST_TLS_KEY_PASSWORD"),
        ("mutual-tls", {"tls_cert": junk}, "holds no PEM certificate"),
        ("tls", {"tls_ca": ""}, "expects TLS or SASL"),
        ("tls", {"broker": at["SASL"]}, "expects TLS or SASL"),
        ("tls", {"broker": cluster.broker.address}, "expects TLS or SASL"),
    ]

    def told(variables):
        with pytest.raises(UserError) as refusal:
            connect(load(environ=variables))
        return str(refusal.value)

    variables = [cluster.variables("worker", way) | as_variables(c) for way, c, _ in mistakes]
    with ThreadPoolExecutor(len(mistakes)) as pool:  # each waits for seconds
        lines = list(pool.map(told, variables))
    for line, (_, _, expected) in zip(lines, mistakes, strict=True):
        assert expected in line
        assert not re.search("s3cret|\n", line)
