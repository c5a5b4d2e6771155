"""Caltrans PeMS clearinghouse station files, which have no header unless someone added one.

Their columns: time, station, district, route, direction, lane type, length, samples, % observed,
total flow, occupancy, speed, then the lanes.
"""

from stream_app.formats.agencies.pems import IMPUTED, ZONE
from stream_app.formats.rows import COUNT
from stream_app.formats.tables.columns import is_date
from stream_app.formats.tables.grid import cell
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout
from stream_app.formats.tables.numbers import lenient

_LANE_TYPES = ("CD", "CH", "FF", "FR", "HV", "ML", "OR")


def layout(header: TableHead) -> TableLayout | None:
    row = next(iter(header.below), [])
    if min(len(row), len(header.names)) < 12 or not is_date(row[0]):
        return None
    if row[4] not in ("N", "S", "E", "W") or row[5] not in _LANE_TYPES:
        return None
    return TableLayout(
        "Caltrans PeMS clearinghouse stations",
        [Channel(9, speed=11, occupancy=10)],
        date=(0,),
        sensor=(1,),
        per_s=COUNT,
        ends=False,
        speed_unit="mph",
        occupancy_unit="fraction",
        dates="month-first",
        usual_zone=ZONE,
        doubts={IMPUTED: lenient(cell(8)) == 0},
    )
