"""Which alert conditions hold, from the scores that `Bank.step` gives each reading."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from forecasters import false_alarms
from forecasters.closure import CLOSED_SHARE
from forecasters.false_alarms import DROP, LEARNT, RISE
from forecasters.health import CLOSED, FAULTS, SOUND
from forecasters.jit import Array, Record, batch_kernel, kernel, plain, record
from forecasters.scale import clip, to_z
from forecasters.storage import Group, Rows

__all__ = ["FAULTS", "FINDING", "SCORE", "AlertRules", "AlertSettings"]

SCORE = np.dtype(
    [
        ("start_s", "<i8"),
        ("interval_s", "<i4"),
        ("observed_veh_h", "<f4"),
        ("expected_veh_h", "<f4"),  # the forecast made one interval before
        ("band_error", "<f4"),  # its error over the reach of its 95% band; 0 while warming up
        ("baseline_veh_h", "<f4"),  # what was to be expected an hour before
        ("usual_veh_h", "<f4"),  # the profile
        ("noise", "<f4"),  # the usual one-step error in z; 0 until the baseline can be trusted
        ("fault", "u1"),
    ]
)
FINDING = record(spike="?", change="?", fault="u1", expected_veh_h="f8")

_STEP_S = 300  # the CUSUM's settings are per this much time
_SIGMAS_PER_NOISE = math.sqrt(math.pi / 2)
_COUNTING_SIGMA = 0.5  # of a Poisson count; a road that is mostly empty only seems steadier
_DRIFT_H = 1.0  # a half-life
_FALSE_ALARM_S = 600  # a change whose evidence is over the threshold for no longer was none
_CUSUM = record(
    end_s="i8",
    rise="f8",
    drop="f8",
    drift="f8",  # a moving mean of the baseline's error
    change="?",  # the rest is about the open change
    dropped="?",
    opened_s="i8",
    held_s="f8",  # with evidence over the threshold
    calm_s="f8",
)


class AlertSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[alerts]` table; docs/alerts.md explains each."""

    spike_ape_pct: Annotated[float, Meta(gt=0, le=1e6)] = 30.0
    spike_bands: Annotated[float, Meta(ge=0, le=1e6)] = 2.5
    change_slack_sigmas: Annotated[float, Meta(ge=0, le=1e6)] = 1.6
    change_drop_slack_pct: Annotated[float, Meta(ge=0, le=100)] = 22.0
    change_rise_slack_pct: Annotated[float, Meta(ge=0, le=1e6)] = 40.0
    change_threshold: Annotated[float, Meta(gt=0, le=1e6)] = 3.0
    change_calm_min: Annotated[float, Meta(ge=0, le=1e6)] = 30.0
    change_false_alarms_per_week: Annotated[float, Meta(ge=0, le=1e6)] = 1.0


_LIMITS = record(**dict.fromkeys(AlertSettings.__struct_fields__, "f8"))


class AlertRules:
    """Owns the evidence for alerts that many sensors have gathered, a row each.

    `step` is called with the scores of each batch, at any mix of intervals. It says which
    conditions hold; opening and resolving alerts is left to the caller.
    """

    def __init__(self, settings: AlertSettings) -> None:
        self._limits = np.array([tuple(getattr(settings, n) for n in _LIMITS.names or ())], _LIMITS)
        parts = {"cusum": np.zeros((), _CUSUM), "learnt": np.zeros((), LEARNT)}
        self._state = Group("detectors", "", parts, vital=True)
        self._rows = Rows([self._state], {})

    def add(self) -> int:
        return self._rows.add()

    def remove(self, row: int) -> None:
        self._rows.remove(row)

    def dump(self, row: int) -> bytes:
        return self._rows.dump(row)

    def load(self, blob: bytes) -> int:
        return self._rows.load(blob)

    def step(self, rows: Array, scores: Array) -> Array:
        """A `FINDING` for each score: the conditions that hold after that interval."""
        rows, scores = plain(rows, np.int64), plain(scores, SCORE)
        if rows.ndim != 1 or rows.shape != scores.shape:
            raise ValueError("Give one row for each score.")
        findings = np.zeros(len(rows), FINDING)
        if not _detect(self._limits, self._state.arrays, self._rows.used, rows, scores, findings):
            raise ValueError("Every row must be in use, and every score from a bank.")
        return findings


@kernel
def _add_evidence(limits: Record, cusum: Record, learnt: Record, score: Record) -> None:
    """A two-sided CUSUM on the baseline's error in z."""
    hours, steps = score.interval_s / 3600, score.interval_s / _STEP_S
    z = to_z(score.observed_veh_h * hours)
    baseline_z, usual_z = to_z(score.baseline_veh_h * hours), to_z(score.usual_veh_h * hours)
    # The baseline takes a change in, an hour late. A return to the usual is not another one.
    expected_z = clip(z, min(usual_z, baseline_z), max(usual_z, baseline_z))
    sigma = max(_SIGMAS_PER_NOISE * score.noise, _COUNTING_SIGMA)
    excess = z - expected_z
    # Flow that has been ebbing for a while, as on a holiday's morning, has not dropped.
    lack = -excess + (0.0 if cusum.change else min(cusum.drift, 0.0))
    cusum.drift += (1 - 0.5 ** (hours / _DRIFT_H)) * (clip(excess, -sigma, sigma) - cusum.drift)

    # Finer readings count as parts of one step, whose mean is that much less noisy.
    part = min(steps, 1.0)
    sigma *= math.sqrt(part)
    slack = limits.change_slack_sigmas * sigma
    rise_slack = max(slack, expected_z * (math.sqrt(1 + limits.change_rise_slack_pct / 100) - 1))
    drop_slack = max(slack, expected_z * (1 - math.sqrt(1 - limits.change_drop_slack_pct / 100)))
    # To divide the evidence by a factor is to multiply the threshold by it.
    rise = part * (excess - rise_slack) / sigma / false_alarms.factor(learnt, RISE, score.start_s)
    drop = part * (lack - drop_slack) / sigma / false_alarms.factor(learnt, DROP, score.start_s)
    drop *= max(steps, 1.0) ** 0.25  # a long reading shows that the drop has lasted
    # One short reading alone is a spike, however wild: a change takes longer than a step.
    most, cap = 0.75 * limits.change_threshold * steps, 2 * limits.change_threshold
    cusum.rise = clip(cusum.rise + min(rise, most), 0.0, cap)
    cusum.drop = clip(cusum.drop + min(drop, most), 0.0, cap)


@kernel
def _open_or_resolve(limits: Record, cusum: Record, learnt: Record, score: Record) -> None:
    evidence = max(cusum.rise, cusum.drop)
    # An empty road opens no change here: it will prove to be a fault or a closure.
    empty = score.observed_veh_h <= CLOSED_SHARE / 2 * score.usual_veh_h
    if evidence > limits.change_threshold and (cusum.change or not empty):
        if not cusum.change:
            cusum.change, cusum.opened_s, cusum.held_s = True, score.start_s, 0.0
            cusum.dropped = cusum.drop > cusum.rise
        cusum.calm_s = 0.0
        cusum.held_s += score.interval_s
    elif cusum.change:
        cusum.calm_s = cusum.calm_s + score.interval_s if evidence < 1 else 0.0
        cusum.change = evidence >= 1 or cusum.calm_s < 60 * limits.change_calm_min
        if not cusum.change and 0 < cusum.held_s <= max(_FALSE_ALARM_S, score.interval_s):
            false_alarms.count(learnt, DROP if cusum.dropped else RISE, cusum.opened_s)


@kernel
def _has_changed(limits: Record, cusum: Record, learnt: Record, score: Record) -> bool:
    usable = score.fault == SOUND and score.noise > 0
    # Time goes back after a reading that proved misdated.
    follows = abs(score.start_s - cusum.end_s) < 3600
    if not (usable and follows and math.isfinite(cusum.rise + cusum.drop + cusum.drift)):
        cusum.rise = cusum.drop = cusum.drift = 0.0
    cusum.end_s = score.start_s + score.interval_s
    if usable:
        allowed = limits.change_false_alarms_per_week
        false_alarms.pass_time(learnt, score.start_s, score.interval_s, allowed)
        _add_evidence(limits, cusum, learnt, score)
        _open_or_resolve(limits, cusum, learnt, score)
    else:  # a closure is one change, also through nights in which little is missing
        cusum.change, cusum.calm_s, cusum.held_s = score.fault == CLOSED, 0.0, 0.0
    return bool(cusum.change)


@kernel
def _is_spike(limits: Record, score: Record) -> bool:
    observed = score.observed_veh_h
    # APE is undefined at zero flow, and a trickle is left to the rules for closures.
    if score.fault != SOUND or observed <= CLOSED_SHARE * score.expected_veh_h:
        return False
    ape_pct = 100 * abs(observed - score.expected_veh_h) / observed
    return bool(ape_pct > limits.spike_ape_pct and abs(score.band_error) > limits.spike_bands)


@batch_kernel
def _detect(
    limits: Array,
    state: tuple[Array, ...],
    used: Array,
    rows: Array,
    scores: Array,
    findings: Array,
) -> bool:
    cusums, learnt = state
    for i in range(len(rows)):
        if not (0 <= rows[i] < len(used) and used[rows[i]] and scores[i].fault <= CLOSED):
            return False
    for i in range(len(rows)):
        score, finding = scores[i], findings[i]
        finding.fault = SOUND if score.fault == CLOSED else score.fault
        finding.change = _has_changed(limits[0], cusums[rows[i]], learnt[rows[i]], score)
        finding.spike = not finding.change and _is_spike(limits[0], score)
        finding.expected_veh_h = score.expected_veh_h if finding.spike else score.baseline_veh_h
    return True
