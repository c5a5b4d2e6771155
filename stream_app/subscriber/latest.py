"""The latest forecast of some sensors, kept up to date."""

from collections.abc import Iterable
from datetime import UTC, datetime
from time import monotonic
from typing import Any, Self

from stream_app.events import Forecast
from stream_app.subscriber.flows import Flow, NoForecast, flow_at, trusted
from stream_app.subscriber.subscription import Subscription

_CATCH_UP_S = 5  # after that the answer comes from what has been read, and may be "stale"


class LatestForecasts:
    """Each question first takes in what has arrived. `flags` are those of `Subscription`."""

    def __init__(self, sensors: Iterable[str] | None = None, **flags: Any) -> None:
        self._events = Subscription(Forecast, sensors, start="latest", **flags)
        self._latest: dict[str, Forecast] = {}

    def get(self, sensor_id: str) -> Forecast | None:
        """The last forecast published, however old or doubtful."""
        timeout_s, deadline_s = 0.0, monotonic() + _CATCH_UP_S
        while True:
            events, timeout_s = self._events.poll(timeout_s), 0.01
            self._latest.update((event.sensor_id, event) for event in events)
            done = self._events.caught_up and not events
            if done or not self._events.connected or monotonic() > deadline_s:
                return self._latest.get(sensor_id)

    def flow_at(
        self, sensor_id: str, time: datetime | None = None, *, now: datetime | None = None
    ) -> Flow:
        """The flow and bands at `time`, or now. Raises NoForecast unless they can be trusted.

        Give `now` to judge staleness by another clock than the wall's, as in a replay.
        """
        now = now or datetime.now(UTC)
        if (forecast := self.get(sensor_id)) is None:
            raise NoForecast(f"There is no forecast for {sensor_id}.")
        return flow_at(trusted(forecast, now), time or now)

    def close(self) -> None:
        self._events.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
