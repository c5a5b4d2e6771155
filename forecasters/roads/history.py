"""The last days of a road, a byte for each figure. The network's inputs are cut from it."""

import math

from forecasters.jit import Array, Record, kernel
from forecasters.roads import usual
from forecasters.roads.intake import rate
from forecasters.roads.state import CONGESTED_BELOW, HISTORY_ROWS, Memory

STEP = 1 / 170  # of a share, so that a byte holds up to 1.5
FINE_STEP, MIDDLE = 1 / 510, 128  # of a difference, which is stored around the middle
UNSEEN = 255  # a `next_speed` that was not observed
DAY_STEP = 50  # of `usual_days`
_LEVEL_S, _EARLIER_S, _SLOW_S, _DRIFT_S, _NOISE_S = 240, 400, 1500, 2 * 3600, 1500
_FLOW_S, _SURPLUS_S, _PEAK_S = 300, 1500, 30 * 86_400
_DRIFT_LIMIT = 0.15
_LEAST_PEAK_VEH_H = 60.0


@kernel
def pack(steps: float) -> int:
    return int(min(max(steps + 0.5, 0.0), UNSEEN - 1.0))


@kernel
def look_up(cell: Record, entry: Record, sensor: Record) -> None:
    """Fill a cell's `usual` fields from the sensor's profile."""
    cell.usual = pack(entry.speed / (usual.KM_H * STEP * sensor.free_flow_km_h))
    cell.usual_congested = pack(entry.congested * (1 / (usual.ALWAYS * STEP)))
    cell.usual_flow = pack(entry.flow / (STEP * sensor.peak_veh_h))
    cell.usual_days = pack(math.ceil(entry.days * (DAY_STEP / usual.DAY)))


@kernel
def write(
    memory: Memory, observations: Array, row: int, slot: int, interval_s: int, elapsed_s: int
) -> None:
    """Move each sensor's means on by this interval, and put them in the history's `row`."""
    for s in range(len(memory.sensors)):
        sensor, cell, entry = memory.sensors[s], memory.cells[row, s], memory.usual[slot, s]
        km_h, free_km_h, veh_h = sensor.km_h, sensor.free_flow_km_h, observations[s].veh_h
        since_s = elapsed_s if sensor.slow_km_h else _SLOW_S
        if since_s >= _SLOW_S:
            sensor.level_km_h = km_h
        sensor.earlier_km_h += rate(since_s, _EARLIER_S) * (sensor.level_km_h - sensor.earlier_km_h)
        if sensor.observed:
            change = abs(km_h - sensor.level_km_h) / free_km_h
            sensor.noise += rate(interval_s, _NOISE_S) * (change - sensor.noise)
        sensor.level_km_h += rate(since_s, _LEVEL_S) * (km_h - sensor.level_km_h)
        sensor.slow_km_h += rate(since_s, _SLOW_S) * (km_h - sensor.slow_km_h)

        if veh_h == veh_h:
            sensor.veh_h += rate(since_s, _FLOW_S) * (veh_h - sensor.veh_h)
        elif entry.days:
            sensor.veh_h = max(entry.flow + sensor.surplus * sensor.peak_veh_h, 0.0)
        peak_veh_h = sensor.peak_veh_h * (1 - interval_s / _PEAK_S)
        peak_veh_h += 0.2 * rate(interval_s, _FLOW_S) * max(sensor.veh_h - peak_veh_h, 0.0)
        sensor.peak_veh_h = max(peak_veh_h, sensor.veh_h / 1.4, _LEAST_PEAK_VEH_H)
        drift = surplus = 0.0
        if entry.days:
            drift = (km_h - entry.speed / usual.KM_H) / free_km_h
            surplus = (veh_h - entry.flow) / sensor.peak_veh_h if veh_h == veh_h else 0.0
        drift = min(max(drift, -_DRIFT_LIMIT), _DRIFT_LIMIT)
        sensor.drift += rate(interval_s, _DRIFT_S) * (drift - sensor.drift)
        sensor.surplus += rate(interval_s, _SURPLUS_S) * (surplus - sensor.surplus)

        steps = 1 / (STEP * free_km_h)
        cell.speed, cell.filled, cell.next_speed = pack(km_h * steps), not sensor.observed, UNSEEN
        cell.level = pack(sensor.level_km_h * steps)
        cell.earlier = pack(sensor.earlier_km_h * steps)
        cell.slow = pack(sensor.slow_km_h * steps)
        cell.drift = pack(sensor.drift / FINE_STEP + MIDDLE)
        cell.noise = pack(sensor.noise / FINE_STEP)
        cell.flow = pack(sensor.veh_h / (STEP * sensor.peak_veh_h))
        cell.surplus = pack(sensor.surplus / STEP + MIDDLE)
        look_up(cell, entry, sensor)


@kernel
def note_next_speeds(memory: Memory, row: int, earlier_row: int) -> None:
    for s in range(len(memory.sensors)):
        cell = memory.cells[row, s]
        memory.cells[earlier_row, s].next_speed = UNSEEN if cell.filled else cell.speed


@kernel
def learn_usual(memory: Memory, newest: int, row_s: int) -> None:
    """Teach the profile the row before the newest, smoothed with the rows on both sides.

    Only slots that have passed are taught, so that no forecast's inputs hold its own outcome.
    """
    middle = memory.rows[(newest - 1) % HISTORY_ROWS]
    slot = usual.slot_of(memory.usual, middle.second, middle.kind)
    for s in range(len(memory.sensors)):
        total = speed = congested = flow = 0.0
        for away in range(-1, 2):
            row = (newest - 1 + away) % HISTORY_ROWS
            cell = memory.cells[row, s]
            if memory.rows[row].start_s == middle.start_s + away * row_s and not cell.filled:
                weight = 1.0 if away else 1.5 * max(1.0, row_s / _LEVEL_S - 1) ** 2
                total += weight
                speed += weight * cell.level * STEP
                congested += weight * (cell.level * STEP < CONGESTED_BELOW)
                flow += weight * cell.flow * STEP
        sensor = memory.sensors[s]
        if total and not sensor.missing_s:  # a closure is not usual
            km_h, veh_h = speed / total * sensor.free_flow_km_h, flow / total * sensor.peak_veh_h
            usual.learn(memory.usual, slot, s, km_h, congested / total, veh_h)
