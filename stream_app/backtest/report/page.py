"""Fill the report's template. Tables are plain HTML; the script only draws the charts."""

import base64
import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape
from importlib.metadata import version
from pathlib import Path
from string import Template
from typing import Any

import msgspec
import numpy as np

from stream_app import assets
from stream_app.backtest import summary
from stream_app.backtest.report.roads import RoadPart
from stream_app.backtest.roster import Roster
from stream_app.backtest.scoring import APE_BINS, Figures, Tally
from stream_app.backtest.summary import Grid, cell
from stream_app.backtest.trial import Result, ranked
from stream_app.events import Alert
from stream_app.formats.read_report import counted

_MOST_RIVALS = 4  # more lines than this cannot be told apart
_MOST_SENSOR_ROWS = 1000


def render(
    files: Sequence[str],
    results: list[Result],
    roster: Roster,
    traces: list[dict[str, Any]],
    notes: Sequence[str],
    roads: RoadPart,
) -> str:
    """The page is about the first result, and holds the others against it."""
    result, here = results[0], __name__.rpartition(".")[0]
    style = assets.joined(assets.__name__, assets.STYLES) + assets.joined(here, ("report.css",))
    script = assets.joined(assets.__name__, assets.SCRIPTS) + assets.joined(here, ("report.js",))
    data = {
        "sensors": _with_alerts(traces, result.alerts.values()),
        "errors": _errors(results),
        "roads": roads.days,
    }
    names = [_own_name(file) for file in files]
    title = ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more files"
    by_lead = (summary.by_lead(result.model, tally) for tally in result.tallies)
    return Template(assets.joined(here, ("report.html",))).substitute(
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}",
        licence=assets.joined(assets.__name__, ("uplot/LICENSE",)),
        style=style,
        script=script,
        # With no "<" in it, nothing in the data can end its element.
        data=msgspec.json.encode(data).decode().replace("<", "\\u003c"),
        title=escape(title),
        model=escape(result.model),
        scope=escape(f"{counted(len(roster.ids), 'sensors')} · {result.period(roster.zones[0])}"),
        figures=_headline(result.overall()),
        ranking=_table(summary.ranking(results), result.model) if len(results) > 1 else "",
        by_lead="".join(_table(grid, "all") for grid in by_lead),
        sensors=_table(_by_sensor(result, roster), kind="sensors"),
        roads="".join(_table(grid, "all") for grid in roads.grids),
        roads_key=escape(roads.key),
        roads_hidden="" if roads.grids else " hidden",
        plotted=f"{len(traces):,} of {counted(len(roster.ids), 'sensors')}",
        notes="".join(_note(_without_folders(note, files)) for note in notes),
        version=version("roadcast"),
    )


def _own_name(file: str) -> str:
    return "standard input" if file == "-" else Path(file).name or Path(file).resolve().name


def _without_folders(note: str, files: Sequence[str]) -> str:
    """The page gets sent on, and where the sender keeps files is no part of it."""
    for file in files:
        if len(Path(file).parts) > 1:
            note = note.replace(file, _own_name(file))
    return note


def _note(text: str) -> str:
    first, _, details = escape(text).partition("\n")
    return f"<li>{first}{details and f'<pre>{details}</pre>'}</li>"


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _headline(figures: Figures) -> str:
    tiles = [
        ("Mean absolute error", cell(figures.mae_veh_h), "veh/h",
         f"on a mean flow of {cell(figures.flow_veh_h, decimals=0)} veh/h"),
        ("Against persistence", cell(abs(figures.skill_pct), "%"),
         "more error" if figures.skill_pct < 0 else "less error",
         f"its MAE is {cell(figures.persistence_mae_veh_h)} veh/h"),
        ("Percentage error", cell(figures.mape_pct, "%"), "MAPE",
         f"persistence has {cell(figures.persistence_mape_pct, '%')}"),
        ("Inside the 80% band", cell(figures.inside_80_pct, "%"), "",
         f"and {cell(figures.inside_95_pct, '%')} inside the 95% band"),
    ]  # fmt: skip
    return "".join(
        f'<div class="card"><dt>{name}</dt><dd class="value">{value} <span class="unit">{unit}'
        f'</span></dd><dd class="muted">{remark}</dd></div>'
        for name, value, unit, remark in tiles
    )


def _table(grid: Grid, stressed: str | None = None, kind: str = "") -> str:
    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in grid.columns)
    body = "".join(
        ('<tr class="stressed">' if first == stressed else "<tr>")
        + f'<th scope="row">{escape(first)}</th><td>{"<td>".join(map(escape, cells))}</tr>'
        for first, *cells in grid.rows
    )
    title = escape(grid.title)
    return (
        f'<section class="card {kind}"><h2>{title}</h2>'
        f'<div class="scroll" tabindex="0" role="group" aria-label="{title}">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div></section>"
    )


def _by_sensor(result: Result, roster: Roster) -> Grid:
    alerts = Counter(alert.sensor_id for alert in result.alerts.values())
    scored = [
        (sensor_id, figures)
        for sensor, sensor_id in enumerate(roster.ids)
        if (figures := Figures.of(t.by_sensor[sensor : sensor + 1] for t in result.tallies)).points
    ]
    scored.sort(key=lambda item: -item[1].mae_veh_h)
    rows = [
        [
            sensor_id, f"{figures.flow_veh_h:,.0f}", *summary.errors(figures),
            cell(figures.skill_pct, "%"), f"{alerts[sensor_id]:,}",
        ]
        for sensor_id, figures in scored[:_MOST_SENSOR_ROWS]
    ]  # fmt: skip
    cut = f" ({len(rows):,} of {len(scored):,})" if len(rows) < len(scored) else ""
    columns = ["Sensor", "Mean flow", *summary.ERRORS, "Skill", "Alerts"]
    return Grid(f"Sensors, largest error first{cut}, in veh/h", columns, rows)


def _with_alerts(traces: list[dict[str, Any]], alerts: Iterable[Alert]) -> list[dict[str, Any]]:
    def seconds(moment: datetime | None) -> float | None:
        return moment.timestamp() if moment else None

    by_sensor = defaultdict(list)
    for alert in alerts:
        by_sensor[alert.sensor_id].append(alert)
    return [
        trace
        | {
            "alerts": [
                [alert.kind, seconds(alert.opened_at), seconds(alert.resolved_at), alert.message]
                for alert in by_sensor[trace["id"]]
                if alert.opened_at.timestamp() <= trace["midnights_s"][-1]
                and (seconds(alert.resolved_at) or np.inf) > trace["midnights_s"][0]
            ]
        }
        for trace in traces
    ]


def _errors(results: list[Result]) -> list[dict[str, Any]]:
    """For each interval, the curves of the first model, its best rivals and persistence."""
    rivals = [other for other in ranked(results[1:]) if other.model != "persistence"]
    groups = []
    for index, tally in enumerate(results[0].tallies):
        shown = [results[0], *rivals[:_MOST_RIVALS]]
        curves = [_curves(result.model, result.tallies[index]) for result in shown]
        if results[0].model != "persistence":
            curves.append(_curves("persistence", tally, held=True))
        leads_s = (tally.leads * tally.interval_s).tolist()
        groups.append({"interval_s": tally.interval_s, "leads_s": leads_s, "models": curves})
    return groups


def _curves(model: str, tally: Tally, *, held: bool = False) -> dict[str, Any]:
    """`held` takes the errors of persistence, which every tally keeps. NaN becomes null."""
    error, points = tally.by_hour["last_error" if held else "error"], tally.by_hour["points"]
    within = tally.ape_counts[:, int(held)].cumsum(axis=1)
    with np.errstate(invalid="ignore"):
        return {
            "name": model,
            "by_lead": (error.sum(axis=1) / points.sum(axis=1)).round(1).tolist(),
            "by_hour": (error / points).round(1).tolist(),
            "within_pct": (100 * within[:, :APE_BINS] / within[:, -1:]).round(1).tolist(),
        }
