"""The `[librdkafka]` table: properties that every Kafka client is given as they stand."""

import re
from collections.abc import Callable, Iterator, Mapping

from stream_app.errors import UserError

VARIABLE_PREFIX = "ROADCAST_LIBRDKAFKA_"
_SECRET = re.compile(r"password$|secret$|passphrase$|key\.pem$|jaas\.config$")
_ACCEPTED_NAME = re.compile(r"[a-z0-9]+(\.[a-z0-9]+)*")  # callbacks and log_level have a `_`

# fmt: off
_REFUSED = {
    "a reading could be lost, counted twice or put out of order": (
        "acks", "request.required.acks", "enable.idempotence", "enable.gapless.guarantee",
        "retries", "message.send.max.retries", "max.in.flight",
        "max.in.flight.requests.per.connection", "queuing.strategy", "transactional.id",
        "transaction.timeout.ms", "message.timeout.ms", "delivery.timeout.ms", "isolation.level",
        "enable.auto.commit", "auto.commit.enable", "enable.auto.offset.store",
        "auto.offset.reset", "offset.store.method", "allow.auto.create.topics",
    ),
    "a sensor could be parted from its state": (
        "partitioner", "partition.assignment.strategy", "group.protocol", "group.protocol.type",
        "group.remote.assignor", "group.instance.id", "topic.blacklist",
    ),
    "roadcast's clients depend on their own value": (
        "enable.partition.eof", "max.poll.interval.ms", "queue.buffering.max.messages",
        "queue.buffering.max.kbytes", "delivery.report.only.error", "statistics.interval.ms",
        "log.queue", "logger", "opaque", "interceptors", "default.topic.config",
    ),
}
_SETTINGS = {
    "bootstrap.servers": "--broker", "metadata.broker.list": "--broker", "group.id": "--prefix",
    "session.timeout.ms": "--session-timeout", "security.protocol": "--security-protocol",
    "sasl.mechanism": "--sasl-mechanism", "sasl.mechanisms": "--sasl-mechanism",
    "sasl.username": "--sasl-username", "sasl.password": "ROADCAST_SASL_PASSWORD",
}
# fmt: on


def is_secret(name: str) -> bool:
    return bool(_SECRET.search(name))


def properties(
    table: object, config: str, environ: Mapping[str, str], read_secret: Callable[[str], str]
) -> dict[str, str]:
    """Those of the file, then those of variables. No message here quotes a value."""
    where = f"{config}: [librdkafka]"
    if not isinstance(table, dict):
        raise UserError(f"{config}: start the properties with [librdkafka], in single brackets.")
    chosen = {}
    for name, value in _flat(table):
        _refuse_if_reserved(name, where)
        if is_secret(name):
            variable = VARIABLE_PREFIX + name.upper().replace(".", "_")
            raise UserError(
                f"{where}: keep {name} out of the settings file. "
                f"Set {variable}, or name a file that holds it in {variable}_FILE."
            )
        if not isinstance(value, str | int | float):
            raise UserError(f"{where}: {name} must be text, a number, true or false.")
        chosen[name] = str(value).lower() if isinstance(value, bool) else str(value)
    # In reverse, so that a secret itself comes after its file, and wins.
    for variable, text in sorted(environ.items(), reverse=True):
        if variable.startswith(VARIABLE_PREFIX) and text:
            name = variable.removeprefix(VARIABLE_PREFIX).lower().replace("_", ".")
            if name.endswith(".file") and is_secret(name.removesuffix(".file")):
                name, text = name.removesuffix(".file"), read_secret(text)
            _refuse_if_reserved(name, variable)
            chosen[name] = text
    return chosen


def _flat(table: dict[str, object]) -> Iterator[tuple[str, object]]:
    """TOML reads client.rack, without quotes, as a table within a table."""
    unread = list(table.items())
    while unread:
        name, value = unread.pop()
        if isinstance(value, dict):
            unread += [(f"{name}.{key}", inner) for key, inner in value.items()]
        else:
            yield name, value


def _refuse_if_reserved(name: str, where: str) -> None:
    if not _ACCEPTED_NAME.fullmatch(name):
        raise UserError(f"{where}: {name[:80]!r} is no property to set. Write such as client.rack.")
    if name in _SETTINGS:
        raise UserError(f"{where}: set {name} with {_SETTINGS[name]} instead.")
    for why, names in _REFUSED.items():
        if name in names or name.removeprefix("topic.") in names:  # librdkafka takes both forms
            raise UserError(f"{where}: {name} cannot be set, because {why}. Remove it.")
