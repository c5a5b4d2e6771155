"""Caltrans PeMS station reports, as CSV or xlsx. Lanes stand beside their total."""

import re
from dataclasses import replace

from stream_app.formats.tables import columns
from stream_app.formats.tables.grid import cell
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import TableLayout
from stream_app.formats.tables.numbers import lenient

IMPUTED = "values that PeMS imputed in full, with 0% observed"
ZONE = "America/Los_Angeles"
_INTERVALS_S = {"5minutes": 300, "15minutes": 900, "hour": 3600}


def layout(header: TableHead) -> TableLayout | None:
    time = header.find(*_INTERVALS_S)
    flows = [at for at in header.with_role("flow") if "flowveh" in header.keys[at]]
    if time is None or not flows:
        return None
    total = [at for at in flows if not header.meanings[at].lane]
    observed = header.find("pctobserved")
    station = re.search(r"\bVDS (\d+)|station_id=(\d+)", " ".join(header.grid.notes))
    found = TableLayout(
        "Caltrans PeMS report",
        [columns.channel(header, at) for at in total[:1] or flows],
        date=(time,),
        sensor_id=station[1] or station[2] if station else "",
        interval_s=_INTERVALS_S[header.keys[time]],
        ends=False,
        dates="month-first",
        usual_zone=ZONE,
        doubts={} if observed is None else {IMPUTED: lenient(cell(observed)) == 0},
    )
    return replace(columns.with_units(found, header), sensor=tuple(header.with_role("sensor")[:1]))
