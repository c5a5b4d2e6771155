"""Forecasts and their bands, drawn with matplotlib."""

from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from roadcast.messages import InputError
from stream_app.formats.read_report import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"flow_veh_h": "Flow, veh/h", "speed_km_h": "Speed, km/h"}
_COLOUR = "#1f6fb2"


def chosen(sensor: object, known: list[str]) -> str:
    if sensor is None and len(known) == 1:
        return known[0]
    if sensor is None or str(sensor) not in known:
        raise InputError(f"Name the sensor to plot: one of {listed(known)}.")
    return str(sensor)


def draw(
    forecasts: pl.DataFrame,
    column: str,
    title: str,
    zone: str,
    observed: pl.DataFrame | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Both frames have `target` and `column`, and one row for each time."""
    try:
        from matplotlib import dates, pyplot
    except ImportError:
        raise ImportError('Plots need matplotlib: pip install "roadcast[plot]".') from None
    if ax is None:
        _, ax = pyplot.subplots(figsize=(10, 4), layout="constrained")
    forecasts = _broken_at_gaps(forecasts)
    times = forecasts["target"].to_numpy()
    for level, opacity in ((95, 0.12), (80, 0.25)):
        if f"lower_{level}" in forecasts:
            low, high = (forecasts[f"{side}_{level}"].to_numpy() for side in ("lower", "upper"))
            label = f"{level}% band"
            ax.fill_between(times, low, high, color=_COLOUR, alpha=opacity, lw=0, label=label)
    marker = "o" if forecasts.height <= 24 else ""
    ax.plot(times, forecasts[column].to_numpy(), color=_COLOUR, marker=marker, label="Forecast")
    if observed is not None:
        points = observed["target"].to_numpy(), observed[column].to_numpy()
        ax.plot(*points, ".", color="#222222", markersize=3, label="Observed")
    ticks = dates.AutoDateLocator(tz=ZoneInfo(zone))
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz=ZoneInfo(zone)))
    ax.set_title(title, loc="left", parse_math=False)  # an id may hold dollar signs
    ax.set(xlabel=f"Time in {zone}", ylabel=_LABELS[column], ylim=(0, None))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _broken_at_gaps(rows: pl.DataFrame) -> pl.DataFrame:
    """An empty row in each gap, so that no line crosses it."""
    times = rows["target"].sort()
    if len(steps := np.diff(times.to_numpy())) == 0:
        return rows
    gaps = times[:-1].filter(pl.Series(steps > steps.min())).dt.offset_by("1s")
    return pl.concat([rows, gaps.to_frame()], how="diagonal").sort("target")
