"""Tell from its content what a file is, and hand it to its format."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import msgspec
import polars as pl
from msgspec import structs

from stream_app.formats import documents, registry, xml_records
from stream_app.formats.feeds import datex, mapped
from stream_app.formats.feeds.measurement import FeedContext
from stream_app.formats.feeds.registry import JSON_FEEDS, FeedFormat, context_for, parse_json
from stream_app.formats.options import FeedOptions
from stream_app.formats.read_report import Unreadable, Unrecognised, quoted
from stream_app.formats.rows import ReadJob
from stream_app.formats.sources import InputFile, is_workbook
from stream_app.formats.tables import grid, interpret, roles, variables
from stream_app.formats.tables.header import MAX_TITLE_ROWS, TableHead, find_header
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.text import to_utf8, unfenced

_JSON = re.compile(rb'(//.*\n)?\s*(\[\s*)*(\{\s*["}/]|\]|$)')
_MAP = "Give the path of its readings with --records, and map their fields."


class NeedsSiteTable(Exception):
    """A site table came after measurements that were read without it."""


class FileLoader:
    """Turns each file of one read into rows. Owns the site tables and the feeds' context."""

    def __init__(self, job: ReadJob, sites: dict[str, Any]) -> None:
        self._job = job
        # [feed] describes messages, so it bears on JSON and XML, and never on a table.
        feed = job.settings.table("feed", FeedOptions)
        flags = {name: getattr(job.options, name) for name in FeedOptions.__struct_fields__}
        flags["unit"] = flags["unit"] if flags["unit"] in ("count", "veh/h") else ""
        feed = structs.replace(feed, **{name: flag for name, flag in flags.items() if flag})
        self._feed, self._sites = feed, sites
        self._context: FeedContext | None = None

    def rows(self, source: InputFile) -> list[pl.DataFrame]:
        data, options = source.data, self._job.options
        if data.startswith(b"PAR1"):
            return [self._table([grid.parquet(data)], source.stem)]
        if is_workbook(data):
            return list(self._workbook(source))
        data = unfenced(to_utf8(data, self._job.report, options.encoding))
        if not data or data.isspace():
            raise Unrecognised("it is empty.")
        if xml_records.is_xml(data):
            return self._xml(data, source.stem)
        if _JSON.match(data[:4096]):
            return [self._objects(self._json(data), "JSON", source.stem)]
        return [self._table(grid.delimited(data), source.stem)]

    def _workbook(self, source: InputFile) -> Iterator[pl.DataFrame]:
        from stream_app.formats.tables.workbook import sheets  # slow to import

        found, refusals = [], []
        for sheet in sheets(source.data, self._job.options.sheet):
            try:
                found.append(self._layout([sheet]))
            except Unrecognised as error:
                refusals.append((len(sheet.head), error))
                self._job.report.skip(1, "sheets that hold no readings", sheet.sheet)
            except Unreadable as error:
                raise Unreadable(f"in the sheet {quoted(sheet.sheet)} (--sheet), {error}") from None
        if not found:
            raise max(refusals, key=lambda r: r[0], default=(0, Unrecognised("it is empty.")))[1]
        for header, layout in found:
            stem = f"{source.stem}-{header.grid.sheet}" if len(found) > 1 else source.stem
            yield interpret.rows_of(header, layout, stem, self._job)

    def _table(self, grids: Iterable[grid.CellGrid], stem: str) -> pl.DataFrame:
        return interpret.rows_of(*self._layout(grids), stem, self._job)

    def _layout(self, grids: Iterable[grid.CellGrid]) -> tuple[TableHead, TableLayout]:
        """`grids` are the ways to split one file into cells."""
        options, refusals = self._job.options, []
        for cells in grids:
            if max(map(len, cells.head)) > grid.MAX_COLUMNS:
                raise Unreadable(f"it has over {grid.MAX_COLUMNS:,} columns, which is the limit.")
            named = [options.time_field, options.value_field, options.sensor_field]
            header = find_header(cells, named)
            for row in dict.fromkeys((header.row, *range(min(header.row, MAX_TITLE_ROWS)))):
                candidate = header if row == header.row else TableHead(cells, row)
                for known in registry.TABLES:
                    if not options.wide and (layout := known(candidate)):
                        return candidate, roles.layout(candidate, options, layout)
            try:
                header, flags = variables.as_columns(header, options)
                return header, roles.layout(header, flags, None)
            except Unreadable as error:
                refusals.append(error)
        raise refusals[0] if refusals else Unrecognised(f"it has no list of readings. {_MAP}")

    def _xml(self, data: bytes, stem: str) -> list[pl.DataFrame]:
        xml_records.refuse_entities(data)
        if datex.is_site_table(data):
            self._job.report.say("format", "DATEX II site table")
            sites = datex.site_table(data)
            is_news = not sites.keys() <= self._sites.keys()
            self._sites |= sites
            if is_news and self._context:
                raise NeedsSiteTable
            return []
        for feed in registry.XML:
            if feed.recognises(data, self._feed_context()):
                return [self._measured(feed, data, stem)]
        return [self._objects(xml_records.as_objects(data), "XML", stem)]

    def _json(self, data: bytes) -> Any:
        try:
            return parse_json(data)
        except msgspec.DecodeError as error:
            return self._json_lines(data, error)

    def _objects(self, document: Any, kind: str, stem: str) -> pl.DataFrame:
        context = self._feed_context()
        is_mapped = (
            self._feed.value_field or self._feed.records
        ) and self._job.options.unit != "speed"
        for feed in JSON_FEEDS:
            if (is_mapped or feed is not mapped) and feed.recognises(document, context):
                if feed is mapped and self._feed.value_field and not self._feed.unit:
                    raise Unreadable(
                        f"say what {quoted(self._feed.value_field)} holds: "
                        "--unit count or --unit veh/h."
                    )
                return self._measured(feed, document, stem)
        try:
            return self._table(grid.records(document, kind), stem)
        except Unrecognised as error:
            raise Unrecognised(f"{str(error).removesuffix(_MAP).rstrip()} {_MAP}") from None

    def _json_lines(self, data: bytes, whole_error: Exception) -> list[Any]:
        items: list[Any] = []
        broken = []
        for line in filter(bytes.strip, data.splitlines()):
            try:
                item = parse_json(line)
            except msgspec.DecodeError:
                item = None
            if isinstance(item, dict | list):
                items += item if isinstance(item, list) else [item]
            else:
                broken.append(line)
                if not items or len(broken) > len(items):
                    raise Unreadable(f"it is not valid JSON ({whole_error}).")
        for line in broken:
            self._job.report.skip(1, "lines that are not JSON", line.decode())
        return items

    def _feed_context(self) -> FeedContext:
        job = self._job
        if self._context is None:
            self._context = context_for(self._feed, job.report)
            self._context.sites = self._sites | self._context.sites
        start, zone = job.options.start, job.settings.timezone
        return replace(self._context, report=job.report, start=start, timezone=zone)

    def _measured(self, feed: FeedFormat, document: Any, stem: str) -> pl.DataFrame:
        job, context = self._job, self._feed_context()
        job.report.say("format", feed.NAME)
        found = feed.measurements(document, context)
        rows = documents.rows_of(found, stem, self._feed.period_s, job)
        job.usual_interval_s = context.usual_interval_s or job.usual_interval_s
        return rows
