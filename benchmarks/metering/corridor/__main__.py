"""Run every policy, as tuned on other days, through the same mornings on the METANET corridor."""

import argparse
import os
from pathlib import Path

from benchmarks.metering.corridor import report
from benchmarks.metering.corridor.policies import run_all, taught, tuned
from benchmarks.metering.corridor.scenarios import Weekdays


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.metering.corridor", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="draws the days and their noise")
    parser.add_argument("--days", type=int, default=123, help="default: %(default)s")
    parser.add_argument("--out", default=os.devnull, metavar="CSV", help="each day's figures")
    parser.add_argument("--plot", type=Path, metavar="PNG")
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    arguments = parser.parse_args()
    if arguments.days < 2 or arguments.seed < 0 or (arguments.jobs or 1) < 1:
        parser.error("--days must be 2 or more, --seed 0 or more, and --jobs 1 or more")
    try:  # now, and not after minutes of work
        out = Path(arguments.out).open("w")  # noqa: SIM115
    except OSError as error:
        parser.error(f"cannot write {arguments.out}: {error.strerror}")

    weekdays, choices = Weekdays(), tuned()
    days = weekdays.for_scoring(arguments.days, arguments.seed)
    demand = (
        "real weekdays" if weekdays.real else "SIMULATED weekdays (ROADCAST_DATA has no PeMS file)"
    )
    sources = len(set(days.source_days))
    print(f"{arguments.days} mornings, with the demand of {sources} {demand}.\n", flush=True)
    runs = run_all(days, choices.values(), arguments.jobs)
    results = {name: result for name, (result, _) in zip(choices, runs, strict=True)}
    with out:
        report.write_days(results, out)
    print(report.policies(results), report.targets(results, days.source_days), sep="\n")
    print(taught().summary(), f"Fallbacks: {sum(count for _, count in runs)} advices.", sep="\n")
    if arguments.plot:
        report.plot(results, arguments.plot)


if __name__ == "__main__":
    main()
