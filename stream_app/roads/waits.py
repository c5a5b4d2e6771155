"""When a road has waited long enough for its last sensors. The backtest has no need of this."""

from collections import deque
from collections.abc import Iterable
from math import inf

from forecasters.roads.state import NEVER_S
from stream_app.roads.observation import Observation
from stream_app.roads.stage import RoadInput, Roads

_HANDOVER_S = 2.0  # for a held reading to get here, once its own wait is over


class Waits:
    """Owns the wall-clock times since which roads have waited.

    None of it is stored: a restored road waits afresh, and the end of a wait is an input.
    """

    def __init__(self, roads: Roads, grace_s: int) -> None:
        self._roads, self._grace_s = roads, grace_s
        self._began: dict[str, deque[tuple[float, int]]] = {}  # when, for intervals up to a start
        self._coming: dict[str, dict[str, float]] = {}  # by road and sensor: until when
        self._read = deque([(-inf, -inf)])  # (when, `read_until_s` then), from a handover ago

    def begin(self, key: str, observations: Iterable[Observation], now_s: float) -> None:
        """Call this after the observations have been applied."""
        state = self._roads.states.get(key)
        if state is None or not (held := state.aligner.held):
            self._began.pop(key, None)
            return
        # A sensor whose clock runs ahead, or may, must not make all the others late.
        newest_s = max(
            (
                seen.start_s
                for seen in observations
                if seen.start_s in held
                if (not seen.unconfirmed and seen.start_s + seen.interval_s / 2 <= now_s)
                or 2 * len(held[seen.start_s]) > len(state.index)
            ),
            default=NEVER_S,
        )
        began = self._began.setdefault(key, deque())
        while began and began[0][1] not in held:
            began.popleft()
        while began and began[-1][1] not in held:  # it was taken back
            began.pop()
        if newest_s > (began[-1][1] if began else NEVER_S):
            began.append((now_s, newest_s))

    def begin_all(self, now_s: float) -> None:
        for key, state in self._roads.states.items():
            held = (one for seen in state.aligner.held.values() for one in seen.values())
            self.begin(key, held, now_s)

    def expect(self, key: str, sensor_ids: list[str], now_s: float) -> None:
        """These sensors have sent readings, which wait for earlier ones before they come here."""
        until_s = now_s + self._grace_s
        self._coming.setdefault(key, {}).update(dict.fromkeys(sensor_ids, until_s))

    def ended(self, now_s: float, read_until_s: float, group_until_s: float) -> list[RoadInput]:
        """No wait ends while what it waits for may be in this worker's backlog, or another's."""
        self._read.append((now_s, read_until_s))
        while self._read[1][0] < now_s - _HANDOVER_S:
            self._read.popleft()
        handed_over_s = self._read[0][1]
        ended, before_s = [], min(read_until_s - self._grace_s, group_until_s)
        for key, began in self._began.items():
            if not began or began[0][0] > before_s:
                continue
            aligner = self._roads.states[key].aligner
            coming = self._coming.get(key, {}).items()
            limit_s = min(
                (
                    aligner.reached_s.get(s, NEVER_S)
                    for s, until_s in coming
                    if until_s > handed_over_s
                ),
                default=-NEVER_S,
            )
            until_s = min(max(start_s for at_s, start_s in began if at_s <= before_s), limit_s)
            if until_s >= min(aligner.held):
                ended.append(RoadInput(key, until_s=until_s))
        return ended
