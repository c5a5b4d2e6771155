"""The default: the profile, corrected by a Kalman regression on how today departs from it."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from forecasters.jit import Array, Floats, Record, kernel, record
from forecasters.model import Model
from forecasters.scale import clip, gain, to_count

_F = 13
_STATE = record(
    seen="i8", noise="f8", last="f8", m8="f8", m25="f8", m90="f8", m500="f8", xy="f8", xx="f8",
    x=("f4", _F), px=("f4", _F),
)  # fmt: skip
_FILTER = record(w=("f4", _F), p=("f4", (_F, _F)))
_WAITING = record(tick="i8", base="f4", x=("f4", _F))


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    q: Annotated[float, Meta(ge=0, le=1, description="Drift of the weights, per minute.")] = 2e-6
    p0: Annotated[float, Meta(gt=0, le=100, description="Variance of the first weights.")] = 0.03


class Constants(NamedTuple):
    anchors: Array
    gains: Floats
    q: float
    p0: float


class Memory(NamedTuple):
    state: Array
    filters: Array
    waiting: Array


def build(settings: Settings, interval_s: int, leads: int) -> tuple[Constants, Memory]:
    wanted = {1, 2, leads, *(round(60 * m / interval_s) for m in (5, 15, 30, 60, 180, 480))}
    anchors = np.array(sorted(a for a in wanted if 1 <= a <= leads), "i8")
    gains = np.array([gain(interval_s, m) for m in (8, 25, 90, 500, 1440, 180)])
    filters = np.zeros(len(anchors), _FILTER)
    filters["p"] = settings.p0 * np.eye(_F)
    filters["w"][:, 1:5] = 0.2
    memory = Memory(np.zeros((), _STATE), filters, np.zeros(anchors.sum(), _WAITING))
    return Constants(anchors, gains, settings.q * interval_s / 60, float(settings.p0)), memory


@kernel
def _features(s: Record, here: Record, there: Record, x: Array) -> None:
    x[0], x[1], x[2], x[3], x[4] = s.last, s.m8, s.m25, s.m90, s.m500
    x[5] = there.z_type - there.z
    x[6] = there.z_raw - there.z
    x[7] = there.z_type_raw - there.z_type
    x[8] = here.z_type - here.z
    x[9] = here.z_raw - here.z + here.z_type_raw - here.z_type
    x[10] = s.m25 * clip(there.z / here.z - 1, -1.0, 2.0)
    alike = clip(s.xy / (s.xx + 0.5), 0.0, 1.0)
    x[11] = alike * ((there.z_other - there.z) - (here.z_other - here.z))
    x[12] = s.m8 - clip(s.m8, -1.5 * s.noise, 1.5 * s.noise)


@kernel
def step(c: Constants, memory: Memory, now: Record, history: Array, forecast: Floats) -> bool:
    s: Record = memory.state
    here = history[0]
    if not here.known:
        return False
    if s.seen == 0:
        s.noise = 0.6
    s.seen += 1
    ring = 0
    for a in range(len(c.anchors)):
        then, f = memory.waiting[ring + now.tick % c.anchors[a]], memory.filters[a]
        ring += c.anchors[a]
        if then.tick != now.tick - c.anchors[a] or then.base == 0:
            continue
        error, variance = now.z - then.base, 0.0
        for i in range(_F):
            error -= f.w[i] * then.x[i]
            total = 0.0
            for j in range(_F):
                total += f.p[i, j] * then.x[j]
            s.px[i] = total
            variance += total * then.x[i]
        if a == 0:
            s.noise += max(c.gains[4], 1 / (s.seen + 5)) * (max(abs(error), 0.05) - s.noise)
        variance = max(variance, 0.0) + 1.57 * s.noise**2 * max(1.0, abs(error) / (0.7 * s.noise))
        for i in range(_F):
            f.w[i] += s.px[i] * error / variance
            for j in range(_F):
                f.p[i, j] -= s.px[i] * s.px[j] / variance
            if f.p[i, i] < c.p0:
                f.p[i, i] += c.q
    r = now.z - here.z
    s.last = r
    s.m8 += (1 - (1 - c.gains[0]) ** (now.gap + 1)) * (r - s.m8)
    s.m25 += c.gains[1] * (r - s.m25)
    s.m90 += c.gains[2] * (r - s.m90)
    s.m500 += c.gains[3] * (r - s.m500)
    s.xy += c.gains[5] * (r * (here.z_other - here.z) - s.xy)
    s.xx += c.gains[5] * ((here.z_other - here.z) ** 2 - s.xx)
    a, ring = 0, 0
    for k in range(1, len(history)):
        there = history[k]
        _features(s, here, there, s.x)
        below = max(a - 1, 0)
        share = (
            1.0
            if k == c.anchors[a]
            else math.log(k / c.anchors[below]) / math.log(c.anchors[a] / c.anchors[below])
        )
        z = there.z
        for i in range(_F):
            z += (share * memory.filters[a].w[i] + (1 - share) * memory.filters[below].w[i]) * s.x[
                i
            ]
        if there.known:
            forecast[k - 1] = to_count(z)
        if k == c.anchors[a]:
            then = memory.waiting[ring + now.tick % k]
            then.tick, then.base = now.tick, there.z if there.known else 0.0
            for i in range(_F):
                then.x[i] = s.x[i]
            ring += k
            a += 1
    return bool(history[len(forecast)].known)


MODEL = Model(
    name="profile-kalman",
    summary="The learnt profile, corrected by a Kalman regression on today's departure from it.",
    source="This project, from the ideas of all four papers",
    settings=Settings,
    build=build,
    step=step,
)
