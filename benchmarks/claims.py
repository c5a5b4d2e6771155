"""Each claim of the four papers, tested under that paper's own protocol on other data.

    ROADCAST_DATA=folder python -m benchmarks.claims [ojeda] [zhou-bai] [abouaissa]

A claim holds if it is true on every data set, holds in part if on more than half, and otherwise
fails. docs/papers.md describes the protocols.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import cases, protocols
from benchmarks.cases import Grid, print_table

Scores = dict[str, dict[str, float]]  # by data set, then by model; lower is better
SETTINGS = {"paper's settings": True, "roadcast's defaults": False}
HKF2_OTHER = "hkf2, Q of the changes"
LOW_LEVEL = "hkf2's low-level filter"


class Claim(NamedTuple):
    """Every model in `better` has a lower score than every one in `worse`, in each measure."""

    words: str
    better: Sequence[str]
    worse: Sequence[str]
    measures: Sequence[str]


def verdict(claim: Claim, measures: dict[str, Scores]) -> str:
    sets = measures[claim.measures[0]]
    true = sum(
        all(
            measures[measure][name][better] < measures[measure][name][worse]
            for measure in claim.measures
            for better in claim.better
            for worse in claim.worse
        )
        for name in sets
    )
    word = "holds" if true == len(sets) else "holds in part" if 2 * true > len(sets) else "fails"
    return f"**{word}** ({true} of {len(sets)})"


def print_verdicts(claims: Sequence[Claim], columns: dict[str, dict[str, Scores]]) -> None:
    rows = [[c.words, *(verdict(c, measures) for measures in columns.values())] for c in claims]
    print_table(["claim", *columns], rows)


def print_scores(title: str, *variants: Scores, form: str = ".1f") -> None:
    """A cell holds one figure for each variant, or one for all where they are the same."""
    print(f"{title}\n")

    def cell(name: str, model: str) -> str:
        figures = [scores[name][model] for scores in variants if name in scores]
        return " / ".join(format(figure, form) for figure in dict.fromkeys(figures))

    sets = variants[0]
    models = next(iter(sets.values()))
    print_table(["", *sets], [[model, *(cell(name, model) for name in sets)] for model in models])


def new_measures() -> dict[str, Scores]:
    return defaultdict(lambda: defaultdict(dict))


def grids(minutes: int | None) -> dict[str, Grid]:
    """Each stretch of data once: at `minutes`, or at its own interval if that divides five."""
    listed, found = cases.load(), {}
    for name, case in sorted(listed.items(), key=lambda item: item[1].minutes != minutes):
        fits, key = minutes or 5 % case.minutes == 0, (case.file, case.score_from)
        if fits and key not in found and (grid := cases.read(case, minutes)):
            found[key] = name, grid
    if not found:
        raise SystemExit(f"This protocol needs readings that sum to {minutes or 5} minutes.")
    return dict(sorted(found.values(), key=lambda pair: list(listed).index(pair[0])))


def ojeda() -> None:
    real = grids(None)
    simulated = [protocols.ojeda_database(grid) for grid in real.values() if grid.minutes == 1]
    columns = {label: new_measures() for label in SETTINGS}
    runs = [(label, name, grid) for label in SETTINGS for name, grid in real.items()]
    if simulated:
        columns["paper's settings, simulated days"] = new_measures()
        runs.append(("paper's settings, simulated days", "simulated", simulated[0]))
    for label, name, grid in runs:
        for model in protocols.OJEDA:
            ape = protocols.ojeda_ape(grid, model, SETTINGS.get(label, True))
            mape, measures = protocols.ojeda_mape(ape, grid.minutes), columns[label]
            for index, horizon_min in enumerate(protocols.OJEDA_HORIZONS_MIN):
                measures[str(horizon_min)][name][model] = np.nanmean(mape[:2, :, index])
            measures["spread"][name][model] = np.nanstd(mape[1], axis=0).mean()
            measures["17:00"][name][model] = np.nanquantile(ape[2], 0.9)

    every, kf_ii = ("15", "30", "45"), ("kf1-ii", "kf2-ii")
    others = {model: [m for m in protocols.OJEDA if m != model] for model in protocols.OJEDA}
    claims = [
        Claim("KF1-II beats KF1-I at 15, 30 and 45 min", ["kf1-ii"], ["kf1-i"], every),
        Claim("KF2-II beats KF2-I at 15, 30 and 45 min", ["kf2-ii"], ["kf2-i"], every),
        *(
            Claim(f"{model.upper()} beats {words}", [model], [baseline], horizons)
            for words, baseline, horizons in [
                ("constant and heuristics at 15, 30 and 45 min", "const-heuristic", every),
                ("the historical increment at 30 and 45 min", "historical-increment", every[1:]),
                ("GML at 45 min", "gml", every[2:]),
            ]
            for model in kf_ii
        ),
        Claim("GML is the best at 15 min", ["gml"], others["gml"], ["15"]),
        Claim("At 19:00, both II filters vary less than GML", kf_ii, ["gml"], ["spread"]),
        Claim("At 17:00, KF2-II has the lowest APE", ["kf2-ii"], others["kf2-ii"], ["17:00"]),
    ]
    print_verdicts(claims, columns)
    published, default, *extra = columns.values()
    for horizon in every:
        title = f"MAPE in % up to {horizon} minutes from 9:00 and 19:00 ({' / '.join(SETTINGS)})."
        first = published[horizon] | (extra[0][horizon] if extra else {})
        print_scores(title, first, default[horizon])


def zhou_and_bai() -> None:
    columns = {label: new_measures() for label in SETTINGS}
    for name, whole in grids(10).items():
        grid = protocols.five_weeks(whole)
        fixed = protocols.lag_controls(grid)
        fixed["kalman, denoised with the future (invalid)"] = protocols.peeking_kalman(grid)
        for label, as_published in SETTINGS.items():
            forecasts = {
                model: cases.forecast(grid, model, [1], **(settings if as_published else {}))
                for model, settings in protocols.ONE_STEP.items()
            }
            other = (protocols.ONE_STEP["hkf2"] if as_published else {}) | {"q_of_changes": True}
            forecasts[HKF2_OTHER] = cases.forecast(grid, "hkf2", [1], **other)
            forecasts[LOW_LEVEL] = cases.forecast(grid, "wavelet-kalman", [1], r_share=0)
            for model, forecast in (forecasts | fixed).items():
                mape, rmse = protocols.one_step_errors(grid, forecast)
                columns[label]["MAPE"][name][model] = mape
                columns[label]["RMSE"][name][model] = rmse

    mape, both = ["MAPE"], ["MAPE", "RMSE"]
    claims = [
        *(
            Claim(f"{name} beats {words}", [model], controls, mape)
            for name, model in (("H-KF²", "hkf2"), ("H-KF² with Q of the changes", HKF2_OTHER))
            for words, controls in [
                ("its low-level Kalman filter", [LOW_LEVEL]),
                ("the random walk", ["persistence"]),
                ("the historical average", ["historical-average"]),
                ("AR(8)", ["ar"]),
                ("SVR and a neural network", ["SVR", "neural network"]),
            ]
        ),
        Claim("H-KF² beats `wavelet-kalman`", ["hkf2"], ["wavelet-kalman"], mape),
        Claim("OiKF beats the Kalman filter", ["oikf"], ["kalman", "wavelet-kalman"], both),
        Claim("OiKF beats H-KF²", ["oikf"], ["hkf2"], both),
        Claim("OiKF beats the random walk", ["oikf"], ["persistence"], both),
        Claim("OiKF beats the historical average", ["oikf"], ["historical-average"], both),
        Claim(
            "OiKF beats AR(8) and exponential smoothing", ["oikf"], ["ar", "exp-smoothing"], both
        ),
        Claim("OiKF beats SVR and boosting", ["oikf"], ["SVR", "boosting"], both),
    ]
    print_verdicts(claims, columns)
    for measure, unit, form in (("MAPE", "%", ".1f"), ("RMSE", "veh/h", ".0f")):
        title = f"{measure} in {unit}, 10 minutes ahead ({' / '.join(SETTINGS)})."
        print_scores(title, *(measures[measure] for measures in columns.values()), form=form)


def abouaissa() -> None:
    readings = {"as written": False, "lag made up": True}
    columns = {label: new_measures() for label in readings}
    volatilities: Scores = {}
    mixed, algebraic, scaled = protocols.TRENDS
    for name, grid in grids(None).items():
        volatility = volatilities[name] = protocols.volatility_errors(grid)
        for label, make_up_lag in readings.items():
            measures = columns[label]
            errors = {m: protocols.trend_errors(grid, m, make_up_lag) for m in protocols.TRENDS}
            for model, squares in errors.items():
                for lead_min, ratio in zip(
                    protocols.TREND_LEADS_MIN, squares / errors[scaled], strict=True
                ):
                    measures[str(lead_min)][name][model] = ratio
                    if model != scaled:
                        measures["ratios"][name][f"{model}, {lead_min} min"] = ratio
            by_8 = volatility["by (8), lag made up" if make_up_lag else "by (8)"]
            measures["volatility"][name] = {"by (8)": by_8, "held": volatility["held"]}

    claims = [
        Claim(f"`{better}` beats `{worse}` at {lead} min", [better], [worse], [str(lead)])
        for better, worse in ((algebraic, scaled), (mixed, scaled), (mixed, algebraic))
        for lead in protocols.TREND_LEADS_MIN
    ]
    claims.append(Claim("Volatility by (8) beats holding it", ["by (8)"], ["held"], ["volatility"]))
    print_verdicts(claims, columns)
    title = f"Σ errors² as a ratio to scaled persistence's ({' / '.join(readings)})."
    print_scores(title, *(measures["ratios"] for measures in columns.values()), form=".2f")
    print_scores("MAE in veh/h of the 250-minute volatility, 15 minutes on.", volatilities)


PAPERS: dict[str, Callable[[], None]] = {
    "ojeda": ojeda,
    "zhou-bai": zhou_and_bai,
    "abouaissa": abouaissa,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=cases.__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("papers", nargs="*", help=f"of {', '.join(PAPERS)} (default: all)")
    chosen = parser.parse_args().papers or PAPERS
    if unknown := set(chosen) - set(PAPERS):
        parser.error(f"no such paper: {', '.join(sorted(unknown))}")
    for name in chosen:
        print(f"## {name}\n")
        PAPERS[name]()


if __name__ == "__main__":
    main()
