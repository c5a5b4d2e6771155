"""National Highways TRIS site files (TMU, TAME, MIDAS). The site is named above the header."""

import re
from itertools import pairwise

from stream_app.formats.rows import COUNT
from stream_app.formats.tables.grid import cell
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout
from stream_app.formats.tables.names import key
from stream_app.formats.tables.numbers import lenient


def layout(header: TableHead) -> TableLayout | None:
    date, clock = header.find("localdate"), header.find("localtime")
    flow = header.find("totalcarriagewayflow")
    if date is None or clock is None or flow is None:
        return None
    minutes = header.find("qualityindex")  # the valid one-minute records behind a row
    few = "rows measured for under half of their period"
    return TableLayout(
        "National Highways TRIS",
        [Channel(flow, speed=header.find("speedvalue"))],
        date=(date,),
        clock=(clock,),
        sensor_id=_site(header.above),
        interval_s=900,
        per_s=COUNT,
        within=True,  # the stamp is that of the last minute with data: :14, at times :12
        speed_unit="km/h",
        dates="day-first",
        usual_zone="Europe/London",
        doubts={} if minutes is None else {few: lenient(cell(minutes)) < 8},
    )


def _site(above: list[list[str]]) -> str:
    """The short name, such as 5509/2, which WebTRIS also uses; else the site's id."""
    rows = [row for row in above if any(row)]
    for names, values in pairwise(rows):
        site = dict(zip(map(key, names), values, strict=False))
        if "sitename" in site:
            short = re.search(r"(?i)\bsite (?:at )?(\w+/\w+)", site["sitename"])
            return short[1] if short else next(filter(None, values))
    return ""
