import json
import math

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stream_app.pipeline import encode, numerals
from stream_app.pipeline.sensors import Sensors
from stream_app.settings import load
from tests.support import road


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e14, 1e14), min_size=1))
@example([0.05, 0.25, 9.95, 99.96, 1000, -0.04, -1e14])
def test_numbers_read_back_as_numpy_rounds_them(values):
    rows = numerals.fill(b"[\0,\0]", np.array([[value, math.nan] for value in values]))
    assert list(map(json.loads, rows)) == [[value, None] for value in np.round(values, 1)]


def test_each_field_holds_its_own_numbers_and_an_id_stays_text():
    name, own = '%b %s\n"\\\0é', load({}, environ={})
    sent = [m | {"speed_km_h": 88.26} for m in road.messages([name], 400)]
    sent[0]["learn_only"] = True
    (block,) = Sensors(own).process(road.decoded(own, sent)).blocks
    pairs = [[json.loads(event) for event in pair] for _, *pair in encode.encoded(block)]
    steps = {
        key: np.round(values[-1], 1).tolist()
        for key, values in block.steps._asdict().items()
        if values.dtype == float
    }
    shared = {"schema": 1, "sensor_id": name, "origin": "2026-03-03T09:15:00Z", "interval_s": 300}
    bands = "flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"
    assert (len(pairs), pairs[0][0]["warming_up"]) == (399, True)
    assert pairs[-1][0] == shared | dict(zip(bands, steps["bands"], strict=True)) | {
        "model": "profile-kalman",
        "valid_until": "2026-03-03T09:30:00Z",
        "warming_up": False,
        "sensor_ok": True,
        "observed_veh_h": 12 * sent[-1]["count"],
        "occupancy_pct": None,
        "speed_km_h": 88.3,
    }
    assert pairs[-1][1] == shared | {
        "trend_veh_h": steps["trend_veh_h"],
        "windows_min": [100, 250, 500],
        "volatility_veh_h": steps["volatility_veh_h"],
        "lead_s": 900,
        "forecast_veh_h": steps["volatility_forecast_veh_h"],
    }
