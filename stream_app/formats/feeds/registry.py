"""The formats that serve both topics and files. The first that recognises a document reads it."""

import re
from collections.abc import Iterator
from typing import Any, Protocol

import msgspec

from stream_app.errors import UserError
from stream_app.formats.feeds import datex, fiware, mapped
from stream_app.formats.feeds.measurement import FeedContext, Measurement
from stream_app.formats.options import FeedOptions
from stream_app.formats.read_report import ReadReport, Unreadable
from stream_app.formats.sources import InputFile, sources
from stream_app.formats.text import to_utf8


class FeedFormat(Protocol):
    """A module. A document is decoded JSON, or XML as UTF-8."""

    NAME: str

    def recognises(self, document: Any, context: FeedContext) -> bool: ...
    def measurements(self, document: Any, context: FeedContext) -> Iterator[Measurement]: ...


JSON_FEEDS: tuple[FeedFormat, ...] = (fiware, mapped)
XML_FEEDS: tuple[FeedFormat, ...] = (datex,)
_NOT_A_NUMBER = re.compile(rb"(?<=[:\s])-?(NaN|Infinity)(?=\s*[,}])")


def parse_json(data: bytes) -> Any:
    try:
        try:
            return msgspec.json.decode(data)
        except msgspec.DecodeError:  # Python writes these words, which JSON does not have
            return msgspec.json.decode(_NOT_A_NUMBER.sub(b"null", data))
    except RecursionError:
        raise Unreadable("its JSON is nested past the limit of 1,000 levels.") from None


def context_for(options: FeedOptions, report: ReadReport) -> FeedContext:
    """Loads the site table, and checks what else the options say."""
    _ = options.period_s
    context = FeedContext(options, report)
    if options.site_table:
        for source in sources(options.site_table):
            load_site_table(source, context)
        if not context.sites:
            raise UserError(
                f"{options.site_table} describes no sites. "
                "Give a DATEX II MeasurementSiteTablePublication as the site table."
            )
    return context


def load_site_table(source: InputFile, context: FeedContext) -> None:
    try:
        context.sites |= datex.site_table(to_utf8(source.data, context.report))
    except Unreadable as error:
        raise UserError(f"The site table {source.name}: {error}") from None
