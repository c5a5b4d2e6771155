"""What the page is told of queues and alerts. A queue takes in the alerts that it has caused."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from heapq import nlargest
from math import inf
from typing import Any

from stream_app.events import Alert
from stream_app.web.history import AlertHistory, QueueHistory
from stream_app.web.network import Network
from stream_app.web.road_views import main_line
from stream_app.web.survey import Survey

_FEED_ALERTS, _FEED_QUEUES = 40, 20
_RESOLVED_SHOWN_S = 6 * 3600
_DOWNSTREAM_KM = 5  # a bottleneck starves the road past its head, and floods it on clearing
_BEFORE_S, _AFTER_S = 900, 1800  # flow changes before a queue is sure, and settles after it

Json = dict[str, Any]


def feed(
    network: Network, survey: Survey, roads: Collection[str], wanted: Callable[[str], bool]
) -> Json:
    """The queues on `roads`, and the alerts of the `wanted` sensors that none of them explains."""
    now_s = survey.road_s or 0
    recent = [
        queue
        for queue in network.queues.values()
        if queue.event.road in roads and now_s - _resolved_s(queue) < _RESOLVED_SHOWN_S
    ]
    queues = nlargest(_FEED_QUEUES, recent, _queue_order)
    near: defaultdict[str, list[QueueHistory]] = defaultdict(list)
    for queue in queues:
        for sensor_id in _affected(network, queue):
            near[sensor_id].append(queue)
    folded: defaultdict[str, list[AlertHistory]] = defaultdict(list)
    others = []
    for alert in network.alerts.values():
        candidates = near.get(alert.event.sensor_id, ())
        if cause := next((q for q in candidates if _explains(q, alert.event, now_s)), None):
            folded[cause.event.id].append(alert)
        elif wanted(alert.event.sensor_id):
            others.append(alert)
    return {
        "queues": [_queue(network, survey, queue, folded[queue.event.id]) for queue in queues],
        "queues_standing": sum(queue.event.state != "resolved" for queue in recent),
        "alerts": latest(network, survey, others),
        "alerts_open": sum(alert.event.state == "open" for alert in others),
    }


def latest(network: Network, survey: Survey, alerts: Iterable[AlertHistory]) -> list[Json]:
    """Open alerts first, and the newest of each sort first."""

    def order(alert: AlertHistory) -> tuple[bool, float]:
        return alert.event.state == "open", alert.event.opened_at.timestamp()

    return [
        {
            "id": event.id,
            "sensor_id": event.sensor_id,
            "name": network.name_of(event.sensor_id),
            "kind": event.kind,
            "message": message,
            "opened_s": event.opened_at.timestamp(),
            "resolved_s": event.resolved_at and event.resolved_at.timestamp(),
            "now_veh_h": _flow_now(network, survey, event),
        }
        for event, message in nlargest(_FEED_ALERTS, alerts, order)
    ]


def _flow_now(network: Network, survey: Survey, alert: Alert) -> float | None:
    """An alert's own figures are those of the moment that it opened."""
    sensor = network.sensors.get(alert.sensor_id)
    lasting = alert.state == "open" and alert.kind == "structural_change"
    if lasting and sensor and sensor.forecast and survey.is_current(sensor.valid_until_s):
        return float(sensor.flows.columns()[0, -1])
    return None


def _resolved_s(queue: QueueHistory) -> float:
    return queue.event.resolved_at.timestamp() if queue.event.resolved_at else inf


def _queue_order(queue: QueueHistory) -> tuple[float, bool, float]:
    """Those that stand come first: the unusual ones, and then by delay."""
    return _resolved_s(queue), queue.event.unusual, queue.event.delay_s


def _affected(network: Network, queue: QueueHistory) -> set[str]:
    road = network.roads.get(queue.event.road)
    line = [(name, speeds.distance_km or 0) for name, speeds in main_line(road)] if road else []
    inside_km = [km for name, km in line if name in queue.sensor_ids]
    if not inside_km:
        return queue.sensor_ids
    return queue.sensor_ids | {
        name for name, km in line if inside_km[0] <= km <= inside_km[-1] + _DOWNSTREAM_KM
    }


def _explains(queue: QueueHistory, alert: Alert, now_s: float) -> bool:
    """A fault is never put down to a queue, and nor is an alert that long outlasts it."""
    from_s, until_s = queue.event.opened_at.timestamp() - _BEFORE_S, _resolved_s(queue) + _AFTER_S
    during = from_s <= alert.opened_at.timestamp() <= until_s
    return during and alert.kind != "sensor_fault" and (alert.state != "open" or now_s <= until_s)


def _queue(
    network: Network, survey: Survey, queue: QueueHistory, alerts: list[AlertHistory]
) -> Json:
    event = queue.event
    ends = event.sensor_ids[:1] + event.sensor_ids[-1:]
    return {
        "id": event.id,
        "road": event.road,
        "unusual": event.unusual,
        "stale": event.state != "resolved" and survey.road_state(event.road) == "late",
        "opened_s": event.opened_at.timestamp(),
        "resolved_s": event.resolved_at and event.resolved_at.timestamp(),
        "tail_km": event.tail_km,
        "head_km": event.head_km,
        "end_names": [network.name_of(sensor_id) for sensor_id in ends],
        "delay_s": event.delay_s,
        "longest_km": queue.longest_km,
        "worst_delay_s": queue.worst_delay_s,
        "alerts": latest(network, survey, alerts),
        "alerts_found": len(alerts),
    }
