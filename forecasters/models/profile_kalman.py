"""The default: the profile, corrected by a Kalman regression on how today departs from it.

With r = z − usual z, the forecast of r at a lead is w·x. The weights w of a few anchor leads are
the states of Kalman filters; the leads between them interpolate.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from forecasters import kalman
from forecasters.calendar import DAY_S
from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import ModelDefinition
from forecasters.scale import clip, gain, to_count, to_z

# The elements of x.
QUICK, RECENT, HOURS, DAY, GROWTH, SURGE, ERROR_RATIO, SPREAD, LASTING = range(9)
OTHER_SHAPE, OTHER_LEVEL, YESTERDAY, SKEW, DETAIL, BROAD, WEEKDAY, STEP = range(9, 17)
_N = STEP + 1

_ANCHORS_MIN = (5, 15, 30, 60, 180, 480)
_HALF_LIVES_MIN = {
    "quick": 8,
    "recent": 25,
    "error_ratio": 45,
    "hours": 90,
    "day": 900,
    "usual": 1440,
}
_GAINS = record(**dict.fromkeys(_HALF_LIVES_MIN, "f8"))
_VARIANCE_PER_NOISE = math.pi / 2  # of a normal error whose mean absolute size is 1
_MIN_NOISE = 0.05
_USUALLY_LASTS, _HOURLY_LOSS = 0.6, 0.04  # the share of a departure; of an hour's sums, each day
_LARGE_SPREADS, _SUDDEN_NOISES = 2.0, 2.5  # from which a departure is large, and its end sudden
_LEVEL_DRIFT, _LEVEL_LASTS_S = 0.01, 5 * 3600  # of z, each minute; until half of it has faded
_GENERAL_AFTER_NO_DAY, _GENERAL_AFTER_ONE_DAY = 0.6, 0.35  # the general shape's part in a forecast

_TODAY = record(
    seen="i8",  # readings that had a history
    level_z="f8",  # the local level, for a forecast by the general shape
    noise="f8",  # the mean absolute one-step error
    error_ratio="f8",  # the recent one-step error over `noise`
    quick="f8", recent="f8", hours="f8", day="f8",  # moving means of r
    recent_in_spreads="f8",
    last="f8", step="f8",  # r, and as much of it as the reading before had too
    r_by_other="f8", other_squared="f8",  # sums that regress r on the other type of day
    r_by_earlier=("f4", 24), earlier_squared=("f4", 24),  # and, by hour, on `recent` before it
    day_z="f8", usual_z="f8", usual_spread="f8",  # moving means of the profile
    x=("f4", _N), gain=("f4", _N),  # room to work in
)  # fmt: skip
_FILTER = record(w=("f4", _N), p=("f4", (_N, _N)))
_TRAIL = record(period="i4", recent="f4")
_TRAIL_S = 1200  # a day holds a whole number of these
_WAITING = record(tick="i8", usual_z="f4", x=("f4", _N))  # a forecast, until its reading comes


class ProfileKalmanSettings(Struct, frozen=True, forbid_unknown_fields=True):
    q: Annotated[float, Meta(ge=0, le=1, description="Drift of the weights, per minute.")] = 1e-6
    p0: Annotated[float, Meta(gt=0, le=100, description="Variance of the first weights.")] = 0.015


class ProfileKalmanConstants(NamedTuple):
    anchors: Array
    interpolation_share: Floats  # for each lead, the share of the next anchor's weights
    gains: Array
    q: float
    p0: float
    interval_s: int


class ProfileKalmanMemory(NamedTuple):
    today: Array
    filters: Array
    waiting: Array  # one ring for each anchor, as long as its lead
    trail: Array  # a ring: `recent` through the last day


def build(
    settings: ProfileKalmanSettings, interval_s: int, leads: int
) -> tuple[ProfileKalmanConstants, ProfileKalmanMemory]:
    wanted = {1, 2, leads, *(round(60 * m / interval_s) for m in _ANCHORS_MIN)}
    anchors = np.array(sorted(a for a in wanted if 1 <= a <= leads), "i8")
    place = np.interp(np.log(np.arange(1, leads + 1)), np.log(anchors), np.arange(len(anchors)))
    interpolation_share = place + 1 - np.ceil(place - 1e-9)
    gains = np.array([tuple(gain(interval_s, m) for m in _HALF_LIVES_MIN.values())], _GAINS)
    filters = np.zeros(len(anchors), _FILTER)
    filters["w"] = [_first_weights(anchor * interval_s / 60) for anchor in anchors]
    filters["p"] = settings.p0 * np.eye(_N)
    q = settings.q * interval_s / 60
    trail, waiting = np.zeros(DAY_S // _TRAIL_S + 1, _TRAIL), np.zeros(anchors.sum(), _WAITING)
    constants = ProfileKalmanConstants(
        anchors, interpolation_share, gains, q, float(settings.p0), int(interval_s)
    )
    return constants, ProfileKalmanMemory(np.zeros((), _TODAY), filters, waiting, trail)


def _first_weights(lead_min: float) -> Floats:
    """Round figures near those that the filters reach on motorways and city streets alike."""
    w, lasting = np.zeros(_N), math.exp(-lead_min / 300)
    w[QUICK], w[RECENT] = 0.25 * math.exp(-lead_min / 40), 0.45 * lasting
    w[[GROWTH, SURGE, SPREAD, LASTING]] = np.multiply(lasting, (0.3, 0.2, 0.2, 0.3))
    w[STEP] = 0.95 * math.exp(-lead_min / 75)
    w[DAY], w[OTHER_SHAPE], w[WEEKDAY] = 0.1, 0.3, 0.3
    return w


@kernel
def _learn_weights(
    c: ProfileKalmanConstants, memory: ProfileKalmanMemory, now: Record, here: Record
) -> None:
    """Correct each anchor's weights by the forecast that it made for this reading."""
    s: Record = memory.today
    gains, ring = c.gains[0], 0
    # Trust a reading less at a time of day that is erratic, and more where an error in z is many
    # vehicles.
    r_multiplier = (here.spread / s.usual_spread) ** 1.5 * s.usual_z / here.z
    for a in range(len(c.anchors)):
        then, f = memory.waiting[ring + now.tick % c.anchors[a]], memory.filters[a]
        ring += c.anchors[a]
        if then.tick != now.tick - c.anchors[a] or then.usual_z == 0:
            continue
        error = now.z - then.usual_z
        for i in range(_N):
            error -= f.w[i] * then.x[i]
        if a == 0:
            s.noise += max(gains.usual, 1 / (s.seen + 5)) * (max(abs(error), _MIN_NOISE) - s.noise)
            s.error_ratio += gains.error_ratio * (min(abs(error) / s.noise, 5.0) - s.error_ratio)
        # Huber's weight: outliers count for little, and the forecast tends to the median.
        r = _VARIANCE_PER_NOISE * s.noise * max(s.noise, abs(error)) * r_multiplier
        kalman.update(f.w, f.p, then.x, error, r, s.gain)  # the state is w, and H = x
        for i in range(_N):
            if f.p[i, i] < c.p0:  # a weight that nothing informs must not grow ever less certain
                f.p[i, i] += c.q


@kernel
def _forget_if_over(s: Record, r: float, here: Record) -> None:
    """When a large departure ends at once, as when a crash is cleared, its means go with it."""
    large = clip(abs(s.quick) / here.spread / _LARGE_SPREADS - 1, 0.0, 1.0)
    if large == 0:
        return
    gone = clip(1 - r / s.quick, 0.0, 1.0)
    sudden = clip(gone * abs(s.quick) / s.noise / _SUDDEN_NOISES - 1, 0.0, 1.0)
    kept = 1 - large * sudden * gone
    s.quick *= kept
    s.recent *= kept
    s.recent_in_spreads *= kept
    s.hours *= kept
    s.r_by_other *= kept


@kernel
def _follow_departure(s: Record, gains: Record, now: Record, here: Record) -> None:
    """Bring today's departure from the profile up to date."""
    if now.gap:  # what was not seen is taken to have been usual
        s.quick *= (1 - gains.quick) ** now.gap
        s.recent *= (1 - gains.recent) ** now.gap
        s.recent_in_spreads *= (1 - gains.recent) ** now.gap
        s.hours *= (1 - gains.hours) ** now.gap
        s.r_by_other *= (1 - gains.hours) ** now.gap
        s.day *= (1 - gains.day) ** now.gap
    r = now.z - here.z
    _forget_if_over(s, r, here)
    s.step = 0.0 if now.gap else clip(r, min(s.last, 0.0), max(s.last, 0.0))
    s.last = r
    s.quick += gains.quick * (r - s.quick)
    s.recent += gains.recent * (r - s.recent)
    s.recent_in_spreads += gains.recent * (r / here.spread - s.recent_in_spreads)
    s.hours += gains.hours * (r - s.hours)
    s.day += gains.day * (clip(r, -3 * here.spread, 3 * here.spread) - s.day)
    s.r_by_other += gains.hours * (r * here.other - s.r_by_other)
    s.other_squared += gains.hours * (here.other**2 - s.other_squared)


@kernel
def _recall(trail: Array, time_s: int) -> float:
    """`recent` as it was at about this time, or 0."""
    period = time_s // _TRAIL_S
    then = trail[period % len(trail)]
    return float(then.recent) if then.period == period else 0.0


@kernel
def _extend_trail(
    c: ProfileKalmanConstants, memory: ProfileKalmanMemory, now: Record, here: Record
) -> None:
    """Extend the trail, and learn how far a departure lasts into this hour of the day."""
    s: Record = memory.today
    time_s, hour = now.tick * c.interval_s, here.second // 3600
    earlier = _recall(memory.trail, time_s - max(2 * _TRAIL_S, c.interval_s))
    r, share = clip(now.z - here.z, -3 * here.spread, 3 * here.spread), c.interval_s / 3600
    s.r_by_earlier[hour] += share * (r * earlier - _HOURLY_LOSS * s.r_by_earlier[hour])
    s.earlier_squared[hour] += share * (earlier**2 - _HOURLY_LOSS * s.earlier_squared[hour])
    mark = memory.trail[time_s // _TRAIL_S % len(memory.trail)]
    mark.period, mark.recent = time_s // _TRAIL_S, s.recent


@kernel
def _beyond(value: float, limit: float) -> float:
    return value - clip(value, -limit, limit)


@kernel
def _describe(s: Record, here: Record, there: Record, x: Array) -> None:
    x[QUICK], x[RECENT], x[HOURS] = s.quick, s.recent, s.hours
    # A departure may be in proportion to the flow, or to how erratic the time of day is.
    x[DAY] = s.day * there.z / s.day_z
    x[GROWTH] = s.recent * clip(there.z / here.z - 1, -1.0, 2.0)
    x[SPREAD] = s.recent_in_spreads * there.spread - s.recent
    # A large departure lasts longer than noise does.
    x[SURGE] = _beyond(s.quick, 1.5 * s.noise)
    x[ERROR_RATIO] = s.quick * min(s.error_ratio - 1, 1.5)
    hour = there.second // 3600
    beyond = s.r_by_earlier[hour] - _USUALLY_LASTS * s.earlier_squared[hour]
    x[LASTING] = s.recent * beyond / (s.earlier_squared[hour] + 3 * s.noise**2)
    # A workday that has begun like a weekend day, as an unlisted holiday does, goes on like one.
    alike = clip(s.r_by_other / (s.other_squared + 0.5), 0.0, 1.0)
    x[OTHER_SHAPE] = alike * (there.other - here.other)
    x[OTHER_LEVEL] = alike * (here.other - s.hours)
    # These adapt the profile to the sensor: from mean to median, and how far to trust its parts.
    x[SKEW] = 0.3 * there.spread
    x[DETAIL] = there.detail * 2 * there.days / (there.days + 8)
    x[BROAD] = there.broad
    x[WEEKDAY] = there.weekday - 0.5 * here.weekday


@kernel
def _follow_general_shape(
    c: ProfileKalmanConstants, s: Record, now: Record, history: Array, forecast: Floats
) -> None:
    """Without a profile: a local level, which rises and falls with the general shape."""
    minutes = c.interval_s / 60 * (now.gap + 1)
    drift = (
        _LEVEL_DRIFT * now.z * minutes
    ) ** 2  # Q / R, about: smooth more where counts are noisier
    share = (math.sqrt(drift**2 + 4 * drift) - drift) / 2  # the steady Kalman gain
    s.level_z += (share if s.level_z else 1.0) * (now.z - s.level_z)
    ratio = s.level_z / history[0].general
    for k in range(len(forecast)):
        fade = 1 / (1 + (k + 1) * c.interval_s / _LEVEL_LASTS_S)
        forecast[k] = to_count((1 + (ratio - 1) * fade) * history[k + 1].general)
    s.level_z = ratio * history[1].general


@kernel
def _follow_profile(s: Record, gains: Record, here: Record) -> None:
    """Bring the moving means of the profile itself up to date."""
    if s.seen <= 0:
        s.seen, s.noise, s.error_ratio = 0, 0.6, 1.0
    s.seen += 1
    s.day_z += max(gains.day, 1 / s.seen) * (here.z - s.day_z)
    s.usual_z += max(gains.usual, 1 / s.seen) * (here.z - s.usual_z)
    s.usual_spread += max(gains.usual, 1 / s.seen) * (here.spread - s.usual_spread)


@kernel
def _weigh(s: Record, nearer: Array, farther: Array, share: float, unheard_of: float) -> float:
    """w·x, with w between two anchors' weights. The last input depends on the others' sum."""
    r = 0.0
    for i in range(STEP):
        r += (nearer[i] + share * (farther[i] - nearer[i])) * s.x[i]
    s.x[STEP] = unheard_of * (s.step - r)
    return float(r + (nearer[STEP] + share * (farther[STEP] - nearer[STEP])) * s.x[STEP])


@kernel
def _keep(then: Record, tick: int, there: Record, x: Array) -> None:
    """Keep an anchor's inputs until their reading comes."""
    then.tick, then.usual_z = tick, there.z if there.known else 0.0
    for i in range(_N):
        then.x[i] = x[i]


@kernel
def _forecast(
    c: ProfileKalmanConstants,
    memory: ProfileKalmanMemory,
    now: Record,
    history: Array,
    forecast: Floats,
) -> None:
    s: Record = memory.today
    here, yesterday_s = history[0], now.tick * c.interval_s - DAY_S
    yesterday = _recall(memory.trail, yesterday_s)
    # Weights learnt on ordinary days say little about a step far beyond them: draw r towards it.
    unheard_of = clip(abs(s.step) / (2 * here.spread) - 1.25, 0.0, 1.0)
    a = ring = 0
    for lead in range(1, len(history)):
        there = history[lead]
        _describe(s, here, there, s.x)
        s.x[YESTERDAY] = _recall(memory.trail, yesterday_s + lead * c.interval_s) - 0.5 * yesterday
        nearer, farther = memory.filters[max(a - 1, 0)].w, memory.filters[a].w
        z = there.z + _weigh(s, nearer, farther, c.interpolation_share[lead - 1], unheard_of)
        if not there.familiar or there.days < 1.5:  # `forecast` holds the general shape's
            share = _GENERAL_AFTER_ONE_DAY if there.familiar else _GENERAL_AFTER_NO_DAY
            z += share * (to_z(forecast[lead - 1]) - z)
        if there.known:
            forecast[lead - 1] = to_count(z) if math.isfinite(z) else math.nan
        if lead == c.anchors[a]:
            _keep(memory.waiting[ring + now.tick % lead], now.tick, there, s.x)
            ring += lead
            a += 1


@kernel
def step(
    c: ProfileKalmanConstants,
    memory: ProfileKalmanMemory,
    now: Record,
    history: Array,
    forecast: Floats,
) -> bool:
    today, here, gains = memory.today, history[0], c.gains[0]
    _follow_general_shape(c, today, now, history, forecast)
    if not here.known:
        return False
    _follow_profile(today, gains, here)
    _learn_weights(c, memory, now, here)
    _follow_departure(today, gains, now, here)
    _extend_trail(c, memory, now, here)
    _forecast(c, memory, now, history, forecast)
    return bool(history[len(forecast)].known)


MODEL = ModelDefinition(
    name="profile-kalman",
    summary="The learnt profile, corrected by a Kalman regression on today's departure from it.",
    source="This project, from the ideas of all four papers",
    settings=ProfileKalmanSettings,
    build=build,
    step=step,
)
