"""What the topics last said of each sensor, road and ramp, in bounded memory."""

import time
from collections import OrderedDict, deque
from collections.abc import Mapping
from itertools import count
from math import nan

import msgspec

from stream_app.events import (
    Alert,
    Forecast,
    Metering,
    Queue,
    Rejected,
    Speed,
    TravelTime,
    Volatility,
)
from stream_app.roads.layout import MAX_SITES, Site
from stream_app.settings.schema import MAX_INTERVAL_S, MAX_LEADS, MIN_INTERVAL_S
from stream_app.web.history import (
    AlertHistory,
    QueueExtent,
    QueueHistory,
    RampHistory,
    RoadHistory,
    SensorHistory,
    SpeedHistory,
)
from stream_app.web.rejections import RecentRejections
from stream_app.web.trail import Trail

# A trail is a day long at 5 minutes, and shorter where there are over 7,000 sensors.
_ALL_TRAILS, LONGEST_TRAIL, _SHORTEST_TRAIL = 2_000_000, 288, 12
_MOST_ALERTS, _MOST_OPEN_A_SENSOR = 20_000, 8
_MOST_RAMPS, _RAMP_RATES = 5000, 60
_MOST_QUEUES = 2000
_LAST_S = 4e9  # the year 2096: a later time is nonsense, and may not be printable
_FARTHEST_KM = 1e6

decode_forecast = msgspec.json.Decoder(Forecast).decode
decode_volatility = msgspec.json.Decoder(Volatility).decode
decode_speed = msgspec.json.Decoder(Speed).decode
_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_metering = msgspec.json.Decoder(Metering).decode
_decode_travel_time = msgspec.json.Decoder(TravelTime).decode
_decode_queue = msgspec.json.Decoder(Queue).decode
_decode_rejected = msgspec.json.Decoder(Rejected).decode


def near_lead(interval_s: int, leads: int) -> int:
    """The lead nearest to a quarter of an hour, which the page shows first."""
    return min(max(round(900 / interval_s), 1), leads)


class Network:
    """All that the page and the JSON routes answer from. The Updater alone writes to it.

    Each `take_` method has a message's bytes and when it came, and raises ValueError if bad.
    """

    def __init__(self, most_sensors: int, sites: Mapping[str, Site] | None = None) -> None:
        self._most_sensors = most_sensors
        self._trail_length = LONGEST_TRAIL
        self._versions = count(time.time_ns())  # a browser may hold one from before a restart
        self.sites = sites or {}  # from the roads file, for the names and coordinates
        # Each of these has the one that was heard of longest ago first.
        self.sensors: OrderedDict[str, SensorHistory] = OrderedDict()
        self.roads: OrderedDict[str, RoadHistory] = OrderedDict()
        self.queues: OrderedDict[str, QueueHistory] = OrderedDict()
        self.alerts: OrderedDict[str, AlertHistory] = OrderedDict()
        self.ramps: OrderedDict[str, RampHistory] = OrderedDict()
        self.rejections = RecentRejections()
        self.sensors_added = 0
        self.heard_s = 0.0  # when the last forecast came, on the wall clock
        self.pause_s = 0.0  # the last wait of over a second between two forecasts
        self.readings_s = 0.0  # when the readings topic was last seen to grow

    def name_of(self, sensor_id: str) -> str:
        """What people call the sensor; empty if the roads file does not say."""
        site = self.sites.get(sensor_id)
        return site.name if site else ""

    def road_of(self, sensor_id: str) -> str | None:
        """As the workers have it; before they have said, as the roads file does."""
        if (sensor := self.sensors.get(sensor_id)) and sensor.speeds:
            return sensor.speeds.road
        site = self.sites.get(sensor_id)
        return site.road if site else None

    def take_forecast(self, payload: bytes, heard_s: float) -> None:
        event = decode_forecast(payload)
        origin_s, bands = _checked_origin_s(event), (event.lower_95, event.upper_95)
        leads = _checked_leads(event.flow_veh_h, event.lower_80, event.upper_80, *bands)
        sensor = self._sensor(event.sensor_id)
        if leads != sensor.leads:
            sensor.leads, sensor.flows = leads, Trail()
        sensor.forecast, sensor.valid_until_s = payload, event.valid_until.timestamp()
        sensor.sensor_ok, sensor.warming_up = event.sensor_ok, event.warming_up
        sensor.speed_km_h = event.speed_km_h
        near = near_lead(event.interval_s, leads) - 1
        row = (
            event.observed_veh_h, event.flow_veh_h[near], event.lower_80[near],
            event.upper_80[near], event.flow_veh_h[-1],
        )  # fmt: skip
        sensor.flows.add(origin_s, event.interval_s, row, self._trail_length)
        if self.heard_s and heard_s > self.heard_s + 1:
            self.pause_s = heard_s - self.heard_s
        self.heard_s = max(self.heard_s, heard_s)

    def take_volatility(self, payload: bytes, heard_s: float) -> None:
        event = decode_volatility(payload)
        origin_s, windows = _checked_origin_s(event), len(event.windows_min)
        if not 0 < windows == len(event.volatility_veh_h) == len(event.forecast_veh_h) <= 5:
            raise ValueError("its arrays are empty, too long or of different lengths")
        if not 0 <= event.lead_s <= MAX_INTERVAL_S:
            raise ValueError("its lead is out of range")
        sensor = self._sensor(event.sensor_id)
        sensor.volatility = payload
        row = event.volatility_veh_h
        sensor.volatilities.add(origin_s, event.interval_s, row, self._trail_length)

    def take_speed(self, payload: bytes, heard_s: float) -> None:
        event = decode_speed(payload)
        origin_s = _checked_origin_s(event)
        _checked_leads(
            event.speed_km_h, event.lower_80, event.upper_80, event.congestion_probability
        )
        _check_posts(event.position_km, event.distance_km)
        if event.free_flow_km_h < 1:
            raise ValueError("its free flow is out of range")
        sensor = self._sensor(event.sensor_id)
        filled = event.observed_km_h is None
        trail = sensor.speeds.trail if sensor.speeds else Trail()
        row = (
            event.observed_km_h, event.filled_km_h, _first(event.usual_km_h),
            _first(event.usual_veh_h),
        )  # fmt: skip
        trail.add(origin_s, event.interval_s, _nan_for_none(*row), self._trail_length)
        self._leave_road(event.sensor_id, sensor)
        sensor.speeds = SpeedHistory(
            payload=payload,
            road=event.road,
            position_km=event.position_km,
            distance_km=event.distance_km,
            now_km_h=event.filled_km_h if filled else event.observed_km_h,
            filled=filled,
            free_flow_km_h=event.free_flow_km_h,
            valid_until_s=event.valid_until.timestamp(),
            trail=trail,
        )
        if event.road is not None and None not in (event.position_km, event.distance_km):
            self._road(event.road).main_line[event.sensor_id] = sensor.speeds

    def take_travel_time(self, payload: bytes, heard_s: float) -> None:
        event = _decode_travel_time(payload)
        origin_s = _checked_origin_s(event)
        if event.travel_time_s:
            _checked_leads(event.travel_time_s, event.lower_80, event.upper_80)
        road = self._road(event.road)
        road.travel_time = event
        row = _nan_for_none(event.instantaneous_s, _first(event.usual_s))
        road.travel_times.add(origin_s, event.interval_s, row, self._trail_length)

    def take_queue(self, payload: bytes, heard_s: float) -> None:
        event = _decode_queue(payload)
        origin_s = _checked_origin_s(event)
        _check_period(event)
        _check_posts(event.tail_km, event.head_km)
        self._road(event.road)
        queue = self.queues.pop(event.id, None) or QueueHistory(event, deque(maxlen=LONGEST_TRAIL))
        self.queues[event.id] = queue
        queue.event = event
        if event.state != "resolved":
            queue.extents.append(QueueExtent(origin_s, event.tail_km, event.head_km))
        if len(queue.sensor_ids) < MAX_SITES:
            queue.sensor_ids.update(event.sensor_ids)
        queue.longest_km = max(queue.longest_km, abs(event.head_km - event.tail_km))
        queue.worst_delay_s = max(queue.worst_delay_s, event.delay_s)
        if len(self.queues) > _MOST_QUEUES:
            # A queue that stands still has no events, and must outlast those that are over.
            over = (key for key, held in self.queues.items() if held.event.state == "resolved")
            del self.queues[next(over, next(iter(self.queues)))]

    def take_alert(self, payload: bytes, heard_s: float) -> None:
        event = _decode_alert(payload)
        _check_period(event)
        # An open alert may be all that is known of a sensor that fell silent long ago.
        sensor = self.sensors.get(event.sensor_id)
        if sensor is None and event.state == "open":
            sensor = self._sensor(event.sensor_id)
        others = sensor.open_alerts if sensor else ()
        opened = next((alert for alert in others if alert.id == event.id), event)
        if sensor:
            kept = [alert for alert in others if alert.id != event.id]
            kept += [event] * (event.state == "open")
            sensor.open_alerts = tuple(kept[-_MOST_OPEN_A_SENSOR:])
        self.alerts[event.id] = AlertHistory(event, opened.message)
        if len(self.alerts) > _MOST_ALERTS:
            self.alerts.popitem(last=False)

    def take_metering(self, payload: bytes, heard_s: float) -> None:
        event = _decode_metering(payload)
        earlier = self.ramps.pop(event.ramp_id, None)
        rates_veh_h = earlier.rates_veh_h if earlier else deque(maxlen=_RAMP_RATES)
        rates_veh_h.append(event.rate_veh_h)
        self.ramps[event.ramp_id] = RampHistory(event, heard_s, rates_veh_h)
        if len(self.ramps) > _MOST_RAMPS:
            self.ramps.popitem(last=False)

    def take_rejected(self, payload: bytes, heard_s: float) -> None:
        self.rejections.add(_decode_rejected(payload), heard_s)

    def _sensor(self, sensor_id: str) -> SensorHistory:
        if sensor := self.sensors.get(sensor_id):
            self.sensors.move_to_end(sensor_id)
            return sensor
        if len(self.sensors) >= self._most_sensors:
            self._leave_road(*self.sensors.popitem(last=False))
        sensor = self.sensors[sensor_id] = SensorHistory()
        self.sensors_added += 1
        share = _ALL_TRAILS // len(self.sensors)
        self._trail_length = min(max(share, _SHORTEST_TRAIL), LONGEST_TRAIL)
        return sensor

    def _road(self, name: str) -> RoadHistory:
        """The road, marked as changed."""
        road = self.roads.setdefault(name, RoadHistory())
        self.roads.move_to_end(name)
        road.version = next(self._versions)
        if len(self.roads) > self._most_sensors:
            self.roads.popitem(last=False)
        return road

    def _leave_road(self, sensor_id: str, sensor: SensorHistory) -> None:
        if sensor.speeds and (road := self.roads.get(sensor.speeds.road or "")):
            road.main_line.pop(sensor_id, None)
            road.version = next(self._versions)


def _first(values: list[float]) -> float | None:
    return values[0] if values else None


def _nan_for_none(*values: float | None) -> list[float]:
    return [nan if value is None else value for value in values]


def _checked_leads(*arrays: list[float]) -> int:
    leads = len(arrays[0])
    if not 0 < leads <= MAX_LEADS or {*map(len, arrays)} != {leads}:
        raise ValueError("its arrays are empty, too long or of different lengths")
    return leads


def _checked_origin_s(event: Forecast | Volatility | Speed | TravelTime | Queue) -> int:
    if not MIN_INTERVAL_S <= event.interval_s <= MAX_INTERVAL_S:
        raise ValueError("its interval is out of range")
    origin_s = event.origin.timestamp()
    _check_time(origin_s)
    return int(origin_s)


def _check_period(event: Alert | Queue) -> None:
    for moment in filter(None, (event.opened_at, event.resolved_at)):
        _check_time(moment.timestamp())


def _check_time(time_s: float) -> None:
    if abs(time_s) > _LAST_S:
        raise ValueError("its time is out of range")


def _check_posts(*posts_km: float | None) -> None:
    if any(abs(post_km or 0) > _FARTHEST_KM for post_km in posts_km):
        raise ValueError("its position is out of range")
