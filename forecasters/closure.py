"""Whether the road is closed: next to no traffic, counted by a detector that still works.

A spell begins when far fewer vehicles pass than the profile expects, and ends when they are back.
It is a closure while the detector shows signs of life. Without them it is left to `health`, which
calls a long run of zeros a fault.
"""

import math

from forecasters.health import SOUND, ZERO, ZERO_MISSING, ZERO_S
from forecasters.jit import Record, kernel, record

# Shares of the usual flow. The morning of a holiday that is on no list can have as little as 10%.
CLOSED_SHARE, _OPEN_SHARE = 0.05, 0.5
_OPEN_ODDS = 12.0  # ln of the odds at which the road is open again
_PATIENCE_S, _MOST_SIGNS = 7200, 5  # a silence may last this long, and as much more for each sign
_TRICKLE_S = 5400  # what the mean of the trickle covers
_LORRY_KM, _FLOWING_KM_H, _FLOWING_PCT = 0.02, 40.0, 50.0
_UNCOUNTED = 50.0  # vehicles

SPELL = record(
    length_s="f8",  # 0 on an open road
    shortfall="f8",  # vehicles fewer than even a closed road's share
    trickle="f8",  # the mean count
    open_odds="f8",
    signs="i8",  # of life, with no long silence between them
    silent_s="f8",
    occupancy_pct="f8",  # the last
    uncounted="f8",  # vehicles that occupancy and speed show, and the count does not
    closed="?",
    dead="?",  # the last reading was a `zero` fault
)


@kernel
def _is_certain(spell: Record) -> bool:
    # A little under the share, so that a `zero` fault implies it despite rounding.
    enough = 0.99 * CLOSED_SHARE * ZERO_MISSING
    return bool(spell.length_s >= ZERO_S and spell.shortfall >= enough)


@kernel
def _goes_on(spell: Record, count: float, usual: Record) -> bool:
    """One CUSUM finds the spell. A second, on the Poisson likelihood ratio, finds its end."""
    if not _is_certain(spell):
        spell.shortfall += CLOSED_SHARE * usual.count - count
        return bool(usual.familiar and spell.shortfall > 0)
    if_closed = max(spell.trickle, CLOSED_SHARE * usual.count, 1e-3)
    if_open = max(_OPEN_SHARE * usual.count, 2 * if_closed)
    odds = count * math.log(if_open / if_closed) - (if_open - if_closed)
    spell.open_odds = max(spell.open_odds + odds, 0.0)
    return bool(spell.open_odds < _OPEN_ODDS)


@kernel
def _watch_detector(spell: Record, now: Record, interval_s: int) -> None:
    """A vehicle is a sign of life. So is an occupancy that moves, as in a standing queue."""
    spell.silent_s += interval_s
    if spell.silent_s > _PATIENCE_S * (1 + spell.signs):
        spell.signs = -1  # one stray count does not revive a dead detector
    if now.count > 0 or abs(now.occupancy_pct - spell.occupancy_pct) >= 1:
        spell.signs, spell.silent_s = min(spell.signs + 1, _MOST_SIGNS), 0.0
    if now.speed_km_h >= _FLOWING_KM_H and now.occupancy_pct < _FLOWING_PCT:
        # The fewest vehicles that could cover the loop for so long: lorries, in one lane.
        fewest = (now.occupancy_pct - 1) / 100 * now.speed_km_h * interval_s / 3600 / _LORRY_KM
        spell.uncounted += max(fewest - 4 * (now.count + 1), 0.0)


@kernel
def follow_closure(
    spell: Record, health: Record, now: Record, usual: Record, interval_s: int
) -> None:
    """Set `spell.closed` for this reading, and correct what `health` made of the count alone."""
    if health.fault not in (SOUND, ZERO):
        spell.closed = spell.dead = False
        return
    if not _goes_on(spell, now.count, usual):
        spell.length_s = spell.shortfall = spell.trickle = spell.open_odds = 0.0
        spell.signs, spell.silent_s, spell.uncounted = 0, 0.0, 0.0
        spell.closed = spell.dead = False
        return

    # A detector that dies during an interval still reports a part of it: skip the first.
    if spell.length_s > 0:
        _watch_detector(spell, now, interval_s)
    spell.length_s += interval_s
    spell.occupancy_pct = now.occupancy_pct
    still_empty = spell.open_odds < _OPEN_ODDS / 2
    if still_empty:
        share = interval_s / min(spell.length_s, max(_TRICKLE_S, interval_s))
        spell.trickle += share * (now.count - spell.trickle)

    certain, miscounts = _is_certain(spell), spell.uncounted >= _UNCOUNTED
    spell.closed = certain and spell.signs > 0 and not miscounts and (spell.closed or still_empty)
    if spell.closed:
        health.fault = SOUND
    elif certain and (miscounts or (spell.dead and still_empty)):
        health.fault = ZERO
    spell.dead = health.fault == ZERO
    health.suspect |= spell.shortfall > 0.2 * CLOSED_SHARE * ZERO_MISSING
