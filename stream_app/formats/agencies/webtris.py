"""National Highways WebTRIS daily reports, as CSV or as the JSON of its API."""

from stream_app.formats.rows import COUNT
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout


def layout(header: TableHead) -> TableLayout | None:
    date, clock = header.find("reportdate"), header.find("timeperiodending")
    volume, site = header.find("totalvolume"), header.find("sitename")
    if date is None or clock is None or volume is None:
        return None
    return TableLayout(
        "National Highways WebTRIS",
        [Channel(volume, speed=header.find("avgmph"))],
        date=(date,),
        clock=(clock,),
        sensor=() if site is None else (site,),
        interval_s=900,
        per_s=COUNT,
        within=True,
        speed_unit="mph",
        dates="day-first",
        usual_zone="Europe/London",
    )
