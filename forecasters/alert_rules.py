"""Which alert conditions hold, from the scores that `Bank.step` gives each reading."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from forecasters.health import FAULTS, IMPLAUSIBLE, SOUND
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
_ECHO_S = 7200  # how long the baseline stays bent by a change
_CUSUM = record(end_s="i8", rise="f8", drop="f8", calm_s="f8", echo_s="f8", change="?")


class AlertSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[alerts]` table; docs/alerts.md explains each."""

    spike_ape_pct: Annotated[float, Meta(gt=0, le=1e6)] = 30.0
    spike_bands: Annotated[float, Meta(ge=0, le=1e6)] = 2.5
    change_slack_sigmas: Annotated[float, Meta(ge=0, le=1e6)] = 1.6
    change_drop_slack_pct: Annotated[float, Meta(ge=0, le=100)] = 22.0
    change_rise_slack_pct: Annotated[float, Meta(ge=0, le=1e6)] = 40.0
    change_threshold: Annotated[float, Meta(gt=0, le=1e6)] = 3.0
    change_calm_min: Annotated[float, Meta(ge=0, le=1e6)] = 30.0


_LIMITS = record(**dict.fromkeys(AlertSettings.__struct_fields__, "f8"))


class AlertRules:
    """Owns the evidence for alerts that many sensors have gathered, a row each.

    `step` is called with the scores of each batch, at any mix of intervals. It says which
    conditions hold; opening and resolving alerts is left to the caller.
    """

    def __init__(self, settings: AlertSettings) -> None:
        self._limits = np.array([tuple(getattr(settings, n) for n in _LIMITS.names or ())], _LIMITS)
        self._state = Group("detectors", "", {"cusum": np.zeros((), _CUSUM)}, vital=True)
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
        if not _detect(
            self._limits, self._state.arrays[0], self._rows.used, rows, scores, findings
        ):
            raise ValueError("Every row must be in use, and every score from a bank.")
        return findings


@kernel
def _has_changed(limits: Record, cusum: Record, score: Record) -> bool:
    """A two-sided CUSUM on the baseline's error in z."""
    if score.start_s - cusum.end_s >= 3600 or not math.isfinite(cusum.rise + cusum.drop):
        cusum.rise = cusum.drop = 0.0
    cusum.echo_s = max(cusum.echo_s - (score.start_s + score.interval_s - cusum.end_s), 0.0)
    cusum.end_s = score.start_s + score.interval_s
    if score.fault != SOUND or not score.noise > 0:
        cusum.rise = cusum.drop = 0.0
        cusum.change = False
        return False

    hours, steps = score.interval_s / 3600, score.interval_s / _STEP_S
    expected_z = to_z(score.baseline_veh_h * hours)
    # Finer readings count as parts of one step, whose mean is that much less noisy.
    part = min(steps, 1.0)
    sigma = max(_SIGMAS_PER_NOISE * score.noise, _COUNTING_SIGMA) * math.sqrt(part)
    z = to_z(score.observed_veh_h * hours)
    if cusum.echo_s > 0:
        # The baseline takes a change in, an hour late. A return to the usual is not another one.
        usual_z = to_z(score.usual_veh_h * hours)
        expected_z = clip(z, min(usual_z, expected_z), max(usual_z, expected_z))
    excess = z - expected_z
    slack = limits.change_slack_sigmas * sigma
    rise_slack = max(slack, expected_z * (math.sqrt(1 + limits.change_rise_slack_pct / 100) - 1))
    drop_slack = max(slack, expected_z * (1 - math.sqrt(1 - limits.change_drop_slack_pct / 100)))
    # One short reading alone is a spike, however wild: a change takes longer than a step.
    most, cap = 0.75 * limits.change_threshold * steps, 2 * limits.change_threshold
    cusum.rise = clip(cusum.rise + min(part * (excess - rise_slack) / sigma, most), 0.0, cap)
    cusum.drop = clip(cusum.drop + min(part * (-excess - drop_slack) / sigma, most), 0.0, cap)

    evidence = max(cusum.rise, cusum.drop)
    if evidence > limits.change_threshold:
        cusum.change, cusum.calm_s, cusum.echo_s = True, 0.0, _ECHO_S
    elif cusum.change:
        cusum.calm_s = cusum.calm_s + score.interval_s if evidence < 1 else 0.0
        cusum.change = evidence >= 1 or cusum.calm_s < 60 * limits.change_calm_min
    return bool(cusum.change)


@kernel
def _is_spike(limits: Record, score: Record) -> bool:
    observed = score.observed_veh_h
    if score.fault != SOUND or observed == 0:  # APE is undefined at zero flow
        return False
    ape_pct = 100 * abs(observed - score.expected_veh_h) / observed
    return bool(ape_pct > limits.spike_ape_pct and abs(score.band_error) > limits.spike_bands)


@batch_kernel
def _detect(
    limits: Array, cusums: Array, used: Array, rows: Array, scores: Array, findings: Array
) -> bool:
    for i in range(len(rows)):
        if not (0 <= rows[i] < len(used) and used[rows[i]] and scores[i].fault <= IMPLAUSIBLE):
            return False
    for i in range(len(rows)):
        score, finding = scores[i], findings[i]
        finding.fault = score.fault
        finding.change = _has_changed(limits[0], cusums[rows[i]], score)
        finding.spike = not finding.change and _is_spike(limits[0], score)
        finding.expected_veh_h = score.expected_veh_h if finding.spike else score.baseline_veh_h
    return True
