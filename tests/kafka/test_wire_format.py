import json
import ssl
import struct
import uuid
from datetime import UTC, datetime
from decimal import Decimal
from types import SimpleNamespace

import pytest
import trustme
from confluent_kafka.schema_registry import header_schema_id_serializer
from confluent_kafka.serialization import MessageField
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable
from stream_app.kafka.wire_format import WireFormat
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.reading import Unusable
from stream_app.settings import Settings, load
from tests.support.registry import READING, Registry

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
JSON = b'{"sensor_id": "a", "timestamp": "2026-03-02T12:00:00Z", "count": 7}'
FRAME = b"\0\0\0\0\x07"


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


def wire(url="", **variables):
    return WireFormat(load({"schema_registry": url}, environ=variables))


def message(value=None, headers=None, key=None):
    return SimpleNamespace(value=lambda: value, headers=lambda: headers, key=lambda: key)


def avro(registry, count=7.0, **conf):
    datum = {"sensor_id": "a", "timestamp": NOON, "count": count}
    return message(*registry.serializer(**conf)(datum))


def decoded(payload):
    reading = Decoder(Settings()).decode(payload, NOON.timestamp())
    return reading.sensor_id, reading.start_s, reading.interval_s, reading.count


@pytest.mark.parametrize("frame", [b"", FRAME, b"\x01" + uuid.UUID(int=7).bytes])
def test_json_needs_no_registry_and_asks_none(registry, frame):
    assert wire().value(message(frame + JSON)) == JSON
    assert wire(registry.url).value(message(frame + JSON)) == JSON
    assert registry.requests == 0


@pytest.mark.parametrize("conf", [{}, {"schema.id.serializer": header_schema_id_serializer}])
def test_avro_from_confluents_serializer_is_a_reading(registry, conf):
    plain = wire(registry.url).value(avro(registry, **conf))
    assert decoded(plain) == ("a", NOON.timestamp(), 300, 7)


def test_avro_that_starts_like_json_is_avro(registry):
    [count] = struct.unpack("<d", b'{"\0\0\0\0\x59\x40')
    sent = avro(registry, count)
    assert sent.value()[5:7] == b'{"'
    assert decoded(wire(registry.url).value(sent))[3] == count


def test_decimals_and_local_times_keep_their_meaning(registry):
    count = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    stamp = {"type": "long", "logicalType": "local-timestamp-millis"}
    fields = [{"name": "count", "type": count}, {"name": "timestamp", "type": stamp}]
    write = registry.serializer(READING | {"fields": fields})
    sent = write({"count": Decimal("12.50"), "timestamp": datetime(2026, 3, 2, 12)})
    plain = json.loads(wire(registry.url).value(message(*sent)))
    assert plain == {"count": 12.5, "timestamp": "2026-03-02T12:00:00"}


def test_a_schema_may_refer_to_another(registry):
    site = {"type": "record", "name": "Site", "fields": [{"name": "id", "type": "string"}]}
    registry.add({"subject": "site", "schema": json.dumps(site)})
    outer = READING | {"fields": [{"name": "site", "type": "Site"}]}
    references = [{"name": "Site", "subject": "site", "version": 1}]
    frame = registry.add({"schema": json.dumps(outer), "references": references})
    assert wire(registry.url).value(message(frame + b"\x04A1")) == b'{"site":{"id":"A1"}}'


def test_a_framed_key_names_the_sensor(registry):
    record = {"type": "record", "name": "Key", "fields": [{"name": "id", "type": "int"}]}
    for schema, datum, name in (("string", "A1", b"A1"), (record, {"id": 24}, b"24")):
        key, _ = registry.serializer(schema, MessageField.KEY)(datum)
        assert wire(registry.url).key(message(key=key)) == name
    assert wire().key(message(key=FRAME + b'"A1"')) == b"A1"
    for other in (None, b"A1", (1234).to_bytes(8)):
        assert wire(registry.url).key(message(key=other)) == other


def test_what_cannot_be_read_is_rejected_with_its_cause(registry):
    good = avro(registry).value()
    protobuf = registry.add({"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'})
    for url, payload, words in (
        ("", good, "set --schema-registry"),
        (registry.url, good[:-3], "not Avro of schema 1"),
        (registry.url, good + b"\x02", "longer than schema 1"),
        (registry.url, FRAME + good[5:], "has no schema 7"),
        (registry.url, protobuf + b"\0\x08\x07", "PROTOBUF"),
    ):
        with pytest.raises(Unusable) as refusal:
            wire(url).value(message(payload))
        assert words in refusal.value.detail


@pytest.mark.parametrize("status", [404, 429, 500, 503])
def test_a_registry_in_trouble_rejects_nothing(registry, status):
    sent, reader = avro(registry), wire(registry.url)
    registry.failure = status
    for call in (lambda: reader.value(sent), reader.check):
        with pytest.raises(Unreachable, match=f"Schema Registry at {registry.url}"):
            call()
    registry.failure = None
    reader.check()
    registry.failure = status  # a schema that is known needs no registry
    assert decoded(reader.value(sent))[3] == 7
    reader.check()


def test_the_next_registry_is_asked_when_one_is_gone(registry):
    sent, gone = avro(registry), Registry()
    gone.close()
    with pytest.raises(Unreachable):
        wire(gone.url).value(sent)
    assert decoded(wire(f"{gone.url},{registry.url}").value(sent))[3] == 7


def test_a_registry_with_tls_and_a_login(tmp_path):
    ca, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.issue_cert("127.0.0.1").configure_cert(tls)
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")

    def read(password, ca_file=tmp_path / "ca.pem"):
        login = {"USERNAME": "key", "PASSWORD": password, "CA": str(ca_file)}
        variables = {f"ROADCAST_SCHEMA_REGISTRY_{name}": value for name, value in login.items()}
        return wire(registry.url, **variables).value(message(frame + b"\x04{}"))

    with Registry("key:s3:cret", tls=tls) as registry:
        frame = registry.add({"schema": '"string"'})
        assert read("s3:cret") == b"{}"
        with pytest.raises(UserError, match="refuses schema 1") as refusal:
            read("wrong-s3cret")
        assert not isinstance(refusal.value, Unreachable)
        with pytest.raises(Unreachable, match="CERTIFICATE_VERIFY_FAILED"):
            read("s3:cret", "")
        with pytest.raises(UserError, match="--schema-registry-ca"):
            read("s3:cret", tmp_path / "absent.pem")


def test_any_bytes_give_a_document_or_a_rejection(registry):
    frame, reader = avro(registry).value()[:5], wire(registry.url)

    @settings(derandomize=True, max_examples=300, deadline=None)
    @given(st.binary(min_size=1, max_size=30))
    def check(body):
        assert isinstance(reader.key(message(key=frame + body)), bytes)
        try:
            assert "count" in json.loads(reader.value(message(frame + body)))
        except Unusable as refusal:
            assert "schema 1" in refusal.detail

    check()
