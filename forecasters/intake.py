"""What happens to a reading before any model sees it: check it, look up its history, learn it.

Nothing here depends on the model or the horizon, so a change of either keeps this state, and
faults and structural changes are found alike under every model.
"""

import math

import numpy as np

from forecasters import general_shape, profile
from forecasters.calendar import find_day, local_time
from forecasters.closure import SPELL, follow_closure
from forecasters.general_shape import FittedShape
from forecasters.health import CLOSED, HEALTH, SOUND, classify_fault
from forecasters.jit import Array, Floats, Record, batch_kernel, kernel, record
from forecasters.model import MAX_COUNT
from forecasters.scale import clip, gain, to_count, to_z

_CLIP_NOISES, _CLIP_SPREADS = 5.0, 4.0  # no surprise counts for more in these two means
_MIN_NOISE = 0.1
_BASELINE_AGE_S = 3600
# The profile learns a reading this much later. Smoothing would otherwise mix the last readings into
# what they and the next ones are compared with.
_DELAY_S = 3600
_SHIFT = 0.1  # of the usual z: about a fifth of the flow
_RELEARN_AFTER_S = 7 * 86_400

_SENSOR = record(
    seen="i8",  # good readings
    compared="i8",  # those of them that had a history to be compared with
    tick="i8",  # of the last
    queued="i8",  # readings that the profile was given
    level_z="f8",
    noise="f8",  # mean absolute error of a simple one-step forecast
    quick_residual="f8",  # a moving mean of z − usual z
    recent_z="f8",
    recent_usual="f8",
    daily_z="f8",
    daily_usual="f8",
    shifted_s="f8",  # how long the level has been unlike the profile's
)
_GAINS = record(quick="f8", recent="f8", daily="f8", noise="f8")


def new_state(interval_s: int) -> dict[str, Array]:
    return {
        "slots": profile.new_slots(interval_s),
        "knots": profile.new_knots(interval_s),
        "pending": np.zeros(math.ceil(_DELAY_S / interval_s), profile.PENDING_UPDATE),
        "sensor": np.zeros((), _SENSOR),
        "health": np.zeros((), HEALTH),
        "ratios": np.ones(round(_BASELINE_AGE_S / interval_s), "f4"),
        "spell": np.zeros((), SPELL),
        "fit": np.zeros((), general_shape.FIT),
    }


def constants(interval_s: int) -> tuple[Array, Array, Array]:
    gains = tuple(gain(interval_s, minutes) for minutes in (10, 45, 720, 2880))
    grid = np.array([profile.grid_of(interval_s)], profile.GRID)
    return grid, np.array([gains], _GAINS), general_shape.SHARES


@kernel
def _track(sensor: Record, gains: Record, ratios: Array, now: Record, usual: Record) -> None:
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
    # Today over the profile, for the baseline of an hour from now.
    recent, daily = sensor.recent_z / sensor.recent_usual, sensor.daily_z / sensor.daily_usual
    ratios[sensor.compared % len(ratios)] = 0.7 * recent + 0.3 * daily


@kernel
def _update_profile(
    slots: Array,
    knots: Array,
    pending: Array,
    grid: Record,
    sensor: Record,
    z: float,
    usual: Record,
) -> None:
    """Queue this reading for the profile, which learns the oldest in the queue."""
    shifted = abs(sensor.daily_z - sensor.daily_usual) > _SHIFT * sensor.daily_usual
    sensor.shifted_s = sensor.shifted_s + grid.interval_s if shifted else 0.0
    if sensor.shifted_s > _RELEARN_AFTER_S:
        profile.discount(slots)
        profile.discount(knots)
        sensor.shifted_s = 0.0
    update = pending[sensor.queued % len(pending)]
    if sensor.queued >= len(pending):
        profile.learn(slots, knots, grid, update)
    sensor.queued += 1
    update.second, update.day, update.z, update.abs_error = usual.second, usual.day, z, math.nan
    if usual.days > 0.5:
        # An odd day moves the profile little, and less the more days stand against it.
        reach = usual.spread * (1.5 + 5 / usual.days)
        update.z = clip(z, usual.z - reach, usual.z + reach) if usual.familiar else z
        update.abs_error = min(abs(z - usual.z), _CLIP_SPREADS * usual.spread)


@batch_kernel
def prepare_readings(
    constants: tuple[Array, Array, Array],
    state: tuple[Array, ...],
    days: Array,
    given: tuple[Array, Array, Floats, Floats, Floats],
    readings: Array,
    history: Array,
    scores: Array,
    first: int,
) -> int:
    """Fill `readings`, `history` and the scores' baseline. Stops early at state that is broken."""
    grid, gains, shares = constants[0][0], constants[1][0], constants[2]
    all_slots, all_knots, pending, sensors, healths, ratios, spells, fits = state
    rows, start_s, counts, occupancy_pct, speed_km_h = given
    interval_s = grid.interval_s
    for i in range(first, len(rows)):
        row, now, usual, score = rows[i], readings[i], history[i, 0], scores[i]
        slots, knots, sensor, health = all_slots[row], all_knots[row], sensors[row], healths[row]
        spell, fit = spells[row], fits[row]
        now.row, now.tick, now.seen = row, start_s[i] // interval_s, sensor.seen
        now.gap = max(now.tick - sensor.tick - 1, 0) if sensor.seen else 0
        now.count = min(counts[i], MAX_COUNT)
        now.z = to_z(now.count)
        now.occupancy_pct, now.speed_km_h = occupancy_pct[i], speed_km_h[i]

        today, noise = find_day(days, start_s[i]), max(sensor.noise, _MIN_NOISE)
        usual.second, usual.day = local_time(days, today, start_s[i])
        general = FittedShape(shares, fit, general_shape.trust_of(fit), interval_s)
        profile.read(slots, knots, grid, general, now.z, noise, usual)
        classify_fault(health, now.count, interval_s, usual.count, usual.known)
        follow_closure(spell, health, now, usual, interval_s)
        now.ok = health.fault == SOUND and not spell.closed
        now.closed_s = spell.length_s if spell.closed else 0.0
        now.trickle = clip(spell.trickle, 0.0, MAX_COUNT)
        if now.ok:
            sensor.level_z = now.z
        checksum = (
            usual.z + usual.spread + usual.other + sensor.noise + sensor.daily_z + sensor.recent_z
        )
        checksum += spell.length_s + spell.trickle + general.trust + fit.count + fit.share
        for k in range(1, history.shape[1]):
            there = history[i, k]
            there.second, there.day = local_time(days, today, start_s[i] + k * interval_s)
            profile.read(slots, knots, grid, general, sensor.level_z, noise, there)
            checksum += there.z + there.count + there.spread + there.other
        if not math.isfinite(checksum):
            return i

        to_veh_h = 3600 / interval_s
        score.start_s, score.interval_s = start_s[i], interval_s
        score.fault = CLOSED if spell.closed else health.fault
        score.observed_veh_h = now.count * to_veh_h
        # What was to be expected an hour ago: the profile, scaled as the day then was.
        ratio = ratios[row, (sensor.compared + 1) % ratios.shape[1]]
        expected_z = usual.z * ratio if now.ok else usual.z
        score.baseline_veh_h = to_count(expected_z) * to_veh_h
        score.usual_veh_h = to_count(usual.z) * to_veh_h
        settled = usual.known and sensor.compared * interval_s >= 6 * 86_400
        score.noise = noise if settled else 0.0
        sensor.seen += health.fault == SOUND
        if now.ok:
            sensor.tick = now.tick
            if usual.known:
                _track(sensor, gains, ratios[row], now, usual)
            if not health.suspect:
                _update_profile(slots, knots, pending[row], grid, sensor, now.z, usual)
                general_shape.learn(general, usual.day, usual.second, now.count)
    return len(rows)
