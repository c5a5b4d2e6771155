"""How far each assigned partition has been handled, and how far that is committed."""

from collections.abc import Iterator

from confluent_kafka import KafkaError, KafkaException, Message

from stream_app.kafka.offsets import TP

_BATCH_BYTES = 256 << 10
_BATCH_MESSAGES = 2000


class Positions:
    def __init__(self) -> None:
        self.next: dict[TP, int] = {}
        self.uncommitted: set[TP] = set()
        self.at_end: set[TP] = set()
        self._reached_end: set[TP] = set()

    def start(self, offsets: dict[TP, int]) -> None:
        self.next, self.uncommitted = offsets, set()
        self.at_end, self._reached_end = set(), set()

    def batches(
        self, fetched: list[Message], rebalanced: bool
    ) -> Iterator[tuple[TP, list[Message]]]:
        """A fetch by partition, in bounded pieces. Each counts as handled once it is yielded.

        A fetch that spans a rebalance may hold messages from before it.
        """
        grouped: dict[tuple[str | None, int | None], list[Message]] = {}
        for message in fetched:
            grouped.setdefault((message.topic(), message.partition()), []).append(message)
        for (topic, partition), messages in grouped.items():
            tp, size = TP(topic or "", partition or 0), 0
            batch: list[Message] = []
            position = self.next.get(tp)
            for message in messages:
                offset, error = message.offset() or 0, message.error()
                if error is not None and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if position is None or offset < position:
                    continue
                if error is not None:
                    # The end lies past the markers of transactions, which are never delivered.
                    position = position if rebalanced else offset
                    self.at_end.add(tp)
                    self._reached_end.add(tp)
                    continue
                if size > _BATCH_BYTES or len(batch) == _BATCH_MESSAGES:
                    self._advance(tp, position)
                    yield tp, batch
                    batch, size = [], 0
                if not batch:
                    self.at_end.discard(tp)
                batch.append(message)
                size, position = size + len(message), offset + 1
            if position is not None:
                self._advance(tp, position)
            if batch:
                yield tp, batch

    def _advance(self, tp: TP, position: int) -> None:
        if position != self.next[tp]:
            self.next[tp] = position
            self.uncommitted.add(tp)

    def caught_up(self) -> bool:
        """Whether every partition has been at its end since this was last true."""
        if len(self._reached_end) < len(self.next):
            return False
        self._reached_end = set(self.at_end)
        return True
