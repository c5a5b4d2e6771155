"""The public JSON routes. They give the topics' own events, and say which are out of date."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from stream_app.events import Alert, Queue
from stream_app.web.history import SensorHistory
from stream_app.web.network import Network, decode_forecast
from stream_app.web.road_views import main_line
from stream_app.web.survey import Survey, natural, state_of

Json = dict[str, Any]
Happening = TypeVar("Happening", Alert, Queue)


def json_response(body: Any, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(body),  # NaN becomes null
        status=status,
        content_type="application/json",
        headers={"Cache-Control": "no-store"},
        zlib_executor_size=1 << 18,  # compressing a whole network must not hold up other requests
    )


class RequestError(Exception):
    """Answered as {"error": message}, with this status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class PublicApi:
    """One method for each route under /api. `status` gives the word that /healthz does."""

    def __init__(
        self,
        network: Network,
        survey: Callable[[], Survey],
        status: Callable[[], str],
        loaded: Callable[[], bool],
    ) -> None:
        self._network, self._survey, self._status, self._loaded = network, survey, status, loaded

    async def forecast(self, request: web.Request) -> web.Response:
        if not (name := request.query.get("sensor")):
            raise RequestError(400, "Name a sensor, URL-encoded: /api/forecast?sensor=A1-12")
        self._require_loaded()
        sensor = self._network.sensors.get(name)
        if sensor is None or not sensor.forecast:
            raise RequestError(404, "There is no recent forecast for this sensor.")
        event = msgspec.structs.asdict(decode_forecast(sensor.forecast))
        return json_response(event | {"stale": time.time() > sensor.valid_until_s})

    async def sensors(self, request: web.Request) -> web.Response:
        keep, survey = self._filter(request, "sensor", "road"), self._survey()
        found = [
            self._sensor(name, sensor, survey)
            for name, sensor in self._network.sensors.items()
            if keep(sensor=name, road=self._network.road_of(name))
        ]
        return self._answer("sensors", sorted(found, key=lambda one: natural(one["sensor_id"])))

    async def roads(self, request: web.Request) -> web.Response:
        keep, now_s = self._filter(request, "road"), time.time()
        standing: dict[str, list[Queue]] = {}
        for queue in self._network.queues.values():
            if queue.event.state != "resolved":
                standing.setdefault(queue.event.road, []).append(queue.event)
        found = [
            {
                "road": name,
                "stale": self._is_stale(name, now_s),
                "sensor_ids": [sensor_id for sensor_id, _ in main_line(road)],
                "travel_time": road.travel_time,
                "queues": standing.get(name, []),
            }
            for name, road in sorted(self._network.roads.items(), key=lambda r: natural(r[0]))
            if keep(road=name)
        ]
        return self._answer("roads", found)

    async def alerts(self, request: web.Request) -> web.Response:
        keep = self._filter(request, "sensor", "road", "state")
        found = [
            alert
            for alert in _newest_first(self._all_alerts())
            if keep(
                sensor=alert.sensor_id,
                road=self._network.road_of(alert.sensor_id),
                state=alert.state,
            )
        ]
        return self._answer("alerts", found)

    async def queues(self, request: web.Request) -> web.Response:
        keep, now_s = self._filter(request, "road", "state"), time.time()
        found = []
        for queue in _newest_first(held.event for held in self._network.queues.values()):
            stands = queue.state != "resolved"
            if keep(road=queue.road, state="open" if stands else "resolved"):
                stale = stands and self._is_stale(queue.road, now_s)
                found.append(msgspec.structs.asdict(queue) | {"stale": stale})
        return self._answer("queues", found)

    def _answer(self, name: str, found: list[Any]) -> web.Response:
        return json_response({"status": self._status(), name: found})

    def _require_loaded(self) -> None:
        """Until then, what is held may not be the latest."""
        if not self._loaded():
            raise RequestError(503, "Still reading the topics. Try again shortly.")

    def _filter(self, request: web.Request, *known: str) -> Callable[..., bool]:
        """A misspelt filter is refused: ignored, it would pass off everything as the few asked."""
        wanted = {name: set(request.query.getall(name)) for name in request.query}
        if wanted.keys() - known:
            raise RequestError(400, f"This route can be narrowed only by {', '.join(known)}.")
        if wanted.get("state", set()) - {"open", "resolved"}:
            raise RequestError(400, "state must be open or resolved.")
        self._require_loaded()
        return lambda **values: all(values[name] in among for name, among in wanted.items())

    def _sensor(self, name: str, sensor: SensorHistory, survey: Survey) -> Json:
        site, speeds, now_s = self._network.sites.get(name), sensor.speeds, time.time()
        return {
            "sensor_id": name,
            "name": self._network.name_of(name) or None,
            "road": self._network.road_of(name),
            "latitude": site and site.latitude,
            "longitude": site and site.longitude,
            "state": state_of(sensor, survey.road_s),
            "stale": now_s > sensor.valid_until_s,
            "forecast": msgspec.Raw(sensor.forecast) if sensor.forecast else None,
            "speed_stale": speeds is None or now_s > speeds.valid_until_s,
            "speed": speeds and msgspec.Raw(speeds.payload),
        }

    def _is_stale(self, road: str, now_s: float) -> bool:
        held = self._network.roads.get(road)
        return not (held and held.travel_time) or now_s > held.travel_time.valid_until.timestamp()

    def _all_alerts(self) -> Iterator[Alert]:
        """An old alert that is still open is held by its sensor alone."""
        yield from (alert.event for alert in self._network.alerts.values())
        for sensor in self._network.sensors.values():
            yield from (a for a in sensor.open_alerts if a.id not in self._network.alerts)


def _newest_first(events: Iterable[Happening]) -> list[Happening]:
    return sorted(events, key=lambda event: (event.opened_at, event.id), reverse=True)
