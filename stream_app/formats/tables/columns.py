"""One column of a table, and the evidence for its role: its name and its first values."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream_app.formats.tables.names import Meaning, is_direction, key, words

# A date that may stand among other words. A workbook gives times of day on its days 0 and 1.
DATE = (
    r"(?:19[1-9]|2[01]\d)\d[-/._]\d\d?[-/._]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?\b"
    r"|\d\d?(?:st|nd|rd|th|er| de)?[-. ]+[^\W\d]{3,10}(?: de)?[-., ]+\d{4}|\d\d?-[^\W\d]{3}-\d\d"
    r"|[A-Za-z]{3,9} \d\d?(?:st|nd|rd|th)?,? \d{4}"
)
# Eight digits may be anything, so they are a date only in a title that has no other.
COMPACT_DATE = r"(?:^|\D)(20[0-4]\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))(?:\D|$)"
_DATE_CELL = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?![\d.]*[-/.]\d{3}|\d)|\d\d?[-. ]+[^\W\d]{3,9}[-., ]+\d\d"
    r"|[A-Za-z]{3,9}\.? \d\d?,? \d{4}|\d{4}年"
)
_NUMBER = re.compile(r"[-+]?\d[\d.,'\s]*([eE][-+]?\d+)?")
_MIDNIGHT = re.compile(r"(?i)[ t](0?0[:.]00|12:00(:00)? ?am)(?![:.](?!00)\d)")
_CLOCK_LABEL = re.compile(r"(?i)(1899-\S+ |1900-\S+ )?\d\d?(:\d\d|\s*[ap]m)[\d:\sapm–-]*")
_CLOCK_NAMES = ("time", "zeit", "uhrzeit", "tijd", "heure", "hora", "ora", "localtime", "timeofday")


def is_date(text: str) -> bool:
    return bool(_DATE_CELL.search(text[:40]))


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def is_clock(text: str) -> bool:
    return bool(_CLOCK_LABEL.fullmatch(text))


def _is_serial(text: str) -> bool:
    """A spreadsheet's day number with a time of day."""
    return text[:5].isdigit() and text[5:6] in (".", ",") and text[6:].strip("0").isdigit()


@dataclass(eq=False)
class Column:
    """Answers what a column seems to hold, from the first rows alone. `at` counts from 0."""

    at: int
    name: str
    meaning: Meaning
    rows: list[list[str]]
    group: str = ""  # for a name that several columns share: the title above, else its number

    @property
    def label(self) -> str:
        return f"{self.group} {self.name}" if self.group else self.name

    @property
    def role(self) -> str:
        return self.meaning.role

    @property
    def key(self) -> str:
        return key(self.name)

    @property
    def words(self) -> list[str]:
        return words(self.name).split()

    @cached_property
    def cells(self) -> list[str]:
        return [row[self.at] if self.at < len(row) else "" for row in self.rows]

    @cached_property
    def sample(self) -> list[str]:
        return [text for text in self.cells if text]

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """One for each of `cells`: NaN for text. Marks between thousands are not told apart."""
        plain = [
            re.fullmatch(r"-?\d{1,15}([.,]\d+)?([eE][-+]?\d\d?)?", text) for text in self.cells
        ]
        return np.array([float(n[0].replace(",", ".")) if n else np.nan for n in plain])

    @property
    def _filled(self) -> NDArray[np.float64]:
        return self.numbers[~np.isnan(self.numbers)]

    @property
    def holds_numbers(self) -> bool:
        return any(map(is_number, self.sample))

    @cached_property
    def holds_dates(self) -> bool:
        sample = self.sample[:30]
        return 2 * sum(map(is_date, sample)) >= len(sample) > 0

    @property
    def holds_stamps(self) -> bool:
        """Dates with their times, as text or as numbers."""
        if self.holds_dates:
            return any(":" in t or (len(t) > 12 and t[-3] in ".h") for t in self.sample)
        return any((len(t) >= 10 and t[:8].isdigit()) or _is_serial(t) for t in self.sample)

    @property
    def holds_times(self) -> bool:
        """Stamps that are more than a date with midnight added."""
        return self.holds_stamps and not all(map(_MIDNIGHT.search, self.sample[1:30]))

    @property
    def holds_days(self) -> bool:
        """Its dates show no change of hour, or only that of summer time in another zone."""
        hours = {t.replace("T", " ").partition(":")[0][-2:] for t in self.sample if ":" in t}
        return len(hours) < 2 or (len(hours) == 2 and len({t[:10] for t in self.sample}) > 4)

    @property
    def holds_clocks(self) -> bool:
        sample = self.sample[:30]
        if sample and all(text.startswith(("1899-", "1900-01-01")) for text in sample):
            return True  # as a workbook gives times of day
        short = [text for text in sample if re.match(r"\d(?!\d{6})", text)]
        if self.holds_dates or 2 * len(short) < max(len(sample), 1):
            return False
        by_name = self.key in _CLOCK_NAMES or self.role == "hour"
        return not any(map(_is_serial, sample)) and (by_name or any(":" in t for t in short))

    @property
    def holds_directions(self) -> bool:
        return bool(self.sample) and all(map(is_direction, set(self.sample)))

    @property
    def holds_halves(self) -> bool:
        return bool(self.sample) and all(key(text) in ("am", "pm") for text in self.sample)

    @property
    def is_label(self) -> bool:
        """Text under a name that we do not know."""
        return not self.role and bool(self.sample) and not self.holds_numbers

    @property
    def is_steady(self) -> bool:
        """As an id or a code is. A dead sensor's zeros are neither."""
        sample = self.sample
        return len(sample) > 3 and len(set(sample)) == 1 and bool(sample[0].strip("0.,"))

    @property
    def counts_rows(self) -> bool:
        """It rises or falls by one, though it may start again."""
        steps = np.diff(self._filled)
        return len(steps) > 6 and max((steps == 1).mean(), (steps == -1).mean()) > 0.9

    @property
    def only_rises(self) -> bool:
        """Or only falls, as a key or a running total does, for longer than traffic would."""
        steps = np.diff(self._filled)
        return len(steps) > 22 and max((steps > 0).mean(), (steps < 0).mean()) > 0.95

    @property
    def hardly_changes(self) -> bool:
        """As a weekday's number. A quiet road has zeros."""
        steps = np.diff(self._filled)
        return len(steps) > 21 and bool(self._filled.all() and (steps == 0).mean() > 0.9)

    @property
    def share_whole(self) -> float:
        return float((self._filled % 1 == 0).mean()) if len(self._filled) else np.nan

    def parts_among(self, others: list["Column"]) -> list["Column"]:
        """Two or more neighbours among `others` that add up to this column, if there are any."""
        total = np.nan_to_num(self.numbers)
        others = [other for other in others if other is not self][:100]
        sums = np.cumsum([0 * total, *(np.nan_to_num(other.numbers) for other in others)], axis=0)
        for first in range(len(others) - 1 if len(set(total[total > 0])) > 2 else 0):
            fits = ((sums[first + 2 :] - sums[first]) == total)[:, total > 0].mean(axis=1)
            if fits.max() >= 0.9:
                return others[first : first + 2 + fits.argmax()]
        return []
