"""Check the recommended law on a merge in Eclipse SUMO, with no tuning for that road."""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path
from statistics import fmean

from benchmarks.metering import report
from benchmarks.metering.loop import Setup
from benchmarks.metering.trial import Policy, Trials
from stream_app.meter.ramp import ROAD_LAW

_RAMP = {"passage": "passage"}
POLICIES = {
    "none": Policy(),
    "fixed": Policy(fixed_veh_h=850),  # the best of --tune
    "alinea": Policy(meter=Setup(_RAMP | {"law": "alinea"}, measured_min=5)),
    "recommended-measured": Policy(meter=Setup(_RAMP | {"law": ROAD_LAW}, measured_min=5)),
    "recommended": Policy(meter=Setup(_RAMP | {"law": ROAD_LAW})),
    "all-knowing": Policy(all_knowing_veh_h=3800),  # likewise
}
_TUNING_SEEDS = range(100, 120)
_CANDIDATES = (
    *(Policy(fixed_veh_h=rate_veh_h) for rate_veh_h in (750, 850, 950)),
    *(Policy(all_knowing_veh_h=flow_veh_h) for flow_veh_h in (3600, 3800, 4000)),
)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.metering", description=__doc__)
    parser.add_argument("--days", type=int, default=40, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    parser.add_argument("--tune", action="store_true", help="try the references on other days")
    arguments = parser.parse_args()
    if not 2 <= arguments.days <= _TUNING_SEEDS.start:
        parser.error(f"choose --days from 2 to {_TUNING_SEEDS.start}: later seeds serve the tuning")
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Trials(Path(folder), arguments.jobs)) as trials,
    ):
        if arguments.tune:
            for policy in _CANDIDATES:
                days = trials.run(policy, _TUNING_SEEDS)
                print(f"{fmean(d.result.time_spent_veh_h for d in days):.1f} veh·h: {policy}")
            return
        trial = {name: trials.run(each, range(arguments.days)) for name, each in POLICIES.items()}
    print(f"Means over {arguments.days} simulated days, with 95% intervals.\n")
    print(report.policies(trial), report.forecasts(trial), report.capacity(trial["none"]), sep="\n")
    print(trials.taught.summary())
    print(f"Fallbacks: {sum(day.fallbacks for days in trial.values() for day in days)} advices.")


if __name__ == "__main__":
    main()
