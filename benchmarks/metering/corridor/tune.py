"""Choose each policy's settings on days that are never scored, and rewrite tuned.json.

Each law gets nine candidates, with its defaults first, and takes the first that is within 0.1% of
the best. The fixed rates get 216, because there is one for each ramp, and take the very best.
"""

import argparse
import json
from itertools import product
from typing import Any

from benchmarks.metering.corridor.policies import TUNED, Choice, run_all
from benchmarks.metering.corridor.scenarios import Weekdays
from stream_app.meter.ramp import ROAD_LAW

_GAINS = {"gain_veh_h": (70, 35, 140)}
_TARGETS = {"target_occupancy_pct": (None, 20, 22)}  # None: as learnt
_LEADS = {"lead_s": (60, 0, 300)}
_TIE = 1.001


def _law(law: str, measured_min: tuple[int, ...] = (0,), **grid: tuple[Any, ...]) -> list[Choice]:
    return [
        {
            "ramp": {"law": law}
            | {k: v for k, v in zip(grid, values, strict=True) if v is not None},
            "measured_min": minutes,
        }
        for minutes, *values in product(measured_min, *grid.values())
    ]


def candidates() -> dict[str, list[Choice]]:
    rates_veh_h = range(550, 1100, 100)
    return {
        "fixed": [list(rates) for rates in product(rates_veh_h, repeat=3)],
        "demand-capacity": _law(
            "demand-capacity", capacity_veh_h=(4150, 3950, 4350), band=("none", "80", "95")
        ),
        "alinea": _law("alinea", (5,), **_GAINS, **_TARGETS),
        "feed-forward": _law("feed-forward", forecast_weight=(0.5, 0.25, 1), **_TARGETS),
        "coordinated": _law("coordinated", (1,), **_GAINS, on_pct=(90, 85, 95)),
        "recommended-measured": _law(ROAD_LAW, (5, 1, 10), **_GAINS),
        "recommended": _law(ROAD_LAW, **_GAINS, **_LEADS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.metering.corridor.tune", description=__doc__
    )
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    jobs, days, best = parser.parse_args().jobs, Weekdays().for_tuning(), {}
    for name, choices in candidates().items():
        spent = [result.time_spent_veh_h.mean() for result, _ in run_all(days, choices, jobs)]
        ranked = sorted(zip(spent, range(len(choices)), strict=True))
        for veh_h, index in ranked[:9]:
            print(f"{name}: {veh_h:.0f} veh·h with {choices[index]}", flush=True)
        enough = min(spent) * (1 if name == "fixed" else _TIE)
        best[name] = next(c for c, veh_h in zip(choices, spent, strict=True) if veh_h <= enough)
    lines = (f"  {json.dumps(name)}: {json.dumps(choice)}" for name, choice in best.items())
    TUNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
