"""Whatever comes in, the outcome is valid readings or a plain refusal."""

import csv
import io
import json
import os
import random
import re
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from stream_app.errors import UserError
from stream_app.formats.feeds import FeedDecoder
from stream_app.pipeline.reading import Unusable
from stream_app.settings import Settings
from tests.formats.messages import START_S, TIME, entity, flow, measured, speed, wrapped

ROUNDS = int(os.environ.get("ROADCAST_FUZZ_ROUNDS", "25"))
MESSAGES = [
    json.dumps({"data": [wrapped(entity(laneId=1), "Property"), entity(id="B")]}),
    json.dumps([{"sensor_id": "A", "timestamp": TIME, "count": 5, "interval_s": 60}] * 2),
    measured(3, A=[flow(60), speed(80)], B=[flow(60), flow(120), flow(180)]),
]
FILES = [
    *MESSAGES,
    "site,lane,start,end,count,speed\nA,1,2026-03-13 07:00,2026-03-13 07:05,5,80\n"
    "A,2,2026-03-13 07:00,2026-03-13 07:05,6,90\n",
    "date;time;A1;B2\n13.03.2026;07:00;5;6\n13.03.2026;07:15;7;8\n",
    "time,flow,interval_s\n1773428400,5,60\n1773428460,7,60\n",
    '<detector><interval begin="0" end="60" id="a" nVehContrib="3" speed="9"/></detector>',
]
PIECES = [
    *("", "0", "-1", "1e400", "9" * 25, "0001", "9999", "0.5", "NaN", "null", "true", "²", "٣"),
    *('"', '""', "[]", "{}", ",", ";", "\n", "\r", " ", "/", ":", "<", "\\ud800", "count", "time"),
]


def damaged(text, seed):
    chance = random.Random(seed)
    parts = re.findall(r'"[^"]*"|\w+|.', text, re.DOTALL) if seed % 2 else re.split(r"\b", text)
    for _ in range(chance.randint(1, 2)):
        parts[chance.randrange(len(parts))] = chance.choice(chance.choice([PIECES, parts]))
    return "".join(parts)


@pytest.mark.parametrize("sample", FILES, ids=range(len(FILES)))
def test_a_damaged_file_is_read_or_refused(load, sample):
    for seed in range(ROUNDS):
        with suppress(UserError):
            for sensor_id, _, interval_s, count in load(damaged(sample, seed)).rows:
                assert sensor_id and 10 <= interval_s <= 3600 and 0 <= (count or 0) <= 1e9


@pytest.mark.parametrize("sample", MESSAGES, ids=range(len(MESSAGES)))
def test_a_damaged_message_is_decoded_or_unusable(sample):
    decoder = FeedDecoder(Settings())
    for seed in range(25 * ROUNDS):
        with suppress(Unusable):
            for one in decoder.decode(damaged(sample, seed).encode(), None, "t", START_S):
                assert one.sensor_id and 10 <= one.interval_s <= 3600
                assert 0 <= one.count <= 1e9 or one.lane


@settings(
    max_examples=ROUNDS,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.text("=+-@'\",;\t\n a1ü", min_size=1, max_size=6).filter(lambda s: s == s.rstrip()))
@example("=1+1")
@example("'=1+1")
@example("007")
def test_an_id_stays_text_in_a_spreadsheet_and_reads_back_as_itself(load, sensor_id):
    table = load(json.dumps(entity(id=sensor_id))).table
    file = io.BytesIO()
    table.write_csv(file)
    _, row = csv.reader(io.StringIO(file.getvalue().decode(), newline=""))
    assert row[0][0] not in "=+-@\t\n "
    assert load(file.getvalue()).table.frame.equals(table.frame)
    assert table.frame["sensor_id"][0] == sensor_id
