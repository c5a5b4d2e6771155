"""Caltrans PeMS station reports, as CSV or xlsx. Lanes stand beside their total."""

import re

from stream_app.formats.tables import shapes
from stream_app.formats.tables.grid import cell
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout, places
from stream_app.formats.tables.numbers import lenient

IMPUTED = "values that PeMS imputed in full, with 0% observed"
ZONE = "America/Los_Angeles"
_INTERVALS_S = {"5minutes": 300, "15minutes": 900, "hour": 3600}


def layout(header: TableHead) -> TableLayout | None:
    time = header.find(*_INTERVALS_S)
    flows = [column for column in header.with_role("flow") if "flowveh" in column.key]
    if time is None or not flows:
        return None
    total = [column for column in flows if not column.meaning.lane]
    observed = header.find("pctobserved")
    station = re.search(r"\bVDS (\d+)|station_id=(\d+)", " ".join(header.grid.notes))
    found = TableLayout(
        "Caltrans PeMS report",
        [],
        date=(time,),
        sensor=places(header.with_role("sensor")[:1]),
        sensor_id=station[1] or station[2] if station else "",
        interval_s=_INTERVALS_S[header.keys[time]],
        ends=False,
        dates="month-first",
        usual_zone=ZONE,
        doubts={} if observed is None else {IMPUTED: lenient(cell(observed)) == 0},
    )
    return shapes.UnassignedColumns(found, header).as_parts(total[:1] or flows)
