"""What is usual for a sensor at a time of day: speed, flow and how often it is congested."""

from forecasters.calendar import DAY_S
from forecasters.jit import Array, Record, kernel
from forecasters.roads.state import ROW_S

KINDS = 3
WORKDAY, SATURDAY, SUNDAY = range(KINDS)
# Steps of the fixed-point fields, for 1 km/h, for certainty, and for one day. Flow is in veh/h.
KM_H, ALWAYS, DAY = 256.0, 65535.0, 4096.0
KNOWN = 0.25 * DAY  # less than this was only borrowed from very different days
_MEMORY_DAYS = 12
# What a day counts for in the profile of the other weekend day, and in that of any other kind.
_ALIKE, _UNLIKE = 0.4, 0.02


def slots(interval_s: int) -> int:
    return DAY_S // (max(1, round(ROW_S / interval_s)) * interval_s)


@kernel
def slot_of(usual: Array, second: int, weekday: int) -> int:
    per_day = len(usual) // KINDS
    return max(weekday - 4, WORKDAY) * per_day + second * per_day // DAY_S


@kernel
def learn(
    usual: Array, slot: int, sensor: int, km_h: float, congested: float, veh_h: float
) -> None:
    per_day = len(usual) // KINDS
    today = slot // per_day
    for kind in range(KINDS):
        weight = 1.0 if kind == today else _UNLIKE if WORKDAY in (kind, today) else _ALIKE
        entry = usual[kind * per_day + slot % per_day, sensor]
        if weight > _UNLIKE or entry.days < KNOWN / 2:
            _blend(entry, weight * DAY, km_h, congested, veh_h)


@kernel
def _blend(entry: Record, weight: float, km_h: float, congested: float, veh_h: float) -> None:
    days = min(entry.days + weight, _MEMORY_DAYS * DAY)
    share = weight / days
    entry.days = days
    entry.speed = entry.speed + share * (min(km_h * KM_H, ALWAYS) - entry.speed) + 0.5
    entry.congested = entry.congested + share * (congested * ALWAYS - entry.congested) + 0.5
    entry.flow = entry.flow + share * (min(veh_h, ALWAYS) - entry.flow) + 0.5
