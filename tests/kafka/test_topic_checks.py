"""Topics that someone else has made, with settings that do harm."""

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from stream_app.errors import UserError
from stream_app.kafka.client import connect
from stream_app.kafka.topic_checks import check_topics, replica_faults
from stream_app.kafka.topics import Topics, ensure_topics

COMPACT, DELETE = ({"cleanup.policy": policy} for policy in ("compact", "delete"))


def create(service, configs):
    topics = [NewTopic(service.topic(name), 1, config=config) for name, config in configs.items()]
    admin = AdminClient(service.client)
    for future in admin.create_topics(topics).values():
        future.result()
    for name in configs:
        service.partitions(name)


def check(service, configs):
    create(service, configs)
    settings = service.settings()
    check_topics(connect(settings), settings, Topics(service.prefix).specs())


@pytest.mark.parametrize(
    ("name", "config", "remedy"),
    [
        ("internal.sensors-changelog", DELETE, "compact"),
        ("internal.alerts-changelog", {"cleanup.policy": "compact,delete"}, "compact"),
        (
            "internal.sensors-changelog",
            DELETE | {"retention.ms": "-1", "retention.bytes": "1000000000"},
            "compact",
        ),
        ("rejected", COMPACT, "delete"),
        ("internal.routed", {"cleanup.policy": "compact,delete"}, "delete"),
        ("internal.scores", COMPACT, "delete"),
    ],
)
def test_a_policy_that_loses_state_or_blocks_commits_is_refused(service, name, config, remedy):
    with pytest.raises(UserError, match=f"{service.topic(name)}: .*Set cleanup.policy={remedy}"):
        check(service, {name: config})


def test_risks_are_told_and_a_subscribers_choice_is_not(service, caplog):
    risks = {
        "internal.sensors-changelog": {"retention.ms": "-1"} | DELETE,
        "internal.alerts-changelog": COMPACT | {"delete.retention.ms": "0"},
        "readings": COMPACT,
        "alerts": COMPACT,
        "internal.routed": {"retention.ms": "60000"},
        "internal.scores": {"max.message.bytes": "100000"},
    }
    check(service, risks | {"forecasts": COMPACT, "volatility": {"retention.ms": "60000"}})
    for name, config in risks.items():
        [line] = [line for line in caplog.messages if service.topic(name) in line]
        assert "=".join([*config.items()][-1]) in line
    assert "forecasts" not in caplog.text and "volatility" not in caplog.text


def test_the_topics_that_roadcast_creates_pass(service, caplog):
    settings = service.settings(partitions=1)
    ensure_topics(settings)
    check_topics(connect(settings), settings, Topics(service.prefix).specs())
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("replicas", "in_sync", "unclean", "words"),
    [
        (3, 2, "false", None),
        (2, 1, "false", "factor is 2"),
        (3, 1, "false", "min.insync.replicas=1"),
        (3, 4, "false", "min.insync.replicas=4"),
        (3, 2, "true", "unclean"),
    ],
)
def test_replicas_that_may_lose_a_commit_are_told(replicas, in_sync, unclean, words):
    config = {"min.insync.replicas": str(in_sync), "unclean.leader.election.enable": unclean}
    told = [words in fault.effect for fault in replica_faults(config, replicas, wanted=3)]
    assert told == [True] * bool(words)


def test_a_worker_stops_at_such_a_topic(service):
    create(service, {"rejected": COMPACT, "internal.sensors-changelog": DELETE})
    done = service.cli("run")
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].count("Set cleanup.policy") == 2
