"""The event time during which any sensor reported: what one sensor's silence is judged against."""

from bisect import bisect_left
from typing import NamedTuple

from msgspec import Struct

_MAX_SPANS = 4096


class Span(NamedTuple):
    start_s: int
    last_start_s: int  # of the latest interval in it
    end_s: int


class Activity(Struct, array_like=True):
    """Disjoint spans in time order. The result does not depend on the order of the additions."""

    spans: list[Span] = []

    def add(self, span: Span) -> bool:
        """Whether this told anything new."""
        spans = self.spans
        first = last = bisect_left(spans, span.start_s, key=lambda known: known.end_s)
        while last < len(spans) and spans[last].start_s <= span.end_s:
            known = spans[last]
            span = Span(
                min(span.start_s, known.start_s),
                max(span.last_start_s, known.last_start_s),
                max(span.end_s, known.end_s),
            )
            last += 1
        if spans[first:last] == [span]:
            return False
        spans[first:last] = [span]
        del spans[:-_MAX_SPANS]
        return True

    @property
    def latest_s(self) -> float:
        """Only starts count, so that an hourly sensor does not run ahead of the finer ones."""
        return self.spans[-1].last_start_s if self.spans else float("-inf")

    def passed(self, since_s: int, length_s: int) -> int | None:
        """When others had reported for `length_s` after `since_s`, if they have."""
        first = bisect_left(self.spans, since_s, key=lambda known: known.end_s)
        for span in self.spans[first:]:
            start_s = max(span.start_s, since_s)
            if start_s + length_s <= span.end_s:
                return start_s + length_s if start_s + length_s <= self.latest_s else None
            length_s -= span.end_s - start_s
        return None
