"""Read Avro with the schemas of a Schema Registry. This module needs the extra `avro`."""

import io
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.error import SchemaRegistryError
from confluent_kafka.schema_registry.serde import SchemaId

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable
from stream_app.pipeline.reading import Unusable
from stream_app.settings import Settings

_TIMEOUT_S = 5
_NO_SUCH_SCHEMA = 40401, 40402, 40403  # subject, version, id; a proxy's 404 has no such code
_ASK_AGAIN_S = 1.0


class AvroReader:
    """Owns the registry's client, and the kind of each schema that it has fetched."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        try:
            self._client = SchemaRegistryClient(_client_config(settings))
        except OSError as error:
            raise UserError(
                f"Cannot use the certificates for the Schema Registry: {error}. "
                "Check --schema-registry-ca, --tls-cert and --tls-key."
            ) from None
        self._deserialize = AvroDeserializer(
            self._client, conf={"schema.id.deserializer": self._open}
        )
        self._stream = io.BytesIO()
        self._kinds: dict[bytes, str] = {}
        self._unknown, self._unknown_until_s = b"", 0.0
        self._awaited = b""

    def read(self, frame: bytes, body: bytes) -> object:
        """The datum, or the body as it is if its schema is for JSON."""
        kind = self._kinds.get(frame) or self._fetch(frame)
        if kind == "JSON":
            return body
        if kind != "AVRO":
            raise Unusable("invalid", f"The message is {kind}. Send JSON or Avro.")
        try:
            datum = self._deserialize(frame + body)
        except Exception as error:
            detail = f"The message is not Avro of schema {_name(frame)}: {error!r}."
            raise Unusable("invalid", detail) from None
        if self._stream.read(1):  # read with another registry's schema, it could be any number
            raise Unusable("invalid", f"The message is longer than schema {_name(frame)} allows.")
        return datum

    def retry(self) -> None:
        if self._awaited:
            with suppress(Unusable):
                self._fetch(self._awaited)

    def _open(self, data: bytes, _: object, schema_id: SchemaId) -> io.BytesIO:
        self._stream = schema_id.from_bytes(io.BytesIO(data))
        return self._stream

    def _fetch(self, frame: bytes) -> str:
        """Fill the client's cache with all that the deserializer will ask it for."""
        name = _name(frame)
        # A feed with a wrong id should not cost a request for each message.
        if frame != self._unknown or time.monotonic() >= self._unknown_until_s:
            with self._asking(frame):
                by_id = isinstance(name, int)
                get: Any = self._client.get_schema if by_id else self._client.get_schema_by_guid
                schema = get(name)
                self._fetch_references(schema)
                self._kinds[frame] = schema.schema_type or "AVRO"
                return self._kinds[frame]
        raise Unusable("invalid", f"The Schema Registry has no schema {name}.")

    def _fetch_references(self, schema: Schema) -> None:
        for reference in schema.references or ():
            subject, version = reference.subject or "", reference.version or 0
            self._fetch_references(self._client.get_version(subject, version, True).schema)

    @contextmanager
    def _asking(self, frame: bytes) -> Iterator[None]:
        """Swallows only the answer that there is no such schema."""
        registry = f"The Schema Registry at {self._settings.schema_registry}"
        self._awaited = frame
        try:
            yield
        except Exception as error:
            said = " ".join(self._settings.redacted(str(error) or repr(error)).split())[:300]
            status = code = 0
            if isinstance(error, SchemaRegistryError):
                status, code = error.http_status_code, error.error_code
            if status in (401, 403):
                raise UserError(
                    f"{registry} refuses schema {_name(frame)}: {said}. Check "
                    "--schema-registry-username, its password, and that it may read the subject."
                ) from None
            if code not in _NO_SUCH_SCHEMA:
                raise Unreachable(f"{registry} does not give its schemas: {said}.") from None
            self._unknown, self._unknown_until_s = frame, time.monotonic() + _ASK_AGAIN_S
        self._awaited = b""


def _name(frame: bytes) -> int | str:
    if len(frame) == 5 and frame[0] == 0:
        return int.from_bytes(frame[1:])
    if len(frame) == 17 and frame[0] == 1:
        return str(uuid.UUID(bytes=frame[1:]))
    raise Unusable("invalid", "The message's header holds no id of an Avro schema.")


def _client_config(settings: Settings) -> dict[str, Any]:
    user, password = settings.schema_registry_username, settings.schema_registry_password
    if bool(user) != bool(password):
        raise UserError(
            "The Schema Registry's login needs both --schema-registry-username and "
            "ROADCAST_SCHEMA_REGISTRY_PASSWORD."
        )
    optional = {
        "basic.auth.user.info": user and f"{user}:{password}",
        "ssl.ca.location": settings.schema_registry_ca,
        "ssl.certificate.location": settings.tls_cert,
        "ssl.key.location": settings.tls_key,
        "ssl.key.password": settings.tls_key and settings.tls_key_password,
    }
    return {
        "url": settings.schema_registry,
        "timeout": _TIMEOUT_S,
        "max.retries": 1,  # for a connection that has gone stale; the worker does the waiting
        "retries.wait.ms": 100,
        **{name: value for name, value in optional.items() if value},
    }
