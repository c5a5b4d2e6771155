"""A stand-in for a Schema Registry: the few routes that Confluent's serializers and we call."""

import base64
import json
import re
import uuid

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.support.http import StandIn

READING = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "count", "type": "double"},
        {"name": "sensor_id", "type": ["null", "string"], "default": None},
        {"name": "timestamp", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "interval_s", "type": ["null", "int"], "default": None},
        {"name": "learn_only", "type": ["null", "boolean"], "default": None},
    ],
}


class Registry(StandIn):
    def __init__(self, login=None, **options):
        self.schemas, self._login = [], login
        super().__init__(**options)

    def add(self, schema):
        """As the REST API takes it. Returns its frame."""
        number = len(self.schemas) + 1
        self.schemas.append({"id": number, "guid": str(uuid.UUID(int=number)), **schema})
        return b"\0" + number.to_bytes(4)

    def serializer(self, schema=READING, field=MessageField.VALUE, **conf):
        """Confluent's own. It gives the bytes and the headers."""
        conf |= {"subject.name.strategy.type": "TOPIC"}
        write = AvroSerializer(
            SchemaRegistryClient({"url": self.url}), json.dumps(schema), None, conf
        )

        def serialize(datum):
            headers = []
            return write(datum, SerializationContext("topic", field, headers)), headers

        return serialize

    def answer(self, path, headers, body):
        if self._login and headers["Authorization"] != "Basic " + _base64(self._login):
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if body:
            self.add(json.loads(body))
            return 200, self.schemas[-1]
        if asked := re.match(r"/schemas/(id|guid)s/([\w-]+)", path):
            found = [s for s in self.schemas if str(s[asked[1]]) == asked[2]]
        elif asked := re.match(r"/subjects/(\w+)/versions/1", path):
            found = [s | {"version": 1} for s in self.schemas if s.get("subject") == asked[1]]
        else:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        return (200, found[0]) if found else (404, {"error_code": 40403, "message": "Not found"})


def _base64(text):
    return base64.b64encode(text.encode()).decode()
