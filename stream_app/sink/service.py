"""The sink's loop: wait for both servers, take its turn, and copy until anything fails."""

import gc
import logging
import re
import time
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

import psycopg
from confluent_kafka import KafkaException, Message

from stream_app.errors import UserError
from stream_app.kafka.client import Unreachable
from stream_app.kafka.cluster import Cluster, Layout
from stream_app.kafka.fatal_errors import raise_if_fatal
from stream_app.kafka.offsets import TP
from stream_app.kafka.reader import Reader, is_end, partition_of
from stream_app.kafka.topics import Topics
from stream_app.roads.layout import Site
from stream_app.settings import Settings
from stream_app.sink import rows
from stream_app.sink.database import Database, Destination, EventRows, NextOffset, Overtaken
from stream_app.sink.status import SinkStatus

log = logging.getLogger(__name__)
_BATCH_MESSAGES, _BATCH_S = 10_000, 0.5
_LOOK_S, _DROP_S = 2.0, 10.0
_EARLIEST_YEAR, _LAST_YEAR = 1900, 2200


def serve(settings: Settings, destination: Destination, sites: Iterable[Site] | None) -> None:
    """Runs until it is interrupted. A transaction that is cut short is simply done again."""
    status = SinkStatus(settings)
    gc.freeze()
    gc.set_threshold(100_000)  # a batch makes many tuples, and no cycles
    while True:
        status.beat()
        try:
            cluster = Cluster(settings)
            with closing(Database(destination, settings.session_timeout_s)) as database:
                _wait_for_turn(database, status)
                if sites is not None:
                    database.replace_sites(sites)
                with closing(Copier(settings, cluster, database, status)) as copier:
                    copier.run()
        except Unreachable as error:
            log.warning("%s Waiting for Kafka.", error)
        except KafkaException as failure:
            raise_if_fatal(failure.args[0])
            log.warning("Going back to the last commit after: %s", failure.args[0].str())
        except Overtaken:
            log.warning("Another sink has written these events. Going back to its last commit.")
        except psycopg.ProgrammingError as error:  # a missing right, role or table
            raise UserError(f"PostgreSQL refuses: {destination.describe(error)}.") from None
        except psycopg.Error as error:
            log.warning("%s. Waiting for PostgreSQL.", destination.describe(error))
        status.connected = False
        status.active.set(0)
        time.sleep(1)


def _wait_for_turn(database: Database, status: SinkStatus) -> None:
    told = False
    while not database.take_turn():
        status.connected = True
        status.beat()
        if not told:
            log.info("Another sink is writing. This one stands by.")
        told = True
        time.sleep(0.5)
    status.active.set(1)


class Copier:
    """Owns the reading of the topics in one turn. It decodes a batch while the last is written."""

    def __init__(
        self, settings: Settings, cluster: Cluster, database: Database, status: SinkStatus
    ) -> None:
        self._cluster, self._database, self._status = cluster, database, status
        self._readers = rows.readers(Topics(settings.prefix))
        self._reader = Reader(settings, *self._readers)
        self._layout: Layout = {}
        self._next: dict[TP, NextOffset] = {}
        self._writer = ThreadPoolExecutor(1, "database")
        self._writing: Future[None] | None = None
        self._drop_at_s = 0.0

    def close(self) -> None:
        self._writer.shutdown(wait=False)
        self._reader.close()

    def run(self) -> None:
        look_at_s = 0.0
        log.info("Sink ready.")
        while True:
            self._status.beat()
            if time.monotonic() >= look_at_s:
                self._look_at_topics()
                look_at_s, self._status.connected = time.monotonic() + _LOOK_S, True
            events = self._fetch()
            if self._writing:
                self._writing.result()
            self._writing = self._writer.submit(self._write, events, dict(self._next))

    def _look_at_topics(self) -> None:
        """Follow new topics and partitions, and those that were deleted and made again."""
        existing = self._cluster.matching("|".join(map(re.escape, self._readers)))
        layout = self._cluster.layout(existing)
        tps = [TP(topic, p) for topic, info in layout.items() for p in range(info.partitions)]
        held, known = self._cluster.bounds(tps), self._database.offsets | self._next
        if layout != self._layout:
            self._layout = layout
            self._next = {tp: self._start(tp, known.get(tp), held[tp]) for tp in tps}
            self._reader.follow({tp: at.offset for tp, at in self._next.items()})
        self._status.lag.set(sum(max(held[tp].stop - self._next[tp].offset, 0) for tp in tps))

    def _start(self, tp: TP, known: NextOffset | None, held: range) -> NextOffset:
        first = NextOffset(self._layout[tp.topic].id, held.start)
        if known is None or known.topic_id != first.topic_id or known.offset > held.stop:
            return first
        if (lost := held.start - known.offset) > 0:
            log.error("Kafka deleted %d messages of %s before they were written.", lost, tp)
            self._status.lost.inc(lost)
        return max(known, first)

    def _fetch(self) -> list[EventRows]:
        events: list[EventRows] = []
        until_s = time.monotonic() + _BATCH_S
        while len(events) < _BATCH_MESSAGES and (left_s := until_s - time.monotonic()) > 0:
            reached: dict[TP, int] = {}
            for message in self._reader.consume(left_s):
                if message.error() is None:
                    tp, offset = partition_of(message), message.offset() or 0
                    reached[tp] = offset + 1
                    if found := self._rows(tp, offset, message):
                        events.append(EventRows((tp, offset), found))
                elif is_end(message):  # it lies past the markers of transactions
                    reached[partition_of(message)] = message.offset() or 0
            self._next |= {tp: self._next[tp]._replace(offset=at) for tp, at in reached.items()}
        return events

    def _rows(self, tp: TP, offset: int, message: Message) -> list[tuple[rows.Target, rows.Row]]:
        try:
            found = self._readers[tp.topic](message.value() or b"")
            target, row = found[0]
            if target.by_day and not _EARLIEST_YEAR <= row[1].year < _LAST_YEAR:
                raise ValueError("its time is out of range")
        except (ValueError, LookupError, ArithmeticError, RecursionError) as error:
            log.warning("Skipped %s, offset %d: %.200s", tp, offset, error)
            self._status.skipped.inc()
            return []
        return found

    def _write(self, events: list[EventRows], offsets: dict[TP, NextOffset]) -> None:
        """Also with nothing to write, which shows the server that this sink is alive."""
        refused = self._database.write(events, offsets)
        self._status.events.inc(len(events) - refused)
        self._status.skipped.inc(refused)
        if time.monotonic() >= self._drop_at_s:
            self._database.days.drop_old()
            self._drop_at_s = time.monotonic() + _DROP_S
