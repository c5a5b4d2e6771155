"""A backtest's outcome in words and tables, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from math import ceil, isnan
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream_app.backtest.scoring import Figures, Tally
from stream_app.backtest.trial import Result, ranked
from stream_app.formats.read_report import counted
from stream_app.settings import Settings


class Grid(NamedTuple):
    title: str
    columns: list[str]
    rows: list[list[str]]


def span(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{seconds} s" if rest else f"{minutes} min"


def cell(value: float, unit: str = "", decimals: int = 1) -> str:
    return "–" if isnan(value) else f"{value:,.{decimals}f}{unit}"


def errors(figures: Figures) -> list[str]:
    return [
        cell(figures.mae_veh_h), cell(figures.rmse_veh_h), cell(figures.mape_pct, "%"),
        cell(figures.inside_80_pct, "%"), cell(figures.inside_95_pct, "%"),
    ]  # fmt: skip


ERRORS = ["MAE", "RMSE", "MAPE", "In 80%\nband", "In 95%\nband"]


def by_lead(model: str, tally: Tally) -> Grid:
    leads = {span(lead_s): figures for lead_s, figures in tally.by_lead().items()}
    rows = [
        [
            name, *errors(figures), cell(figures.persistence_mae_veh_h),
            cell(figures.persistence_rmse_veh_h), cell(figures.persistence_mape_pct, "%"),
            cell(figures.skill_pct, "%"),
        ]
        for name, figures in (leads | {"all": Figures.of([tally.by_hour])}).items()
    ]  # fmt: skip
    return Grid(
        f"{model}, {span(tally.interval_s)} intervals: error by lead, in veh/h",
        ["Lead", *ERRORS, "Persist.\nMAE", "Persist.\nRMSE", "Persist.\nMAPE", "Skill"],
        rows,
    )


def ranking(results: Iterable[Result]) -> Grid:
    rows = [
        [result.model, str(place), *errors(figures), cell(figures.skill_pct, "%")]
        for place, result in enumerate(ranked(results), 1)
        for figures in [result.overall()]
    ]
    return Grid("Models by MAE over all leads, in veh/h", ["Model", "Rank", *ERRORS, "Skill"], rows)


def setup(settings: Settings, score_from: datetime | None) -> str:
    holidays = f", holidays of {settings.holidays}" if settings.holidays else ""
    start = f"from {score_from.isoformat(' ', 'minutes')}" if score_from else "from the start"
    horizon_s = ceil(settings.horizon_s / settings.interval_s) * settings.interval_s
    return (
        f"Forecasting {span(horizon_s)} ahead in steps of {span(settings.interval_s)}, "
        f"on {settings.timezone} time{holidays}; scoring {start}."
    )


def refusals(result: Result, settings: Settings) -> list[str]:
    lines = []
    for reason, count in result.refused.most_common():
        reading, detail = result.first_refused[reason]
        when = datetime.fromtimestamp(reading.start_s, ZoneInfo(settings.timezone))
        lines.append(
            f"Refused {counted(count, 'readings')} ({reason}), the first of sensor "
            f"{reading.sensor_id[:80]!r} at {when:%Y-%m-%d %H:%M}: {detail}"
        )
    if result.repeats:
        lines.append(f"Skipped {counted(result.repeats, 'exact repeats')}.")
    return lines


def remarks(result: Result, settings: Settings) -> list[str]:
    """What a reader must know to judge the figures."""
    lines = refusals(result, settings) or ["No reading was refused."]
    if not result.forecasts:
        return [*lines, "No flow was forecast."]
    made = f"{counted(result.forecasts, 'forecasts')} scored"
    if not result.overall().points:
        made = f"{counted(result.forecasts, 'forecasts')} made, but no later reading scores any"
    elif result.warming_up * 100 >= result.forecasts > 0:
        made += (
            f", {result.warming_up / result.forecasts:.0%} of them made while warming up: "
            "a later --score-from leaves those out"
        )
    kinds = Counter(alert.kind for alert in result.alerts.values())
    listed = ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
    alerts = f"{counted(len(result.alerts), 'alerts')} in the whole file"
    return [*lines, f"{made}.", f"{alerts}: {listed}." if listed else f"{alerts}."]
