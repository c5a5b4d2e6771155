"""Ramps that are advised together: those of one road, or a ramp that is on none."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from stream_app.events import Forecast, Metering, Speed
from stream_app.meter.controller import Controller
from stream_app.meter.ramp import Ramp
from stream_app.meter.regulator import HelpRequest

_REACH_KM = 10  # vehicles that are held further upstream would be missed too late


class MeteredCorridor:
    """Owns its ramps' controllers, and hands each one's request to the next upstream."""

    def __init__(self, ramps: Iterable[Ramp], period_s: int = 30) -> None:
        self.ramps = sorted(ramps, key=_distance_km, reverse=True)
        self._controllers = [Controller(ramp, period_s) for ramp in self.ramps]
        self._readers: dict[tuple[type, str], list[Controller]] = {}
        for controller in self._controllers:
            ramp = controller.ramp
            for kind, names in ((Forecast, ramp.sensors), (Speed, ramp.speed_sensors)):
                for name in names:
                    self._readers.setdefault((kind, name), []).append(controller)

    @property
    def sources(self) -> list[tuple[type, str]]:
        """The kinds of event that it reads, each with a sensor."""
        return list(self._readers)

    def resume(self, earlier: Mapping[str, Metering]) -> None:
        for controller in self._controllers:
            if advice := earlier.get(controller.ramp.id):
                controller.resume(advice)

    def take(self, event: Forecast | Speed) -> None:
        for controller in self._readers.get((type(event), event.sensor_id), ()):
            controller.take(event)

    def advise(self, now_s: float, outage: str = "") -> list[Metering]:
        """One advice for each of `ramps`, from downstream to upstream."""
        advices = []
        request: HelpRequest | None = None
        for controller in self._controllers:
            if request and request.distance_km - _distance_km(controller.ramp) > _REACH_KM:
                request = None
            advices.append(controller.advise(now_s, outage, request))
            request = controller.request
        return advices


def corridors(ramps: Iterable[Ramp], period_s: int) -> list[MeteredCorridor]:
    groups = defaultdict(list)
    for ramp in ramps:
        groups[("road", ramp.junction.road) if ramp.junction else ("ramp", ramp.id)].append(ramp)
    return [MeteredCorridor(group, period_s) for group in groups.values()]


def _distance_km(ramp: Ramp) -> float:
    return ramp.junction.distance_km if ramp.junction else 0.0
