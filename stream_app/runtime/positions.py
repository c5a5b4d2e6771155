"""How far each input partition has been handled, and what was fetched beyond that."""

from collections import deque
from collections.abc import Iterator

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
        self.fetched: dict[TP, deque[Message]] = {}
        self._moved = set(offsets)  # the group's own offsets may have been reset or have expired
        self._behind_since_s = dict.fromkeys(offsets, 0.0)  # those that are not at their end
        self._postponed_until_s: dict[TP, float] = {}

    def add(self, messages: list[Message], now_s: float) -> None:
        """Raises KafkaException for an error among them."""
        grouped: dict[tuple[str | None, int | None], list[Message]] = {}
        for message in messages:
            if (error := message.error()) is not None and error.code() != KafkaError._PARTITION_EOF:
                if error.code() in _TOPIC_GONE:
                    continue
                raise KafkaException(error)
            grouped.setdefault((message.topic(), message.partition()), []).append(message)
        for (topic, partition), own in grouped.items():
            if (tp := TP(topic or "", partition or 0)) in self.next:
                self.fetched.setdefault(tp, deque()).extend(own)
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
        queue, position, size = self.fetched[tp], self.next[tp], 0
        batch: list[Message] = []
        while queue and size < _BATCH_BYTES and len(batch) < most:
            if queue[0].error() is not None and batch:
                break
            message = queue.popleft()
            if (offset := message.offset() or 0) < position:
                continue
            if message.error() is None:
                batch.append(message)
                size += len(message)
                continue
            # The end lies past the markers of transactions, which are never delivered.
            self._advance(tp, position := offset)
            self._behind_since_s[tp] = now_s
            if not queue:
                del self._behind_since_s[tp]
        return batch

    def handled(self, tp: TP, batch: list[Message]) -> None:
        self._advance(tp, (batch[-1].offset() or 0) + 1)

    def postpone(self, tp: TP, batch: list[Message], until_s: float) -> None:
        self.fetched[tp].extendleft(reversed(batch))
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
