"""Find the period of readings that state none, from the steps between their timestamps.

One long step is more often a gap than a longer period, so the counts are asked too: if the period
has tripled, so have they.
"""

from functools import lru_cache
from itertools import pairwise, takewhile
from math import sqrt
from statistics import fmean
from typing import Literal

from msgspec import Struct, structs

from stream_app.pipeline.reading import COUNT_ONLY, RATE_ONLY, Reading
from stream_app.settings.schema import MAX_INTERVAL_S, MIN_INTERVAL_S

FEW_STEPS = 3  # equal ones change the period where nothing speaks against it
MANY_STEPS = 12  # change it unless the counts speak against it
JITTER = 0.1  # of a period
_USUAL_S = 10, 15, 20, 30, 45, 60, 90, 120, 150, 180, 300, 360, 600, 900, 1200, 1800, 3600
_SIGNIFICANT = 1.5  # between the square roots of two counts: two standard deviations if Poisson


class Spacing(Struct, gc=False):
    """A sensor's latest steps, where they are not its period."""

    step_s: int
    steps: int  # in a row, of about that length
    counts: Literal["scaled", "kept", "unclear"]  # whether they changed as the step did


class Period(Struct, array_like=True, gc=False):
    """Owns what one sensor's readings are taken to cover, while they do not say.

    Its `Sequencer` calls `review` as each is put in order. Snapshots store these: add fields at
    the end only.
    """

    period_s: int
    proven: bool  # by a step of that length, or by the readings that stated it
    odd: Spacing | None = None
    # The step of a feed that seems to leave out readings regularly: its counts kept their level.
    thinned_s: int = 0

    @classmethod
    def after(cls, stated: Reading | None, first: Reading) -> "Period":
        """For the first reading without a period, given the sensor's last reading with one."""
        if stated is None:
            return cls(first.interval_s, False)
        if first.unstated == COUNT_ONLY and count_fits_better(first, stated.interval_s, stated):
            return cls(stated.interval_s, True)
        return cls(first.interval_s, stated.interval_s == first.interval_s)

    def applied(self, reading: Reading) -> Reading:
        if not reading.unstated or reading.interval_s == self.period_s:
            return reading
        if reading.unstated == RATE_ONLY:
            return rescaled(reading, self.period_s)
        return structs.replace(reading, interval_s=self.period_s)

    def review(self, readings: list[Reading], earlier_veh_s: float) -> bool:
        """Whether the period has changed. `earlier_veh_s` is the flow just before `readings`."""
        readings = [*takewhile(lambda r: r.interval_s == self.period_s, reversed(readings))][::-1]
        if len(readings) < 2:
            return False
        self.odd = odd = self._spacing(readings, earlier_veh_s)
        if odd is None:
            self.proven, self.thinned_s = True, 0
            return False
        if odd.step_s in (self.period_s, self.thinned_s) or odd.step_s > MAX_INTERVAL_S:
            return False
        plain = not self.proven or odd.counts == "scaled" or self._is_too_short(odd.step_s)
        if odd.steps < (FEW_STEPS if plain else MANY_STEPS):
            return False
        if not plain and odd.counts == "kept":
            self.thinned_s = odd.step_s
            return False
        self.period_s, self.proven, self.odd, self.thinned_s = odd.step_s, True, None, 0
        return True

    def _spacing(self, readings: list[Reading], earlier_veh_s: float) -> Spacing | None:
        steps = [b.start_s - a.start_s for a, b in pairwise(readings)][::-1]
        odd = [*takewhile(lambda s: abs(s - self.period_s) > JITTER * self.period_s, steps)]
        if not odd:
            return None
        equal = [*takewhile(lambda s: abs(s - odd[0]) <= 2 * JITTER * odd[0], odd)]
        step_s = _rounded(fmean(equal))
        # The first count of a new period comes on time, so the one before it is the old's last.
        earlier = readings[: -len(odd) - 1]
        before = earlier[-1].count if earlier else earlier_veh_s * self.period_s
        now = sqrt(fmean([reading.count for reading in readings[-len(equal) :][:FEW_STEPS]]))
        kept, scaled = sqrt(before), sqrt(before * step_s / self.period_s)
        if readings[-1].unstated == COUNT_ONLY and abs(now - scaled) < abs(now - kept):
            clear = abs(now - kept) > _SIGNIFICANT
            return Spacing(step_s, len(equal), "scaled" if clear else "unclear")
        # After a gap the level has moved anyway, and a rate keeps its level at any period.
        comparable = readings[-1].unstated == COUNT_ONLY and equal == odd
        clear = comparable and abs(now - scaled) > _SIGNIFICANT
        return Spacing(step_s, len(equal), "kept" if clear else "unclear")

    def _is_too_short(self, step_s: int) -> bool:
        """For a gap, or for the jitter of a clock."""
        return step_s < 0.6 * self.period_s

    @property
    def is_settled(self) -> bool:
        return self.odd is None or self.odd.step_s == self.thinned_s

    def doubt(self, reading: Reading) -> str:
        """Why the flow of the last reading may be wrong, if it may. A rate never is."""
        odd = self.odd
        if odd is None or odd.step_s == self.period_s or reading.unstated != COUNT_ONLY:
            return ""
        if (
            not self.proven
            or odd.step_s == self.thinned_s
            or self._is_too_short(odd.step_s)
            or odd.steps >= FEW_STEPS
            or (odd.counts == "scaled" and odd.step_s <= MAX_INTERVAL_S)
        ):
            return (
                f"its readings state no interval_s and are taken to cover {self.period_s} s, "
                f"but they come {odd.step_s} s apart. Have the feed state it"
            )
        return ""


def count_fits_better(reading: Reading, length_s: int, before: Reading) -> bool:
    """Whether, at the flow of the reading before, its count suits `length_s` more than its own."""
    flow, count = before.count / before.interval_s, sqrt(reading.count)
    return abs(count - sqrt(flow * length_s)) < abs(count - sqrt(flow * reading.interval_s))


@lru_cache(1024)
def nominal_s(length_s: float, tolerance: float) -> int | None:
    """The usual period that is this near, if any."""
    usual_s = min(_USUAL_S, key=lambda usual_s: abs(length_s / usual_s - 1))
    return usual_s if abs(length_s / usual_s - 1) <= tolerance else None


def rescaled(reading: Reading, length_s: int) -> Reading:
    """The same flow over another length of time."""
    count = reading.count * length_s / reading.interval_s
    return structs.replace(reading, interval_s=length_s, count=count)


def _rounded(step_s: float) -> int:
    unit_s = 60 if step_s > 200 else 5
    return nominal_s(step_s, JITTER) or max(round(step_s / unit_s) * unit_s, MIN_INTERVAL_S)
