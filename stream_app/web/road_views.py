"""What the page is told of roads: their list, and one road's speeds and travel times."""

from collections.abc import Iterable
from heapq import nsmallest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.web.history import QueueHistory, RoadHistory, SpeedHistory
from stream_app.web.network import Network, decode_speed
from stream_app.web.survey import ROAD_STATES, Survey, natural

_PAGE_ROADS = 30
_LIST_POINTS = 40  # of each road in the list and on the map, but for the chosen one
# Even a silent sensor has speeds, filled in. One with none for this long has left the road.
_GONE_AFTER_INTERVALS = 12

Json = dict[str, Any]
MainLine = list[tuple[str, SpeedHistory]]


def main_line(road: RoadHistory) -> MainLine:
    """The road's sensors, in the order that traffic passes them."""
    newest_s = max((speeds.trail.last_s for speeds in road.main_line.values()), default=0)
    present = [
        (sensor_id, speeds)
        for sensor_id, speeds in road.main_line.items()
        if newest_s - speeds.trail.last_s <= _GONE_AFTER_INTERVALS * speeds.trail.interval_s
    ]
    return sorted(present, key=lambda pair: (pair[1].distance_km, pair[0]))


def listed(network: Network, survey: Survey, names: Iterable[str]) -> list[Json]:
    """Roads in trouble first, and then by name."""

    def order(name: str) -> tuple[int, str]:
        return ROAD_STATES.index(survey.road_state(name)), natural(name)

    return [row(network, survey, name) for name in nsmallest(_PAGE_ROADS, names, order)]


def row(network: Network, survey: Survey, name: str, most_points: int = _LIST_POINTS) -> Json:
    road = network.roads[name]
    sensors, trip = main_line(road), road.travel_time
    size = -(-len(sensors) // most_points) or 1
    groups = (sensors[first : first + size] for first in range(0, len(sensors), size))
    # The slowest stands for its group, so that a short queue on a long road still shows.
    slowest = (min(group, key=lambda pair: _share_or_free(pair[1])) for group in groups)
    return {
        "id": name,
        "state": survey.road_state(name),
        "travel_time_s": trip.travel_time_s[0] if trip and trip.travel_time_s else None,
        "usual_s": trip.usual_s[0] if trip and trip.usual_s else None,
        "points": [_point(network, survey, *pair) for pair in slowest],
    }


def _share_or_free(speeds: SpeedHistory) -> float:
    return 1 if speeds.share is None else speeds.share


def _point(network: Network, survey: Survey, sensor_id: str, speeds: SpeedHistory) -> Json:
    site = network.sites.get(sensor_id)
    located = site is not None and site.latitude is not None and site.longitude is not None
    return {
        "id": sensor_id,
        "name": network.name_of(sensor_id),
        "post_km": speeds.position_km,
        "free_flow_km_h": speeds.free_flow_km_h,
        "speed_km_h": speeds.now_km_h if survey.is_current(speeds.valid_until_s) else None,
        "place": (site.latitude, site.longitude) if site and located else None,
    }


def version(network: Network, survey: Survey, name: str, past: int) -> str:
    """It changes whenever `detail` would, so a browser that has this one need not be sent it."""
    return f"{network.roads[name].version} {survey.road_state(name)} {past}"


def detail(network: Network, survey: Survey, name: str, past: int) -> Json:
    """The road's last `past` intervals, and its forecast."""
    road = network.roads[name]
    sensors = main_line(road)
    instantaneous_s, usual_s = (
        road.travel_times.columns()[:, -past:] if road.travel_time else ((), ())
    )
    return row(network, survey, name, len(sensors) or 1) | {
        "version": version(network, survey, name, past),
        "grid": _grid(sensors, past) if sensors else None,
        "trip": road.travel_time
        and {
            "latest": road.travel_time,
            "times_s": list(road.travel_times.times_s())[-past:],
            "instantaneous_s": list(map(float, instantaneous_s)),
            "usual_s": list(map(float, usual_s)),
        },
        "queues": [_outline(q) for q in network.queues.values() if q.event.road == name],
    }


def _grid(sensors: MainLine, past: int) -> Json:
    """Speeds by sensor and interval: as observed or filled in, and then as forecast."""
    newest = max((speeds for _, speeds in sensors), key=lambda speeds: speeds.trail.last_s)
    interval_s, leads = newest.trail.interval_s, len(decode_speed(newest.payload).speed_km_h)
    times_s = newest.trail.last_s + interval_s * np.arange(1 - past, leads + 1)
    rows = [_grid_row(speeds, times_s) for _, speeds in sensors]
    return {"first_s": int(times_s[0]), "interval_s": interval_s, "past": past, "rows": rows}


def _grid_row(speeds: SpeedHistory, times_s: NDArray[np.int64]) -> Json:
    """A road's events come on several partitions, so each sensor may be at another interval."""
    event, trail = decode_speed(speeds.payload), speeds.trail
    observed, filled, *_ = trail.columns()
    is_filled = np.isnan(observed) & ~np.isnan(filled)
    unknown, none_filled = np.full(len(observed), np.nan), np.zeros(len(event.speed_km_h))
    places = (times_s - trail.times_s()[0]) // trail.interval_s

    def on_grid(*parts: Any) -> NDArray[np.float64]:
        values = np.concatenate([*parts, [np.nan]])
        return values[np.where((places >= 0) & (places < len(values)), places, -1)]

    ahead = times_s > trail.last_s
    return {
        "km_h": on_grid(np.where(is_filled, filled, observed), event.speed_km_h).tolist(),
        "filled": np.flatnonzero(on_grid(is_filled, none_filled) == 1).tolist(),
        # These three are for the last columns of the grid.
        **{
            name: on_grid(unknown, getattr(event, name))[ahead].tolist()
            for name in ("lower_80", "upper_80", "congestion_probability")
        },
    }


def _outline(queue: QueueHistory) -> Json:
    resolved_at = queue.event.resolved_at
    return {
        "extents": list(queue.extents),
        # The interval that resolved it was free.
        "until_s": resolved_at and resolved_at.timestamp() - queue.event.interval_s,
    }
