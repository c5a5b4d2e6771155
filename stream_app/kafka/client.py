"""The Kafka client's settings, made once for every command, and the first contact."""

import os
import re
import time
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from stream_app.errors import UserError
from stream_app.settings import Settings


class Unreachable(UserError):
    """No broker answers, which may pass."""


def client_config(settings: Settings) -> dict[str, Any]:
    return {
        "bootstrap.servers": settings.broker,
        "client.id": "roadcast",
        "log_level": 0,  # errors come through callbacks and results, once, in our words
        "log.queue": True,  # or it prints fatal ones all the same
        "socket.keepalive.enable": True,
        "socket.nagle.disable": True,
        "reconnect.backoff.max.ms": 2000,
        "allow.auto.create.topics": False,
        "enable.metrics.push": False,
        **_security(settings),
    }


def producer_config(settings: Settings) -> dict[str, Any]:
    return client_config(settings) | {
        "enable.idempotence": True,
        "partitioner": "murmur2_random",  # as Java clients choose
        "compression.type": "lz4",
    }


def _security(settings: Settings) -> dict[str, str]:
    protocol = settings.security_protocol
    tls = bool(settings.tls_ca or settings.tls_cert or settings.tls_key)
    if "security_protocol" not in settings.given:
        protocol = "sasl_ssl" if settings.sasl_username else "ssl" if tls else "plaintext"
    if tls and not protocol.endswith("ssl"):
        raise UserError(f"TLS files are set, but --security-protocol {protocol} would ignore them.")
    if bool(settings.tls_cert) != bool(settings.tls_key):
        raise UserError("Mutual TLS needs both --tls-cert and --tls-key.")
    config = {"security.protocol": protocol}
    files = {"ca": settings.tls_ca, "certificate": settings.tls_cert, "key": settings.tls_key}
    for name, path in files.items():
        if path and not os.access(Path(path), os.R_OK):
            raise UserError(f"Cannot read the TLS {name} file {path}. Check its path and mode.")
        config |= {f"ssl.{name}.location": path} if path else {}
    if protocol.endswith("ssl") and not settings.tls_ca:
        config["ssl.ca.location"] = "probe"
    if settings.tls_key_password:
        config["ssl.key.password"] = settings.tls_key_password
    if protocol.startswith("sasl"):
        if not (settings.sasl_username and settings.sasl_password):
            raise UserError(
                "SASL needs --sasl-username, and the password in ROADCAST_SASL_PASSWORD or in "
                "the file that ROADCAST_SASL_PASSWORD_FILE names."
            )
        config |= {
            "sasl.mechanism": settings.sasl_mechanism,
            "sasl.username": settings.sasl_username,
            "sasl.password": settings.sasl_password,
        }
    return config


def connect(settings: Settings, wait_s: float = 5) -> AdminClient:
    """A client that a broker has answered."""
    errors: list[KafkaError] = []
    try:
        admin = AdminClient(client_config(settings) | {"error_cb": _keeping_last(errors)})
    except KafkaException as error:
        raise UserError(_unusable(error.args[0].str(), settings)) from None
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
        text = " ".join(error.str().split())
        # A connection that merely drops during the handshake may be a broker that is restarting.
        if error.code() == KafkaError._AUTHENTICATION and "disconnect" not in text.lower():
            offered = re.search(r"supported mechanisms: ?([\w,-]*)", text)
            if not offered:
                why = "refuses the user or password. Check --sasl-username and the SASL password"
            elif offered[1]:
                why = f"offers {offered[1]}, not {settings.sasl_mechanism}. Set --sasl-mechanism"
            else:
                why = "offers no SASL on this port. Check the port, or drop --sasl-username"
        elif "certificate verify failed" in text:
            why = "has a certificate that is not trusted, expired or for another host name. Check "
            why += "--tls-ca, and the name in --broker"
        elif re.search(r"alert (bad certificate|certificate \w+|unknown ca)", text):
            why = "wants a valid client certificate from a CA that it trusts. Check --tls-cert"
        else:
            continue
        raise UserError(f"Kafka at {settings.broker} {why}.")


def _unusable(cause: str, settings: Settings) -> str:
    if "ssl.key." in cause:
        return (
            f"Cannot use {settings.tls_key}. It must be the PEM key of {settings.tls_cert}, with "
            "its password, if it has one, in ROADCAST_TLS_KEY_PASSWORD."
        )
    for name, path in (("ssl.ca.", settings.tls_ca), ("ssl.certificate.", settings.tls_cert)):
        if name in cause and path:
            return f"{path} holds no PEM certificate. Convert it, if it is JKS, PKCS #12 or DER."
    return f"Check the TLS and SASL settings: {cause}"


def _unreachable(errors: list[KafkaError], settings: Settings) -> str:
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
