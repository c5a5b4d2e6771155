"""Every model on every data set, beside SVR, a neural network and LightGBM, by lead.

    ROADCAST_DATA=folder python -m benchmarks.accuracy

cases.py describes the folder. The error is the MAE over the scored days, wherever origin and
target were both observed, so every model is scored on the same points.
"""

import argparse
import hashlib
import json
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.cases import Case, Floats, Grid, print_table

LEADS = {"next interval": 1, "15 min": 15, "30 min": 30, "60 min": 60}
REFERENCE = "LightGBM"

Errors = dict[str, list[float]]  # by model: MAE in veh/h at each of LEADS


def leads_of(grid: Grid) -> list[int]:
    """LEADS in intervals, rounded up."""
    return [math.ceil(minutes / grid.minutes) for minutes in LEADS.values()]


def mae_veh_h(grid: Grid, forecast: Floats, leads: list[int]) -> list[float]:
    actual = grid.actual(leads)
    scored = ~np.isnan(actual)
    # Not nanmean: a missing forecast must spoil the figure, not shrink the test.
    errors = np.mean(np.abs(forecast - actual), axis=(0, 1), where=scored) * 60 / grid.minutes
    return [float(errors[leads.index(lead)]) for lead in leads_of(grid)]


def peer_errors(grid: Grid, leads: list[int], reuse: bool) -> Errors:
    shaped_by = Path(__file__).with_name("peers.py").read_bytes() + grid.counts.tobytes()
    shaped_by += repr((grid.first_scored, grid.weekdays[0], grid.minutes, leads)).encode()
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "roadcast"
    cache = folder / "peers" / f"{hashlib.sha256(shaped_by).hexdigest()[:20]}.json"
    if reuse and cache.exists():
        return dict(json.loads(cache.read_text()))
    from benchmarks import peers

    forecasts = peers.forecast(grid, leads)
    errors = {name: mae_veh_h(grid, counts, leads) for name, counts in forecasts.items()}
    cache.parent.mkdir(parents=True, exist_ok=True)
    cache.write_text(json.dumps(errors))
    return errors


def score(case: Case, models: list[str], reuse: bool) -> Errors:
    print(f"scoring {Path(case.file).name} from {case.score_from}", file=sys.stderr)
    if (grid := cases.read(case)) is None:
        sys.exit(f"The readings of {case.file} do not sum to {case.minutes} minutes.")
    leads = sorted(set(leads_of(grid)))
    return peer_errors(grid, leads, reuse) | {
        f"`{model}`": mae_veh_h(grid, cases.forecast(grid, model, leads), leads) for model in models
    }


def report(results: dict[str, Errors], detail: bool) -> None:
    names = list(next(iter(results.values())))
    errors = np.array([[case[name] for case in results.values()] for name in names])
    reference = errors[names.index(REFERENCE)]
    by_case = errors.mean(axis=2) / reference.mean(axis=1)
    by_lead = np.exp(np.log(errors / reference).mean(axis=1))
    overall = np.exp(np.log(by_case).mean(axis=1))

    def ranked(figures: Floats, form: str) -> list[list[str]]:
        return [[names[i], *(format(x, form) for x in figures[i])] for i in np.argsort(overall)]

    print(f"MAE over the leads as a ratio to {REFERENCE}'s; `all` is the geometric mean.\n")
    print_table(["model", "all", *results], ranked(np.column_stack([overall, by_case]), ".3f"))
    print(f"MAE as a ratio to {REFERENCE}'s by lead: the geometric mean over the data sets.\n")
    print_table(["model", *LEADS], ranked(by_lead, ".3f"))
    for index, case in enumerate(results if detail else ()):
        print(f"MAE in veh/h on {case}.\n")
        print_table(["model", *LEADS], ranked(errors[:, index], ".1f"))


def main() -> None:
    from forecasters.registry import MODELS

    parser = argparse.ArgumentParser(
        description=__doc__, epilog=cases.__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help="names in cases.json (default: all)")
    parser.add_argument("--model", action="append", choices=MODELS, metavar="NAME",
                        help="run this model only; may be repeated")  # fmt: skip
    parser.add_argument("--cached-peers", action="store_true",
                        help="reuse the peers' errors from an earlier run")  # fmt: skip
    parser.add_argument("--detail", action="store_true", help="add each data set's MAE by lead")
    arguments = parser.parse_args()

    chosen = cases.load(arguments.cases)
    work = partial(score, models=arguments.model or list(MODELS), reuse=arguments.cached_peers)
    # One thread a process: the matrices are too small for more. A fork would hang polars.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), get_context("spawn")) as pool:
        results = dict(zip(chosen, pool.map(work, chosen.values()), strict=True))
    report(results, arguments.detail)


if __name__ == "__main__":
    main()
