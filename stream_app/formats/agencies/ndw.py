"""The Dutch NDW's intensity and speed export: a row for each lane and vehicle class, in veh/h."""

import polars as pl

from stream_app.formats.rows import HOURLY
from stream_app.formats.tables.grid import cell, cell_text
from stream_app.formats.tables.header import TableHead
from stream_app.formats.tables.layout import Channel, TableLayout
from stream_app.formats.tables.numbers import lenient


def layout(header: TableHead) -> TableLayout | None:
    site, start = header.find("idmeetlocatie"), header.find("startmeetperiode")
    flow = header.find("gemintensiteit")
    if site is None or start is None or flow is None:
        return None
    parts = header.find("rijstrookrijbaan", "ndwindex"), header.find("voertuigcategorie")
    errors = {}
    if (minutes := header.find("gebruikteminutenintensiteit")) is not None:
        errors["values from no measured minute"] = lenient(cell(minutes)) == 0
    doubts: dict[str, pl.Expr] = {}
    for name, kind in (("dataerrorintensiteit", errors), ("technicalexclusion", doubts)):
        if (at := header.find(name)) is not None:
            text = cell_text(at).str.to_lowercase()
            is_set = ~text.is_in(["", "false", "onwaar"]) & lenient(text).ne_missing(0)
            kind[f"values that NDW marks with {header.names[at].lower()}"] = is_set
    return TableLayout(
        "NDW export",
        [Channel(flow, speed=header.find("gemsnelheid"))],
        date=(start,),
        end=header.find("eindmeetperiode"),
        sensor=(site,),
        parts=tuple(at for at in parts if at is not None),
        per_s=HOURLY,
        ends=False,
        speed_unit="km/h",
        dates="day-first",
        usual_zone="Europe/Amsterdam",
        errors=errors,
        doubts=doubts,
    )
