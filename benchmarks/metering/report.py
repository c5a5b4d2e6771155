"""The tables of the trial in SUMO."""

import numpy as np

from benchmarks.metering.intervals import Floats, change, half_width, table
from benchmarks.metering.merge import JAM_PCT
from benchmarks.metering.trial import MAX_WAIT_S, Day

_BROKE_DOWN_MIN = 10
_AROUND_MIN = 5


def _spent(days: list[Day]) -> Floats:
    return np.array([day.result.time_spent_veh_h for day in days])


def policies(trial: dict[str, list[Day]]) -> str:
    head = ["policy", "time spent, veh·h", "against `none`", "against `fixed`"]
    head += [f"days jammed {_BROKE_DOWN_MIN} min or more", "longest wait, s"]
    head += [f"days over {1.1 * MAX_WAIT_S:.0f} s", "of those, reported as blocked"]
    rows = []
    for name, days in trial.items():
        over = [day for day in days if day.result.longest_wait_s > 1.1 * MAX_WAIT_S]
        spent = _spent(days)
        rows.append(
            [
                f"`{name}`",
                f"{spent.mean():.1f}",
                *(change(spent, _spent(trial[b])) if b != name else "" for b in ("none", "fixed")),
                sum(day.result.jammed_min >= _BROKE_DOWN_MIN for day in days),
                f"{max(day.result.longest_wait_s for day in days):.0f}",
                len(over),
                sum(day.blocked for day in over) if name.startswith(("recomm", "alinea")) else "",
            ]
        )
    return table(head, rows)


def forecasts(trial: dict[str, list[Day]]) -> str:
    gain = change(_spent(trial["recommended"]), _spent(trial["recommended-measured"]))
    return f"`recommended` against `recommended-measured`: {gain}."


def capacity(days: list[Day]) -> str:
    """The flow out of the merge before each day's first lasting jam, and in it."""
    flows_veh_h = []
    for day in days:
        occupancy_pct, flow_veh_h = np.array(day.minutes).T
        jams = np.convolve(occupancy_pct > JAM_PCT, np.ones(_BROKE_DOWN_MIN), "valid")
        for at in np.flatnonzero(jams == _BROKE_DOWN_MIN)[:1]:
            spans = slice(max(at - _AROUND_MIN, 0), at), slice(at + 1, at + _BROKE_DOWN_MIN)
            flows_veh_h.append([flow_veh_h[span].mean() for span in spans])
    if len(flows_veh_h) < 2:
        return "Too few days broke down to measure the capacity."
    before, after = (f"{f.mean():.0f} ± {half_width(f):.0f}" for f in np.array(flows_veh_h).T)
    return f"Unmetered, the merge lets out {before} veh/h before a breakdown, and {after} in it."
