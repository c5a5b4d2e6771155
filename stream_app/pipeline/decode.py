"""From the bytes of a message to a reading, or to the reason why it is none."""

from datetime import datetime
from functools import lru_cache
from math import nan
from typing import Annotated
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Meta, Struct

from stream_app.pipeline.reading import COUNT_ONLY, RATE_ONLY, STATED, Reading, Unusable
from stream_app.settings import Settings
from stream_app.settings.schema import MAX_INTERVAL_S, MIN_INTERVAL_S
from stream_app.settings.values import show_duration

_EARLIEST_S = -2_208_988_800  # 1900
_MAX_COUNT = 1e9  # far above any road, so that merely implausible counts raise an alert instead
_MAX_SPEED_KM_H = 400


class ReadingMessage(Struct, gc=False):
    """One sensor's vehicles in one period. Give one of `count` and `flow_veh_h`."""

    timestamp: Annotated[
        str, Meta(description="ISO 8601 start of the period; without an offset, in `--timezone`.")
    ]
    sensor_id: Annotated[str | None, Meta(description="Required on the readings topic.")] = None
    count: Annotated[float | None, Meta(description="Vehicles in the period.")] = None
    flow_veh_h: Annotated[float | None, Meta(description="The same as an hourly rate.")] = None
    interval_s: Annotated[
        float | None,
        Meta(description="Length of the period, 10 to 3600; else found from the timestamps."),
    ] = None
    occupancy_pct: Annotated[float | None, Meta(description="Ignored outside 0 to 100.")] = None
    speed_km_h: Annotated[float | None, Meta(description="Ignored outside 0 to 400.")] = None
    learn_only: Annotated[bool, Meta(description="Teach the models and publish nothing.")] = False


_parse = msgspec.json.Decoder(ReadingMessage).decode


class Decoder:
    """Owns the limits that a reading is held to, and each sensor's time zone."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._safe_id_length = settings, settings.max_sensor_id_bytes // 4
        self._zone_of = lru_cache(settings.max_sensors)(
            lambda sensor_id: settings.for_sensor(sensor_id).timezone
        )

    def decode(self, payload: bytes, now_s: float, fallback_id: str | None = None) -> Reading:
        settings = self._settings
        if len(payload) > settings.max_message_bytes:
            raise Unusable(
                "too_large",
                f"The message has {len(payload):,} bytes, over the limit of "
                f"{settings.max_message_bytes:,} (--max-message).",
            )
        try:
            message = _parse(payload.removeprefix(b"\xef\xbb\xbf"))
        except msgspec.ValidationError as error:
            raise Unusable("invalid", f"Not a reading: {error}.") from None
        except (ValueError, RecursionError) as error:
            raise Unusable("invalid", f"Not valid JSON: {error}.") from None
        # Every reading passes here, so each check is called only if it may fail.
        sensor_id, count, stated_s = (
            message.sensor_id or fallback_id,
            message.count,
            message.interval_s,
        )
        if not sensor_id or len(sensor_id) > self._safe_id_length or sensor_id.isspace():
            sensor_id = self._checked_id(sensor_id)
        interval_s, unstated = settings.interval_s, RATE_ONLY if count is None else COUNT_ONLY
        if stated_s is not None:
            interval_s, unstated = _checked_interval(stated_s, sensor_id), STATED
        if count is None and message.flow_veh_h is None and self._is_enough(message.speed_km_h):
            count = nan
        elif (count is None) == (message.flow_veh_h is None):
            raise Unusable("invalid", "Give exactly one of count and flow_veh_h.", sensor_id)
        if count is None:
            count = (message.flow_veh_h or 0.0) * interval_s / 3600
        try:
            zone = self._zone_of(sensor_id) if settings.rules else settings.timezone
            start_s, fold_s = _parse_time(message.timestamp, zone)
        except ValueError as error:
            raise Unusable("invalid", str(error), sensor_id) from None
        occupancy, speed = message.occupancy_pct, message.speed_km_h
        reading = Reading(
            sensor_id,
            start_s,
            interval_s,
            count,
            # A bad side value is no reason to lose the count.
            occupancy if occupancy is not None and 0 <= occupancy <= 100 else nan,
            speed if speed is not None and 0 <= speed <= _MAX_SPEED_KM_H else nan,
            fold_s,
            message.learn_only,
        )
        reading.unstated = unstated
        if not (0 <= count <= _MAX_COUNT and _EARLIEST_S <= start_s <= now_s):
            self._check_values(reading, now_s)
        return reading

    def check(self, reading: Reading, now_s: float) -> None:
        """Hold a reading from any other format to the same limits."""
        self._checked_id(reading.sensor_id)
        _checked_interval(reading.interval_s, reading.sensor_id)
        if len(reading.lane) > self._settings.max_sensor_id_bytes:
            raise Unusable("too_large", "The lane's name is too long.", reading.sensor_id)
        self._check_values(reading, now_s)

    def moment(self, stamp: datetime, sensor_id: str) -> tuple[int, int]:
        """A reading's `start_s` and `fold_s`."""
        try:
            return _moment(stamp, self._zone_of(self._checked_id(sensor_id)))
        except ValueError as error:
            raise Unusable("invalid", str(error), sensor_id) from None

    def _checked_id(self, sensor_id: str | None) -> str:
        if not sensor_id or sensor_id.isspace():
            raise Unusable("invalid", "The reading has no sensor_id.")
        limit = self._settings.max_sensor_id_bytes
        if len(sensor_id) * 4 > limit and len(sensor_id.encode()) > limit:
            raise Unusable("too_large", f"The sensor id is over {limit} bytes (--max-sensor-id).")
        return sensor_id

    def _is_enough(self, speed_km_h: float | None) -> bool:
        """Where speeds are forecast, a reading with a speed needs no count."""
        is_speed = speed_km_h is not None and 0 <= speed_km_h <= _MAX_SPEED_KM_H
        return is_speed and self._settings.with_speeds

    def _check_values(self, reading: Reading, now_s: float) -> None:
        count, sensor_id = reading.count, reading.sensor_id
        may_lack = count != count and (reading.lane or self._is_enough(reading.speed_km_h))
        if not 0 <= count <= _MAX_COUNT and not may_lack:
            raise Unusable("invalid", f"{count:g} is not a number of vehicles.", sensor_id)
        if reading.start_s < _EARLIEST_S:
            raise Unusable("invalid", "The timestamp is before 1900.", sensor_id)
        if reading.start_s > now_s + self._settings.max_future_s:
            raise Unusable(
                "future",
                f"The timestamp is {(reading.start_s - now_s) / 60:,.0f} min past the wall clock, "
                f"over the limit of {show_duration(self._settings.max_future_s)} (--max-future). "
                "Check the sensor's clock and --timezone.",
                sensor_id,
            )


def _checked_interval(given: float, sensor_id: str) -> int:
    if not MIN_INTERVAL_S <= given <= MAX_INTERVAL_S:
        detail = f"interval_s is {given:g}; it must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S}."
        raise Unusable("invalid", detail, sensor_id)
    return round(given)


@lru_cache(4096)  # a whole network reports the same few times
def _parse_time(text: str, zone: str) -> tuple[int, int]:
    try:
        if not 10 < len(text) < 64:  # a date alone is no start of an interval
            raise ValueError
        stamp = datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError(
            f"The timestamp {text[:40]!r} is not an ISO 8601 time like 2026-03-02T07:05:00+01:00."
        ) from None
    return _moment(stamp, zone)


def _moment(stamp: datetime, zone: str) -> tuple[int, int]:
    if stamp.tzinfo is not None:
        return round(stamp.timestamp()), 0
    first, second = (
        round(stamp.replace(tzinfo=ZoneInfo(zone), fold=fold).timestamp()) for fold in (0, 1)
    )
    if second < first:
        raise ValueError(f"{stamp} does not exist in {zone}: the clocks skipped that hour.")
    return first, second - first
