"""Events as the documented topics carry them, and a way to ask the page's server."""

import json
import re
import time
import urllib.error
import urllib.request
from datetime import UTC, datetime

from tests.support.service import wait_until

HOSTILE = '</script><img src=x onerror="window.ran=1"> \'a\' "b" \\ &amp; #?/%41 $title é'
MORNING_S = 1_709_535_600  # 2024-03-04T07:00:00Z


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat().replace("+00:00", "Z")


def last_interval_s():
    """The start of the last whole five minutes."""
    return int(time.time()) // 300 * 300 - 300


def forecast(sensor_id, origin_s, observed=1000.0, flows=(1100.0, 1200.0, 1300.0), **changes):
    bands = {"lower_80": -100, "upper_80": 100, "lower_95": -200, "upper_95": 200}
    return {
        "schema": 1, "sensor_id": sensor_id, "model": "profile-kalman", "origin": stamp(origin_s),
        "interval_s": 300, "valid_until": stamp(origin_s + 900), "warming_up": False,
        "sensor_ok": True, "observed_veh_h": observed, "occupancy_pct": None, "speed_km_h": None,
        "flow_veh_h": list(flows),
        **{name: [flow + offset for flow in flows] for name, offset in bands.items()}, **changes,
    }  # fmt: skip


def volatility(sensor_id, origin_s):
    return {
        "schema": 1, "sensor_id": sensor_id, "origin": stamp(origin_s), "interval_s": 300,
        "trend_veh_h": 1050.0, "windows_min": [100, 250, 500],
        "volatility_veh_h": [161.0, 120.4, 98.2], "lead_s": 900,
        "forecast_veh_h": [170.3, 124.0, 99.1],
    }  # fmt: skip


def alert(sensor_id, opened_s, resolved_s=None, kind="structural_change", message="Flow fell."):
    return {
        "schema": 1, "id": f"{kind} {opened_s} {sensor_id}", "sensor_id": sensor_id, "kind": kind,
        "state": "resolved" if resolved_s else "open", "opened_at": stamp(opened_s),
        "resolved_at": resolved_s and stamp(resolved_s), "observed_veh_h": 500.0,
        "expected_veh_h": 1000.0, "message": message,
    }  # fmt: skip


def metering(ramp_id, issued_s, rate_veh_h=900.0, mode="metering", reason="Near capacity."):
    return {
        "schema": 1, "ramp_id": ramp_id, "rate_veh_h": rate_veh_h, "cycle_s": 3600 / rate_veh_h,
        "issued_at": stamp(issued_s), "valid_until": stamp(issued_s + 90), "mode": mode,
        "reason": reason,
    }  # fmt: skip


def speed(sensor_id, origin_s, observed=100.0, speeds=(90.0, 80.0, 50.0), km=0.0, **changes):
    """On road A1, where the free flow is 100 km/h and the first sensor is at post 10."""
    return {
        "schema": 1, "sensor_id": sensor_id, "road": "A1", "position_km": 10 + km,
        "distance_km": km, "origin": stamp(origin_s), "interval_s": 300,
        "valid_until": stamp(origin_s + 900), "warming_up": False, "observed_km_h": observed,
        "filled_km_h": None, "free_flow_km_h": 100.0, "speed_km_h": list(speeds),
        "lower_80": [one - 10 for one in speeds], "upper_80": [one + 10 for one in speeds],
        "congestion_probability": [0.9 if one < 60 else 0.1 for one in speeds],
        "usual_km_h": [95.0] * len(speeds), "usual_veh_h": [1500.0] * len(speeds),
        "next_flow_veh_h": None, **changes,
    }  # fmt: skip


def travel_time(road, origin_s, trips_s=(600.0, 540.0, 480.0), **changes):
    return {
        "schema": 1, "road": road, "origin": stamp(origin_s), "interval_s": 300,
        "valid_until": stamp(origin_s + 900), "warming_up": False, "length_km": 10.0,
        "free_flow_s": 360.0, "travel_time_s": list(trips_s),
        "lower_80": [one - 60 for one in trips_s], "upper_80": [one + 120 for one in trips_s],
        "usual_s": [420.0] * 3, "instantaneous_s": 660.0, "sensors": 11, "sensors_filled": 0,
        **changes,
    }  # fmt: skip


def queue(road, opened_s, origin_s, sensor_ids, tail_km=11.5, head_km=13.5, **changes):
    state = changes.get("state", "open" if origin_s < opened_s else "moved")
    return {
        "schema": 1, "id": f"{opened_s} {road}", "road": road, "origin": stamp(origin_s),
        "interval_s": 300, "state": state, "opened_at": stamp(opened_s),
        "resolved_at": stamp(origin_s + 300) if state == "resolved" else None, "tail_km": tail_km,
        "head_km": head_km, "delay_s": 240.0, "unusual": True, "sensor_ids": list(sensor_ids),
        "message": "A queue.", **changes,
    }  # fmt: skip


def rejected(reason="late", detail="It came after a later one.", sensor_id="a"):
    return {
        "schema": 1, "sensor_id": sensor_id, "reason": reason, "detail": detail, "topic": "t",
        "partition": 0, "offset": 7, "payload": "{}",
    }  # fmt: skip


class Site:
    """A running `roadcast web`."""

    def __init__(self, service, *flags):
        self.process = service.start("web", "--port", 0, *flags)

        def announced():
            assert self.process.poll() is None, self.process.output()
            return re.search(r"Live page: (\S+)", self.process.output())

        self.url = wait_until(announced)[1]

    def get(self, path, **headers):
        return get(self.url + path, **headers)

    def json(self, path):
        return json.load(self.get(path))

    def wait_for(self, status):
        wait_until(lambda: self.json("healthz")["status"] == status, what=f"status {status}")


def get(url, **headers):
    """The answer whatever its status, and never through a proxy."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        return opener.open(urllib.request.Request(url, headers=headers), timeout=60)
    except urllib.error.HTTPError as answer:
        return answer
