"""The life of alerts: open when a detector's condition begins, resolved when it ends."""

from collections import Counter
from collections.abc import Iterator
from hashlib import blake2b
from typing import Literal, cast

import numpy as np
from msgspec import Struct

from forecasters.alert_rules import FAULTS, SCORE, AlertRules, AlertSettings
from stream_app.events import Alert, AlertKind, FaultReason
from stream_app.pipeline.activity import Activity
from stream_app.pipeline.encode import utc
from stream_app.pipeline.scores import Scores
from stream_app.settings import Settings

_SILENT_INTERVALS = 3
_Flows = tuple[float | None, float | None]  # observed and expected, in veh/h

# A cause is an alert's kind or, for a sensor fault, its reason. These are indexed by a bit for a
# spike, a bit for a change, and the fault above them.
_CAUSES = [
    frozenset(filter(None, ("ape_spike" * spike, "structural_change" * change, fault)))
    for fault in FAULTS
    for change in (0, 1)
    for spike in (0, 1)
]
_FAULT_MESSAGES = {
    "stuck": "The sensor has reported the same flow for improbably long.",
    "zero": "The sensor counts no vehicles where many are expected.",
    "implausible": "The sensor reports more vehicles than a road can carry.",
    "silent": "The sensor has stopped reporting while others go on.",
}


class _Watch(Struct, gc=False):
    row: int
    end_s: int  # of the last interval observed
    interval_s: int
    opened_s: dict[str, int]  # by cause


class SavedWatch(Struct, array_like=True):
    """A sensor's alerting state. The changelog stores these: add fields at the end only."""

    end_s: int
    interval_s: int
    opened_s: dict[str, int]
    detectors: bytes


class Alerts:
    """Owns the open alerts of a set of sensors. `process` gets the scores of each step."""

    def __init__(self, settings: Settings) -> None:
        self._detectors = AlertRules(settings.table("alerts", AlertSettings))
        self._silent_after_s = settings.silent_after_s
        self._watches: dict[str, _Watch] = {}
        self.activity = Activity()
        self.open: Counter[str] = Counter()  # by cause

    def __iter__(self) -> Iterator[str]:
        return iter(self._watches)

    def __contains__(self, sensor_id: str) -> bool:
        return sensor_id in self._watches

    def process(self, scores: Scores) -> list[Alert]:
        for span in scores.activity:
            self.activity.add(span)
        events = self._step(scores) if scores.sensor_ids else []
        for sensor_id in scores.removed:
            events += self._remove(sensor_id)
        return events

    def _step(self, scores: Scores) -> list[Alert]:
        records, known = np.frombuffer(scores.records, SCORE).copy(), self._watches
        watches = [known.get(name) or self._watch(name) for name in scores.sensor_ids]
        found = self._detectors.step(np.array([watch.row for watch in watches]), records)
        codes = found["spike"] + 2 * found["change"] + 4 * found["fault"].astype(int)
        columns = records["start_s"].tolist(), records["interval_s"].tolist(), codes.tolist()
        events: list[Alert] = []
        rows = enumerate(zip(watches, scores.learn_only, *columns, strict=True))
        for i, (watch, learn_only, start_s, interval_s, code) in rows:
            # What is found while learning is announced at the first live reading, if it holds.
            if (code or watch.opened_s or start_s > watch.end_s) and not learn_only:
                name, end_s = scores.sensor_ids[i], start_s + interval_s
                flows = _flow(records["observed_veh_h"][i]), _flow(found["expected_veh_h"][i])
                silent_s = self._silent_from(watch)
                if silent_s is not None and silent_s <= start_s:
                    events.append(self._open(name, "silent", silent_s, (None, None)))
                for cause in sorted(watch.opened_s.keys() - _CAUSES[code]):
                    events.append(self._resolve(name, cause, end_s, flows))
                for cause in sorted(_CAUSES[code] - watch.opened_s.keys()):
                    events.append(self._open(name, cause, end_s, flows))
            watch.end_s, watch.interval_s = start_s + interval_s, interval_s
        return events

    def _watch(self, sensor_id: str) -> _Watch:
        watch = self._watches[sensor_id] = _Watch(self._detectors.add(), 1 << 62, 0, {})
        return watch

    def silent(self) -> dict[str, int]:
        """The sensors that look silent and have no alert for it, each with the time it was due."""
        before_s = self.activity.latest_s - self._silent_after_s
        return {
            sensor_id: silent_s
            for sensor_id, watch in self._watches.items()
            if watch.end_s <= before_s and (silent_s := self._silent_from(watch)) is not None
        }

    def sweep(self, silent: dict[str, int] | None = None) -> list[Alert]:
        """Open alerts for these silent sensors, or for all."""
        silent = self.silent() if silent is None else silent
        return [self._open(name, "silent", at_s, (None, None)) for name, at_s in silent.items()]

    def _silent_from(self, watch: _Watch) -> int | None:
        if "silent" in watch.opened_s:
            return None
        patience_s = max(self._silent_after_s, _SILENT_INTERVALS * watch.interval_s)
        return self.activity.passed(watch.end_s, patience_s)

    def _open(self, sensor_id: str, cause: str, at_s: int, flows: _Flows) -> Alert:
        self._watches[sensor_id].opened_s[cause] = at_s
        self.open[cause] += 1
        return _alert(sensor_id, cause, at_s, None, flows, _opening_message(cause, *flows))

    def _resolve(
        self, sensor_id: str, cause: str, at_s: int, flows: _Flows, message: str = ""
    ) -> Alert:
        opened_s = self._watches[sensor_id].opened_s.pop(cause)
        self.open[cause] -= 1
        message = message or _closing_message(cause)
        return _alert(sensor_id, cause, opened_s, max(at_s, opened_s), flows, message)

    def _remove(self, sensor_id: str) -> list[Alert]:
        if (watch := self._watches.get(sensor_id)) is None:
            return []
        at_s, message = int(max(self.activity.latest_s, watch.end_s)), "The sensor was removed."
        events = [
            self._resolve(sensor_id, cause, at_s, (None, None), message)
            for cause in sorted(watch.opened_s)
        ]
        self.drop(sensor_id)
        return events

    def drop(self, sensor_id: str) -> None:
        if watch := self._watches.pop(sensor_id, None):
            self.open.subtract(watch.opened_s.keys())
            self._detectors.remove(watch.row)

    def called_silent(self) -> set[str]:
        watches = self._watches.items() if self.open["silent"] else ()
        return {sensor_id for sensor_id, watch in watches if "silent" in watch.opened_s}

    def open_causes(self, sensor_id: str) -> list[str]:
        return sorted(self._watches[sensor_id].opened_s) if sensor_id in self._watches else []

    def save(self, sensor_id: str) -> SavedWatch:
        w = self._watches[sensor_id]
        return SavedWatch(w.end_s, w.interval_s, w.opened_s, self._detectors.dump(w.row))

    def load(self, sensor_id: str, saved: SavedWatch) -> None:
        row = self._detectors.load(saved.detectors)
        self._watches[sensor_id] = _Watch(row, saved.end_s, saved.interval_s, saved.opened_s)
        self.open.update(saved.opened_s.keys())


def kind_of(cause: str) -> AlertKind:
    return "sensor_fault" if cause in _FAULT_MESSAGES else cast(AlertKind, cause)


def _flow(value: float) -> float | None:
    return round(float(value), 1) if np.isfinite(value) else None


def _alert(
    sensor_id: str, cause: str, opened_s: int, resolved_s: int | None, flows: _Flows, message: str
) -> Alert:
    state: Literal["open", "resolved"] = "open" if resolved_s is None else "resolved"
    return Alert(
        id=blake2b(f"{cause} {opened_s} {sensor_id}".encode(), digest_size=12).hexdigest(),
        sensor_id=sensor_id,
        kind=kind_of(cause),
        reason=cast(FaultReason, cause) if cause in _FAULT_MESSAGES else None,
        state=state,
        opened_at=utc(opened_s),
        resolved_at=None if resolved_s is None else utc(resolved_s),
        observed_veh_h=flows[0],
        expected_veh_h=flows[1],
        message=message,
    )


def _opening_message(cause: str, observed: float | None, expected: float | None) -> str:
    if cause in _FAULT_MESSAGES:
        return _FAULT_MESSAGES[cause]
    subject = "One reading" if cause == "ape_spike" else "Flow"
    if observed is None or not expected:
        return f"{subject} was far from what was expected."
    side = "below" if observed < expected else "above"
    when = "" if cause == "ape_spike" else " when this began"
    return f"{subject} was {abs(observed / expected - 1):.0%} {side} what was expected{when}."


def _closing_message(cause: str) -> str:
    if cause == "silent":
        return "The sensor is reporting again."
    if cause in _FAULT_MESSAGES:
        return "The sensor no longer shows this fault."
    return (
        "The spike is over." if cause == "ape_spike" else "The change is over, or has been learnt."
    )
