"""Create topics, on clusters whose policies forbid some of what roadcast would like."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable
from stream_app.settings import Settings

log = logging.getLogger(__name__)
Shapes = Mapping[str, Mapping[str, str]]  # each topic's configuration

_TIMEOUT_S = 20
_CLUSTER_DEFAULT = -1
# The last to be given up, in this order. All other settings only make a restore quicker.
_SAFEGUARDS = "min.insync.replicas", "cleanup.policy"
_FORBIDDEN = KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED
_DISLIKED = KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST
# Any other error may pass, such as a timeout, a change of controller or a quota.
_LASTING = (
    *_FORBIDDEN,
    *_DISLIKED,
    KafkaError.INVALID_PARTITIONS,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_REPLICA_ASSIGNMENT,
    KafkaError.TOPIC_EXCEPTION,
    KafkaError.UNSUPPORTED_VERSION,
    KafkaError._UNSUPPORTED_FEATURE,
)


@dataclass
class _TopicRequest:
    """What is still asked for one topic, and what was given up for which reason."""

    name: str
    replicas: int
    config: dict[str, str]
    left_out: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)

    def leave_out_settings(self, reason: str) -> bool:
        """Drop those that the reason names, else the least needed. False if none can go."""
        optional = [key for key, value in self.config.items() if value != "compact"]
        keys = (
            [key for key in optional if key in reason and key not in _SAFEGUARDS]
            or [key for key in _SAFEGUARDS if key in optional and key in reason][:1]
            or [key for key in optional if key not in _SAFEGUARDS]
            or [key for key in _SAFEGUARDS if key in optional][:1]
        )
        for key in keys:
            del self.config[key]
        self.left_out += keys
        self.reasons.append(reason)
        return bool(keys)


def create_topics(
    admin: AdminClient, settings: Settings, missing: Shapes, partitions: int, brokers: int
) -> None:
    """`brokers` counts those that are up. Raises Unreachable for an error that may pass.

    All replicas are asked for however few are up: Kafka also places them on brokers that are down.
    """
    # With three replicas, a write that only one broker holds is not yet safe.
    durable = {"min.insync.replicas": "2"} if settings.replication >= 3 else {}
    asked = [_TopicRequest(n, settings.replication, {**c, **durable}) for n, c in missing.items()]
    created = []
    try:
        while asked:
            answers = _ask(admin, asked, partitions)
            created += [request for request, error in answers if error is None]
            asked = []
            for request, error in answers:
                if error is None or error.code() == KafkaError.TOPIC_ALREADY_EXISTS:
                    continue
                if not _ask_for_less(request, error, settings, brokers):
                    done = {request.name for request in created}
                    rest = {name: config for name, config in missing.items() if name not in done}
                    raise _failure(request.name, error, to_create(rest, partitions))
                asked.append(request)
    finally:
        _report(created, settings)


def to_create(missing: Shapes, partitions: int) -> str:
    names = (
        name + " (cleanup.policy=compact)" * (config.get("cleanup.policy") == "compact")
        for name, config in missing.items()
    )
    return f"Have these topics created, with {partitions} partitions each: {', '.join(names)}."


def _ask(
    admin: AdminClient, asked: list[_TopicRequest], partitions: int
) -> list[tuple[_TopicRequest, KafkaError | None]]:
    new = [NewTopic(r.name, partitions, r.replicas, config=r.config) for r in asked]
    futures = admin.create_topics(new, request_timeout=_TIMEOUT_S)
    failures = ((request, futures[request.name].exception()) for request in asked)
    return [(r, f.args[0] if isinstance(f, KafkaException) else None) for r, f in failures]


def _ask_for_less(
    request: _TopicRequest, error: KafkaError, settings: Settings, brokers: int
) -> bool:
    """Change the request so that it may be granted next time, if anything in it can give."""
    reason, free = _reason(error), "replication" not in settings.given
    if error.code() == KafkaError.INVALID_REPLICATION_FACTOR:
        if not (free and 0 < brokers < request.replicas):
            return False
        request.replicas = brokers
    elif error.code() not in _DISLIKED:
        return False
    elif "replication" in reason.lower() and free and request.replicas != _CLUSTER_DEFAULT:
        request.replicas = _CLUSTER_DEFAULT
        request.left_out.append("a number of replicas")
        request.reasons.append(reason)
    else:
        return request.leave_out_settings(reason)
    request.config.pop("min.insync.replicas", None)
    return True


def _failure(name: str, error: KafkaError, to_ask_for: str) -> UserError:
    said = f'Kafka says: "{_reason(error)}".'
    if error.code() not in _LASTING or "currently fenced" in said:  # no broker is up yet
        return Unreachable(f"Cannot create {name} yet. {said}")
    if error.code() in _FORBIDDEN:
        return UserError(
            f"This Kafka user may not create {name}, or may not see it. {said} {to_ask_for}"
        )
    if error.code() in _DISLIKED:
        return UserError(
            f"Cannot create {name}. {said} If another --partitions, --replication or --prefix "
            f"would satisfy it, set that. Otherwise: {to_ask_for}"
        )
    return UserError(f"Cannot create {name}. {said}")


def _reason(error: KafkaError) -> str:
    return " ".join(error.str().split()).rstrip(".")


def _report(created: list[_TopicRequest], settings: Settings) -> None:
    alike = defaultdict(list)
    for request in created:
        if request.left_out:
            alike[", ".join(request.left_out)].append(request)
    for left_out, requests in alike.items():
        names = ", ".join(request.name for request in requests)
        reasons = "; ".join(f'"{reason}"' for reason in dict.fromkeys(requests[0].reasons))
        log.warning("Created %s without %s. Kafka says: %s.", names, left_out, reasons)
    if few := [r for r in created if 0 < r.replicas < settings.replication]:
        # A single broker is a trial, where this is no surprise.
        log.log(
            logging.WARNING if few[0].replicas > 1 else logging.INFO,
            "Created %d of its topics with a replication factor of %d, not %d, as Kafka knows no "
            "more brokers. If more join, add replicas with kafka-reassign-partitions.",
            len(few), few[0].replicas, settings.replication,
        )  # fmt: skip
