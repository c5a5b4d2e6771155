"""SUMO induction loops (E1). Times count from the start of the simulation."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from math import isnan
from typing import Any
from zoneinfo import ZoneInfo

from stream_app.errors import UserError
from stream_app.formats.feeds.measurement import FeedContext, Measurement, number
from stream_app.formats.options import KM_H_PER
from stream_app.formats.read_report import Unreadable, quoted
from stream_app.formats.xml_records import records

NAME = "SUMO induction loops"
_MAX_S = 1e9


def recognises(document: Any, context: FeedContext) -> bool:
    return b"nVehContrib" in document[: 1 << 20]


def measurements(document: Any, context: FeedContext) -> Iterator[Measurement]:
    zero = _zero(context)
    for period in records(document, "interval"):
        begin_s, end_s = _seconds(period.get("begin", "")), _seconds(period.get("end", ""))
        yield Measurement(
            period.get("id", ""),
            zero + timedelta(seconds=begin_s),
            number(period.get("nVehContrib")),  # nVehEntered also has those that did not pass
            interval_s=round(end_s - begin_s),
            occupancy_pct=number(period.get("occupancy")),
            speed_km_h=number(period.get("speed")) * KM_H_PER["m/s"],
        )


def _zero(context: FeedContext) -> datetime:
    if not context.start:
        context.report.assume("the simulation starts at midnight on 1970-01-01 (--start)")
    try:
        zero = datetime.fromisoformat(context.start or "1970-01-01")
        zero = zero if zero.tzinfo else zero.replace(tzinfo=ZoneInfo(context.timezone))
        if 1900 < zero.year < 2100:
            return zero.astimezone(ZoneInfo("UTC"))  # simulated clocks never change
    except ValueError:
        pass
    raise UserError(f"--start {quoted(context.start)}: write a time such as 2026-03-02T06:00.")


def _seconds(text: str) -> float:
    """Seconds, or [days:]hours:minutes:seconds as --human-readable-time writes."""
    parts = [number(part) for part in reversed(text.split(":"))]
    total = sum(part * unit for part, unit in zip(parts, (1, 60, 3600, 86400), strict=False))
    if isnan(total) or total > _MAX_S:
        raise Unreadable(f"{quoted(text)} is not a time of the simulation.")
    return total
