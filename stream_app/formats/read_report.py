"""What was understood, assumed and skipped while reading, to be told to the user."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import islice


class Unreadable(Exception):
    """One sentence or two on why some input cannot be read. The catcher says where it was."""


class Unrecognised(Unreadable):
    """The input holds no traffic data that we know. In a folder, such a file is passed over."""


class ReadReport:
    """Owns what one read has to tell: facts, assumptions, and counts of what was skipped."""

    def __init__(self) -> None:
        # Dictionaries as ordered sets: a thousand like files make one line.
        self.facts: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self.skipped: Counter[str] = Counter()
        self.doubted: Counter[str] = Counter()  # kept, though the agency doubts them
        self.examples: dict[str, str] = {}

    def say(self, topic: str, fact: str, first: bool = False) -> None:
        if first:
            self.facts[topic] = {fact: None} | self.facts[topic]
        self.facts[topic][fact] = None

    def say_stamps(self, ends: bool) -> None:
        self.say("stamps", "end their periods" if ends else "start their periods")

    def assume(self, assumption: str) -> None:
        self.say("assumed", assumption)

    def skip(self, number: int, what: str, example: object = None) -> None:
        """`what` reads on from the number: "rows without a time"."""
        if number:
            self.skipped[what] += number
            if example is not None:
                self.examples.setdefault(what, f" (such as {quoted(example)})")

    def merge(self, other: "ReadReport") -> None:
        for topic, facts in other.facts.items():
            self.facts[topic] |= facts
        self.skipped += other.skipped
        self.doubted += other.doubted
        self.examples = other.examples | self.examples

    def skips(self) -> list[str]:
        return [
            f"{counted(n, what)}{self.examples.get(what, '')}"
            for what, n in self.skipped.most_common()
        ]


def counted(number: int, what: str) -> str:
    """`what` is in the plural."""
    if number == 1:
        what = re.sub(r"(ie)?s\b", lambda end: "y" if end[1] else "", what, count=1)
        what = re.sub(r"that (hold|report)\b", r"that \1s", what).replace("that are", "that is")
    return f"{number:,} {what}"


def quoted(value: object) -> str:
    """The user's text for a message: short, and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listed(names: Iterable[object], most: int = 8) -> str:
    first = list(islice(names, most + 1))
    return ", ".join(map(quoted, first[:most])) + ", …" * (len(first) > most)
