"""Gather a road's sensors by interval. They arrive apart, though each one's in order."""

from collections import Counter
from collections.abc import Collection

from msgspec import Struct

from forecasters.roads.state import NEVER_S
from stream_app.roads.observation import Observation

# In a backlog no timer runs, and these two keep a road from holding ever more.
_MOST_HELD = 100_000  # observations
_GIVEN_UP_INTERVALS = 12  # how far the others go on before a silent sensor is left out again

Interval = tuple[int, dict[str, Observation]]  # its start, and what each sensor said of it


class Aligner(Struct, array_like=True):
    """Owns the intervals that wait for more sensors. Snapshots store it: add fields at the end."""

    interval_s: int = 0  # that most of the sensors report at
    released_s: int = NEVER_S
    held: dict[int, dict[str, Observation]] = {}
    reached_s: dict[str, int] = {}  # each sensor's latest start
    own_interval_s: dict[str, int] = {}
    confirmed: set[str] = set()  # the sensors whose own interval is more than a first guess

    def add(self, observations: list[Observation]) -> Counter[str]:
        """Returns how many were left out, by reason."""
        left_out: Counter[str] = Counter()
        self._note_intervals(observations)
        reached_s = self.reached_s
        for seen in observations:
            if seen.interval_s != self.interval_s:
                left_out["interval"] += 1
                continue
            if seen.start_s <= reached_s.get(seen.sensor_id, NEVER_S):
                self._take_back(seen.sensor_id, seen.start_s)
            reached_s[seen.sensor_id] = seen.start_s
            if seen.start_s <= self.released_s:
                if any(s >= self.released_s for n, s in reached_s.items() if n != seen.sensor_id):
                    left_out["late"] += 1
                    continue
                self.released_s = NEVER_S  # no sensor stands by the road's time any more
            self.held.setdefault(seen.start_s, {})[seen.sensor_id] = seen
        return left_out

    def _take_back(self, sensor_id: str, from_s: int) -> None:
        """A sensor goes back only when what it last said has proved wrong."""
        for start_s in [start_s for start_s in self.held if start_s >= from_s]:
            self.held[start_s].pop(sensor_id, None)
            if not self.held[start_s]:
                del self.held[start_s]

    def _note_intervals(self, observations: list[Observation]) -> None:
        own, confirmed, changed = self.own_interval_s, self.confirmed, False
        for seen in observations:
            if seen.sensor_id in confirmed and (
                seen.unconfirmed or own[seen.sensor_id] == seen.interval_s
            ):
                continue
            own[seen.sensor_id], changed = seen.interval_s, True
            if not seen.unconfirmed:
                confirmed.add(seen.sensor_id)
        if changed:
            self._choose_interval()

    def _choose_interval(self) -> None:
        own = self.own_interval_s
        votes = Counter(own[sensor_id] for sensor_id in self.confirmed or own)
        best_s = min(votes, key=lambda interval_s: (-votes[interval_s], interval_s))
        if votes[best_s] > votes[self.interval_s]:
            self.interval_s, self.released_s, self.held, self.reached_s = best_s, NEVER_S, {}, {}

    def release(self, sensor_ids: Collection[str], until_s: int) -> list[Interval]:
        """The intervals that all of `sensor_ids` have reached, and any others up to `until_s`."""
        reached_s = [
            self.reached_s.get(sensor_id, NEVER_S)
            for sensor_id in sensor_ids
            if sensor_id not in self.confirmed or self.own_interval_s[sensor_id] == self.interval_s
        ]
        slowest_s = min(reached_s, default=NEVER_S)
        if slowest_s < self.released_s:
            in_step_s = min((s for s in reached_s if s >= self.released_s), default=NEVER_S)
            slowest_s = in_step_s - _GIVEN_UP_INTERVALS * self.interval_s
        until_s, starts_s = max(until_s, slowest_s), sorted(self.held)
        surplus = len(starts_s) - _MOST_HELD // len(sensor_ids)
        due = [(s, self.held.pop(s)) for i, s in enumerate(starts_s) if s <= until_s or i < surplus]
        if due:
            self.released_s = due[-1][0]
        return due

    def keep_only(self, sensor_ids: Collection[str]) -> None:
        for sensor_id in self.own_interval_s.keys() - sensor_ids:
            del self.own_interval_s[sensor_id]
            self.reached_s.pop(sensor_id, None)
            self.confirmed.discard(sensor_id)
            self._take_back(sensor_id, NEVER_S)
        if self.own_interval_s:
            self._choose_interval()
