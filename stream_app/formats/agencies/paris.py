"""The permanent road counters of Paris, with the labels or the field names as the header."""

from stream_app.formats.rows import HOURLY
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout


def layout(header: TableHead) -> TableLayout | None:
    arc, time = header.find("identifiantarc", "iuac"), header.find("dateetheuredecomptage", "t1h")
    flow = header.find("debithoraire", "q")
    if arc is None or time is None or flow is None:
        return None
    return TableLayout(
        "Paris permanent counters",
        [Channel(flow, occupancy=header.find("tauxdoccupation", "k"))],
        date=(time,),
        sensor=(arc,),
        numbered=True,
        interval_s=3600,
        per_s=HOURLY,
        ends=True,  # the city defines t_1h as the "fin de la période d'élaboration"
        occupancy_unit="percent",
        dates="day-first",
        usual_zone="Europe/Paris",
    )
