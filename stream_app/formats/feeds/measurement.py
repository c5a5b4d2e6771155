"""What every feed format gives, and what it is given."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import inf, nan
from typing import Any, Literal, TypeVar

from msgspec import Struct, structs

from stream_app.formats.options import FeedOptions
from stream_app.formats.read_report import ReadReport, Unreadable, quoted
from stream_app.pipeline.intervals import weighted_mean

T = TypeVar("T")


class Measurement(Struct, gc=False):
    """One lane's or site's value for one period, in the unit and time that its feed states."""

    sensor_id: str  # empty if the message names none
    stamp: datetime  # without a zone, it is in the sensor's
    value: float  # NaN for an error mark
    per_hour: bool = False
    interval_s: int | None = None
    occupancy_pct: float = nan
    speed_km_h: float = nan
    lane: str = ""
    ends: bool = False  # the stamp ends the period
    # Where the site's other lanes are: all in this message, in other messages, or none is known.
    siblings: Literal["all", "elsewhere", "unknown"] = "elsewhere"
    flows: tuple[int, ...] = ()  # the indexes of a DATEX II site's flows, if no table lists them


@dataclass
class FeedContext:
    """Owns what a feed format needs beyond the document: options, sites, and the report."""

    options: FeedOptions
    report: ReadReport = field(default_factory=ReadReport)
    sites: dict[str, Any] = field(default_factory=dict)  # from DATEX II site tables
    # By DATEX II site in no table: the indexes of its flows, and when all of them last came. A
    # worker has None here, as it keeps them in each sensor's state.
    flows_seen: dict[str, tuple[frozenset[int], datetime]] | None = field(default_factory=dict)
    usual_interval_s: int | None = None  # a format's guess, for when nothing else tells
    # For a simulation's times, which count from its start.
    start: str = ""
    timezone: str = "UTC"


def summed(measurements: Iterable[Measurement]) -> Iterator[Measurement]:
    """One measurement for each site whose lanes come together. An error in one is the site's."""
    lanes: list[Measurement] = []
    for one in measurements:
        if lanes and (
            (one.sensor_id, one.stamp) != (lanes[0].sensor_id, lanes[0].stamp)
            or one.lane == lanes[0].lane
        ):
            yield _site(lanes)
            lanes = []
        if one.siblings == "all":
            lanes.append(one)
        else:
            yield one
    if lanes:
        yield _site(lanes)


def _site(lanes: list[Measurement]) -> Measurement:
    if len(lanes) == 1:
        return structs.replace(lanes[0], lane="")
    return structs.replace(
        lanes[0],
        lane="",
        value=sum([lane.value for lane in lanes]),
        occupancy_pct=weighted_mean([(lane.occupancy_pct, 1) for lane in lanes]),
        speed_km_h=weighted_mean([(lane.speed_km_h, lane.value) for lane in lanes]),
    )


def each(
    records: Iterable[T], read: Callable[[T], Measurement], report: ReadReport
) -> Iterator[Measurement]:
    """A bad record is skipped, unless all are bad."""
    refusal, any_read = None, False
    for record in records:
        try:
            yield read(record)
            any_read = True
        except Unreadable as error:
            refusal = refusal or error
            report.skip(1, "records that cannot be read", error)
    if refusal and not any_read:
        raise refusal


def number(value: object) -> float:
    """NaN for whatever is absent or an error mark."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return nan
    try:
        parsed = float(value)
    except (ValueError, OverflowError):
        return nan
    return parsed if 0 <= parsed < inf else nan


def seconds(value: object) -> int | None:
    length = number(value)
    return round(length) if 0 < length < 1e9 else None


def moment(value: object, time_format: str = "") -> datetime:
    """ISO 8601, or seconds (or thousandths, millionths, billionths) since 1970."""
    text = str(value).strip() if isinstance(value, str | int | float) else ""
    try:
        if time_format:
            return datetime.strptime(text, time_format)
        whole = text.partition(".")[0]
        if whole.isdigit() and len(whole) in (10, 13, 16, 19):
            return datetime.fromtimestamp(int(whole[:10]), UTC)
        if len(text) > len("2026-03-02"):
            return datetime.fromisoformat(text.upper())
    except ValueError:
        pass
    found = f"the time {quoted(text)} cannot be read" if text else "it has no time"
    raise Unreadable(f"{found}. Use ISO 8601, or set time_field and time_format in [feed].")


def length_s(start: datetime, end: datetime) -> int:
    """A period that ends on :59 includes that second."""
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise Unreadable("only one end of its period has a UTC offset.")
    length = round((end - start).total_seconds())
    return length + (length % 60 == 59)
