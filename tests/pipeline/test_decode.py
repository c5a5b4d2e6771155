import json
import math

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.pipeline import encode
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.reading import Unusable
from stream_app.settings import load

NOW_S = 1_800_000_000
GOOD = {"sensor_id": "A1-12", "timestamp": "2026-03-02T07:05:00+01:00", "count": 142}
decoder = Decoder(load({"timezone": "Europe/Paris"}, environ={}))
seeded = settings(derandomize=True, max_examples=300, deadline=None)


def decode(**changes):
    return decoder.decode(json.dumps(GOOD | changes).encode(), NOW_S)


@pytest.mark.parametrize(
    "timestamp", ["2026-03-02T07:05:00+01:00", "2026-03-02t06:05:00.2z", "2026-03-02 07:05"]
)
def test_spellings_of_one_time(timestamp):
    assert decode(timestamp=timestamp).start_s == 1_772_431_500


def test_a_flow_becomes_the_count_of_its_period():
    assert decode(count=None, flow_veh_h=1200, interval_s=60, unknown=[1]).count == 20


def test_a_bad_side_value_does_not_lose_the_count():
    reading = decode(occupancy_pct=-1, speed_km_h=96)
    assert (reading.count, math.isnan(reading.occupancy_pct), reading.speed_km_h) == (142, True, 96)


@pytest.mark.parametrize(
    ("changes", "reason", "words"),
    [
        ({"count": None}, "invalid", "exactly one"),
        ({"flow_veh_h": 1}, "invalid", "exactly one"),
        ({"count": True}, "invalid", "count"),
        ({"count": "12"}, "invalid", "count"),
        ({"count": 1e300}, "invalid", "vehicles"),
        ({"sensor_id": " "}, "invalid", "sensor_id"),
        ({"sensor_id": "é" * 129}, "too_large", "256 bytes"),
        ({"interval_s": 9}, "invalid", "from 10 to 3600"),
        ({"interval_s": 3601}, "invalid", "from 10 to 3600"),
        ({"timestamp": "2026-03-02"}, "invalid", "ISO 8601"),
        ({"timestamp": "2026-03-29T02:30:00"}, "invalid", "skipped that hour"),
        ({"timestamp": "0001-01-01T00:00:00"}, "invalid", ""),
        ({"timestamp": "2027-01-15T09:00:01Z"}, "future", "--max-future"),
    ],
)
def test_refusals_name_their_cause(changes, reason, words):
    with pytest.raises(Unusable) as refusal:
        decode(**changes)
    assert (refusal.value.reason, words in refusal.value.detail) == (reason, True)


values = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters())
fields = st.sampled_from([*GOOD, "flow_veh_h", "interval_s", "occupancy_pct", "learn_only"])
times = st.datetimes(timezones=st.none() | st.timezones()).map(
    lambda t: {"timestamp": t.isoformat()}
)
near_misses = (times | st.dictionaries(fields, values, max_size=2)).map(
    lambda changes: json.dumps(GOOD | changes).encode()
)


@seeded
@given(st.binary() | near_misses)
def test_any_payload_is_a_sound_reading_or_a_rejection_that_can_be_written(payload):
    try:
        reading = decoder.decode(payload, NOW_S)
    except Unusable as refusal:
        event = json.loads(msgspec.json.encode(encode.rejection(refusal, "t", 0, 0, payload)))
        assert event["detail"]
        assert event["payload_encoding"] == "base64" or event["payload"].encode() == payload
    else:
        assert 0 <= reading.count < math.inf
        assert 10 <= reading.interval_s <= 3600
        assert reading.start_s <= NOW_S + 3600
