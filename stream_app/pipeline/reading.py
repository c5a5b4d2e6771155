"""A reading as the pipeline takes it, whatever format it came in."""

from math import nan

from msgspec import Struct

from stream_app.events import RejectionReason


class Reading(Struct, array_like=True, omit_defaults=True, gc=False):
    """Vehicles counted in one period. Journals store these: add fields at the end only."""

    sensor_id: str
    start_s: int  # since 1970, UTC
    interval_s: int
    count: float  # NaN only for a lane that reported an error
    occupancy_pct: float = nan
    speed_km_h: float = nan
    # A local time in autumn's repeated hour may also mean start_s + fold_s.
    fold_s: int = 0
    learn_only: bool = False
    # Set where the site's lanes arrive in separate messages and have yet to be summed.
    lane: str = ""
    lane_alone: bool = False  # nothing hints at other lanes, so the first period waits for none


class Unusable(Exception):
    """A message that goes to the rejected topic."""

    def __init__(self, reason: RejectionReason, detail: str, sensor_id: str | None = None) -> None:
        super().__init__(detail)
        self.reason, self.detail, self.sensor_id = reason, detail, sensor_id
