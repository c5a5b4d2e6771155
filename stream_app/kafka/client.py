"""The making of every Kafka client, and the first contact."""

import re
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from stream_app.errors import UserError
from stream_app.kafka import security
from stream_app.settings import Settings

T = TypeVar("T")
_NO_TOKEN = "Failed to acquire SASL OAUTHBEARER token: "
# librdkafka passes on the provider's answer without its status. These errors are RFC 6749's.
_TOKEN_REFUSED = re.compile(
    "invalid_(request|client|grant|scope)|unauthorized_client|unsupported_grant_type|access_denied"
)


class Unreachable(UserError):
    """Kafka, or a service that it depends on, does not answer, which may pass."""


def new_consumer(settings: Settings, own: Mapping[str, Any]) -> Consumer:
    """`own` holds the caller's properties, which the operator's [librdkafka] table overrides."""
    return _new(Consumer, settings, client_config(settings) | dict(own))


def new_producer(settings: Settings, own: Mapping[str, Any]) -> Producer:
    """As `new_consumer`."""
    return _new(Producer, settings, producer_config(settings) | dict(own))


def client_config(settings: Settings) -> dict[str, Any]:
    debugging = "debug" in settings.librdkafka
    try:
        login = security.properties(settings)
    except security.NoToken as error:
        raise Unreachable(str(error)) from None
    return {
        "bootstrap.servers": settings.broker,
        "client.id": "roadcast",
        "log_level": 7 * debugging,  # errors come through callbacks and results, once, in our words
        "log.queue": not debugging,  # or it prints fatal ones all the same
        "socket.keepalive.enable": True,
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": 2000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        **login,
    }


def producer_config(settings: Settings) -> dict[str, Any]:
    return client_config(settings) | {
        "enable.idempotence": True,
        "partitioner": "murmur2_random",  # as Java clients choose
        "compression.type": "lz4",
    }


def _new(kind: Callable[[dict[str, Any]], T], settings: Settings, config: dict[str, Any]) -> T:
    try:
        return kind(config | dict(settings.librdkafka))
    except KafkaException as failure:
        error = failure.args[0]
        cause = _quoted(error, settings)
        if error.code() == KafkaError.SASL_AUTHENTICATION_FAILED:  # the token is slow to come
            raise Unreachable(f"Cannot log in to Kafka: {cause}.") from None
        raise UserError(_unusable(cause, settings)) from None


def connect(settings: Settings, wait_s: float = 5) -> AdminClient:
    """A client that a broker has answered."""
    errors: list[KafkaError] = []
    config = client_config(settings) | {"error_cb": _keeping_last(errors)}
    admin = _new(AdminClient, settings, config)
    deadline = time.monotonic() + wait_s
    while True:
        try:
            admin.list_topics(timeout=max(min(deadline - time.monotonic(), 2), 0.5))
        except KafkaException:
            admin.poll(0)
            _raise_if_refused(errors, settings)
            if time.monotonic() >= deadline:
                raise Unreachable(_unreachable(errors, settings)) from None
        else:
            return admin


def _keeping_last(errors: list[KafkaError]) -> Any:
    def keep(error: KafkaError) -> None:
        errors[:] = [*errors[-19:], error]

    return keep


def _raise_if_refused(errors: list[KafkaError], settings: Settings) -> None:
    for error in errors:
        text = _quoted(error, settings)
        if _NO_TOKEN in text:
            # A provider that is down or busy may come back; one that says no will say it again.
            if _TOKEN_REFUSED.search(text):
                raise UserError(f"{_no_token(text)} Check the OAuth URL, client and secret.")
            continue
        # A connection that merely drops during the handshake may be a broker that is restarting.
        if error.code() == KafkaError._AUTHENTICATION and "disconnect" not in text.lower():
            offered = re.search(r"supported mechanisms: ?([\w,-]*)", text)
            mechanism = security.mechanism(settings)
            if not offered and mechanism in security.WITH_TOKENS:
                said = text.partition("error: ")[2].partition(" (after ")[0] or text
                why = f"refuses the {mechanism} token: {said}. See docs/managed-kafka.md"
            elif not offered:
                why = "refuses the user or password. Check --sasl-username and the SASL password"
            elif offered[1]:
                why = f"offers {offered[1]}, not {mechanism}. Set --sasl-mechanism"
            else:
                why = "offers no SASL on this port. Check the port, or drop the SASL settings"
        elif "certificate verify failed" in text:
            why = "has a certificate that is not trusted, expired or for another host name. Check "
            why += "--tls-ca, and the name in --broker"
        elif re.search(r"alert (bad certificate|certificate \w+|unknown ca)", text):
            why = "wants a valid client certificate from a CA that it trusts. Check --tls-cert"
        else:
            continue
        raise UserError(f"Kafka at {settings.broker} {why}.")


def _quoted(error: KafkaError, settings: Settings) -> str:
    return " ".join(settings.redacted(error.str()).split())


def _no_token(text: str) -> str:
    cause = text.partition(_NO_TOKEN)[2].partition(" (after ")[0]
    return f"Cannot get a token for Kafka: {cause[:400].rstrip('.')}."


def _unusable(cause: str, settings: Settings) -> str:
    if "ssl.key." in cause and settings.tls_key:
        return (
            f"Cannot use {settings.tls_key}. It must be the PEM key of {settings.tls_cert}, with "
            "its password, if it has one, in ROADCAST_TLS_KEY_PASSWORD."
        )
    for name, path in (("ssl.ca.", settings.tls_ca), ("ssl.certificate.", settings.tls_cert)):
        if name in cause and path:
            return f"{path} holds no PEM certificate. Convert it, if it is JKS, PKCS #12 or DER."
    suspects = "[librdkafka] properties" if settings.librdkafka else "TLS and SASL settings"
    return f"Check the {suspects}: {cause}"


def _unreachable(errors: list[KafkaError], settings: Settings) -> str:
    for error in reversed(errors):
        if _NO_TOKEN in error.str():
            return _no_token(_quoted(error, settings))
    # librdkafka gives no cause when the peer simply closes the connection.
    causes = [e.str().lower() for e in errors if e.code() != KafkaError._ALL_BROKERS_DOWN]
    if (errors and not causes) or any("disconnected" in cause for cause in causes):
        return (
            f"{settings.broker} hangs up without answering as Kafka. Check the port, and whether "
            "it expects TLS or SASL (--security-protocol)."
        )
    return (
        f"No Kafka broker answers at {settings.broker}. Check --broker, or start a local one "
        "with `roadcast broker`."
    )
