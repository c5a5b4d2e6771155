"""95% intervals. Every policy meets the same days, so differences are paired."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Floats = NDArray[np.float64]


class Change(NamedTuple):
    pct: float
    half_width_pct: float

    def __str__(self) -> str:
        return f"{self.pct:+.1f} ± {self.half_width_pct:.1f}%"


def half_width(values: Floats) -> float:
    """Of Student's interval for the mean."""
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def change(spent: Floats, base: Floats, groups: NDArray[np.int64] | None = None) -> Change:
    """Of the total against that of `base`. Days of one group count as one observation."""
    if groups is not None:
        _, index = np.unique(groups, return_inverse=True)
        spent, base = np.bincount(index, spent), np.bincount(index, base)
    ratio = spent.sum() / base.sum()
    return Change(100 * (ratio - 1), 100 * half_width(spent - ratio * base) / base.mean())


def table(head: list[str], rows: list[list[object]]) -> str:
    """In Markdown, with all columns but the first set to the right."""
    lines = [head, ["---", *["--:"] * (len(head) - 1)], *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
