"""Choose each policy's settings: `python -m benchmarks.metering.tune` rewrites tuned.json.

Every policy gets six candidates on four days, and its best three get six more days.
"""

import json
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import fmean
from typing import Any

from benchmarks.metering.trial import Policy, Trials

TUNED = Path(__file__).with_name("tuned.json")
FIRST_SEEDS, _SECOND_SEEDS = range(102, 106), range(106, 112)
_FINALISTS = 3
_CAPACITIES_VEH_H = 3500, 3700, 3900
_BAND_VEH_H = 400  # about how far the 80% band lies above the forecast
_TARGETS_PCT = 10, 13, 16


def _law(law: str, measured_min: int = 0, **settings: Any) -> Policy:
    ramp = {"law": law, "capacity_veh_h": 3800, "band": "none", **settings}
    return Policy(ramp=ramp, measured_min=measured_min)


def candidates() -> dict[str, list[Policy]]:
    return {
        "fixed rate": [Policy(fixed_veh_h=rate) for rate in range(750, 1300, 100)],
        "demand-capacity, measured": [
            _law("demand-capacity", minutes, capacity_veh_h=capacity)
            for capacity in _CAPACITIES_VEH_H
            for minutes in (1, 5)
        ],
        "demand-capacity, forecast": [
            _law("demand-capacity", capacity_veh_h=capacity + more, band=band)
            for capacity in _CAPACITIES_VEH_H
            for band, more in (("none", 0), ("80", _BAND_VEH_H))
        ],
        "alinea, measured": [
            _law("alinea", 3, target_occupancy_pct=target, on_pct=on, off_pct=on - 10)
            for target in _TARGETS_PCT
            for on in (75, 90)
        ],
        "feed-forward, measured": [
            _law("feed-forward", minutes, target_occupancy_pct=target)
            for target in _TARGETS_PCT
            for minutes in (1, 5)
        ],
        "feed-forward, forecast": [
            _law("feed-forward", target_occupancy_pct=target, lead_s=lead_s)
            for target in _TARGETS_PCT
            for lead_s in (60, 300)
        ],
    }


def _best(trials: Trials, policies: list[Policy]) -> Policy:
    def spent(policy: Policy, seeds: range) -> list[float]:
        return [day.time_spent_veh_h for day in trials.run(policy, seeds)]

    tried = [(spent(policy, FIRST_SEEDS), policy) for policy in policies]
    tried.sort(key=lambda pair: fmean(pair[0]))
    for days, policy in tried[:_FINALISTS]:
        days += spent(policy, _SECOND_SEEDS)
    for days, policy in tried:
        print(f"{fmean(days):6.1f} veh·h over {len(days):2} days: {policy}", flush=True)
    return min(tried[:_FINALISTS], key=lambda pair: fmean(pair[0]))[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, closing(Trials(Path(folder))) as trials:
        best = {name: _best(trials, each)._asdict() for name, each in candidates().items()}
    TUNED.write_text(json.dumps(best, indent=2) + "\n")


if __name__ == "__main__":
    main()
