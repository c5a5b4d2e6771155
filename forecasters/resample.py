"""Carry a sensor's profile over to another interval."""

import numpy as np

from forecasters.jit import Array, Floats
from forecasters.storage import Group

_Z_ROWS = 9  # the weekdays and the two types of day; the spreads below them are relearnt


def carry_over(old: Group, row: int, old_s: int, new: Group, new_row: int, new_s: int) -> None:
    """Fill a new sensor's row of intake state from one that was learnt at intervals of `old_s`."""
    for part, shares in (("slots", _slot_shares), ("knots", _knot_shares)):
        cells, target = old[part][row, :_Z_ROWS], new[part][new_row, :_Z_ROWS]
        _resample(cells, shares(cells.shape[1], target.shape[1]), new_s / old_s, target)
    new["fit"][new_row] = old["fit"][row]
    for name in ("count", "count_by_share"):
        new["fit"][name][new_row] *= new_s / old_s
    new["health"]["peak_veh_h"][new_row] = old["health"]["peak_veh_h"][row]


def _resample(cells: Array, shares: Floats, scale: float, target: Array) -> None:
    """Cells hold sums of z = √(count + 3/8), but it is counts that add up."""
    weight = cells["weight"].astype(np.float64)
    seen = weight > 0
    z = np.divide(cells["total"], weight, out=np.zeros_like(weight), where=seen)
    counts, covered = np.maximum(z**2 - 3 / 8, 0) @ shares, seen @ shares
    counts = scale * np.divide(counts, covered, out=np.zeros_like(counts), where=covered > 0)
    target["weight"] = weight @ shares
    target["total"] = target["weight"] * np.sqrt(counts + 3 / 8)


def _slot_shares(old: int, new: int) -> Floats:
    """[old slot, new slot]: longer slots take the mean, and shorter ones interpolate."""
    apart = (np.arange(old)[:, None] + 0.5) / old - (np.arange(new) + 0.5) / new
    apart = np.abs((apart + 0.5) % 1 - 0.5)  # in days, the short way round the clock
    reach = 1 / old if new > old else (1 / old + 1 / new) / 2
    return _normalised(np.clip((reach - apart) * old, 0, 1))


def _knot_shares(old: int, new: int) -> Floats:
    apart = np.abs(np.linspace(0, 1, old)[:, None] - np.linspace(0, 1, new))
    return _normalised(np.clip(1 - apart * (min(old, new) - 1), 0, 1))


def _normalised(shares: Floats) -> Floats:
    shares[shares < 1e-9] = 0  # rounding must not make an unseen time of day look seen
    return np.asarray(shares / shares.sum(0))
