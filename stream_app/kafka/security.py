"""From the TLS and SASL settings to librdkafka's properties."""

import logging
import os
import re
import time
from functools import lru_cache, partial
from importlib import import_module
from typing import Any

from stream_app.errors import RoadcastError, UserError
from stream_app.settings import Settings

log = logging.getLogger(__name__)
WITH_TOKENS = "OAUTHBEARER", "AWS_MSK_IAM"
_MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")
_REUSE_TOKEN_S = 2  # a worker opens many clients at once, and each asks twice


class NoToken(RoadcastError):
    """AWS gave no credentials to sign a token with, which may pass."""


def mechanism(settings: Settings) -> str:
    """The SASL mechanism that the settings ask for, if any."""
    if "sasl_mechanism" in settings.given:
        return settings.sasl_mechanism
    if settings.oauth_token_url or settings.oauth_client_id:
        return "OAUTHBEARER"
    return settings.sasl_mechanism


def properties(settings: Settings) -> dict[str, Any]:
    protocol, chosen = settings.security_protocol, mechanism(settings)
    tls = bool(settings.tls_ca or settings.tls_cert or settings.tls_key)
    if "security_protocol" not in settings.given:
        sasl = settings.sasl_username or chosen in WITH_TOKENS
        protocol = "sasl_ssl" if sasl else "ssl" if tls else "plaintext"
    if tls and not protocol.endswith("ssl"):
        raise UserError(f"TLS files are set, but --security-protocol {protocol} would ignore them.")
    config: dict[str, Any] = {"security.protocol": protocol}
    if protocol.endswith("ssl"):
        config |= _tls(settings)
    if protocol.startswith("sasl"):
        config |= {"OAUTHBEARER": _oidc, "AWS_MSK_IAM": _msk}.get(chosen, _password)(settings)
    return config


def _tls(settings: Settings) -> dict[str, Any]:
    if bool(settings.tls_cert) != bool(settings.tls_key):
        raise UserError("Mutual TLS needs both --tls-cert and --tls-key.")
    config = {"ssl.ca.location": "probe"}
    files = {"ca": settings.tls_ca, "certificate": settings.tls_cert, "key": settings.tls_key}
    for name, path in files.items():
        if path and not os.access(path, os.R_OK):
            raise UserError(f"Cannot read the TLS {name} file {path}. Check its path and mode.")
        config |= {f"ssl.{name}.location": path} if path else {}
    if settings.tls_key_password:
        config["ssl.key.password"] = settings.tls_key_password
    return config


def _password(settings: Settings) -> dict[str, Any]:
    if not (settings.sasl_username and settings.sasl_password):
        raise UserError(
            "SASL needs --sasl-username, and the password in ROADCAST_SASL_PASSWORD or in "
            "the file that ROADCAST_SASL_PASSWORD_FILE names."
        )
    return {
        "sasl.mechanism": settings.sasl_mechanism,
        "sasl.username": settings.sasl_username,
        "sasl.password": settings.sasl_password,
    }


def _oidc(settings: Settings) -> dict[str, Any]:
    """librdkafka fetches and renews these tokens itself, on a thread of its own."""
    parts = {
        "token.endpoint.url": settings.oauth_token_url,
        "client.id": settings.oauth_client_id,
        "client.secret": settings.oauth_client_secret,
    }
    table = settings.librdkafka
    unsigned = table.get("enable.sasl.oauthbearer.unsecure.jwt", "").lower() == "true"
    # Other grants, such as a signed assertion, need no secret. librdkafka checks those.
    other_grant = table.keys() & {"sasl.oauthbearer.method", "sasl.oauthbearer.grant.type"}
    if not (all(parts.values()) or unsigned or other_grant):
        raise UserError(
            "OAUTHBEARER needs --oauth-token-url, --oauth-client-id, and the secret in "
            "ROADCAST_OAUTH_CLIENT_SECRET or in the file that ROADCAST_OAUTH_CLIENT_SECRET_FILE "
            "names."
        )
    parts |= {"scope": settings.oauth_scope, "method": "default" if unsigned else "oidc"}
    given = {f"sasl.oauthbearer.{name}": value for name, value in parts.items() if value}
    return {"sasl.mechanism": "OAUTHBEARER", **given}


def _msk(settings: Settings) -> dict[str, Any]:
    in_name = _MSK_REGION.search(settings.broker)
    region = settings.aws_region or (in_name[1] if in_name else "")
    if not region:
        raise UserError(f"{settings.broker} names no AWS region. Set --aws-region.")
    _msk_token(region)  # a client without one would wait for 10 s, and not say why
    return {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": partial(_renew_msk_token, region)}


def _renew_msk_token(region: str, _: str | None) -> tuple[str, float]:
    """Called on the client's own thread, and again every 10 s while it fails."""
    try:
        return _msk_token(region)
    except NoToken as error:
        log.warning("%s", error)
        raise


def _msk_token(region: str) -> tuple[str, float]:
    """The token, and when it expires."""
    return _signed(region, time.time() // _REUSE_TOKEN_S)


@lru_cache(1)
def _signed(region: str, _period: float) -> tuple[str, float]:
    try:
        signer = import_module("aws_msk_iam_sasl_signer.MSKAuthTokenProvider")
    except ImportError:
        raise UserError(
            "AWS_MSK_IAM needs the extra `msk`. Install roadcast again with it: "
            'pip install ".[msk]" in its folder.'
        ) from None
    # Or each token of an assumed role has a new session name, and Kafka drops a connection whose
    # principal changes when it logs in again.
    os.environ.setdefault("AWS_ROLE_SESSION_NAME", "roadcast")
    try:
        token, expires_ms = signer.generate_auth_token(region)
    except Exception as error:
        # The signer uses the credentials without asking whether any were found.
        cause = "none were found" if isinstance(error, AttributeError) else str(error).rstrip(".")
        raise NoToken(f"Cannot get AWS credentials for MSK: {cause}.") from None
    return token, expires_ms / 1000
