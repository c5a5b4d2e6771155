"""Check the settings of topics that exist, which someone else may have made or changed."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from stream_app.errors import UserError
from stream_app.kafka.topics import Topics, TopicSpec
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_TIMEOUT_S = 20
_MESSAGE_BYTES = 1_000_000  # librdkafka's limit on a batch
_DAY_MS, _RESTORE_MS = 86_400_000, 600_000

_KAFKAS_OWN = {
    "__transaction_state": "transaction.state.log.replication.factor",
    "__consumer_offsets": "offsets.topic.replication.factor",
}


class TopicFault(NamedTuple):
    effect: str
    remedy: str
    fatal: bool = False


def check_topics(admin: AdminClient, settings: Settings, specs: Mapping[str, TopicSpec]) -> None:
    """Refuse settings under which state would be lost or no commit could pass. Warn of others."""
    cluster, topics = admin.list_topics(timeout=_TIMEOUT_S), Topics(settings.prefix)
    wanted = min(settings.replication, len(cluster.brokers))
    found = defaultdict(list)
    names = [name for name, spec in specs.items() if spec.checked and name in cluster.topics]
    for name, config in _configs(admin, names).items():
        partitions = cluster.topics[name].partitions.values()
        replicas = min((len(partition.replicas) for partition in partitions), default=wanted)
        for fault in (
            *faults(name, specs[name].config, config, topics),
            *replica_faults(config, replicas, wanted),
        ):
            found[fault].append(name)
    lines = {f: f"{', '.join(names)}: {f.effect}. {f.remedy}." for f, names in found.items()}
    for fault, line in lines.items():
        if not fault.fatal:
            log.warning("%s", line)
    if fatal := [line for fault, line in lines.items() if fault.fatal]:
        raise UserError(" ".join(fatal))


def check_transactions(admin: AdminClient, settings: Settings) -> None:
    """Kafka's defaults need three brokers. With fewer it gives no error, and never answers."""
    cluster = admin.list_topics(timeout=_TIMEOUT_S)
    keys = [key for topic, key in _KAFKAS_OWN.items() if topic not in cluster.topics]
    if not keys:
        return
    broker = ConfigResource(ResourceType.BROKER, str(min(cluster.brokers)))
    described = admin.describe_configs([broker], request_timeout=_TIMEOUT_S)[broker]
    if described.exception():  # few users may ask
        return
    config, up = (
        {k: e.value for k, e in described.result().items() if e.value},
        len(cluster.brokers),
    )
    if not (unmet := {key: n for key in keys if (n := _number(config, key, 1)) > up}):
        return
    # A trial shows whether the cluster knows more brokers than are up.
    trial = NewTopic(Topics(settings.prefix).internal + "trial", 1, max(unmet.values()))
    [answer] = admin.create_topics([trial], validate_only=True, request_timeout=_TIMEOUT_S).values()
    failure = answer.exception()
    if failure and failure.args[0].code() == KafkaError.INVALID_REPLICATION_FACTOR:
        raise UserError(
            f"This cluster cannot run transactions with {up} of the {max(unmet.values())} brokers "
            f"that its settings ask for. Add brokers, or set {' and '.join(unmet)} to {up} on them."
        )


def faults(
    name: str, shape: Mapping[str, str], config: Mapping[str, str], topics: Topics
) -> Iterator[TopicFault]:
    """A setting that the cluster does not show is taken to be sound."""
    internal = name.startswith(topics.internal)
    if shape.get("cleanup.policy") == "compact":
        yield from _changelog_faults(config)
    elif "compact" in (policy := config.get("cleanup.policy", "")):
        has, remedy = f"with cleanup.policy={policy}", "Set cleanup.policy=delete"
        if internal or name == topics.rejected:
            effect = f"{has}, Kafka refuses messages without a key, or drops earlier ones"
            yield TopicFault(effect, remedy, fatal=True)
        elif name in (topics.readings, topics.alerts, topics.queues):
            yield TopicFault(f"{has}, Kafka may drop messages before they are read", remedy)
    elif (internal or name == topics.readings) and (
        0 <= (kept_ms := _number(config, "retention.ms", -1)) < _DAY_MS
    ):
        effect = f"with retention.ms={kept_ms}, a longer outage of the workers loses readings"
        yield TopicFault(effect, "Raise it to a day or more")
    limit = _number(config, "max.message.bytes", _MESSAGE_BYTES)
    if limit < _MESSAGE_BYTES and name != topics.readings:
        effect = f"with max.message.bytes={limit}, a large batch would stop the worker"
        yield TopicFault(effect, f"Raise it to {_MESSAGE_BYTES} or more")


def replica_faults(config: Mapping[str, str], replicas: int, wanted: int) -> Iterator[TopicFault]:
    in_sync = _number(config, "min.insync.replicas", min(replicas, 2))
    if replicas < wanted:
        yield TopicFault(
            f"the replication factor is {replicas}, where the cluster allows {wanted}",
            f"Add replicas with kafka-reassign-partitions, or set --replication {replicas}",
        )
    if in_sync > replicas:
        effect = f"min.insync.replicas={in_sync} is over the replication factor of {replicas}"
        yield TopicFault(effect, "Lower it, or older brokers refuse every write")
    elif in_sync < 2 < replicas:
        effect = "with min.insync.replicas=1, committed messages can be lost with one broker"
        yield TopicFault(effect, "Set it to 2")
    if replicas > 1 and config.get("unclean.leader.election.enable") == "true":
        effect = "with unclean.leader.election.enable=true, committed messages can be lost"
        yield TopicFault(effect, "Set it to false")


def _changelog_faults(config: Mapping[str, str]) -> Iterator[TopicFault]:
    policy = config.get("cleanup.policy", "compact")
    has, remedy = f"with cleanup.policy={policy}", "Set cleanup.policy=compact"
    expires = max(_number(config, "retention.ms", 0), _number(config, "retention.bytes", -1)) >= 0
    if "delete" in policy and expires:
        yield TopicFault(f"{has}, Kafka would delete what was learnt", remedy, fatal=True)
    elif "compact" not in policy:
        yield TopicFault(f"{has}, it grows for ever and restarts get slow", remedy)
    if (kept_ms := _number(config, "delete.retention.ms", _RESTORE_MS)) < _RESTORE_MS:
        effect = f"with delete.retention.ms={kept_ms}, a restore may bring back forgotten sensors"
        yield TopicFault(effect, "Raise it to an hour")


def _number(config: Mapping[str, str], key: str, default: int) -> int:
    try:
        return int(config[key])
    except (KeyError, ValueError):
        return default


def _configs(admin: AdminClient, names: list[str]) -> dict[str, dict[str, str]]:
    """Topics that this user may not describe are left out: that is no reason to stop."""
    asked = [ConfigResource(ResourceType.TOPIC, name) for name in names]
    futures = admin.describe_configs(asked, request_timeout=_TIMEOUT_S) if asked else {}
    configs, hidden = {}, {}
    for resource, future in futures.items():
        try:
            entries = future.result().items()
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() in (KafkaError._TIMED_OUT, KafkaError._TRANSPORT):
                raise
            if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:  # so new that it must be ours
                hidden[resource.name] = error.str().rstrip(".")
        else:
            configs[resource.name] = {k: e.value for k, e in entries if e.value is not None}
    if hidden:
        log.warning(
            'Cannot check the settings of %d topics, such as %s. Kafka says: "%s". Grant '
            "DescribeConfigs, or compare them with docs/security.md.",
            len(hidden), *min(hidden.items()),
        )  # fmt: skip
    return configs
