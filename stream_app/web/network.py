"""What the topics last said of each sensor and ramp, in bounded memory."""

from collections import OrderedDict, deque
from dataclasses import dataclass, field

import msgspec

from stream_app.events import Alert, Forecast, Metering, Volatility
from stream_app.settings.schema import MAX_INTERVAL_S, MAX_LEADS, MIN_INTERVAL_S
from stream_app.web.trail import Trail

# A trail is a day long at 5 minutes, and shorter where there are over 7,000 sensors.
_ALL_TRAILS, _LONGEST_TRAIL, _SHORTEST_TRAIL = 2_000_000, 288, 12
_MOST_ALERTS, _MOST_OPEN_A_SENSOR = 20_000, 8
_MOST_RAMPS, _RAMP_RATES = 5000, 60
_LAST_S = 4e9  # the year 2096: a later time is nonsense, and may not be printable

decode_forecast = msgspec.json.Decoder(Forecast).decode
decode_volatility = msgspec.json.Decoder(Volatility).decode
_decode_alert = msgspec.json.Decoder(Alert).decode
_decode_metering = msgspec.json.Decoder(Metering).decode


def near_lead(interval_s: int, leads: int) -> int:
    """The lead nearest to a quarter of an hour, which the page shows first."""
    return min(max(round(900 / interval_s), 1), leads)


@dataclass(slots=True)
class Sensor:
    """Events are kept as their bytes, which take a quarter of the room of their objects."""

    forecast: bytes = b""
    volatility: bytes = b""
    leads: int = 0
    valid_until_s: float = 0
    sensor_ok: bool = True
    warming_up: bool = False
    # Observed; the forecast at the near lead, with its 80% band; the forecast at the horizon.
    flows: Trail = field(default_factory=Trail)
    volatilities: Trail = field(default_factory=Trail)
    open_alerts: tuple[Alert, ...] = ()


@dataclass(slots=True)
class Ramp:
    advice: Metering
    heard_s: float
    rates_veh_h: deque[float]


class Network:
    """Each `take_` method has a message's bytes and when it came, and raises ValueError if bad."""

    def __init__(self, most_sensors: int) -> None:
        self._most_sensors = most_sensors
        self._trail_length = _LONGEST_TRAIL
        # All three have the one that was heard of longest ago first.
        self.sensors: OrderedDict[str, Sensor] = OrderedDict()
        self.alerts: OrderedDict[str, Alert] = OrderedDict()
        self.ramps: OrderedDict[str, Ramp] = OrderedDict()
        self.sensors_added = 0
        self.heard_s = 0.0  # when the last forecast came, on the wall clock
        self.pause_s = 0.0  # the last wait of over a second between two forecasts

    def take_forecast(self, payload: bytes, heard_s: float) -> None:
        event = decode_forecast(payload)
        origin_s, leads = _checked_origin_s(event), len(event.flow_veh_h)
        bands = (event.lower_80, event.upper_80, event.lower_95, event.upper_95)
        if not 0 < leads <= MAX_LEADS or {*map(len, bands)} != {leads}:
            raise ValueError("its arrays are empty, too long or of different lengths")
        sensor = self._sensor(event.sensor_id)
        if leads != sensor.leads:
            sensor.leads, sensor.flows = leads, Trail()
        sensor.forecast, sensor.valid_until_s = payload, event.valid_until.timestamp()
        sensor.sensor_ok, sensor.warming_up = event.sensor_ok, event.warming_up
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

    def take_alert(self, payload: bytes, heard_s: float) -> None:
        event = _decode_alert(payload)
        for moment in filter(None, (event.opened_at, event.resolved_at)):
            _check_time(moment.timestamp())
        # An open alert may be all that is known of a sensor that fell silent long ago.
        sensor = self.sensors.get(event.sensor_id)
        if sensor is None and event.state == "open":
            sensor = self._sensor(event.sensor_id)
        others = sensor.open_alerts if sensor else ()
        # The words that it opened with say what happened; the closing ones only that it is over.
        if opened := next((alert for alert in others if alert.id == event.id), None):
            event.message = opened.message
        if sensor:
            kept = [alert for alert in others if alert.id != event.id]
            kept += [event] * (event.state == "open")
            sensor.open_alerts = tuple(kept[-_MOST_OPEN_A_SENSOR:])
        self.alerts[event.id] = event
        if len(self.alerts) > _MOST_ALERTS:
            self.alerts.popitem(last=False)

    def take_metering(self, payload: bytes, heard_s: float) -> None:
        event = _decode_metering(payload)
        earlier = self.ramps.pop(event.ramp_id, None)
        rates_veh_h = earlier.rates_veh_h if earlier else deque(maxlen=_RAMP_RATES)
        rates_veh_h.append(event.rate_veh_h)
        self.ramps[event.ramp_id] = Ramp(event, heard_s, rates_veh_h)
        if len(self.ramps) > _MOST_RAMPS:
            self.ramps.popitem(last=False)

    def _sensor(self, sensor_id: str) -> Sensor:
        if sensor := self.sensors.get(sensor_id):
            self.sensors.move_to_end(sensor_id)
            return sensor
        if len(self.sensors) >= self._most_sensors:
            self.sensors.popitem(last=False)
        sensor = self.sensors[sensor_id] = Sensor()
        self.sensors_added += 1
        share = _ALL_TRAILS // len(self.sensors)
        self._trail_length = min(max(share, _SHORTEST_TRAIL), _LONGEST_TRAIL)
        return sensor


def _checked_origin_s(event: Forecast | Volatility) -> int:
    if not MIN_INTERVAL_S <= event.interval_s <= MAX_INTERVAL_S:
        raise ValueError("its interval is out of range")
    origin_s = event.origin.timestamp()
    _check_time(origin_s)
    return int(origin_s)


def _check_time(time_s: float) -> None:
    if abs(time_s) > _LAST_S:
        raise ValueError("its time is out of range")
