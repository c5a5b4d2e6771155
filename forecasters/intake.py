"""What happens to a reading before any model sees it: judge it, look up its history, learn it.

Nothing here depends on the model or the horizon, so a change of either keeps this state, and
faults and structural changes are found alike under every model.
"""

import math

import numpy as np

from forecasters import profile
from forecasters.calendar import find_day, local_time
from forecasters.health import HEALTH, SOUND, judge
from forecasters.jit import Array, Floats, Record, batch_kernel, kernel, record
from forecasters.model import MAX_COUNT
from forecasters.scale import clip, gain, to_count, to_z

_CLIP_NOISES = 5.0  # the profile learns no more of a surprise than this
_MIN_NOISE = 0.1
_BASELINE_AGE_S = 3600
_STRANGE = 0.1  # of the usual z: about a fifth of the flow
_RELEARN_AFTER_S = 7 * 86_400

_SENSOR = record(
    seen="i8",  # good readings
    compared="i8",  # those of them that had a history to be compared with
    tick="i8",  # of the last
    level_z="f8",
    residual="f8",  # z − usual z
    noise="f8",  # mean absolute error of a simple one-step forecast
    quick_residual="f8",
    recent_z="f8",
    recent_usual="f8",
    daily_z="f8",
    daily_usual="f8",
    strange_s="f8",  # how long the level has been unlike the profile's
)
_PAST = record(tick="i8", ratio="f8")
_GAINS = record(quick="f8", recent="f8", daily="f8", noise="f8")


def new_state(interval_s: int) -> dict[str, Array]:
    return {
        "table": profile.new_table(interval_s),
        "sensor": np.zeros((), _SENSOR),
        "health": np.zeros((), HEALTH),
        "past": np.zeros(round(_BASELINE_AGE_S / interval_s), _PAST),
    }


def constants(interval_s: int) -> tuple[Array, Array]:
    gains = tuple(gain(interval_s, minutes) for minutes in (10, 45, 720, 2880))
    return np.array([profile.grid_of(interval_s)], profile.GRID), np.array([gains], _GAINS)


@kernel
def _baseline(sensor: Record, past: Array, tick: int, usual: Record) -> float:
    """The z that was to be expected an hour ago: the profile, scaled as the day then was."""
    then = past[tick % len(past)]
    ratio = then.ratio if then.ratio > 0 else 1.0
    return float(usual.z * ratio)


@kernel
def _track(sensor: Record, gains: Record, past: Array, now: Record, usual: Record) -> None:
    """Follow how the readings depart from the profile."""
    sensor.compared += 1
    first = 1 / sensor.compared
    residual = now.z - usual.z
    error = abs(residual - sensor.quick_residual)
    if sensor.compared > 10:
        error = min(error, _CLIP_NOISES * max(sensor.noise, _MIN_NOISE))
    sensor.noise += max(gains.noise, first) * (error - sensor.noise)
    sensor.quick_residual += gains.quick * (residual - sensor.quick_residual)
    sensor.recent_z += max(gains.recent, first) * (now.z - sensor.recent_z)
    sensor.recent_usual += max(gains.recent, first) * (usual.z - sensor.recent_usual)
    sensor.daily_z += max(gains.daily, first) * (now.z - sensor.daily_z)
    sensor.daily_usual += max(gains.daily, first) * (usual.z - sensor.daily_usual)
    then = past[now.tick % len(past)]
    then.tick = now.tick
    then.ratio = (
        0.7 * sensor.recent_z / sensor.recent_usual + 0.3 * sensor.daily_z / sensor.daily_usual
    )


@kernel
def _learn(table: Array, grid: Record, sensor: Record, z: float, usual: Record) -> None:
    strange = abs(sensor.daily_z - sensor.daily_usual) > _STRANGE * sensor.daily_usual
    sensor.strange_s = sensor.strange_s + grid.interval_s if strange else 0.0
    if sensor.strange_s > _RELEARN_AFTER_S:
        profile.demote(table)
        sensor.strange_s = 0.0
    if usual.known and table[usual.day, usual.second * table.shape[1] // 86400].weight > 0.5:
        reach = _CLIP_NOISES * max(sensor.noise, _MIN_NOISE)
        z = clip(z, usual.z - reach, usual.z + reach)
    profile.learn(table, grid, usual.second, usual.day, z)


@batch_kernel
def take_in(
    constants: tuple[Array, Array],
    state: tuple[Array, ...],
    days: Array,
    given: tuple[Array, Array, Floats, Floats, Floats],
    readings: Array,
    history: Array,
    scores: Array,
    first: int,
) -> int:
    """Fill `readings`, `history` and the scores' baseline. Stops early at state that is broken."""
    grid, gains = constants[0][0], constants[1][0]
    tables, sensors, healths, pasts = state
    rows, start_s, counts, occupancy_pct, speed_km_h = given
    interval_s = grid.interval_s
    for i in range(first, len(rows)):
        row, now, usual, score = rows[i], readings[i], history[i, 0], scores[i]
        table, sensor, health = tables[row], sensors[row], healths[row]
        now.row, now.tick, now.seen = row, start_s[i] // interval_s, sensor.seen
        now.gap = max(now.tick - sensor.tick - 1, 0) if sensor.seen else 0
        now.count = min(counts[i], MAX_COUNT)
        now.z = to_z(now.count)
        now.occupancy_pct, now.speed_km_h = occupancy_pct[i], speed_km_h[i]

        today = find_day(days, start_s[i])
        second, day = local_time(days, today, start_s[i])
        profile.read(table, grid, second, day, now.z, usual)
        judge(health, now.count, interval_s, usual.count, usual.known)
        now.ok = health.fault == SOUND
        if now.ok:
            sensor.level_z = now.z
        checksum = usual.z_raw + usual.z + sensor.noise + sensor.daily_z + sensor.recent_z
        for k in range(1, history.shape[1]):
            second, day = local_time(days, today, start_s[i] + k * interval_s)
            profile.read(table, grid, second, day, sensor.level_z, history[i, k])
            checksum += history[i, k].z + history[i, k].z_raw
        if not math.isfinite(checksum):
            return i

        to_veh_h = 3600 / interval_s
        score.start_s, score.interval_s, score.fault = start_s[i], interval_s, health.fault
        score.observed_veh_h = now.count * to_veh_h
        expected_z = _baseline(sensor, pasts[row], now.tick, usual) if now.ok else usual.z
        score.baseline_veh_h = to_count(expected_z) * to_veh_h
        settled = usual.known and sensor.compared * interval_s >= 6 * 86_400
        score.noise = max(sensor.noise, _MIN_NOISE) if settled else 0.0
        if now.ok:
            sensor.seen += 1
            sensor.tick = now.tick
            if usual.known:
                _track(sensor, gains, pasts[row], now, usual)
            if not health.doubted:
                _learn(table, grid, sensor, now.z, usual)
    return len(rows)
