"""Speed, congestion and travel time on real roads, against LightGBM and the simple rules.

    ROADCAST_DATA=folder python -m benchmarks.roads.accuracy [NAME ...]

`corridors/cases.json` in that folder lists the roads:

    {"ring": {"timezone": "Europe/Paris", "minutes": 5, "score_from": "2026-03-30"}}

Beside it are `ring.csv.gz`, with counts and speeds, and `ring.roads.csv`, which holds one road and
gives each sensor's free flow. LightGBM is fitted on the days before `score_from`, once for each
lead. roadcast runs as `roadcast backtest`, and is scored from the files that it writes.
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
from lightgbm import LGBMClassifier, LGBMRegressor

from forecasters.roads import state, travel
from stream_app import formats
from stream_app.backtest.roster import local_s, utc_times
from stream_app.formats.roads_file import read_roads
from stream_app.local.processes import roadcast
from stream_app.settings import Settings

LEADS_MIN, DEPARTURES_MIN = (5, 15, 30, 60), (0, 15, 30)
TREES = {"learning_rate": 0.05, "colsample_bytree": 0.5, "n_jobs": 1, "verbose": -1}


def later(values: np.ndarray, steps: int) -> np.ndarray:
    """Row t of the result is row t + steps, or NaN."""
    rows = np.arange(len(values)) + steps
    moved = values[rows.clip(0, len(values) - 1)].astype(float)
    moved[(rows < 0) | (rows >= len(values))] = np.nan
    return moved


def mean_of(values: np.ndarray, axis: int = 0) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / (~np.isnan(values)).sum(axis)


class Corridor:
    """One road's readings as [interval, sensor], with NaN in the gaps."""

    def __init__(self, folder: Path, name: str, case: dict) -> None:
        self.case, self.minutes = case, case["minutes"]
        self.file, self.roads_file = folder / f"{name}.csv.gz", folder / f"{name}.roads.csv"
        (road,) = read_roads(self.roads_file).roads.values()
        self.ids = [site.sensor_id for site in road.main]
        self.free_km_h = np.array([site.free_flow_km_h for site in road.main])
        self.distance_km = np.array([road.distance_km(site.position_km) for site in road.main])
        settings = Settings(timezone=case["timezone"])
        rows = formats.read([str(self.file)], settings, formats.FileOptions()).frame
        self.start_s = np.arange(
            rows["start_s"].min(), rows["start_s"].max() + 1, 60 * self.minutes
        )
        self.km_h = self.grid(rows, "speed_km_h", rows["start_s"])
        self.count = self.grid(rows, "count", rows["start_s"])
        from_s = local_s(datetime.fromisoformat(case["score_from"]), case["timezone"])
        self.first_scored = int(np.searchsorted(self.start_s, from_s))
        local = utc_times(self.start_s).dt.convert_time_zone(case["timezone"])
        self.minute = 60 * local.dt.hour().to_numpy().astype(int) + local.dt.minute().to_numpy()
        self.weekday = local.dt.weekday().to_numpy()

    def grid(self, rows: pl.DataFrame, column: str, start_s: pl.Series) -> np.ndarray:
        sensor = np.zeros(rows.height, int)
        if by_sensor := "sensor_id" in rows.columns:
            sensor = rows["sensor_id"].replace_strict(self.ids, range(len(self.ids))).to_numpy()
        values = np.full((len(self.start_s), len(self.ids) if by_sensor else 1), np.nan)
        values[np.searchsorted(self.start_s, start_s.to_numpy()), sensor] = rows[column].to_numpy()
        return values

    def recent(self, values: np.ndarray, minutes: int) -> np.ndarray:
        steps = max(1, minutes // self.minutes)
        return mean_of(np.array([later(values, -back) for back in range(steps)]))

    def usual(self, values: np.ndarray) -> np.ndarray:
        """The mean around this time on the other fitted days of its kind, workday or weekend."""
        slot = self.minute // self.minutes + 1440 * (self.weekday > 5)
        around = later(self.recent(values, 15), 7 // self.minutes)
        known = ~np.isnan(around) & (np.arange(len(values)) < self.first_scored - 12)[:, None]
        own = np.array([np.where(known, around, 0), known])
        totals = np.zeros((2, 2880, values.shape[1]))
        np.add.at(totals, (slice(None), slot), own)
        total, days = totals[:, slot] - own
        return np.where(days > 0, total / days.clip(1), np.nan)

    def trips_s(self) -> tuple[np.ndarray, np.ndarray]:
        """As driven through the observed speeds, and as a sign shows it."""
        places = state.places(self.distance_km, self.free_km_h)
        field = np.full((len(self.ids), 1, len(self.km_h) + 1), np.nan)
        for t, km_h in enumerate(self.km_h):
            if (known := ~np.isnan(km_h)).mean() >= 0.75:
                field[:, 0, t] = np.interp(self.distance_km, self.distance_km[known], km_h[known])
        driven_s = [travel.drive(field, 0, places, t, 60 * self.minutes) for t in range(t + 1)]
        sign_s = 3600 * places["stretch_km"] @ (1 / field[:, 0, :-1].clip(state.SLOWEST_KM_H))
        return np.array(driven_s)[:, None], sign_s[:, None]

    def backtest(self) -> list[pl.DataFrame]:
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "speeds.parquet"), Path(folder, "trips.parquet")
            words = ["backtest", self.file, "--roads", self.roads_file]
            words += ["--timezone", self.case["timezone"], "--score-from", self.case["score_from"]]
            words += ["--speeds", files[0], "--travel-times", files[1]]
            subprocess.run(roadcast(*map(str, words)), check=True, capture_output=True)
            return list(map(pl.read_parquet, files))

    def at_lead(self, rows: pl.DataFrame, lead: int) -> list[np.ndarray]:
        """Each column of numbers in a backtest's file."""
        rows = rows.filter(pl.nth(2) - pl.nth(1) == pl.duration(minutes=lead * self.minutes))
        return [self.grid(rows, name, rows["origin"].dt.epoch("s")) for name in rows.columns[3:]]

    def boosted(self, trees, inputs: list[np.ndarray], target: np.ndarray) -> np.ndarray:
        clock = [self.minute[:, None], self.weekday[:, None], np.arange(target.shape[1])]
        table = np.dstack([np.broadcast_to(x, target.shape) for x in inputs + clock]).astype("f4")
        fitted = ~np.isnan(target)
        fitted[self.first_scored - 90 // self.minutes :] = False
        trees.fit(table[fitted], target[fitted])
        made, unseen = np.full(target.shape, np.nan), table[self.first_scored :]
        made[self.first_scored :].flat = trees.booster_.predict(unseen.reshape(-1, table.shape[2]))
        return made


def speed_scores(road: Corridor, forecasts: pl.DataFrame, minutes: int) -> dict[str, float]:
    lead = minutes // road.minutes
    share, flow = road.km_h / road.free_km_h, road.count / mean_of(road.count[: road.first_scored])
    jam = np.where(np.isnan(share), np.nan, share < state.CONGESTED_BELOW)
    level, usual, usual_flow = road.recent(share, 5), road.usual(share), road.usual(flow)
    surplus = road.recent(flow - usual_flow, 15)
    inputs = [share, level, level - usual, road.recent(share - usual, 120), road.recent(flow, 5)]
    inputs += [level - road.recent(share, span) for span in (10, 20, 45)] + [surplus]
    inputs += [later(x, lead) for x in (usual_flow, road.usual(jam))]
    inputs += [later(usual, lead) - level, later(usual, lead) - usual]
    for values in (level, level - road.recent(share, 10), surplus, level - usual):
        inputs += [later(values.T, away).T for away in (-3, -2, -1, 1, 2, 3)]
        inputs.append(mean_of(values, axis=1)[:, None])
    actual, jam_then = later(road.km_h, lead), later(jam, lead)
    trees = LGBMRegressor(objective="l1", n_estimators=300, num_leaves=63, **TREES)
    peer = (level + road.boosted(trees, inputs, later(share, lead) - level)) * road.free_km_h
    peer_chance = road.boosted(LGBMClassifier(n_estimators=100, **TREES), inputs, jam_then)
    km_h, lower, upper, chance = road.at_lead(forecasts, lead)
    scored, inside = ~np.isnan(actual + share + km_h), (lower <= actual) & (actual <= upper)
    errors = {
        "speed": abs(km_h - actual),
        "speed, LightGBM": abs(peer - actual),
        "speed, persistence": abs(road.km_h - actual),
        "congestion": (chance - jam_then) ** 2,
        "congestion, LightGBM": (peer_chance - jam_then) ** 2,
        "congestion, persistence": (jam - jam_then) ** 2,
        "speeds in the 80% band": inside,
    }
    scores = {name: values[scored].mean() for name, values in errors.items()}
    return scores | {"the same, from a jam": inside[scored & (jam == 1)].mean()}


def trip_scores(road: Corridor, forecasts: pl.DataFrame, minutes: int) -> dict[str, float]:
    lead, (driven_s, sign_s) = 1 + minutes // road.minutes, road.trips_s()
    actual, usual_s = later(driven_s, lead), later(road.usual(driven_s), lead)
    inputs = [sign_s, usual_s / sign_s, usual_s / road.usual(sign_s), sign_s / road.usual(sign_s)]
    inputs += [sign_s / road.recent(sign_s, span) for span in (10, 30)]
    for values in (road.km_h, road.recent(road.count - road.usual(road.count), 15)):
        inputs += [mean_of(part, axis=1)[:, None] for part in np.array_split(values, 4, axis=1)]
    trees = LGBMRegressor(objective="l1", n_estimators=300, num_leaves=15, **TREES)
    peer_s = sign_s * np.exp(road.boosted(trees, inputs, np.log(actual / sign_s)))
    time_s, lower, upper = road.at_lead(forecasts, lead)
    errors = {
        "travel time": abs(time_s - actual),
        "travel time, LightGBM": abs(peer_s - actual),
        "travel time, a sign": abs(sign_s - actual),
        "trips in the 80% band": (lower <= actual) & (actual <= upper),
    }
    scored = ~np.isnan(actual + sign_s + time_s)
    return {name: values[scored].mean() for name, values in errors.items()}


def scores(road: Corridor) -> dict[str, float]:
    speeds, trips = road.backtest()
    by_lead = [speed_scores(road, speeds, minutes) for minutes in LEADS_MIN]
    by_departure = [trip_scores(road, trips, minutes) for minutes in DEPARTURES_MIN]
    return {
        name: np.mean([part[name] for part in parts])
        for parts in (by_lead, by_departure)
        for name in parts[0]
    }


if __name__ == "__main__":
    folder = Path(os.environ.get("ROADCAST_DATA") or sys.exit(__doc__)) / "corridors"
    cases = json.loads((folder / "cases.json").read_text())
    found = {name: scores(Corridor(folder, name, cases[name])) for name in sys.argv[1:] or cases}
    print(f"| | {' | '.join(found)} |\n|---|{'--:|' * len(found)}")
    for figure in next(iter(found.values())):
        print(f"| {figure} | {' | '.join(f'{road[figure]:.3g}' for road in found.values())} |")
