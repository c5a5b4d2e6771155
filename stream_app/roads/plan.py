"""Which sensors are forecast together, and with what settings."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from msgspec import Struct

from stream_app.roads.layout import Road, RoadLayout, Site, SiteKind
from stream_app.settings import Settings

ROAD_KEY, SENSOR_KEY = "road/", "sensor/"


class Place(Struct, array_like=True, frozen=True):
    sensor_id: str
    position_km: float | None = None
    distance_km: float | None = None  # None unless it is on a main line
    free_flow_km_h: float | None = None


class RoadPlan(Struct, array_like=True, frozen=True):
    """All that one model takes from the settings and the roads file. It is stored with the model.

    The places are a road's main line, or a single sensor on a ramp or on no road.
    """

    road: str | None
    places: tuple[Place, ...]
    horizon_s: int
    timezone: str
    holidays: str
    extra_holidays: tuple[date, ...]

    @property
    def length_km(self) -> float:
        return self.places[-1].distance_km or 0.0


class RoadPlans:
    """Owns the plans that today's settings ask for, by key. It is false when they ask for none."""

    def __init__(self, settings: Settings, layout: RoadLayout) -> None:
        self._settings, self._layout = settings, layout
        self.main_lines = {
            ROAD_KEY + road.name: self._plan(road.name, _main_line(road))
            for road in layout.roads.values()
            if road.main
        }
        self._keys = {
            place.sensor_id: key for key, plan in self.main_lines.items() for place in plan.places
        }

    def __bool__(self) -> bool:
        return bool(self._layout) or self._settings.forecast_speeds

    def key_of(self, sensor_id: str) -> str | None:
        """The key of the model that takes this sensor's readings, if any does."""
        if key := self._keys.get(sensor_id):
            return key
        alone = self._settings.forecast_speeds or sensor_id in self._layout.sites
        return SENSOR_KEY + sensor_id if alone else None

    def zone_of(self, sensor_id: str) -> str:
        settings = self._settings
        return settings.for_sensor(sensor_id).timezone if settings.rules else settings.timezone

    def __contains__(self, key: str) -> bool:
        return key in self.main_lines or self.key_of(key.removeprefix(SENSOR_KEY)) == key

    def get(self, key: str) -> RoadPlan | None:
        if key in self.main_lines or key not in self:
            return self.main_lines.get(key)
        sensor_id = key.removeprefix(SENSOR_KEY)
        if ramp := self._layout.sites.get(sensor_id):
            place = Place(sensor_id, ramp.position_km, None, ramp.free_flow_km_h)
            return self._plan(ramp.road, (place,))
        return self._plan(None, (Place(sensor_id),))

    def _plan(self, road: str | None, places: tuple[Place, ...]) -> RoadPlan:
        own = self._settings.for_sensor(places[0].sensor_id)
        horizon_s = self._settings.horizon_s
        return RoadPlan(road, places, horizon_s, own.timezone, own.holidays, own.extra_holidays)


def layout_of(plans: Iterable[RoadPlan]) -> RoadLayout:
    """A layout that gives these plans again. Of two that share a sensor, the first stands."""
    sites: defaultdict[str, list[Site]] = defaultdict(list)
    placed, falling = set[str](), set[str]()
    for plan in plans:
        ids, posts = zip(*((p.sensor_id, p.position_km or 0.0) for p in plan.places), strict=True)
        if plan.road is None or placed.intersection(ids):
            continue
        placed.update(ids)
        falling |= {plan.road} if posts[-1] < posts[0] else set()
        for place, post in zip(plan.places, posts, strict=True):
            kind: SiteKind = "on_ramp" if place.distance_km is None else "main"
            sites[plan.road].append(
                Site(place.sensor_id, plan.road, post, place.free_flow_km_h, kind)
            )
    return RoadLayout(Road(name, tuple(own), name in falling) for name, own in sites.items())


def _main_line(road: Road) -> tuple[Place, ...]:
    return tuple(
        # abs() makes the first distance 0.0 where falling posts give -0.0.
        Place(s.sensor_id, s.position_km, abs(road.distance_km(s.position_km)), s.free_flow_km_h)
        for s in road.main
    )
