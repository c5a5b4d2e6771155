"""Take Schema Registry's framing off a message, so that the decoders see plain JSON.

The frame is a zero byte and the schema's id in four more, or a one and its GUID in sixteen. It
starts the value or key, unless the serializer has put it in a header.
"""

import re

import msgspec
from confluent_kafka import Message

from stream_app.errors import UserError
from stream_app.pipeline.reading import Unusable
from stream_app.settings import Settings

_FRAME_BYTES = 5, 17  # by the first byte
_OPENS_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')
_check_json = msgspec.json.Decoder(msgspec.Raw).decode


class WireFormat:
    """Owns the connection to the registry, if there is one. JSON never needs it.

    `value` and `key` raise Unreachable while a schema cannot be fetched, and UserError if the
    registry refuses this user. Neither is the message's fault, so it must not be rejected.
    """

    def __init__(self, settings: Settings) -> None:
        self._max_bytes = settings.max_message_bytes
        self._avro = None
        if settings.schema_registry:
            try:
                from stream_app.kafka.avro import AvroReader
            except ImportError:
                raise UserError(
                    "--schema-registry needs the extra `avro`. Install roadcast again with it: "
                    'pip install ".[avro]" in its folder.'
                ) from None
            self._avro = AvroReader(settings)

    def value(self, message: Message) -> bytes:
        """Raises Unusable if it is framed and cannot be read."""
        payload = message.value() or b""
        if self._avro and (frame := _header(message, "__value_schema_id")):
            return self._unframed(frame, payload)
        if payload and payload[0] < 2 and len(payload) > (size := _FRAME_BYTES[payload[0]]):
            return self._unframed(payload[:size], payload[size:])
        return payload

    def key(self, message: Message) -> bytes | None:
        """The text of a framed key, which may name the sensor. Any other is left as it is."""
        key = message.key() or b""
        if frame := _header(message, "__key_schema_id"):
            body = key
        elif key and key[0] < 2 and len(key) > (size := _FRAME_BYTES[key[0]]):
            frame, body = key[:size], key[size:]
        else:
            return message.key()
        # One byte of Avro may read as a digit of JSON, so only text and objects pass for JSON.
        is_json = body.startswith((b'"', b"{")) and _is_json(body)
        try:
            plain = body if is_json else self._avro and self._avro.read(frame, body)
            name = msgspec.json.decode(plain) if isinstance(plain, bytes) else plain
        except (Unusable, ValueError, RecursionError):
            return key
        if isinstance(name, dict) and len(name) == 1:
            [name] = name.values()
        return str(name).encode() if isinstance(name, str | int) else key

    def check(self) -> None:
        """Raises Unreachable if the schema that could last not be fetched still cannot."""
        if self._avro:
            self._avro.retry()

    def _unframed(self, frame: bytes, body: bytes) -> bytes:
        if len(body) > self._max_bytes:
            return body  # the decoders refuse it for its size
        if self._avro is None:
            if _OPENS_JSON.match(body):
                return body
            raise Unusable(
                "invalid",
                "The message starts as in Schema Registry's wire format, but holds no JSON "
                "object. If it is Avro, set --schema-registry.",
            )
        if _OPENS_JSON.match(body) and _is_json(body):  # Avro may start with any bytes
            return body
        return _as_document(self._avro.read(frame, body))


def _header(message: Message, name: str) -> bytes | None:
    frame = dict(message.headers() or ()).get(name)
    return frame if isinstance(frame, bytes) else None


def _is_json(body: bytes) -> bool:
    try:
        _check_json(body)
    except (ValueError, RecursionError):
        return False
    return True


_to_json = msgspec.json.Encoder(decimal_format="number").encode


def _as_document(datum: object) -> bytes:
    if isinstance(datum, str | bytes):  # a whole document, of JSON or XML
        return datum.encode() if isinstance(datum, str) else datum
    if isinstance(datum, dict):
        # Avro has no absent fields, and to the decoders these two are either given or absent.
        for name in ("interval_s", "learn_only"):
            if datum.get(name) is None:
                datum.pop(name, None)
    return _to_json(datum)
