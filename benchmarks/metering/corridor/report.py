"""The corridor's tables, plot and file of days."""

import csv
from pathlib import Path
from typing import TextIO

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from benchmarks.metering.corridor.simulation import MAX_WAIT_S, Costs
from benchmarks.metering.intervals import change, table

Results = dict[str, Costs]
_TOO_LONG_S = 1.1 * MAX_WAIT_S
_TARGETS_PCT = {"none": -10, "fixed": -5, "recommended-measured": -2}


def write_days(results: Results, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(("day", "policy", "time_spent_veh_h", "longest_wait_s"))
    for name, result in results.items():
        days = zip(result.time_spent_veh_h, result.longest_wait_s.max(axis=0), strict=True)
        writer.writerows((i, name, f"{h:.2f}", f"{s:.1f}") for i, (h, s) in enumerate(days))


def policies(results: Results) -> str:
    head = ["policy", "time spent, veh·h", "against `none`", "longest wait, s"]
    head += [f"days over {_TOO_LONG_S:.0f} s", "mean wait at each ramp, s"]
    base = results["none"].time_spent_veh_h
    rows = [
        [
            f"`{name}`",
            f"{result.time_spent_veh_h.mean():.0f}",
            change(result.time_spent_veh_h, base) if name != "none" else "",
            f"{result.longest_wait_s.max():.0f}",
            (result.longest_wait_s.max(axis=0) > _TOO_LONG_S).sum(),
            ", ".join(f"{wait_s:.0f}" for wait_s in result.mean_wait_s.mean(axis=1)),
        ]
        for name, result in results.items()
    ]
    return table(head, rows)


def targets(results: Results, source_days: NDArray[np.int64]) -> str:
    head = ["`recommended` against", "target", "measured", "with each weekday counted once", "met"]
    rows, spent = [], results["recommended"].time_spent_veh_h
    for name, target_pct in _TARGETS_PCT.items():
        base = results[name].time_spent_veh_h
        found, by_weekday = change(spent, base), change(spent, base, source_days)
        verdict = "yes" if found.pct <= target_pct else "no"
        if abs(found.pct - target_pct) < found.half_width_pct:
            verdict += ", but not clearly"
        rows.append([f"`{name}`", f"{target_pct}%", found, by_weekday, verdict])
    return table(head, rows)


def plot(results: Results, path: Path) -> None:
    names, base = [name for name in results if name != "none"], results["none"].time_spent_veh_h
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    figure.suptitle(f"The METANET corridor on {len(base)} simulated days, one dot for each")
    time, waits = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for row, name in enumerate(names):
        result, colour = results[name], "#0072b2" if name == "recommended" else "#555555"
        dots = {"y": np.full(len(base), row + 0.25), "s": 8, "c": colour, "alpha": 0.3}
        time.scatter(100 * (result.time_spent_veh_h / base - 1), **dots)
        total = change(result.time_spent_veh_h, base)
        time.errorbar(total.pct, row, xerr=total.half_width_pct, fmt="o", color=colour)
        waits.scatter(result.longest_wait_s.max(axis=0), **dots)
    time.axvline(0, color="0.4", linewidth=0.8)
    waits.axvline(_TOO_LONG_S, color="0.4", linewidth=0.8)
    time.set(xlabel="Time spent against no metering (%), with the total and its 95% interval")
    waits.set(xlabel=f"Longest wait (s), and the limit of {_TOO_LONG_S:.0f} s")
    time.set(ylim=(len(names) - 0.4, -0.6), yticks=range(len(names)), yticklabels=names)
    for axes in (time, waits):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
