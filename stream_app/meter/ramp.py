"""A ramp's settings: each one's name, default, parser and help."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import NamedTuple, TypeVar

from stream_app.settings import values
from stream_app.settings.schema import Option

T = TypeVar("T")
LOWEST_RATE_VEH_H, HIGHEST_RATE_VEH_H = 240, 1800
LAWS = ("demand-capacity", "alinea", "feed-forward", "coordinated", "predictive")
ROAD_LAW = "predictive"  # the default for a ramp that is in the roads file


def _number(low: float, high: float) -> Callable[[object], float]:
    def parse(value: object) -> float:
        try:
            if low <= (number := float(str(value))) <= high:
                return number
        except ValueError:
            pass
        raise ValueError(f"choose a number from {low:g} to {high:g}.")

    return parse


def _name(value: object) -> str:
    name = values.text(value)
    if len(name) > 256 or not name.isprintable():
        raise ValueError("an id is at most 256 printable characters.")
    return name


def _setting(key: str, default: str, parse: Callable[[object], T], metavar: str, help: str) -> T:
    option = Option(key, default, parse, metavar, help)
    return field(default=parse(default), metadata={"option": option})


_rate = _number(LOWEST_RATE_VEH_H, HIGHEST_RATE_VEH_H)
_CAPACITY = Option(
    "capacity", "", _number(500, 30_000), "VEH_H",
    "What the motorway carries past the merge without breaking down, over all lanes. "
    "With --roads it is learnt unless set.",
)  # fmt: skip


class Junction(NamedTuple):
    """A ramp's place in the roads file."""

    road: str
    position_km: float
    distance_km: float  # from the road's first sensor
    beyond: str = ""  # the sensor after the downstream one, if there is any


# fmt: off
@dataclass(frozen=True, kw_only=True)
class Ramp:
    id: str = _setting(
        "ramp", "", _name, "ID",
        "The ramp's name, which keys its events.")
    upstream: str = _setting(
        "upstream", "", _name, "SENSOR",
        "The motorway's sensor before the merge.")
    capacity_veh_h: float | None = field(default=None, metadata={"option": _CAPACITY})
    downstream: str = _setting(
        "downstream", "", _name, "SENSOR",
        "The sensor at or just after the merge. All laws but the first need its occupancy.")
    arrivals: str = _setting(
        "arrivals", "", _name, "SENSOR",
        "The sensor at the ramp's entrance. Without it there is no queue override.")
    passage: str = _setting(
        "passage", "", _name, "SENSOR",
        "A sensor that counts the vehicles just past the signal. It corrects the queue estimate.")
    queue_detector: str = _setting(
        "queue_detector", "", _name, "SENSOR",
        "A sensor on the ramp whose occupancy shows when the queue has reached it.")
    queue_detector_veh: int = _setting(
        "queue_detector_at", "0", values.whole(0, 1000), "N",
        "How many vehicles stand between the signal and the queue detector.")
    law: str = _setting(
        "law", "demand-capacity", values.one_of(*LAWS), "NAME",
        "demand-capacity, alinea, feed-forward, coordinated or predictive. A ramp in the roads "
        f"file takes {ROAD_LAW} unless it is set.")
    band: str = _setting(
        "band", "80", values.one_of("none", "80", "95"), "none|80|95",
        "The safety margin: plan for the top of this band of the forecast.")
    lead_s: int = _setting(
        "lead", "1min", values.duration(0, 3600), "TIME",
        "How far past the present to read the forecast.")
    target_occupancy_pct: float = _setting(
        "target_occupancy", "18", _number(1, 100), "PCT",
        "The downstream occupancy to hold, just below that at capacity. With --roads it is "
        "learnt unless set.")
    gain_veh_h: float = _setting(
        "gain", "70", _number(1, 1000), "VEH_H",
        "ALINEA's K_R: the change of rate for each percent of occupancy off target.")
    forecast_weight: float = _setting(
        "forecast_weight", "0.5", _number(0, 1), "SHARE",
        "The share of a rise in the forecast that feed-forward takes off the rate.")
    fallback_rate_veh_h: float = _setting(
        "fallback_rate", "1200", _rate, "VEH_H",
        "The rate when the data cannot be trusted. Choose at least the ramp's peak demand.")
    min_rate_veh_h: float = _setting(
        "min_rate", "240", _rate, "VEH_H",
        "The lowest rate.")
    max_rate_veh_h: float = _setting(
        "max_rate", "1800", _rate, "VEH_H",
        "The highest rate.")
    max_step_veh_h: float = _setting(
        "max_step", "240", _number(1, HIGHEST_RATE_VEH_H), "VEH_H",
        "The largest change from one advice to the next.")
    on_pct: float = _setting(
        "on_at", "90", _number(1, 200), "PCT",
        "Start metering when the load on the merge reaches this.")
    off_pct: float = _setting(
        "off_at", "80", _number(0, 200), "PCT",
        "Stop when it has been below this for 5 minutes.")
    jam_occupancy_pct: float = _setting(
        "jam_occupancy", "25", _number(1, 100), "PCT",
        "From this occupancy on, a low flow means a jam and the rate goes to its lowest.")
    jam_speed_km_h: float = _setting(
        "jam_speed", "50", _number(0, 200), "KM_H",
        "The same below this speed, for a sensor that gives no occupancy.")
    max_wait_s: int = _setting(
        "max_wait", "4min", values.duration(30, 900), "TIME",
        "Raise the rate so that nobody waits longer.")
    vehicles_per_green: int = _setting(
        "vehicles_per_green", "1", values.whole(1, 6), "N",
        "Vehicles that one cycle lets go, over all the ramp's lanes. It sets cycle_s.")
    # fmt: on
    junction: Junction | None = None
    learns_target: bool = False

    @cached_property
    def merge_sensors(self) -> tuple[str, ...]:
        """Those on the motorway."""
        beyond = self.junction.beyond if self.junction else ""
        return tuple(filter(None, dict.fromkeys((self.upstream, self.downstream, beyond))))

    @property
    def sensors(self) -> tuple[str, ...]:
        on_ramp = filter(None, (self.arrivals, self.passage, self.queue_detector))
        return *self.merge_sensors, *on_ramp

    @property
    def speed_sensors(self) -> tuple[str, ...]:
        return self.merge_sensors if self.junction else ()

    @property
    def coordinated(self) -> bool:
        return self.law in ("coordinated", "predictive")


# fmt: off
@dataclass(frozen=True)
class Timing:
    """What all the ramps of one process share."""

    period_s: int = _setting(
        "period", "30s", values.duration(1, 300), "TIME",
        "How often to publish.")
    event_time: bool = _setting(
        "event_time", "false", values.switch, "",
        "Follow the time of the forecasts instead of the wall clock, for a replay.")
    # fmt: on


RAMP_OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Ramp) if f.metadata}
TIMING_OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Timing)}
