"""Forecast events written by hand, as the contract describes them."""

import json
from datetime import UTC, datetime

import msgspec

from stream_app.events import Forecast

T = 1_772_434_800  # 2026-03-02T07:00:00Z


def at(time_s):
    return datetime.fromtimestamp(time_s, UTC)


def as_json(sensor_id="up", origin_s=T, flow=3000, interval_s=60, **fields):
    """`flow` is one number or one for each lead. The bands lie 200 and 400 veh/h around it."""
    flows = flow if isinstance(flow, list) else [flow] * 10
    bands = {"lower_80": -200, "upper_80": 200, "lower_95": -400, "upper_95": 400}
    return {
        "schema": 1,
        "sensor_id": sensor_id,
        "model": "profile-kalman",
        "origin": at(origin_s).isoformat(),
        "interval_s": interval_s,
        "valid_until": at(origin_s + 3 * interval_s).isoformat(),
        "warming_up": False,
        "sensor_ok": True,
        "observed_veh_h": flows[0],
        "flow_veh_h": flows,
        **{name: [max(each + by, 0) for each in flows] for name, by in bands.items()},
        **fields,
    }


def forecast(*arguments, **fields):
    return msgspec.json.decode(json.dumps(as_json(*arguments, **fields)), type=Forecast)
