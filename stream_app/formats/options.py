"""What a user may say about data whose content does not settle it. Empty means unsaid."""

from typing import Literal

from msgspec import Struct

from stream_app.errors import UserError
from stream_app.settings import values
from stream_app.settings.schema import MAX_INTERVAL_S, MIN_INTERVAL_S

KM_H_PER = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6}
PCT_PER = {"percent": 1.0, "fraction": 100.0}


class FeedOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[feed]` table. A field is a dotted path in JSON, and a column in a table."""

    records: str = ""
    sensor_field: str = ""
    time_field: str = ""
    value_field: str = ""
    lane_field: str = ""
    speed_field: str = ""
    occupancy_field: str = ""
    interval_field: str = ""
    unit: Literal["", "count", "veh/h"] = ""
    speed_unit: Literal["", "km/h", "mph", "m/s"] = ""
    occupancy_unit: Literal["", "percent", "fraction"] = ""
    stamps: Literal["", "start", "end"] = ""
    period: str = ""
    time_format: str = ""
    site_table: str = ""

    @property
    def period_s(self) -> int | None:
        if not self.period:
            return None
        try:
            return values.duration(MIN_INTERVAL_S, MAX_INTERVAL_S)(self.period)
        except ValueError as error:
            raise UserError(f"--period {self.period[:80]!r}: {error}") from None


class FileOptions(FeedOptions, frozen=True, kw_only=True):
    """The reading flags."""

    unit: Literal["", "count", "veh/h", "speed", "vehicle"] = ""  # type: ignore[assignment]
    wide: bool = False
    dates: Literal["", "day-first", "month-first", "year-first"] = ""
    decimal: Literal["", "point", "comma"] = ""
    encoding: str = ""
    sheet: str = ""
    start: str = ""
    drop_doubtful: bool = False
