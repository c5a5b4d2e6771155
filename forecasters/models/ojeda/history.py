"""What Ojeda's predictors share: the historical flow φᴴ, and the heuristic built on it."""

from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from forecasters.jit import Array, Floats, Record, kernel


class HistorySettings(Struct, frozen=True, forbid_unknown_fields=True):
    smooth_history: Annotated[
        bool,
        Meta(description="Smooth the history over nearby times and similar days. Paper: false."),
    ] = True


Eta = Annotated[
    float, Meta(ge=0, le=1, description="η, the share of today's departure that is kept.")
]
FadeMin = Annotated[
    float,
    Meta(gt=0, le=1440, description="Δt_max, the lead at which none of that departure is left."),
]
ETA, FADE_MIN = 0.57, 37.0


class Heuristic(NamedTuple):
    smooth: bool
    eta: float
    fade: float  # Δt_max in intervals


def heuristic_of(settings: HistorySettings, interval_s: int) -> Heuristic:
    """Without η, the heuristic is the historical flow itself."""
    eta, fade_min = getattr(settings, "eta", 0.0), getattr(settings, "fade_min", FADE_MIN)
    return Heuristic(settings.smooth_history, float(eta), fade_min * 60 / interval_s)


@kernel
def usual(past: Record, smooth: bool) -> float:
    """φᴴ at one time."""
    return float(max(past.z**2 - 0.375, 0.0) if smooth else past.count)


@kernel
def expected(c: Heuristic, historical: float, departure: float, lead: int) -> float:
    k = c.eta * max(1.0 - lead / c.fade, 0.0)  # K = η (1 − τ / Δt_max)
    return max(historical + k * departure, 0.0)  # (6) φ̂ = φᴴ + K Δφ


@kernel
def all_known(history: Array) -> bool:
    known = True
    for k in range(len(history)):
        known &= history[k].known
    return known


@kernel
def departure_of(now: Record, history: Array, smooth: bool) -> float:
    """(7) Δφ = φ − φᴴ."""
    return float(now.count - usual(history[0], smooth)) if history[0].known else 0.0


@kernel
def extrapolate(c: Heuristic, now: Record, history: Array, forecast: Floats) -> None:
    """Write (6) for each lead whose time of day has a history."""
    departure = departure_of(now, history, c.smooth)
    for k in range(1, len(history)):
        if history[k].known:
            forecast[k - 1] = expected(c, usual(history[k], c.smooth), departure, k)
