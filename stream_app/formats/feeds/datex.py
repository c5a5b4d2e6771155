"""DATEX II measured data, versions 2 and 3, in XML. Flows are in veh/h and speeds in km/h."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from math import nan
from typing import Any, NamedTuple

from stream_app.formats.feeds.datex_sites import (
    FLOW,
    OCCUPANCY,
    SPEED,
    DatexLane,
    DatexSite,
    Values,
    proven_lanes,
)
from stream_app.formats.feeds.measurement import (
    FeedContext,
    Measurement,
    length_s,
    moment,
    number,
    seconds,
)
from stream_app.formats.read_report import Unreadable, quoted
from stream_app.formats.xml_records import Element, local_name, name_of, records, text_of

NAME = "DATEX II measured data"
_MARK = re.compile(rb"siteMeasurements|MeasuredDataPublication|[mM]easurementSiteTable")
_SITE_RECORDS = ("measurementSiteRecord", "measurementSite")  # versions 2 and 3
_KINDS = {"vehicleFlowRate": FLOW, "speed": SPEED, "percentage": OCCUPANCY}
_TYPES = {"TrafficFlow": FLOW, "TrafficSpeed": SPEED, "TrafficConcentration": OCCUPANCY}
# The same leaves also stand in extensions and under other quantities, such as a share of lorries.
_HOLDERS = {FLOW: "vehicleFlow", SPEED: "averageVehicleSpeed", OCCUPANCY: "occupancy"}
_TIME, _PERIOD = "measurementOrCalculationTime", "measurementOrCalculationPeriod"
_WANTED = {*_KINDS, "basicData", "dataError", "forecast", _TIME, _PERIOD}
_MAX_SITES_SEEN, _MAX_ID_CHARS = 200_000, 256
_NEEDS_TABLE = "give the site table with --site-table, or site_table in [feed]"
_number = lru_cache(4096)(number)


class _Time(NamedTuple):
    stamp: datetime
    interval_s: int | None
    meaning: str  # of the stamp: beginTime, middleTime, endTime, or empty if unsaid


class _SiteValues(NamedTuple):
    site_id: str
    time: _Time
    values: Values


def recognises(document: Any, context: FeedContext) -> bool:
    return bool(_MARK.search(document, 0, 1 << 16))


def measurements(document: Any, context: FeedContext) -> Iterator[Measurement]:
    own_sites: dict[str, DatexSite] = {}
    all_sent = []
    for record in records(document, "siteMeasurements", *_SITE_RECORDS):
        if name_of(record) in _SITE_RECORDS:
            own_sites[record.get("id", "")] = DatexSite(record)
        elif sent := _site_values(record):
            all_sent.append(sent)
        else:
            context.report.skip(1, "sites that report no flow")
    unexplained = []
    for sent in all_sent:
        site = own_sites.get(sent.site_id) or context.sites.get(sent.site_id)
        if site and not site.describes(sent.values):
            context.report.skip(
                1, "sites unlike their record: fetch the site table anew", sent.site_id
            )
        elif site and site.is_clear:
            yield from _measured(sent, site.lanes(sent.values), site.period_s, context)
        elif _lacks_a_flow(sent, context):
            context.report.skip(1, "periods in which a lane of the site is missing", sent.site_id)
        else:
            unexplained.append(sent)
    for sent, lanes in zip(unexplained, proven_lanes([r.values for r in unexplained]), strict=True):
        if lanes is None:
            reason = f"sites whose values may be lanes, classes or totals: {_NEEDS_TABLE}"
            context.report.skip(1, reason, sent.site_id)
            continue
        if len(sent.values) > 3 or len(lanes) > 1:
            context.report.assume(
                "at sites in no site table, a flow that is the sum of those beside it is their "
                "total, and other flows are lanes (--site-table)"
            )
        for measurement in _measured(sent, lanes, None, context):
            measurement.flows = _flows(sent)
            yield measurement
    context.usual_interval_s = _shortest_period_s(all_sent)


def site_table(document: bytes) -> dict[str, DatexSite]:
    return {record.get("id", ""): DatexSite(record) for record in records(document, *_SITE_RECORDS)}


def is_site_table(document: bytes) -> bool:
    is_datex = _MARK.search(document, 0, 1 << 16) is not None
    return (
        is_datex and b"siteMeasurements" not in document and b"SpecificCharacteristics" in document
    )


def _flows(sent: _SiteValues) -> tuple[int, ...]:
    return tuple(sorted([index for index, (kind, _) in sent.values.items() if kind == FLOW]))


def _lacks_a_flow(sent: _SiteValues, context: FeedContext) -> bool:
    """Against what the site sent before. A lane that has been away for a day was taken out."""
    if (seen := context.flows_seen) is None:
        return False
    flows, now = frozenset(_flows(sent)), sent.time.stamp.replace(tzinfo=None)
    before = seen.get(sent.site_id)
    if before and flows < before[0] and abs(now - before[1]) < timedelta(days=1):
        return True
    if len(seen) >= _MAX_SITES_SEEN and not before:
        seen.clear()
    seen[sent.site_id[:_MAX_ID_CHARS]] = flows, now
    return False


def _measured(
    sent: _SiteValues, lanes: list[DatexLane], period_s: int | None, context: FeedContext
) -> Iterator[Measurement]:
    stamp, interval_s, meaning = sent.time
    interval_s = interval_s or period_s or context.options.period_s
    if meaning == "middleTime":
        if not interval_s:
            raise Unreadable(
                "its times are the middle of periods of no stated length: set --period."
            )
        stamp -= timedelta(seconds=interval_s / 2)
    elif not meaning and not context.options.stamps:
        context.report.assume("times start their periods, which DATEX II leaves open (--stamps)")
    ends = meaning == "endTime" if meaning else context.options.stamps == "end"
    for name, flow, speed, occupancy in lanes:
        yield Measurement(
            sent.site_id, stamp, flow, True, interval_s, occupancy, speed, name, ends, "all"
        )


def _site_values(record: Element) -> _SiteValues | None:
    site_id, default, own, period_s = "", None, None, None
    values: Values = {}
    for child in record:
        if (index := child.get("index")) is None:
            if name_of(child) == "measurementSiteReference":
                site_id = child.get("id") or (child.text or "").strip()
            elif name_of(child) == "measurementTimeDefault":
                default = child
            continue
        kind, value, time, period = _quantity(child)
        if kind:
            values[_index(index)] = kind, value
        if kind == FLOW:
            own, period_s = own if time is None else time, period or period_s
    if not any(kind == FLOW for kind, _ in values.values()):
        return None
    stated = _time(own) or _time(default)
    if stated is None:
        raise Unreadable(f"the site {quoted(site_id)} has no measurementTimeDefault.")
    if period_s and not stated.interval_s:
        stated = stated._replace(interval_s=period_s)
    return _SiteValues(site_id, stated, dict(sorted(values.items())))


def _quantity(indexed: Element) -> tuple[str, float, Element | None, int | None]:
    """One of a site's values: its kind, its number (NaN if it failed), its time and its period."""
    kind, value, failed, time, period_s = "", nan, False, None, None
    name, basic_data = "", None
    # A national feed has a million elements. Filtering by tag in lxml is slower than this.
    for element in indexed.iterdescendants():
        before, name = name, local_name(element.tag)
        if name not in _WANTED:
            continue
        if name == "basicData":
            basic_data = element if basic_data is None else basic_data
        elif found := _KINDS.get(name):
            if not kind and (before == _HOLDERS[found] or _is_measured(element, found)):
                kind, value = found, _number(element.text)
        elif name == _TIME:
            time = element
        elif name == _PERIOD:
            period_s = seconds(element.text)
        elif (element.text or "").strip() in ("true", "1"):
            declared = kind or _declared_kind(basic_data) or FLOW
            failed = failed or name == "forecast" or _is_measured(element, declared)
    return kind or _declared_kind(basic_data), nan if failed else value, time, period_s


@lru_cache(256)
def _index(text: str) -> int:
    if not text.strip().isdecimal() or len(text) > 9:
        raise Unreadable(f"the index {quoted(text)} is not a whole number.")
    return int(text)


def _declared_kind(basic_data: Element | None) -> str:
    """A flow that has failed may come with no value at all, and must still count as a lane."""
    if basic_data is None:
        return ""
    kind = basic_data.get("{http://www.w3.org/2001/XMLSchema-instance}type", "")
    return _TYPES.get(kind.rpartition(":")[2], "")


def _is_measured(leaf: Element, kind: str) -> bool:
    holder = leaf.getparent()
    return holder is not None and str(holder.tag).endswith((_HOLDERS[kind], "basicData"))


def _time(element: Element | None) -> _Time | None:
    if element is None:
        return None
    if text := (element.text or "").strip():  # version 2
        return _Time(moment(text), None, "")
    start, end = text_of(element, "startOfPeriod"), text_of(element, "endOfPeriod")
    if start and end:
        return _Time(moment(start), length_s(moment(start), moment(end)), "beginTime")
    if text := text_of(element, "timeValue"):
        return _Time(moment(text), None, text_of(element, "timeMeaning"))
    return (
        _Time(moment(start or end), None, "beginTime" if start else "endTime")
        if start or end
        else None
    )


def _shortest_period_s(all_sent: list[_SiteValues]) -> int | None:
    """Vehicles are whole, so the hourly rates of one minute are multiples of 60."""
    rates = [
        v for sent in all_sent[:1000] for kind, v in sent.values.values() if kind == FLOW and v > 0
    ]
    for period_s in (60, 300, 900, 3600):
        if sum(rate * period_s % 3600 == 0 for rate in rates) >= 0.9 * len(rates):
            return period_s
    return None
