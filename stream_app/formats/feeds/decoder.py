"""From a message in any feed format to readings."""

import logging
import zlib
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from math import isnan, nan
from typing import Any

from stream_app.errors import UserError
from stream_app.formats import xml_records
from stream_app.formats.feeds.measurement import Measurement
from stream_app.formats.feeds.registry import JSON_FEEDS, XML_FEEDS, context_for, parse_json
from stream_app.formats.options import FeedOptions
from stream_app.formats.read_report import ReadReport, Unreadable, Unrecognised, quoted
from stream_app.formats.text import to_utf8
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.intervals import weighted_mean
from stream_app.pipeline.reading import COUNT_ONLY, RATE_ONLY, Reading, Unusable
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_MAX_SPEED_KM_H = 400


class FeedDecoder:
    """Decodes each message of a `--source` topic. Owns the site table and what was logged."""

    def __init__(self, settings: Settings) -> None:
        options = settings.table("feed", FeedOptions)
        if options.value_field and not options.unit:
            raise UserError(
                f"Say what {quoted(options.value_field)} holds: "
                'unit = "count" or unit = "veh/h" in [feed].'
            )
        self._settings = settings
        self._own = Decoder(settings)
        self._context = context_for(options, ReadReport())
        self._context.flows_seen = None
        self._period_s = options.period_s
        self._told: set[str] = set()

    def decode(self, payload: bytes, key: bytes | None, topic: str, now_s: float) -> list[Reading]:
        """A site that cannot be used is logged, unless no other in the message can be."""
        fallback_id = _fallback_id(key, topic)
        try:
            own, refusal = self._own.decode(payload, now_s, fallback_id), None
            if not self._period_s or b'"interval_s"' in payload:
                return [own]
        except Unusable as error:
            if error.reason != "invalid" and not self._context.options.value_field:
                raise
            refusal = error
        self._context.report = report = ReadReport()
        try:
            measurements = self._measurements(self._unpacked(payload))
        except Unrecognised as error:
            raise (refusal if refusal and not error.args else _invalid(error)) from None
        except Unreadable as error:
            raise _invalid(error) from None
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise Unusable("invalid", f"The message cannot be read: {error}.") from None
        readings, first_refusal = [], None
        for lanes in self._sites(measurements):
            try:
                readings.append(self._reading(lanes, fallback_id, now_s))
            except Unusable as error:
                first_refusal = first_refusal or error
                report.skip(1, f"readings that are {error.reason}", error.detail)
        if not readings:
            why = "; ".join(report.skips()) or "no measurements"
            raise first_refusal or Unusable("invalid", f"The message holds only {why}.")
        self._tell(report, topic)
        return readings

    def _unpacked(self, payload: bytes) -> bytes:
        limit = self._settings.max_message_bytes
        if payload.startswith(b"\x1f\x8b") and len(payload) <= limit:
            unpacker = zlib.decompressobj(wbits=31)
            try:
                payload = unpacker.decompress(payload, limit + 1)
            except zlib.error:
                raise Unreadable("its gzip data is damaged.") from None
        if len(payload) > limit:
            detail = f"The message is over the limit of {limit:,} bytes (--max-message)."
            raise Unusable("too_large", detail)
        return payload

    def _measurements(self, payload: bytes) -> list[Measurement]:
        context = self._context
        document: Any
        if xml_records.is_xml(payload.removeprefix(b"\xef\xbb\xbf")):
            document, feeds = to_utf8(payload, context.report), XML_FEEDS
            xml_records.refuse_entities(document)
            unknown = Unrecognised(
                "it is XML, but not DATEX II measured data, and [feed] maps no field of it."
            )
            if context.options.value_field and not any(
                f.recognises(document, context) for f in feeds
            ):
                document, feeds = xml_records.as_objects(document), JSON_FEEDS
        else:
            try:
                document, feeds = parse_json(payload.removeprefix(b"\xef\xbb\xbf")), JSON_FEEDS
            except ValueError:
                raise Unrecognised from None
            field = context.options.value_field
            unknown = Unrecognised(
                f"it has no {quoted(field)}, the value_field in [feed]."
                if field
                else "it has no count or flow_veh_h, and is not FIWARE TrafficFlowObserved. "
                "Map its fields in [feed]."
            )
        for feed in feeds:
            if feed.recognises(document, context):
                return list(feed.measurements(document, context))
        raise unknown

    def _sites(self, measurements: list[Measurement]) -> list[list[Measurement]]:
        """The lanes to be summed here, in time order."""
        sites: dict[object, list[Measurement]] = defaultdict(list)
        for number, measurement in enumerate(measurements):
            site, lane = measurement.sensor_id, measurement.lane
            whole = measurement.siblings == "all"
            lanes = sites[(site, measurement.stamp) if whole else number]
            if all(other.lane != lane for other in lanes):
                lanes.append(measurement)
        return sorted(sites.values(), key=lambda lanes: _order(lanes[0].stamp))

    def _reading(self, lanes: list[Measurement], fallback_id: str, now_s: float) -> Reading:
        first = lanes[0]
        sensor_id = first.sensor_id or fallback_id
        interval_s = first.interval_s or self._period_s or self._settings.interval_s
        lane = "" if first.siblings == "all" else first.lane
        value = sum(part.value for part in lanes)
        if isnan(value) and not lane:
            detail = "The count is missing or an error mark, so the period is a gap."
            raise Unusable("invalid", detail, sensor_id)
        start_s, fold_s = self._own.moment(first.stamp, sensor_id)
        occupancy = weighted_mean([(part.occupancy_pct, 1) for part in lanes])
        speed = weighted_mean([(part.speed_km_h, part.value) for part in lanes])
        reading = Reading(
            sensor_id,
            _start_s(start_s, interval_s) if first.ends else start_s,
            interval_s,
            value * interval_s / 3600 if first.per_hour else value,
            occupancy if occupancy <= 100 else nan,
            speed if speed <= _MAX_SPEED_KM_H else nan,
            fold_s,
            lane=lane,
            lane_alone=first.siblings == "unknown",
            flows=first.flows,
        )
        self._own.check(reading, now_s)
        if not first.interval_s and not self._period_s:
            reading.unstated = RATE_ONLY if first.per_hour else COUNT_ONLY
            self._context.report.assume(
                "periods of no stated length are as long as they are apart (period in [feed])"
            )
        return reading

    def _tell(self, report: ReadReport, topic: str) -> None:
        """Once for each kind: a feed says the same every minute."""
        skips = zip(report.skipped.most_common(), report.skips(), strict=True)
        news = {kind: f"skipped {line}" for (kind, _), line in skips}
        news |= {fact: f"assumed that {fact}" for fact in report.facts["assumed"]}
        for kind in news.keys() - self._told:
            self._told.add(kind)
            log.warning("In a message on %s, %s. This is said once.", topic, news[kind])


def _fallback_id(key: bytes | None, topic: str) -> str:
    try:
        text = key.decode() if key else ""
    except UnicodeDecodeError:
        return topic
    return text if text.strip() and text.isprintable() else topic


def _start_s(end_s: int, interval_s: int) -> int:
    """A quarter of an hour that ends at :14 or :14:59 starts at :00."""
    short_s = -end_s % interval_s
    return end_s - interval_s + (short_s if short_s <= min(60, interval_s / 5) else 0)


def _order(stamp: datetime) -> timedelta:
    return stamp - datetime(1970, 1, 1, tzinfo=UTC if stamp.tzinfo else None)


def _invalid(error: Unreadable) -> Unusable:
    return Unusable("invalid", f"The message cannot be used: {error}")
