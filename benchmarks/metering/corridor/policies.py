"""The policies of the trial by name, and the processes that run them."""

import json
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import repeat
from pathlib import Path
from typing import Any

from benchmarks.metering.corridor.metered import Metered, taught_by
from benchmarks.metering.corridor.references import fixed, no_metering
from benchmarks.metering.corridor.scenarios import Scenario, Weekdays
from benchmarks.metering.corridor.simulation import Costs, simulate
from benchmarks.metering.loop import Setup, Taught

TUNED = Path(__file__).with_name("tuned.json")
# A fixed rate for each ramp, or the fields of a `Setup`; None is no metering.
Choice = list[float] | dict[str, Any] | None


def tuned() -> dict[str, Choice]:
    return {"none": None, **json.loads(TUNED.read_text())}


@cache
def taught() -> Taught:
    return taught_by(Weekdays().history())


def run(scenario: Scenario, choice: Choice) -> tuple[Costs, int]:
    """The result, and how many advices were fallbacks."""
    if not isinstance(choice, dict):
        return simulate(scenario, fixed(choice) if choice else no_metering), 0
    policy = Metered(taught(), Setup(**choice))
    return simulate(scenario, policy), sum(loop.fallbacks for loop in policy.loops)


def run_all(
    scenario: Scenario, choices: Iterable[Choice], jobs: int | None
) -> list[tuple[Costs, int]]:
    taught()  # once, where processes are forked; and it compiles the kernels
    with ProcessPoolExecutor(jobs) as pool:
        return list(pool.map(run, repeat(scenario), choices))
