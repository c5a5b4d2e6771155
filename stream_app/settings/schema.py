"""Every setting: its name, default, parser and help, in one place."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, TypeVar

import msgspec

from stream_app.errors import UserError
from stream_app.settings import values
from stream_app.settings.librdkafka import is_secret

T = TypeVar("T")
MIN_INTERVAL_S, MAX_INTERVAL_S, MAX_LEADS = 10, 3600, 120
TABLES = ("models", "alerts", "feed", "meter", "ramps")


@dataclass(frozen=True)
class Option:
    """How users write a setting. `key` is its name in TOML; flags and variables follow from it."""

    key: str
    default: str
    parse: Callable[[object], Any]
    metavar: str  # empty for a flag that takes no value
    help: str
    secret: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    @property
    def variable(self) -> str:
        return "ROADCAST_" + self.key.upper()


def _setting(key: str, default: str, parse: Callable[[object], T], metavar: str, help: str) -> T:
    option = Option(key, default, parse, metavar, help)
    return field(default=parse(default), metadata={"option": option})


def _secret(key: str, help: str) -> str:
    option = Option(key, "", str, "", help, secret=True)
    return field(default="", repr=False, metadata={"option": option})


@dataclass(frozen=True)
class SensorSettings:
    """The settings that a `[[sensors]]` rule may change."""

    model: str
    shadow: tuple[str, ...]
    timezone: str
    holidays: str
    extra_holidays: tuple[date, ...]


@dataclass(frozen=True)
class Rule:
    match: tuple[str, ...]
    changes: Mapping[str, Any]

    def matches(self, sensor_id: str) -> bool:
        ids, patterns = self._ids_and_patterns
        return sensor_id in ids or any(fnmatchcase(sensor_id, pattern) for pattern in patterns)

    @cached_property
    def _ids_and_patterns(self) -> tuple[set[str], list[str]]:
        """Apart, as a rule may list thousands of ids."""
        patterns = [text for text in self.match if values.is_pattern(text)]
        return set(self.match) - set(patterns), patterns


# fmt: off
@dataclass(frozen=True)
class Settings:
    """Owns every setting's value, default and help. `load` makes it once, at the start."""

    broker: str = _setting(
        "broker", "localhost:9092", values.brokers, "HOST:PORT",
        "Kafka's bootstrap servers, with commas between them.")
    prefix: str = _setting(
        "prefix", "roadcast", values.prefix, "NAME",
        "Starts the name of every topic, and names the consumer group.")
    timezone: str = _setting(
        "timezone", "UTC", values.zone, "ZONE",
        "The road's time zone: for its daily pattern, and for timestamps without an offset.")
    holidays: str = _setting(
        "holidays", "", values.region, "REGION",
        "Treat the public holidays of this country or region (NL, US-CA) as Sundays.")
    extra_holidays: tuple[date, ...] = _setting(
        "extra_holidays", "", values.dates, "DATES",
        "More local dates to treat as holidays, such as 2026-12-24,2026-12-31.")
    interval_s: int = _setting(
        "interval", "5min", values.duration(MIN_INTERVAL_S, MAX_INTERVAL_S), "TIME",
        "The step of the forecasts. Finer readings are summed into it; a sensor with coarser "
        "ones runs at its own. A backtest takes the file's unless this is set.")
    horizon_s: int = _setting(
        "horizon", "60min", values.duration(MIN_INTERVAL_S, MAX_LEADS * MAX_INTERVAL_S), "TIME",
        "How far ahead to forecast: at most 120 intervals.")
    model: str = _setting(
        "model", "profile-kalman", values.text, "NAME",
        "The model whose forecasts are published; `roadcast models` lists them.")
    shadow: tuple[str, ...] = _setting(
        "shadow", "", values.texts, "NAMES",
        "Models that run unpublished beside it, so that their live error can be compared.")
    sensor: str = _setting(
        "sensor", "", values.text, "ID",
        "The sensor id for a file that names none.")
    source: str = _setting(
        "source", "", values.pattern, "REGEX",
        "Also read every topic whose whole name matches, those created later too.")
    schema_registry: str = _setting(
        "schema_registry", "", values.urls, "URL",
        "The Schema Registry that has the schemas of Avro readings.")
    grace_s: int = _setting(
        "grace", "10s", values.duration(0, 3600), "TIME",
        "How long a reading that skips an interval waits for the one before it, and a road for "
        "its last sensor. 0s never waits.")
    roads: str = _setting(
        "roads", "", values.text, "FILE",
        "A CSV or GeoJSON file that places sensors along roads, for speeds, travel times and "
        "queues.")
    forecast_speeds: bool = _setting(
        "forecast_speeds", "false", values.switch, "",
        "Also forecast the speed at sensors that are on no road.")
    agents: tuple[str, ...] = _setting(
        "agents", "", values.texts, "MODULES",
        "Python modules with Faust agents of your own, which the worker runs beside its own.")
    partitions: int = _setting(
        "partitions", "6", values.whole(1, 1000), "N",
        "Partitions of the topics that are created: the most workers that can share the work.")
    replication: int = _setting(
        "replication", "3", values.whole(1, 15), "N",
        "Replicas of the topics that are created. Unless set, no more than there are brokers.")
    create_topics: bool = _setting(
        "create_topics", "true", values.switch, "BOOL",
        "Create missing topics. If false, list them and stop.")
    session_timeout_s: int = _setting(
        "session_timeout", "10s", values.duration(1, 600), "TIME",
        "How long a worker may be unheard before the others take its sensors.")
    stall_timeout_s: int = _setting(
        "stall_timeout", "2min", values.duration(5, 3600), "TIME",
        "How long a worker may be stuck before its watchdog restarts it.")
    silent_after_s: int = _setting(
        "silent_after", "30min", values.duration(60), "TIME",
        "Alert on a sensor that sends nothing for this long (at least three of its intervals) "
        "while others go on.")
    retire_after_s: int = _setting(
        "retire_after", "90d", values.duration(3600), "TIME",
        "Drop the state of a sensor that sends nothing for this long while others go on.")
    max_message_bytes: int = _setting(
        "max_message", "64KB", values.size, "SIZE",
        "Larger messages are rejected.")
    max_sensor_id_bytes: int = _setting(
        "max_sensor_id", "256B", values.size, "SIZE",
        "Longer sensor ids are rejected.")
    max_future_s: int = _setting(
        "max_future", "1h", values.duration(), "TIME",
        "Timestamps further past the wall clock are rejected.")
    max_sensors: int = _setting(
        "max_sensors", "200000", values.whole(1, 10**9), "N",
        "A worker that holds this many sensors rejects the readings of new ones.")
    host: str = _setting(
        "host", "127.0.0.1", values.text, "ADDRESS",
        "The address that the metrics server and the live page listen on.")
    metrics_port: int = _setting(
        "metrics_port", "9464", values.whole(0, 65535), "PORT",
        "Serves /metrics, /healthz and /readyz; 0 turns them off.")
    watch: tuple[str, ...] = _setting(
        "watch", "", values.texts, "PATTERNS",
        "The sensors that get metrics of their own, such as A1-*,ring-7. Unless set, any.")
    max_watched: int = _setting(
        "max_watched", "100", values.whole(0, 10_000), "N",
        "The most sensors of one worker that get metrics of their own.")
    log_format: str = _setting(
        "log_format", "text", values.one_of("text", "json"), "text|json",
        "How log lines are written.")
    security_protocol: str = _setting(
        "security_protocol", "plaintext",
        values.one_of("plaintext", "ssl", "sasl_plaintext", "sasl_ssl"), "NAME",
        "plaintext, ssl, sasl_plaintext or sasl_ssl. Unless set, it follows from the TLS and "
        "SASL settings, and SASL goes over TLS.")
    tls_ca: str = _setting(
        "tls_ca", "", values.text, "FILE",
        "The PEM certificates that vouch for the brokers. Unless set, the system's.")
    tls_cert: str = _setting(
        "tls_cert", "", values.text, "FILE",
        "The client's PEM certificate, for mutual TLS.")
    tls_key: str = _setting(
        "tls_key", "", values.text, "FILE",
        "The client's PEM key, for mutual TLS.")
    tls_key_password: str = _secret(
        "tls_key_password", "The password of that key.")
    sasl_mechanism: str = _setting(
        "sasl_mechanism", "SCRAM-SHA-512",
        values.one_of("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"),
        "NAME", "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.")
    sasl_username: str = _setting(
        "sasl_username", "", values.text, "NAME",
        "The SASL user.")
    sasl_password: str = _secret(
        "sasl_password", "The SASL password.")
    oauth_token_url: str = _setting(
        "oauth_token_url", "", values.url, "URL",
        "The token endpoint of an OpenID Connect provider. It selects OAUTHBEARER.")
    oauth_client_id: str = _setting(
        "oauth_client_id", "", values.text, "ID",
        "The client's id at that provider.")
    oauth_client_secret: str = _secret(
        "oauth_client_secret", "The client's secret at that provider.")
    oauth_scope: str = _setting(
        "oauth_scope", "", values.text, "SCOPE",
        "The scope to ask that provider for.")
    aws_region: str = _setting(
        "aws_region", "", values.text, "REGION",
        "The cluster's region, for AWS_MSK_IAM. Unless set, the one in the brokers' names.")
    schema_registry_username: str = _setting(
        "schema_registry_username", "", values.text, "NAME",
        "The user or API key for the Schema Registry.")
    schema_registry_password: str = _secret(
        "schema_registry_password", "The password or API secret for the Schema Registry.")
    schema_registry_ca: str = _setting(
        "schema_registry_ca", "", values.text, "FILE",
        "The PEM certificates that vouch for the Schema Registry. Unless set, the public ones.")
    # fmt: on

    rules: tuple[Rule, ...] = ()
    tables: Mapping[str, Any] = field(default_factory=dict)
    given: frozenset[str] = frozenset()  # the fields that the user set
    config: str = ""  # the TOML file, if any
    librdkafka: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def with_speeds(self) -> bool:
        return bool(self.roads) or self.forecast_speeds

    def redacted(self, text: str) -> str:
        """The text without any of the secrets."""
        secrets = [getattr(self, name) for name, option in OPTIONS.items() if option.secret]
        secrets += [value for name, value in self.librdkafka.items() if is_secret(name)]
        # The longest first, as one may hold another.
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def for_sensor(self, sensor_id: str) -> SensorSettings:
        """Each setting comes from the first matching rule that has it."""
        chosen = self.for_rule(None)
        for rule in reversed(self.rules):
            if rule.matches(sensor_id):
                chosen = replace(chosen, **rule.changes)
        return chosen

    def for_rule(self, rule: Rule | None) -> SensorSettings:
        own = {f.name: getattr(self, f.name) for f in fields(SensorSettings)}
        return SensorSettings(**{**own, **(rule.changes if rule else {})})

    def table(self, name: str, kind: type[T], missing: Any = None) -> T:
        """One of the file's `TABLES`, checked by the part of the program that it is for."""
        raw = self.tables.get(name, {} if missing is None else missing)
        if isinstance(raw, dict) and (known := getattr(kind, "__struct_encode_fields__", ())):
            refuse_unknown(raw, known, f"{self.config}: [{name}]")
        try:
            return msgspec.convert(raw, kind, strict=False)  # a number may be in quotes
        except msgspec.ValidationError as error:
            raise UserError(f"{self.config}: [{name}]: {error}. See docs/settings.md.") from None


def refuse_unknown(keys: Iterable[str], known: Sequence[str], where: str) -> None:
    for key in keys:
        if key not in known:
            hint = values.suggestion(key, known) or " See docs/settings.md."
            if any(key == option.key for option in OPTIONS.values()):
                hint = " It belongs above the file's first table."
            raise UserError(f"{where}: unknown setting {key!r}.{hint}")


OPTIONS: dict[str, Option] = {
    f.name: f.metadata["option"] for f in fields(Settings) if "option" in f.metadata
}
