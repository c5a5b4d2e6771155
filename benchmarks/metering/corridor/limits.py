"""What metering can gain on the METANET roads at best, and what each handicap of the loop costs."""

import argparse
from typing import Any

import numpy as np

from benchmarks.metering.corridor import references, scenarios
from benchmarks.metering.corridor.metanet import CRITICAL_VEH_KM, STEP_S, Floats
from benchmarks.metering.corridor.metered import Metered, taught_by
from benchmarks.metering.corridor.policies import run, run_all, tuned
from benchmarks.metering.corridor.scenarios import Scenario, Weekdays
from benchmarks.metering.corridor.simulation import MAX_WAIT_S, Costs, Simulation, simulate
from benchmarks.metering.intervals import change, table
from benchmarks.metering.loop import Setup
from stream_app.meter.ramp import ROAD_LAW

_LONG_WAIT_S = 900
_EXAMPLE_DAYS = 20
_EXAMPLE_STEPS: dict[str, dict[str, Any]] = {
    f"`{ROAD_LAW}`": {},
    "and `--passage`": {"passage": "passage"},
    "and `--target-occupancy 22`": {"target_occupancy_pct": 22},
}
# Each is added to those before it: settings of the loop, and of the ramps.
_HANDICAPS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "10-second readings at once, and waits of up to 15 minutes": (
        {"interval_s": 10, "period_s": 10, "delay_s": 0},
        {"max_step_veh_h": 1800, "jam_occupancy_pct": 100, "max_wait_s": _LONG_WAIT_S},
    ),
    "1-minute readings, and an advice every 30 s": ({"interval_s": 60, "period_s": 30}, {}),
    "30 s of delay": ({"delay_s": 30}, {}),
    "`--max-step 240`": ({}, {"max_step_veh_h": 240}),
    "the jam guard": ({}, {"jam_occupancy_pct": 25}),
    "the queue override, at 4 minutes": ({}, {"max_wait_s": MAX_WAIT_S}),
}


def capacity(days: Scenario) -> str:
    """The flow past the last merge in its best five minutes, and while a queue stands there."""
    merge, seen = days.network.on_ramps[-1], []

    def watch(simulation: Simulation) -> Floats:
        seen.append((simulation.road.flow_veh_h[merge], simulation.road.density_veh_km[merge]))
        return simulation.dark

    Simulation(days).run(watch)
    means = np.reshape(seen, (-1, 300 // STEP_S, 2, len(days.source_days))).mean(axis=1)
    flow_veh_h, jammed = means[:, 0], means[:, 1] > 1.5 * CRITICAL_VEH_KM
    before_veh_h = flow_veh_h.max(axis=0)[jammed.any(axis=0)].mean()
    return (
        f"Unmetered, the last merge lets out {before_veh_h:.0f} veh/h at best on a day when it "
        f"breaks down, and {flow_veh_h[jammed].mean():.0f} in the jam.\n"
    )


def _hindsight(days: Scenario, max_wait_s: int) -> Costs:
    return simulate(days, references.planned(references.best_plan(days, max_wait_s)))


def _against_none(days: Scenario, title: str, results: dict[str, Costs]) -> str:
    base = simulate(days, references.no_metering).time_spent_veh_h
    rows = [
        [name, change(result.time_spent_veh_h, base), f"{result.longest_wait_s.max():.0f}"]
        for name, result in results.items()
    ]
    return table([title, "against no metering", "longest wait, s"], rows)


def ceilings(days: Scenario) -> str:
    results, choice = {}, tuned()["recommended"]
    assert isinstance(choice, dict)
    for wait_s in (MAX_WAIT_S, _LONG_WAIT_S):
        results[f"the best plan found with hindsight, {wait_s} s"] = _hindsight(days, wait_s)
        patient = choice | {"ramp": choice["ramp"] | {"max_wait_s": wait_s}}
        results[f"`recommended`, {wait_s} s"] = run(days, patient)[0]
    return _against_none(days, "policy, and the wait that it is allowed", results)


def handicaps(days: Scenario, jobs: int | None) -> str:
    columns, base = [], simulate(days, references.no_metering).time_spent_veh_h
    for law in ("alinea", "coordinated"):
        loop, ramp, choices = {"measured_min": 5}, {"law": law, "target_occupancy_pct": 22}, []
        for of_loop, of_ramp in _HANDICAPS.values():
            loop, ramp = loop | of_loop, ramp | of_ramp
            gain = {"gain_veh_h": 70 * loop["interval_s"] / 60}  # the same for each minute
            choices.append(loop | {"ramp": ramp | gain})
        columns.append([change(r.time_spent_veh_h, base) for r, _ in run_all(days, choices, jobs)])
    rows = [list(row) for row in zip(_HANDICAPS, *columns, strict=True)]
    return table(
        ["the loop, with one more handicap in each row", "`alinea`", "`coordinated`"], rows
    )


def example() -> str:
    """sym-metanet's example, whose one ramp has a peak of 1,500 veh/h."""
    days, taught = scenarios.example(_EXAMPLE_DAYS, 1), taught_by(scenarios.example_history())
    results = {f"the best plan found with hindsight, {MAX_WAIT_S} s": _hindsight(days, MAX_WAIT_S)}
    ramp = {"law": ROAD_LAW, "fallback_rate_veh_h": 1500}
    for name, more in _EXAMPLE_STEPS.items():
        ramp = ramp | more
        results[name] = simulate(days, Metered(taught, Setup(ramp)))
    return _against_none(days, "on the published example", results)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.metering.corridor.limits", description=__doc__
    )
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    jobs, days = parser.parse_args().jobs, Weekdays().for_tuning()
    print(capacity(days), flush=True)
    print(ceilings(days), flush=True)
    print(handicaps(days, jobs), flush=True)
    print(example())


if __name__ == "__main__":
    main()
