"""The formats of files. The first that recognises a file reads it.

Those that also come on topics are in `feeds.registry`.
"""

from collections.abc import Callable

from stream_app.formats.agencies import (
    madrid,
    ndw,
    paris,
    pems,
    pems_stations,
    scats,
    sumo,
    tris,
    webtris,
)
from stream_app.formats.feeds.registry import XML_FEEDS, FeedFormat
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout

TABLES: tuple[Callable[[TableHead], TableLayout | None], ...] = (
    pems.layout,
    pems_stations.layout,
    tris.layout,
    webtris.layout,
    ndw.layout,
    scats.layout,
    paris.layout,
    madrid.layout,
)
XML: tuple[FeedFormat, ...] = (*XML_FEEDS, sumo)
