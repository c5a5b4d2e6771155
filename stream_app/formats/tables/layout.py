"""Which column of a table is what. A table format is a function from a header to this."""

from dataclasses import dataclass, field

import polars as pl

from stream_app.formats.tables.columns import Column


@dataclass(frozen=True)
class Channel:
    """A column of vehicles, with its speed and occupancy. Columns are numbered from 0."""

    value: int | None  # None where the rows are vehicles, or hold only speeds
    speed: int | None = None
    occupancy: int | None = None
    sensor: str = ""  # in a table with one column a sensor
    lane: str = ""  # in a table with one column a lane
    after_s: int = 0  # in a table with one row a day
    date: str = ""  # in a table with one column a day


@dataclass
class TableLayout:
    """The role of each column of one table, and what its format says of units and times."""

    name: str
    channels: list[Channel]
    date: tuple[int, ...]  # a date or a whole stamp; or year, month and day; or none, if in titles
    clock: tuple[int, ...] = ()  # a time of day; or hour and minute
    end: int | None = None  # the period's end, beside its start
    sensor: tuple[int, ...] = ()  # joined by hyphens
    numbered: bool = False  # ids are whole numbers, which some programs save as 12.0
    sensor_id: str = ""  # where no column has it
    qualifiers: tuple[int, ...] = ()  # join the id if rows differ in nothing else: a direction
    parts: tuple[int, ...] = ()  # rows that differ in these are summed: lane, vehicle class
    interval: int | None = None
    interval_s: int | None = None
    per_s: int | None = None  # see rows.SCHEMA. Unless set, units are as the columns' names say.
    one_row_a_vehicle: bool = False
    hourly: int | None = None  # a column in veh/h, for rows whose count is empty
    ends: bool | None = None
    within: bool = False  # a stamp may lie anywhere in its period of `interval_s`
    speed_unit: str = ""
    occupancy_unit: str = ""
    dates: str = ""  # their usual order
    shown_dates: str = ""  # their order, where other columns settle it
    usual_zone: str = ""  # for advice only
    error_marks: tuple[float, ...] = ()  # besides negative numbers
    # By what the report calls them: rows that are gaps, and rows that are if the user asks.
    errors: dict[str, pl.Expr] = field(default_factory=dict)
    doubts: dict[str, pl.Expr] = field(default_factory=dict)
    derived: dict[str, pl.Expr] = field(default_factory=dict)  # instead of `extract`'s own
    labels: tuple[int, ...] = ()  # read only to find out why rows clash
    assumed: list[str] = field(default_factory=list)  # roles that rest on values, not on names

    @property
    def values(self) -> list[int]:
        return [channel.value for channel in self.channels if channel.value is not None]

    @property
    def used(self) -> set[int]:
        expressions = (*self.errors.values(), *self.doubts.values(), *self.derived.values())
        columns = {
            *(at for c in self.channels for at in (c.value, c.speed, c.occupancy)),
            *(*self.date, *self.clock, *self.sensor, *self.qualifiers, *self.parts, *self.labels),
            *(self.end, self.interval, self.hourly),
            *(int(name[1:]) for one in expressions for name in one.meta.root_names()),
        }
        return {at for at in columns if at is not None}


def places(columns: list[Column]) -> tuple[int, ...]:
    return tuple(column.at for column in columns)
