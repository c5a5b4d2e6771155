"""Step 1, find the table: its header, below titles and above units, or that it has none."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from stream_app.formats.read_report import Unreadable, listed, quoted
from stream_app.formats.tables.columns import (
    COMPACT_DATE,
    DATE,
    Column,
    is_clock,
    is_date,
    is_number,
)
from stream_app.formats.tables.grid import CellGrid
from stream_app.formats.tables.names import DIRECTION, SITE_TITLE, WAY_TITLE, Meaning, key, meaning

MAX_TITLE_ROWS = 100
_TIME_ROLES = ("start", "end", "date", "year")
_NUMBER_AS_DATE = re.compile(r"(1\d{9}(\d{3})*|[345]\d{4}|(19|20)\d{6}(T?\d{4,6}Z?)?)([.,]\d+)?")
OTHER_DATE = r"(?i)(print|creat|export|generat|download|erstellt|\b(end|stop|finish))\D*$"
_BEFORE_ID = r"(?i)(\b(site|station|detector|sensor|counter|serial|job|id|no|nr|number)|#)\W*$"
_LATER_DATE = r"(?i)\b(report|stand|updat|issu|imprim|édit|impres|stampa)\D*$"


@dataclass
class TableHead:
    """A grid's row of column names, with the titles above it and the first rows below.

    Without `has_names`, `row` is the first of the readings, and the columns are called 1, 2, 3.
    """

    grid: CellGrid
    row: int
    has_names: bool = True

    @cached_property
    def names(self) -> list[str]:
        cells = self.grid.head[self.row]
        return cells if self.has_names else [str(at + 1) for at in range(len(cells))]

    @property
    def above(self) -> list[list[str]]:
        return self.grid.head[: self.row]

    @cached_property
    def below(self) -> list[list[str]]:
        return [row for row in self.grid.head[self.row + self.has_names :] if any(row)]

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    @cached_property
    def columns(self) -> list[Column]:
        titles = [*(self.above[-1] if self.above else ()), *[""] * len(self.names)]
        groups: Iterator[str] = accumulate(titles, lambda left, title: title or left)
        uses = Counter(self.names)
        named = zip(self.names, self._meanings(), groups, strict=False)
        return [
            Column(at, name, means, self.below, (group or f"{at + 1}.") * (uses[name] > 1))
            for at, (name, means, group) in enumerate(named)
        ]

    def _meanings(self) -> list[Meaning]:
        """With the units that a row below the names may give."""
        below = next(iter(self.below), [])
        units = [] if any(is_number(text) or is_date(text) for text in below) else below
        found = [meaning(name) for name in self.names]
        for at, unit in enumerate(units[: len(found)]):
            both = meaning(f"{self.names[at]} {unit}")
            if both.unit and not found[at].unit and found[at].role in ("", both.role):
                found[at] = both
        for at in range(1, len(found)):  # Yr, M, D, HH, MM
            if self.keys[at] in ("m", "mm") and found[at - 1].role in ("year", "hour"):
                found[at] = meaning("month" if found[at - 1].role == "year" else "minute")
        return found

    @cached_property
    def title_date(self) -> tuple[str, str] | None:
        """The date in the header or nearest above it, unless it is that of the printing.

        It comes after the pattern that finds it, for later blocks of the table.
        """
        texts = [" ".join(row)[:1000] for row in ([self.grid.sheet], *self.above, self.names)]
        for pattern in (f"({DATE})", COMPACT_DATE):
            found = [date for text in reversed(texts) if (date := re.search(pattern, text))]
            dates = [(date.string[: date.start(1)], date[1]) for date in found]
            dates.sort(key=lambda dated: bool(re.search(_LATER_DATE, dated[0])))
            for before, day in dates:
                is_id = pattern == COMPACT_DATE and re.search(_BEFORE_ID, before)
                if not is_id and not re.search(OTHER_DATE, before):
                    return pattern, day
        return None

    @cached_property
    def title_places(self) -> dict[str, tuple[str, str]]:
        """The site and the direction that titles name, each with the pattern that finds it.

        Later blocks of the table may have others.
        """
        patterns = ("site", SITE_TITLE), ("direction", WAY_TITLE), ("direction", DIRECTION)
        return {
            f"title_{what}": (pattern, found[0][1])
            for what, pattern in patterns
            for row in self.above
            if len(found := list(re.finditer(pattern, " ".join(filter(None, row[:3]))[:1000]))) == 1
        }

    def at(self, places: Iterable[int | None]) -> list[Column]:
        return [self.columns[at] for at in places if at is not None]

    def besides(self, used: set[int]) -> list[Column]:
        return [column for column in self.columns if column.at not in used]

    def find(self, *keys: str) -> int | None:
        """The column with the first of these names, given as `names.key` gives them."""
        return next((self.keys.index(k) for k in keys if k in self.keys), None)

    def named(self, names: str, flag: str) -> list[Column]:
        """The columns that a flag gives by name or by number, with commas between them."""
        found = []
        for name in [names] if names in self.names else map(str.strip, names.split(",")):
            at = self.names.index(name) if name in self.names else self.find(key(name))
            if at is None and re.fullmatch(r"[1-9]\d{0,4}", name) and int(name) <= len(self.names):
                at = int(name) - 1
            if at is None:
                known = listed(filter(None, self.names), 20)
                raise Unreadable(f"it has no column {quoted(name)} ({flag}). It has {known}.")
            found.append(self.columns[at])
        return found

    def flag_value(self, columns: list[Column]) -> str:
        """What `named` takes for these columns, as it is typed in a shell."""
        text = ",".join(
            c.name
            if re.fullmatch(r"\w[\w .#()/%+-]{0,59}", c.name) and self.names.count(c.name) == 1
            else str(c.at + 1)
            for c in columns
        )
        return text if re.fullmatch(r"[\w,]+", text) else f"'{text}'"

    def with_role(self, *roles: str) -> list[Column]:
        """The surest first."""
        found = [column for column in self.columns if column.role in roles]
        return sorted(found, key=lambda column: column.meaning.rank)


def find_header(grid: CellGrid, names_given: list[str]) -> TableHead:
    """Of the rows above the first reading, the one that most looks like names of columns."""
    given = {key(name) for names in names_given for name in (names, *names.split(","))}
    given = {name for name in given if name and not name.isdecimal()}
    rows = grid.head[:MAX_TITLE_ROWS]

    def score(at: int) -> tuple[int, bool, int, int, int]:
        filled = [text for text in rows[at] if text]
        roles = [meaning(text).role for text in filled if not is_number(text)]
        return (
            len(given & set(map(key, filled))) if given else 0,
            len(filled) > 1 and not any(map(is_date, filled)),
            min(len(filled), width),
            sum(map(bool, roles)) + any(role in _TIME_ROLES for role in roles),
            at,
        )

    first = next((at for at in range(1, len(rows)) if _is_reading(rows[at : at + 3])), None)
    for at, row in enumerate(rows[: first and first + 1]):
        if 2 * len(set(filter(is_clock, row))) > max(len(row), 8) or _numbers_hours(row):
            return TableHead(grid, at)  # one row a day
    if (
        first is None
        and len(kinds := {tuple(map(is_number, row)) for row in rows if any(row)}) == 1
        and sum(min(kinds)) > 3
    ):
        return TableHead(grid, 0, has_names=False)  # dates in parts, and no row unlike the rest
    width = sum(map(bool, rows[first])) if first else 2
    best = rows.index(rows[max(range(first or len(rows)), key=score)])  # a header may come again
    # A header may have a date in its corner, but then the rows below it have none.
    if _is_reading(rows[best : best + 1]) and _is_timed(rows[best]) and _is_timed(rows[first or 0]):
        return TableHead(grid, best, has_names=False)
    if first and sum(map(bool, rows[best])) < min(2, width - 1):  # only titles stand above
        return TableHead(grid, first, has_names=False)
    return TableHead(grid, best)


def _numbers_hours(row: list[str]) -> bool:
    """After a corner cell: 0-1 to 23-24, or 1 to 24."""
    hours = [
        int(hour[1]) for text in row[1:] if (hour := re.fullmatch(r"(\d\d?)( ?- ?\d+)?", text))
    ]
    return hours in (list(range(24)), list(range(1, 25)))


def _is_timed(row: list[str]) -> bool:
    """By more than a number such as 40001, which may also name a sensor."""
    return any(is_date(text) or (len(text) > 9 and is_number(text)) for text in row)


def _is_reading(rows: list[list[str]]) -> bool:
    """The first of these has a time and a number, and no name of a time follows at once."""
    filled = [text for text in rows[0] if text]
    timed = any(is_date(text) or _NUMBER_AS_DATE.fullmatch(text) for text in filled)
    timed = timed or any(map(is_clock, filled[:2]))
    if len(filled) < 2 or not timed or not any(map(is_number, filled)):
        return False
    named = (meaning(text) for row in rows for text in row if text[:1].isalpha() and len(text) > 3)
    return not any(name.role in _TIME_ROLES and name.is_exact for name in named)
