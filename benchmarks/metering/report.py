"""The trial's tables and plot. Every policy meets the same days, so differences are paired."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.metering.merge import Floats, Result

BASELINE = "no metering"
_PAIRS = (
    ("demand-capacity, forecast", "demand-capacity, measured"),
    ("feed-forward, forecast", "feed-forward, measured"),
    ("feed-forward, forecast", "alinea, measured"),
)
_BROKE_DOWN_MIN = 10

Days = dict[str, list[Result]]


def _column(days: Days, name: str, field: str = "time_spent_veh_h") -> Floats:
    return np.array([getattr(day, field) for day in days[name]], dtype=float)


def _change(days: Days, name: str, field: str = "time_spent_veh_h", base: str = BASELINE) -> Floats:
    return _column(days, name, field) - _column(days, base, field)


def _half_width(values: Floats) -> float:
    """Of Student's 95% interval for the mean."""
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def _shown(values: Floats, form: str, sign: str = "") -> str:
    return f"{values.mean():{sign}{form}} ± {_half_width(values):{form}}"


def tables(days: Days) -> str:
    lines = [
        f"Means over {len(days[BASELINE])} simulated days, with 95% intervals.",
        "",
        "| policy | time spent, veh·h | against no metering | peak throughput, veh/h "
        f"| longest wait, s | worst day's, s | days jammed {_BROKE_DOWN_MIN} min or more |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    for name in days:
        waits_s = _column(days, name, "longest_wait_s")
        cells = (
            name,
            _shown(_column(days, name), ".1f"),
            _shown(_change(days, name), ".1f", "+") if name != BASELINE else "",
            _shown(_column(days, name, "throughput_veh_h"), ".0f"),
            _shown(waits_s, ".0f"),
            f"{waits_s.max():.0f}",
            str(sum(_column(days, name, "jammed_min") >= _BROKE_DOWN_MIN)),
        )
        lines.append(f"| {' | '.join(cells)} |")
    lines += ["", "| policy | against | time spent, veh·h | verdict |", "|---|---|--:|---|"]
    for name, base in _PAIRS:
        change = _change(days, name, base=base)
        verdict = "better" if change.mean() < 0 else "worse"
        if abs(change.mean()) <= _half_width(change):
            verdict = "no clear difference"
        lines.append(f"| {name} | {base} | {_shown(change, '.1f', '+')} | {verdict} |")
    return "\n".join(lines) + "\n"


def plot(days: Days, path: Path) -> None:
    panels = {
        "time_spent_veh_h": "Total time spent (veh·h)",
        "throughput_veh_h": "Peak throughput (veh/h)",
        "longest_wait_s": "Longest wait on the ramp (s)",
    }
    names = [name for name in days if name != BASELINE]
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    figure.suptitle(
        f"Change against no metering in SUMO: {len(days[BASELINE])} simulated days (dots), "
        "their mean and its 95% interval"
    )
    for axes, field in zip(figure.subplots(1, len(panels), sharey=True), panels, strict=True):
        axes.axvline(0, color="0.4", linewidth=0.8)
        for row, name in enumerate(names):
            change = _change(days, name, field)
            colour = "#0072b2" if name.endswith("forecast") else "#555555"
            axes.plot(change, np.full(len(change), row + 0.22), ".", color=colour, alpha=0.35)
            axes.errorbar(change.mean(), row, xerr=_half_width(change), fmt="o", color=colour)
        axes.set(xlabel=panels[field], ylim=(len(names) - 0.4, -0.6))
        axes.set_yticks(range(len(names)), names)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
