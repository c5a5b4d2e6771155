"""A sensor's recent values, four bytes each."""

from array import array
from collections.abc import Sequence
from math import nan

import numpy as np
from numpy.typing import NDArray


class Trail:
    """One row of values for each interval up to `last_s`, with NaN in the gaps."""

    __slots__ = ("_values", "_width", "interval_s", "last_s", "step_s")

    def __init__(self) -> None:
        self._values = array("f")
        self._width = self.interval_s = self.last_s = 0
        self.step_s = 0  # from the last row but one to the last

    def add(self, at_s: int, interval_s: int, row: Sequence[float], most: int) -> None:
        """Keep `most` rows. One that does not follow on from the others starts afresh."""
        steps, off_grid = divmod(at_s - self.last_s, interval_s)
        alike = interval_s == self.interval_s and len(row) == self._width
        if off_grid or not alike or not 0 < steps <= most:
            self._values, self._width, self.interval_s = array("f"), len(row), interval_s
        elif steps > 1:
            self._values.extend([nan] * (self._width * (steps - 1)))
        self._values.extend(row)
        self.step_s, self.last_s = at_s - self.last_s, at_s
        if len(self._values) > most * self._width:
            del self._values[: -most * self._width]

    def columns(self) -> NDArray[np.float64]:
        """[value, interval], oldest first, and to 0.1 again."""
        rows = np.array(self._values, np.float64).reshape(-1, self._width or 1)
        return rows.T.round(1)

    def times_s(self) -> range:
        rows = len(self._values) // (self._width or 1)
        step_s = self.interval_s or 1
        return range(self.last_s - (rows - 1) * step_s, self.last_s + 1, step_s)
