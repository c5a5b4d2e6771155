"""How far each input partition has been handled, and what was fetched beyond that."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from itertools import accumulate, groupby
from operator import not_

from confluent_kafka import KafkaError, KafkaException, Message

from stream_app.kafka.offsets import TP

_BATCH_BYTES = 256 << 10
# The topic poller deals with a topic that has gone.
_TOPIC_GONE = (
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.UNKNOWN_TOPIC_ID,
    KafkaError._UNKNOWN_TOPIC,
    KafkaError._UNKNOWN_PARTITION,
)


class Positions:
    """Owns the next offset of each partition, and its fetched messages until they are handled.

    The session makes a new one for each assignment. It `add`s every fetch, and answers each of
    the `batches` with `handled` or `postpone`.
    """

    def __init__(self, offsets: dict[TP, int]) -> None:
        self.next = offsets
        self.fetched: dict[TP, deque[list[Message]]] = {}  # runs of messages, and ends
        self._moved = set(offsets)  # the group's own offsets may have been reset or have expired
        self._behind_since_s = dict.fromkeys(offsets, 0.0)  # those that are not at their end
        self._postponed_until_s: dict[TP, float] = {}

    def add(self, messages: list[Message], now_s: float) -> None:
        """Raises KafkaException for an error among them."""
        # A fetch comes in long runs from one partition, which C can find far sooner than a loop.
        places = zip(map(Message.topic, messages), map(Message.partition, messages), strict=True)
        start, sound = 0, map(not_, map(Message.error, messages))
        for (place, are_records), run in groupby(zip(places, sound, strict=True)):
            own = messages[start : (start := start + len(list(run)))]
            runs = [own] if are_records else [[message] for message in own if _is_end(message)]
            if runs and place in self.next:
                self.fetched.setdefault(tp := TP._make(place), deque()).extend(runs)
                self._behind_since_s.setdefault(tp, now_s)

    def batches(self, most: int, now_s: float) -> Iterator[tuple[TP, list[Message]]]:
        """A batch of each partition in turn, until none is left."""
        turns = deque(tp for tp in self.fetched if self._postponed_until_s.get(tp, 0) <= now_s)
        while turns:
            tp = turns.popleft()
            if batch := self._take(tp, most, now_s):
                yield tp, batch
            if not self.fetched[tp]:
                del self.fetched[tp]
            elif self._postponed_until_s.get(tp, 0) <= now_s:
                turns.append(tp)

    def _take(self, tp: TP, most: int, now_s: float) -> list[Message]:
        runs = self.fetched[tp]
        batch: list[Message] = []
        while runs and len(batch) < most and runs[0][0].error() is None:
            run = runs.popleft()
            batch += run[bisect_left(run, self.next[tp], key=_offset) :]
        if batch:
            size = min(
                bisect_left(list(accumulate(map(len, batch[:most]))), _BATCH_BYTES) + 1, most
            )
            runs.extendleft([batch[size:]] * (size < len(batch)))
            return batch[:size]
        if runs:
            # The end lies past the markers of transactions, which are never delivered.
            self._advance(tp, max(_offset(runs.popleft()[0]), self.next[tp]))
            self._behind_since_s[tp] = now_s
            if not runs:
                del self._behind_since_s[tp]
        return []

    def handled(self, tp: TP, batch: list[Message]) -> None:
        self._advance(tp, _offset(batch[-1]) + 1)

    def postpone(self, tp: TP, batch: list[Message], until_s: float) -> None:
        self.fetched[tp].appendleft(batch)
        self._postponed_until_s[tp] = until_s

    def _advance(self, tp: TP, position: int) -> None:
        if position != self.next[tp]:
            self.next[tp] = position
            self._moved.add(tp)

    def take_moved(self) -> dict[TP, int]:
        """The positions that the next checkpoint must commit."""
        moved, self._moved = self._moved, set()
        return {tp: self.next[tp] for tp in moved}

    def read_until_s(self, now_s: float) -> float:
        """Every partition has been at its end at this time or since."""
        return min(self._behind_since_s.values(), default=now_s)


def _offset(message: Message) -> int:
    return message.offset() or 0


def _is_end(message: Message) -> bool:
    """Whether this error marks the end of a partition. Raises one that matters."""
    error = message.error()
    if error is not None and error.code() not in (KafkaError._PARTITION_EOF, *_TOPIC_GONE):
        raise KafkaException(error)
    return error is not None and error.code() == KafkaError._PARTITION_EOF
