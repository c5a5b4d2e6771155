"""Run every policy, as tuned on other days, through the same simulated days."""

import argparse
import json
import tempfile
from contextlib import closing
from pathlib import Path

from benchmarks.metering import report
from benchmarks.metering.trial import Policy, Trials
from benchmarks.metering.tune import FIRST_SEEDS, TUNED


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.metering", description=__doc__)
    parser.add_argument("--days", type=int, default=20, help="default: %(default)s")
    parser.add_argument("--plot", type=Path, metavar="PNG")
    arguments = parser.parse_args()
    if not 2 <= arguments.days <= FIRST_SEEDS.start:
        parser.error(f"choose --days from 2 to {FIRST_SEEDS.start}: later seeds served the tuning")
    tuned = {name: Policy(**given) for name, given in json.loads(TUNED.read_text()).items()}
    policies, seeds = {report.BASELINE: Policy(), **tuned}, range(arguments.days)
    with tempfile.TemporaryDirectory() as folder, closing(Trials(Path(folder))) as trials:
        days = {name: trials.run(policy, seeds) for name, policy in policies.items()}
    print(report.tables(days))
    print(f"Advices that were fallbacks: {trials.fallbacks}.")
    if arguments.plot:
        report.plot(days, arguments.plot)


if __name__ == "__main__":
    main()
