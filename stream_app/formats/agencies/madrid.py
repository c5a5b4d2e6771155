"""Madrid's permanent counters: two rows a day. FSEN is the direction, then - or = for the half."""

import polars as pl

from stream_app.formats.rows import COUNT
from stream_app.formats.tables.grid import cell_text
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout


def layout(header: TableHead) -> TableLayout | None:
    date, station, half = header.find("fdia"), header.find("fest"), header.find("fsen")
    hours = [header.find(f"hor{hour}") for hour in range(1, 13)]
    if date is None or station is None or half is None or None in hours:
        return None
    code = cell_text(half)
    return TableLayout(
        "Madrid permanent counters",
        [Channel(at, after_s=3600 * hour) for hour, at in enumerate(hours)],
        date=(date,),
        sensor=(station,),
        qualifiers=(half,),
        derived={
            "qualifier0": code.str.strip_chars("-= "),
            "clock": pl.when(code.str.ends_with("="))
            .then(pl.lit("12:00"))
            .otherwise(pl.lit("0:00")),
        },
        interval_s=3600,
        per_s=COUNT,
        ends=False,
        dates="day-first",
        usual_zone="Europe/Madrid",
    )
