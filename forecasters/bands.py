"""80% and 95% bands for any model, from its own past errors in z.

An error's scale is the mean absolute error at that lead and hour of the day, widened when the last
few one-step errors were large. An error far beyond that scale is a shock, which sets a floor under
the scale and soon fades. The quantiles of error / scale are tracked online, so each bound moves
until it is crossed as often as it says (adaptive conformal prediction).
"""

import math

import numpy as np

from forecasters.jit import Array, Floats, Record, batch_kernel, kernel, record
from forecasters.model import MAX_COUNT
from forecasters.scale import clip, gain, to_count, to_z

FLOW, LOWER_80, UPPER_80, LOWER_95, UPPER_95 = range(5)
_LEVELS = (0.1, 0.9, 0.025, 0.975)  # in the order of the bounds above
_NORMAL_QUANTILES = (-1.61, 1.61, -2.6, 2.6)  # in mean absolute errors, with slightly heavy tails
_MIN_SCALE = 0.02
_WARMING_WEIGHT = 0.1  # errors made without history of such a day say little about later ones
_FAULT_WIDENING = 1.5
_SHOCK_BEYOND, _SHOCK_SHARE = 2.5, 0.7  # in scales; of the error beyond them
_STEP_SHARE, _SHOCK_HALF_LIFE_MIN = 0.55, 12
_COUNTING_SCALE = 0.4  # the mean absolute error of a Poisson count

_MEAN = record(value="f4", weight="f4")
_ORIGIN = record(tick="i8", error_ratio="f4", shock="f4", weight="f4")
_RECENT = record(error_ratio="f8", ready="?", shock="f8", last_miss="f8")
_RATES = record(
    to_veh_h="f8", hour_days="f8", prior="f8", step="f8", error_ratio="f8", interval_min="f8"
)


def new_state(leads: int) -> dict[str, Array]:
    return {
        "recent": np.array((1.0, False, 0.0, 0.0), _RECENT),
        "origins": np.zeros(leads, _ORIGIN),
        "made": np.zeros((leads, leads), "f4"),  # z, by origin and lead
        "by_lead": np.zeros(leads, _MEAN),
        "by_hour": np.zeros((24, leads), _MEAN),
        "quantiles": np.tile(np.array(_NORMAL_QUANTILES, "f4"), (leads, 1)),
    }


def constants(interval_s: int) -> Array:
    per_hour = 3600 / interval_s
    step = 0.01 * math.sqrt(interval_s / 300)
    rates = (per_hour, 14 * per_hour, 4 + per_hour / 3, step, gain(interval_s, 45), interval_s / 60)
    return np.array([rates], _RATES)


@kernel
def _average(mean: Record, value: float, weight: float, most: float) -> None:
    mean.weight = min(mean.weight + weight, most)
    mean.value += weight * (value - mean.value) / mean.weight


@kernel
def _scale(
    by_hour: Array, of_lead: Record, rates: Record, second: int, lead: int, z: float
) -> float:
    """The mean absolute error to expect: a guess at first, then the lead's, then the hour's."""
    overall = of_lead.value
    if of_lead.weight < 2:
        guess = 0.55 + 0.012 * z * math.sqrt(lead * rates.interval_min)
        overall += (guess - overall) * (1 - of_lead.weight / 2) ** 2
    # Between the middles of two hours, so that a band has no step where its target's hour changes.
    place = (second + 30 * rates.interval_min) / 3600 + 23.5
    hour, fraction = int(place), place - int(place)
    a, b = by_hour[hour % 24, lead - 1], by_hour[(hour + 1) % 24, lead - 1]
    a_weight, b_weight = (1 - fraction) * a.weight, fraction * b.weight
    total = a_weight * a.value + b_weight * b.value + rates.prior * overall
    return float(max(total / (a_weight + b_weight + rates.prior), _MIN_SCALE))


@kernel
def _surround_trickle(rates: Record, now: Record, history: Array, bands: Floats) -> None:
    """Counting noise, and room for the road to open: the sooner, the shorter it has been closed."""
    z = to_z(now.trickle)
    for k in range(bands.shape[1]):
        lead_s = 60 * rates.interval_min * (k + 1)
        opens = lead_s / (lead_s + now.closed_s)
        for b in range(len(_LEVELS)):
            bound = z + _COUNTING_SCALE * _NORMAL_QUANTILES[b]
            if _LEVELS[b] > 0.5:
                reach = min(opens / (2 * (1 - _LEVELS[b])), 1.0) ** 2
                bound += reach * max(history[k + 1].z - z, 0.0)
            bands[b + 1, k] = to_count(bound) * rates.to_veh_h
        bands[FLOW, k] = now.trickle * rates.to_veh_h


@kernel
def _add_shock(recent: Record, error: float, scale: float, gap: int) -> None:
    """One large miss may be a stray reading. Two on one side are a step, so all of it counts."""
    beyond = max(abs(error) - _SHOCK_BEYOND * scale, 0.0)
    miss = math.copysign(beyond, error)
    recent.shock += _SHOCK_SHARE * beyond
    if gap == 0 and miss * recent.last_miss > 0:
        recent.shock = max(recent.shock, _STEP_SHARE * abs(error))
    recent.last_miss = miss


@kernel
def _learn(
    rates: Record, state: tuple[Array, ...], now: Record, second: int, score: Record
) -> None:
    """Compare this reading with each forecast that was made for it."""
    recents, origins, made, by_lead, by_hour, quantiles = state
    row, leads = now.row, origins.shape[1]
    at = now.tick % leads
    for k in range(leads):
        at = at - 1 if at else leads - 1
        origin = origins[row, at]
        if origin.tick != now.tick - k - 1 or origin.weight == 0:
            continue
        of_lead, bounds = by_lead[row, k], quantiles[row, k]
        error = now.z - made[row, at, k]
        scale = _scale(by_hour[row], of_lead, rates, second, k + 1, made[row, at, k])
        scaled = error / max(scale * origin.error_ratio, origin.shock)
        if k == 0:
            score.expected_veh_h = to_count(made[row, at, 0]) * rates.to_veh_h
            if origin.weight == 1:
                bound = bounds[UPPER_95 - 1] if error > 0 else -bounds[LOWER_95 - 1]
                score.band_error = error / max(bound * scale * origin.error_ratio, 0.5)
            recent = recents[row]
            _add_shock(recent, error, scale * origin.error_ratio, now.gap)
            recent.error_ratio += rates.error_ratio * (
                min(abs(error) / scale, 8.0) - recent.error_ratio
            )
        for b in range(len(_LEVELS)):
            moved = bounds[b] + rates.step * (_LEVELS[b] - (scaled < bounds[b]))
            bounds[b] = min(moved, 0.0) if _LEVELS[b] < 0.5 else max(moved, 0.0)
        size = min(abs(error), 6 * scale + 1)
        _average(by_hour[row, second // 3600, k], size, origin.weight, rates.hour_days)
        _average(of_lead, size, origin.weight, 12 * rates.hour_days)


@batch_kernel
def compute_bands(
    constants: Array,
    state: tuple[Array, ...],
    readings: Array,
    history: Array,
    forecasts: Floats,
    ready: Array,
    bands: Floats,
    scores: Array,
    first: int,
) -> int:
    """Fill `bands` and the scores' one-step fields. Stops early at state that is broken."""
    rates = constants[0]
    recents, origins, made, by_lead, by_hour, quantiles = state
    leads = origins.shape[1]
    for i in range(first, len(readings)):
        now, score = readings[i], scores[i]
        row, at = now.row, now.tick % leads
        score.expected_veh_h, score.band_error = score.baseline_veh_h, 0.0
        recents[row].ready = ready[i]
        if now.closed_s:
            _surround_trickle(rates, now, history[i], bands[i])
            continue
        error_ratio = _FAULT_WIDENING
        left = 0.5 ** (rates.interval_min * (now.gap + 1) / _SHOCK_HALF_LIFE_MIN)
        recents[row].shock = clip(left * recents[row].shock, 0.0, to_z(MAX_COUNT))
        if now.ok:
            _learn(rates, state, now, history[i, 0].second, score)
            error_ratio = math.sqrt(clip(recents[row].error_ratio, 0.25, 9.0))
            origin = origins[row, at]
            origin.tick, origin.error_ratio = now.tick, error_ratio
            origin.shock = recents[row].shock
            origin.weight = 1.0 if ready[i] and history[i, 1].familiar else _WARMING_WEIGHT
        checksum = score.band_error + recents[row].error_ratio + recents[row].shock
        for k in range(leads):
            # Without a reading to start from, every lead is as uncertain as the last.
            j = k if now.ok else leads - 1
            z, second = to_z(forecasts[i, k]), history[i, k + 1].second
            if now.ok:
                made[row, at, k] = z
            scale = _scale(by_hour[row], by_lead[row, j], rates, second, j + 1, z)
            scale = max(scale * error_ratio, recents[row].shock)
            flow = forecasts[i, k] * rates.to_veh_h
            for b in range(len(_LEVELS)):
                bands[i, b + 1, k] = to_count(z + scale * quantiles[row, j, b]) * rates.to_veh_h
                checksum += scale * quantiles[row, j, b]
            bands[i, FLOW, k] = flow
            bands[i, LOWER_80, k] = min(bands[i, LOWER_80, k], flow)
            bands[i, UPPER_80, k] = max(bands[i, UPPER_80, k], flow)
            bands[i, LOWER_95, k] = min(bands[i, LOWER_95, k], bands[i, LOWER_80, k])
            bands[i, UPPER_95, k] = max(bands[i, UPPER_95, k], bands[i, UPPER_80, k])
        if not math.isfinite(checksum):
            return i
    return len(readings)
