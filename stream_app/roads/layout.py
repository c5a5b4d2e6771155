"""Where the sensors stand: what a roads file says."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

MAX_SITES = 500  # on one road
SiteKind = Literal["main", "on_ramp", "off_ramp"]


@dataclass(frozen=True)
class Site:
    """One sensor's place."""

    sensor_id: str
    road: str
    position_km: float  # its post, as the file gives it
    free_flow_km_h: float | None = None  # else learnt
    kind: SiteKind = "main"
    name: str = ""
    latitude: float | None = None
    longitude: float | None = None


@dataclass(frozen=True)
class Road:
    """One direction of one road."""

    name: str
    sites: tuple[Site, ...]  # in the order that traffic passes them, ramps too
    falling: bool = False  # the posts fall along the direction of travel

    @cached_property
    def main(self) -> tuple[Site, ...]:
        return tuple(site for site in self.sites if site.kind == "main")

    @property
    def length_km(self) -> float:
        """From the first sensor on the main line to the last."""
        return self.distance_km(self.main[-1].position_km) if self.main else 0.0

    def distance_km(self, position_km: float) -> float:
        """How far a car has come at this post, since the first sensor on the main line."""
        past = position_km - (self.main or self.sites)[0].position_km
        return -past if self.falling else past


class RoadLayout:
    """All roads by name, and all their sites by sensor id. It is false when there is no road."""

    def __init__(self, roads: Iterable[Road] = (), warnings: Iterable[str] = ()) -> None:
        self.roads = {road.name: road for road in roads}
        self.sites = {site.sensor_id: site for road in self.roads.values() for site in road.sites}
        self.warnings = tuple(warnings)  # about the file, for the user

    def __bool__(self) -> bool:
        return bool(self.roads)
