"""A row taken as a table's header, and how to find it below titles and above units."""

import re
from dataclasses import dataclass
from functools import cached_property

from stream_app.formats.read_report import Unreadable, listed, quoted
from stream_app.formats.tables.grid import CellGrid
from stream_app.formats.tables.names import Meaning, key, meaning, words

MAX_TITLE_ROWS = 100
_TIME_ROLES = ("start", "end", "date", "year")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?![\d.]*[-/.]\d{3}|\d)|\d\d?[-. ]+[^\W\d]{3,9}[-., ]+\d\d"
    r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|\d{4}年"
)
_NUMBER_AS_DATE = re.compile(r"(1\d{9}(\d{3})*|[345]\d{4}|(19|20)\d{6}(T?\d{4,6}Z?)?)([.,]\d+)?")
_NUMBER = re.compile(r"[-+]?\d[\d.,'\s]*([eE][-+]?\d+)?")


def is_date(text: str) -> bool:
    return bool(_DATE.search(text[:40]))


def is_serial(text: str) -> bool:
    """A spreadsheet's day number with a time of day."""
    return text[:5].isdigit() and text[5:6] in (".", ",") and text[6:].strip("0").isdigit()


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


@dataclass
class TableHead:
    """A grid's row of column names, with the titles above it and the first rows below."""

    grid: CellGrid
    row: int

    @property
    def names(self) -> list[str]:
        return self.grid.head[self.row]

    @property
    def above(self) -> list[list[str]]:
        return self.grid.head[: self.row]

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.names]

    @cached_property
    def meanings(self) -> list[Meaning]:
        """With the units that a row below the names may give."""
        below = next((row for row in self.grid.head[self.row + 1 :] if any(row)), [])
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

    def words(self, column: int) -> list[str]:
        return words(self.names[column]).split()

    def find(self, *keys: str) -> int | None:
        """The column with the first of these names, given as `names.key` gives them."""
        return next((self.keys.index(k) for k in keys if k in self.keys), None)

    def named(self, name: str, flag: str) -> int:
        at = self.names.index(name) if name in self.names else self.find(key(name))
        if at is None:
            names = listed(filter(None, self.names), 20)
            raise Unreadable(f"it has no column {quoted(name)} ({flag}). It has {names}.")
        return at

    def all_named(self, names: str, flag: str) -> tuple[int, ...]:
        """Several names have commas between them."""
        several = [names] if names in self.names else names.split(",")
        return tuple(self.named(name.strip(), flag) for name in several)

    def with_role(self, *roles: str) -> list[int]:
        """The surest first."""
        found = [at for at, column in enumerate(self.meanings) if column.role in roles]
        return sorted(found, key=lambda at: self.meanings[at].rank)

    def sample(self, column: int) -> list[str]:
        rows = self.grid.head[self.row + 1 :]
        return [row[column] for row in rows if column < len(row) and row[column]]

    def holds_dates(self, column: int) -> bool:
        sample = self.sample(column)[:30]
        return 2 * sum(map(is_date, sample)) >= len(sample) > 0

    def holds_stamps(self, column: int) -> bool:
        """Dates with their times, as text or as numbers."""
        sample = self.sample(column)
        if self.holds_dates(column):
            return any(":" in text or (len(text) > 12 and text[-3] in ".h") for text in sample)
        return any((len(text) >= 10 and text[:8].isdigit()) or is_serial(text) for text in sample)

    def holds_numbers(self, column: int) -> bool:
        return any(map(is_number, self.sample(column)))


def likeliest(grid: CellGrid, names_given: list[str]) -> TableHead:
    """Of the rows above the first reading, the one that most looks like names of columns."""
    given = {key(name) for names in names_given for name in (names, *names.split(","))} - {""}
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
    width = sum(map(bool, rows[first])) if first else 2
    return TableHead(grid, max(range(first or len(rows)), key=score))


def _is_reading(rows: list[list[str]]) -> bool:
    """The first of these has a time and a number, and no name of a time follows at once."""
    filled = [text for text in rows[0] if text]
    timed = any(is_date(text) or _NUMBER_AS_DATE.fullmatch(text) for text in filled)
    if not timed or len(filled) < 2 or not any(map(is_number, filled)):
        return False
    named = (meaning(text) for row in rows for text in row if text[:1].isalpha() and len(text) > 3)
    return not any(name.role in _TIME_ROLES and name.is_exact for name in named)
