"""Hold each forecast against what then happened, keeping only the forecasts still ahead."""

from collections.abc import Iterable
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecasters.jit import batch_kernel

APE_BINS = 101  # bin i counts the errors above i - 1 and up to i percent
_MOST_LEADS = 12
_NEVER = np.iinfo(np.int64).min

# Sums over scored points. `last_` marks persistence: the flow last observed, held.
_SUMMED = (
    "points", "flow", "error", "squared", "inside_80", "inside_95", "last_error", "last_squared",
    "nonzero_points", "ape", "last_ape",
)  # fmt: skip
SUMS = np.dtype([(name, np.float64) for name in _SUMMED])
Sums = NDArray[Any]


class Figures(NamedTuple):
    """NaN where there is nothing to average. MAPE leaves out the intervals without a vehicle."""

    points: int
    flow_veh_h: float
    mae_veh_h: float
    rmse_veh_h: float
    mape_pct: float
    inside_80_pct: float
    inside_95_pct: float
    persistence_mae_veh_h: float
    persistence_rmse_veh_h: float
    persistence_mape_pct: float
    skill_pct: float  # how much lower the MAE is than persistence's

    @classmethod
    def of(cls, parts: Iterable[Sums]) -> "Figures":
        totals = np.zeros(len(_SUMMED))
        for part in parts:
            totals += np.ascontiguousarray(part).view(np.float64).reshape(-1, len(totals)).sum(0)
        sums = totals.view(SUMS)[0]

        def ratio(name: str, per: str = "points") -> float:
            return float(sums[name] / sums[per]) if sums[per] else np.nan

        return cls(
            points=int(sums["points"]),
            flow_veh_h=ratio("flow"),
            mae_veh_h=ratio("error"),
            rmse_veh_h=ratio("squared") ** 0.5,
            mape_pct=ratio("ape", "nonzero_points"),
            inside_80_pct=100 * ratio("inside_80"),
            inside_95_pct=100 * ratio("inside_95"),
            persistence_mae_veh_h=ratio("last_error"),
            persistence_rmse_veh_h=ratio("last_squared") ** 0.5,
            persistence_mape_pct=ratio("last_ape", "nonzero_points"),
            skill_pct=100 * (1 - ratio("error", "last_error")),
        )


def scored_leads(leads: int) -> list[int]:
    """Every lead of a short horizon; of a long one, the first, the last and even steps between."""
    step = ceil(leads / _MOST_LEADS)
    return sorted({1, *range(step, leads, step), leads})


class Tally(NamedTuple):
    """One model's errors on the sensors of one interval."""

    interval_s: int
    leads: NDArray[np.int64]
    by_hour: Sums  # [lead, local hour of the target]
    by_sensor: Sums  # [sensor], all leads together
    ape_counts: NDArray[np.int64]  # [lead, model or persistence, APE_BINS + 1 for the rest]

    def by_lead(self) -> dict[int, Figures]:
        """Keyed by the lead in seconds."""
        return {
            int(lead) * self.interval_s: Figures.of([sums])
            for lead, sums in zip(self.leads, self.by_hour, strict=True)
        }


class Scorer:
    def __init__(self, interval_s: int, leads: int, sensors: int) -> None:
        chosen = np.array(scored_leads(leads), np.int64)
        self.tally = Tally(
            interval_s,
            chosen,
            by_hour=np.zeros((len(chosen), 24), SUMS),
            by_sensor=np.zeros(sensors, SUMS),
            ape_counts=np.zeros((len(chosen), 2, APE_BINS + 1), np.int64),
        )
        # For each sensor, a ring of the forecasts from its last `leads` origins.
        self._origin_s = np.full((sensors, leads), _NEVER)
        self._last_veh_h = np.zeros((sensors, leads))
        self._bands = np.zeros((sensors, leads, len(chosen), 5))

    def add(
        self,
        sensors: NDArray[np.int64],
        origin_s: NDArray[np.int64],
        hour: NDArray[np.int64],
        observed_veh_h: NDArray[np.float64],
        bands: NDArray[np.float64],
    ) -> None:
        """Each sensor's intervals must come in time order."""
        ring = (self._origin_s, self._last_veh_h, self._bands)
        tally = self.tally
        sums = (tally.by_hour, tally.by_sensor, tally.ape_counts)
        readings = (sensors, origin_s, hour, observed_veh_h, bands)
        _score(*readings, *ring, tally.interval_s, tally.leads, *sums)


@batch_kernel
def _score(
    sensors: NDArray[np.int64],
    origin_s: NDArray[np.int64],
    hour: NDArray[np.int64],
    observed_veh_h: NDArray[np.float64],
    bands: NDArray[np.float64],
    ring_origin_s: NDArray[np.int64],
    ring_last_veh_h: NDArray[np.float64],
    ring_bands: NDArray[np.float64],
    interval_s: int,
    leads: NDArray[np.int64],
    by_hour: Sums,
    by_sensor: Sums,
    ape_counts: NDArray[np.int64],
) -> None:
    size = ring_origin_s.shape[1]
    for i in range(len(sensors)):
        sensor, actual = sensors[i], observed_veh_h[i]
        here = origin_s[i] // interval_s % size
        for k in range(len(leads)):
            slot = here - leads[k]  # a negative index wraps round
            if ring_origin_s[sensor, slot] != origin_s[i] - leads[k] * interval_s:
                continue
            flow, lower_80, upper_80, lower_95, upper_95 = ring_bands[sensor, slot, k]
            error, last_error = abs(flow - actual), abs(ring_last_veh_h[sensor, slot] - actual)
            ape = last_ape = 0.0
            if actual > 0:
                ape, last_ape = 100 * error / actual, 100 * last_error / actual
                ape_counts[k, 0, ceil(min(ape, APE_BINS))] += 1
                ape_counts[k, 1, ceil(min(last_ape, APE_BINS))] += 1
            for sums in (by_hour[k, hour[i]], by_sensor[sensor]):
                sums["points"] += 1
                sums["flow"] += actual
                sums["error"] += error
                sums["squared"] += error**2
                sums["inside_80"] += lower_80 <= actual <= upper_80
                sums["inside_95"] += lower_95 <= actual <= upper_95
                sums["last_error"] += last_error
                sums["last_squared"] += last_error**2
                sums["nonzero_points"] += actual > 0
                sums["ape"] += ape
                sums["last_ape"] += last_ape
        ring_origin_s[sensor, here], ring_last_veh_h[sensor, here] = origin_s[i], actual
        for k in range(len(leads)):
            for band in range(5):
                ring_bands[sensor, here, k, band] = bands[i, band, leads[k] - 1]
