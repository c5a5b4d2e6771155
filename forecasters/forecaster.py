"""One sensor's forecaster, for a notebook or a script."""

import math
import warnings
from collections.abc import Container, Iterable
from datetime import date, datetime
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfoNotFoundError

import numpy as np
from numpy.typing import ArrayLike, NDArray

from forecasters.bank import Bank
from forecasters.calendar import Calendar, public_holidays
from forecasters.jit import Array, Floats
from forecasters.spec import DEFAULT_MODEL, Spec

_USUAL_INTERVAL_S, _EARLY_READINGS = 300, 12
_CHUNK = 4096  # readings; bounds the memory that their unread forecasts take


class FlowForecast(NamedTuple):
    """Element i of each array is for the interval that starts at `target[i]`. Flows: veh/h."""

    target: NDArray[np.datetime64]  # UTC
    flow_veh_h: Floats
    lower_80: Floats
    upper_80: Floats
    lower_95: Floats
    upper_95: Floats
    warming_up: bool
    sensor_ok: bool


Forecast = FlowForecast  # its public name; `stream_app.events.Forecast` is the event


class Forecaster:
    """Learns one sensor's counts and forecasts its flow, with the numbers of the service.

    >>> import numpy as np
    >>> from forecasters import Forecaster
    >>> hours = np.arange("2026-03-02T00", "2026-03-16T07", dtype="datetime64[h]")
    >>> counts = np.resize([100, 110] * 4 + [900, 910] * 8, len(hours))  # busy from 08:00
    >>> road = Forecaster(interval_min=60, horizon_min=180).learn(hours, counts)
    >>> forecast = road.forecast()
    >>> forecast.target.astype(str).tolist()
    ['2026-03-16T07:00:00', '2026-03-16T08:00:00', '2026-03-16T09:00:00']
    >>> forecast.flow_veh_h.round(-2).tolist()
    [100.0, 900.0, 900.0]

    Other keywords are the model's settings: `Forecaster("const-heuristic", eta=0.4)`.
    `holidays` is a country or region, such as "NL" or "US-CA", or local dates. Unless
    `interval_min` is given, it is the step between the first times that are learnt.
    `roadcast.Model` takes many sensors, and can be saved.
    """

    def __init__(
        self,
        model: str = DEFAULT_MODEL,
        *,
        interval_min: float | None = None,
        horizon_min: float = 60,
        timezone: str = "UTC",
        holidays: str | Container[date] = (),
        **settings: Any,
    ) -> None:
        if not all(0 < m < math.inf for m in (interval_min, horizon_min) if m is not None):
            raise ValueError("The interval and the horizon must be positive numbers of minutes.")
        self._model, self._settings, self._horizon_s = model, settings, round(60 * horizon_min)
        self._early: tuple[Array, Floats] | None = None  # while they may change the interval
        if interval_min is None:
            self._early = np.zeros(0, np.int64), np.zeros(0)
        self._start(_USUAL_INTERVAL_S if interval_min is None else max(round(60 * interval_min), 1))
        holidays = public_holidays(holidays) if isinstance(holidays, str) else holidays
        try:
            self._calendar = Calendar(timezone, holidays)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"Unknown time zone {timezone!r}. Try 'Europe/Paris'.") from None
        self._last_s: int | None = None
        self._forecast: FlowForecast | None = None

    def learn(self, times: Iterable[Any], counts: ArrayLike) -> Self:
        """Learn the vehicles counted in the intervals that start at `times`, oldest first.

        Times are datetimes, ISO 8601 strings or `datetime64`; those without an offset are in
        `timezone`. A gap is a time left out, or a count of NaN. A refused call learns nothing.
        """
        start_s, values = self._seconds(times), np.asarray(counts, np.float64)
        if values.shape != start_s.shape:
            raise ValueError(f"Give one count for each of the {len(start_s)} times.")
        if (bad := np.flatnonzero((values < 0) | np.isinf(values))).size:
            raise ValueError(f"Count {bad[0]} is {values[bad[0]]}: give 0 or more, or NaN.")
        seen = np.flatnonzero(~np.isnan(values))
        if not seen.size:
            return self
        start_s, values, interval_s = start_s[seen], values[seen], self._bank.spec.interval_s
        if self._early is not None:
            interval_s = _interval_of(np.concatenate([self._early[0], start_s]))
        before_s = start_s[0] - interval_s if self._last_s is None else self._last_s
        apart_s = np.diff(start_s, prepend=before_s)
        if (bad := np.flatnonzero((apart_s <= 0) | (apart_s % interval_s != 0))).size:
            raise ValueError(
                f"Time {seen[bad[0]]} is {apart_s[bad[0]]} s after the one before. Times must "
                f"rise by whole intervals of {interval_s} s: sort them, or set interval_min."
            )
        if self._early is not None:  # the first steps may all be gaps, so start again with more
            self._start(interval_s)
            start_s, values = map(np.concatenate, zip(self._early, (start_s, values), strict=True))
            self._early = (start_s, values) if len(values) < _EARLY_READINGS else None
        spec = self._bank.spec
        for first in range(0, len(values), _CHUNK):
            at_s, part = start_s[first : first + _CHUNK], values[first : first + _CHUNK]
            rows, absent = np.full(len(part), self._row), np.full(len(part), np.nan)
            steps = self._bank.step(rows, at_s, part, absent, absent, self._calendar)
        self._last_s = int(start_s[-1])
        target = (self._last_s + spec.interval_s * np.arange(1, spec.leads + 1)).astype("M8[s]")
        flags = bool(steps.warming_up[-1]), bool(steps.sensor_ok[-1])
        self._forecast = FlowForecast._make((target, *steps.bands[-1].copy(), *flags))
        return self

    def forecast(self) -> FlowForecast:
        """The forecast from the last interval that was learnt."""
        if self._forecast is None:
            raise ValueError("There is nothing to forecast from yet: call learn() first.")
        if self._early is not None and len(self._early[0]) == 1:
            guess = "One reading does not show its interval, so it counts as 5 minutes."
            warnings.warn(f"{guess} Set interval_min.", stacklevel=2)
        return self._forecast

    def __getstate__(self) -> dict[str, Any]:
        """Compiled kernels cannot be pickled, so the bank goes as its dump."""
        return vars(self) | {"_bank": (self._bank.spec, self._bank.dump(self._row))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        spec, dump = state["_bank"]
        vars(self).update(state, _bank=Bank(spec))
        self._row = self._bank.load(dump)

    def _start(self, interval_s: int) -> None:
        leads, options = -(-self._horizon_s // interval_s), {self._model: self._settings}
        self._bank = Bank(Spec.of(interval_s, leads, self._model, options=options))
        self._row = self._bank.add()

    def _seconds(self, times: Iterable[Any]) -> Array:
        start_s: list[int] = []
        last_s = -math.inf if self._last_s is None else self._last_s
        for index, given in enumerate(times):
            try:
                time = datetime.fromisoformat(str(given))
            except ValueError:
                raise ValueError(f"Time {index} is {given!r}, not a date and time.") from None
            if time.tzinfo is None:
                time = time.replace(tzinfo=self._calendar.zone)
                if time.timestamp() <= last_s:  # the hour that comes twice, when clocks go back
                    time = time.replace(fold=1)
            last_s = round(time.timestamp())
            start_s.append(last_s)
        return np.array(start_s, np.int64)


def _interval_of(start_s: Array) -> int:
    """The shortest step, since gaps only make steps longer. A stray time must not shorten it."""
    steps_s, times = np.unique(np.diff(np.unique(start_s)), return_counts=True)
    return int(steps_s[20 * times >= times.max()][0]) if len(steps_s) else _USUAL_INTERVAL_S
