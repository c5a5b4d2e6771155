"""From a step's numbers, or a refusal, to the events that are written."""

import base64
import codecs
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from forecasters import volatility
from stream_app.events import Forecast, Rejected, Volatility
from stream_app.pipeline.reading import Unusable
from stream_app.pipeline.sensors import Block

# The next reading is due two intervals after `origin`; one more allows for its delay.
_VALID_INTERVALS = 3
_MAX_PAYLOAD_BYTES = 64 << 10
_CUT_PAYLOAD_BYTES = 1 << 10


def rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.round(values, 1)


@lru_cache(4096)
def utc(time_s: int) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def events(block: Block) -> Iterator[tuple[Forecast, Volatility]]:
    """One pair for each interval that was not only to be learnt."""
    steps, interval_s, model = block.steps, block.spec.interval_s, block.spec.model
    windows_min, lead_s = list(volatility.WINDOWS_MIN), volatility.lead_s(interval_s)
    live = np.flatnonzero(~block.learn_only)
    numbers = (
        steps.bands, steps.observed_veh_h, block.occupancy_pct, block.speed_km_h,
        steps.trend_veh_h, steps.volatility_veh_h, steps.volatility_forecast_veh_h,
    )  # fmt: skip
    rows = zip(
        live.tolist(),
        *(column[live].tolist() for column in (block.origin_s, steps.warming_up, steps.sensor_ok)),
        *(rounded(column[live]).tolist() for column in numbers),
        strict=True,
    )
    for i, origin_s, warming, ok, bands, observed, occupancy, speed, trend, now, ahead in rows:
        sensor_id, origin = block.sensor_ids[i], utc(origin_s)
        yield (
            Forecast(
                sensor_id=sensor_id,
                model=model,
                origin=origin,
                interval_s=interval_s,
                valid_until=utc(origin_s + _VALID_INTERVALS * interval_s),
                warming_up=warming,
                sensor_ok=ok,
                observed_veh_h=observed,
                occupancy_pct=occupancy,  # NaN is written as null
                speed_km_h=speed,
                flow_veh_h=bands[0],
                lower_80=bands[1],
                upper_80=bands[2],
                lower_95=bands[3],
                upper_95=bands[4],
            ),
            Volatility(
                sensor_id=sensor_id,
                origin=origin,
                interval_s=interval_s,
                trend_veh_h=trend,
                windows_min=windows_min,
                volatility_veh_h=now,
                lead_s=lead_s,
                forecast_veh_h=ahead,
            ),
        )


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
