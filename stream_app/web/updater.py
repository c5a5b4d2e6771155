"""Keep a Network up to date from the topics."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]

from stream_app.kafka.client import Unreachable, connect
from stream_app.kafka.offsets import TP, offset_in
from stream_app.kafka.reader import OUTAGE, RECOVERY, Reader, Spans, is_end, partition_of
from stream_app.kafka.topics import Topics
from stream_app.settings import Settings
from stream_app.web.network import Network

log = logging.getLogger(__name__)

LOOK_BACK = 400_000  # offsets of each topic, read at the start
_FEWEST = 1000  # of a partition, however quiet it is beside the others
_BATCH = 250  # a request waits for at most a few of these
_ASK_EVERY_S, _ANSWER_S = 1, 4
_CONNECT_S = 2
_WATCH_READINGS_EVERY_S = 5
_LIST_EVERY_S = 30  # listing a large cluster's topics is not free


def starts(held: Spans, look_back: int = LOOK_BACK) -> dict[TP, int]:
    """Each partition's share is by its size, so that all reach about equally far into the past."""
    totals: Counter[str] = Counter()
    for (topic, _), offsets in held.items():
        totals[topic] += len(offsets)
    shares = {at: look_back * len(offsets) // (totals[at[0]] or 1) for at, offsets in held.items()}
    return {at: max(held[at].stop - max(shares[at], _FEWEST), held[at].start) for at in held}


class Updater:
    """Waits for Kafka, and then has a TopicFollower keep the Network up to date.

    A mistake in the settings raises UserError: at once if the broker is there, else from `run`.
    """

    def __init__(self, network: Network, settings: Settings) -> None:
        self._network, self._settings = network, settings
        self._told_of_outage = False
        self._follower = self._connect()

    @property
    def connected(self) -> bool:
        return self._follower is not None and self._follower.connected

    @property
    def loaded(self) -> bool:
        return self._follower is not None and self._follower.loaded

    async def run(self) -> None:
        while self._follower is None:
            self._follower = await asyncio.to_thread(self._connect)
        if self._told_of_outage:
            log.info(RECOVERY)
        await asyncio.gather(self._follower.watch(), self._follower.read())

    def close(self) -> None:
        if self._follower:
            self._follower.close()

    def _connect(self) -> "TopicFollower | None":
        try:
            return TopicFollower(self._network, connect(self._settings, _CONNECT_S), self._settings)
        except Unreachable as error:
            if not self._told_of_outage:
                log.warning("%s Waiting for Kafka.", error)
            self._told_of_outage = True
            return None


class TopicFollower:
    """Reads the topics' recent past, and then all that comes.

    Only Kafka's blocking calls leave the event loop, so the Network needs no lock.
    """

    def __init__(self, network: Network, admin: AdminClient, settings: Settings) -> None:
        topics = Topics(settings.prefix)
        self._takers: dict[str, Callable[[bytes, float], None]] = {
            topics.forecasts: network.take_forecast,
            topics.volatility: network.take_volatility,
            topics.alerts: network.take_alert,
            topics.metering: network.take_metering,
            topics.rejected: network.take_rejected,
            topics.speeds: network.take_speed,
            topics.travel_times: network.take_travel_time,
            topics.queues: network.take_queue,
        }
        # The topics of roads exist only where they are used, so they are not waited for.
        self._expected = self._takers.keys() - {topics.speeds, topics.travel_times, topics.queues}
        if settings.roads:
            self._expected = set(self._takers)
        self._network, self._readings_topic = network, topics.readings
        self._readings: set[TP] = set()  # empty unless this Kafka user may see that topic
        self._readings_ends: dict[TP, int] = {}
        self._next_readings_s = 0.0
        self._admin, self._broker = admin, settings.broker
        self._reader = Reader(settings, *self._takers)
        self._backlog: dict[TP, int] = {}  # where each ended when it was found
        self._listed = False
        self._next_listing_s = 0.0
        self.connected = True

    @property
    def loaded(self) -> bool:
        return self._listed and not self._backlog

    def close(self) -> None:
        self._reader.close()

    async def read(self) -> None:
        while True:
            messages = await asyncio.to_thread(self._reader.consume, 0.1, _BATCH)
            now_s = time.time()
            for message in messages:
                self._take(message, now_s)

    def _take(self, message: Message, now_s: float) -> None:
        place, offset = partition_of(message), message.offset() or 0
        if error := message.error():
            if is_end(message):
                self._backlog.pop(place, None)
            # librdkafka looks for its group's coordinator, though the group is never used.
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:
                log.warning("Kafka: %s", error.str())
            return
        if place in self._backlog:
            now_s = min(message.timestamp()[1] / 1000, now_s)  # old news must not look new
            if offset + 1 >= self._backlog[place]:
                del self._backlog[place]
        try:
            self._takers[place.topic](message.value() or b"", now_s)
        except (ValueError, OverflowError, RecursionError) as why:
            log.warning("Skipped %s, partition %d, offset %d: %.200s.", *place, offset, why)

    async def watch(self) -> None:
        """A quiet topic and a dead broker look alike to a consumer, so keep asking."""
        while True:
            try:
                await self._ask()
                await self._watch_readings()
            except KafkaException:
                if self.connected:
                    log.warning(OUTAGE.format(self._broker))
                self.connected = False
            else:
                if not self.connected:
                    log.info(RECOVERY)
                self.connected = True
            self._admin.poll(0)  # or its error events pile up
            await asyncio.sleep(_ASK_EVERY_S)

    async def _ask(self) -> None:
        if time.monotonic() < self._next_listing_s:
            await asyncio.wrap_future(self._admin.describe_cluster(request_timeout=_ANSWER_S))
            return
        known = (await asyncio.to_thread(self._admin.list_topics, timeout=_ANSWER_S)).topics
        found = {TP(t, n) for t in known.keys() & self._takers for n in known[t].partitions}
        if readings := known.get(self._readings_topic):
            self._readings = {TP(self._readings_topic, n) for n in readings.partitions}
        if new := found - self._reader.followed:
            firsts = await self._offsets(new, OffsetSpec.earliest())  # type: ignore[no-untyped-call]
            ends = await self._offsets(new, OffsetSpec.latest())  # type: ignore[no-untyped-call]
            held = {place: range(firsts[place], ends[place]) for place in firsts.keys() & ends}
            self._backlog |= {place: offsets.stop for place, offsets in held.items() if offsets}
            self._reader.follow_too(starts(held))
            if len(held) < len(new):
                return  # the others have no leader yet: try them again
        self._listed = True
        if {topic for topic, _ in found} >= self._expected:
            self._next_listing_s = time.monotonic() + _LIST_EVERY_S

    async def _watch_readings(self) -> None:
        """When forecasts stop, this tells a feed that has stopped from workers that have."""
        if not self._readings or time.monotonic() < self._next_readings_s:
            return
        self._next_readings_s = time.monotonic() + _WATCH_READINGS_EVERY_S
        ends = await self._offsets(self._readings, OffsetSpec.latest())  # type: ignore[no-untyped-call]
        if any(end != self._readings_ends.get(place, end) for place, end in ends.items()):
            self._network.readings_s = time.time()
        self._readings_ends |= ends

    async def _offsets(self, places: set[TP], which: OffsetSpec) -> dict[TP, int]:
        asked = self._admin.list_offsets(
            {TopicPartition(*place): which for place in places}, request_timeout=_ANSWER_S
        )
        await asyncio.gather(*map(asyncio.wrap_future, asked.values()), return_exceptions=True)
        found = {}
        for partition, answer in asked.items():
            with suppress(KafkaException):
                found[TP(partition.topic, partition.partition)] = offset_in(answer)
        return found
