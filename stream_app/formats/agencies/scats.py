"""SCATS volumes with one row a day: V00 to V95 count its quarters of an hour."""

from stream_app.formats.rows import COUNT
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout

_ALARMS = (2046, 2047)  # the top of the 11-bit counter: no approach passes so many in 15 minutes


def layout(header: TableHead) -> TableLayout | None:
    date, site = header.find("date", "qtintervalcount"), header.find("scatsnumber", "nbscatssite")
    if date is None or site is None:
        return None
    quarters = {n: header.find(f"v{n:02}") for n in range(96)}
    channels = [Channel(at, after_s=900 * n) for n, at in quarters.items() if at is not None]
    if len(channels) < 48:
        return None
    # A junction's detectors face different ways, so each is a sensor. Two approaches can share
    # a Location, which VicRoads' own numbers tell apart.
    approach = [header.find("hfvicroadsinternal"), header.find("vrinternalloc")]
    places = [header.find("nbdetector", "location")] if None in approach else approach
    return TableLayout(
        "SCATS day rows",
        channels,
        date=(date,),
        sensor=(site, *(at for at in places if at is not None)),
        numbered=True,
        interval_s=900,
        per_s=COUNT,
        ends=False,
        dates="day-first",
        usual_zone="Australia/Melbourne",
        error_marks=_ALARMS,
    )
