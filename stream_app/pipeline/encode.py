"""From a step's numbers, or a refusal, to the events that are written."""

import base64
import codecs
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from forecasters.volatility import WINDOWS_MIN, lead_s
from stream_app.events import Forecast, Rejected, Volatility
from stream_app.pipeline import numerals
from stream_app.pipeline.reading import Unusable
from stream_app.pipeline.sensors import Block

# The next reading is due two intervals after `origin`; one more allows for its delay.
VALID_INTERVALS = 3
_MAX_PAYLOAD_BYTES = 64 << 10
_CUT_PAYLOAD_BYTES = 1 << 10
_json, _json_lines = msgspec.json.Encoder().encode, msgspec.json.Encoder().encode_lines
read_forecast = msgspec.json.Decoder(Forecast).decode
read_volatility = msgspec.json.Decoder(Volatility).decode


def rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.round(values, 1)


@lru_cache(4096)
def utc(time_s: int) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def encoded(block: Block) -> Iterator[tuple[str, bytes, bytes]]:
    """The sensor, forecast and volatility of each interval that was not only to be learnt."""
    return zip(*encoded_columns(block), strict=True)


def encoded_columns(block: Block) -> tuple[list[str], list[bytes], list[bytes]]:
    steps, live = block.steps, np.flatnonzero(~block.learn_only)
    forecast, volatility = _templates(block.spec.model, block.spec.interval_s, block.spec.leads)
    # In the order of the events' fields.
    flows = steps.observed_veh_h, block.occupancy_pct, block.speed_km_h
    bands = steps.bands.reshape(len(block.sensor_ids), -1)
    spreads = steps.trend_veh_h, steps.volatility_veh_h, steps.volatility_forecast_veh_h
    ids = [block.sensor_ids[i] for i in live.tolist()]
    origins_s, origin = np.unique(block.origin_s[live], return_inverse=True)
    times_s = [*origins_s.tolist(), *(origins_s + VALID_INTERVALS * block.spec.interval_s).tolist()]
    lines = _json_lines([False, True, *map(utc, times_s), *ids])
    # Each event's texts, by their place among those lines.
    name, origin = 2 + len(times_s) + np.arange(len(ids)), 2 + origin
    flags = steps.warming_up[live], steps.sensor_ok[live]
    texts = np.column_stack([name, origin, origin + len(origins_s), *flags])
    return (
        ids,
        numerals.fill(forecast, np.column_stack([*flows, bands])[live], lines, texts),
        numerals.fill(volatility, np.column_stack(spreads)[live], lines, texts[:, :2]),
    )


def events(block: Block) -> Iterator[tuple[Forecast, Volatility]]:
    """The same events, as a subscriber would read them."""
    for _, forecast, volatility in encoded(block):
        yield read_forecast(forecast), read_volatility(volatility)


@lru_cache(256)
def _templates(model: str, interval_s: int, leads: int) -> tuple[bytes, bytes]:
    """Both events as JSON, with a gap for each number and text that varies."""
    text: Any = msgspec.Raw(numerals.TEXT)
    number: Any = msgspec.Raw(numerals.GAP)
    forecast = Forecast(
        sensor_id=text,
        model=model,
        origin=text,
        interval_s=interval_s,
        valid_until=text,
        warming_up=text,
        sensor_ok=text,
        observed_veh_h=number,
        occupancy_pct=number,
        speed_km_h=number,
        flow_veh_h=[number] * leads,
        lower_80=[number] * leads,
        upper_80=[number] * leads,
        lower_95=[number] * leads,
        upper_95=[number] * leads,
    )
    volatility = Volatility(
        sensor_id=text,
        origin=text,
        interval_s=interval_s,
        trend_veh_h=number,
        windows_min=list(WINDOWS_MIN),
        volatility_veh_h=[number] * len(WINDOWS_MIN),
        lead_s=lead_s(interval_s),
        forecast_veh_h=[number] * len(WINDOWS_MIN),
    )
    return _json(forecast), _json(volatility)


def rejection(
    refusal: Unusable, topic: str, partition: int, offset: int, payload: bytes, cut: bool = False
) -> Rejected:
    limit = _CUT_PAYLOAD_BYTES if refusal.reason == "too_large" else _MAX_PAYLOAD_BYTES
    cut, payload = cut or len(payload) > limit, payload[:limit]
    event = Rejected(
        sensor_id=refusal.sensor_id and _writable(refusal.sensor_id[:1024]),
        reason=refusal.reason,
        detail=_writable(refusal.detail[:1000]),
        topic=topic,
        partition=partition,
        offset=offset,
        payload="",
        payload_cut=cut,
    )
    try:
        # Incremental, so that a character split by the cut is left out and is no error.
        event.payload = codecs.getincrementaldecoder("utf-8")().decode(payload, final=not cut)
    except UnicodeDecodeError:
        event.payload, event.payload_encoding = base64.b64encode(payload).decode(), "base64"
    return event


def _writable(text: str) -> str:
    return text.encode(errors="replace").decode()
