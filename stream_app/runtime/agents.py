"""The agents: what becomes of a batch of messages.

source topics ─ ingest ─┐
readings ───────────────┴─ routed ─ forecasting ─ forecasts, volatility, rejected
    └─ already with its owner ─────────┘    └─ scores ─ alerting ─ alerts
"""

import logging
import time
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import TypeVar

import msgspec
from confluent_kafka import Message

from stream_app.events import Alert
from stream_app.kafka.routing import Origin, Routed, Router, decode_routed, owner
from stream_app.kafka.topics import Topics
from stream_app.observe.watched import Watched
from stream_app.pipeline import encode
from stream_app.pipeline.activity import Activity
from stream_app.pipeline.decode import Decoder
from stream_app.pipeline.reading import Reading, Unusable
from stream_app.pipeline.scores import Scores
from stream_app.runtime.faust_app import App, Batch
from stream_app.runtime.outbox import BY_KEY, Outbox
from stream_app.settings import Settings
from stream_app.state.alert_shard import AlertShard, decode_scores
from stream_app.state.records import pack
from stream_app.state.sensor_shard import SensorShard

T = TypeVar("T")
log = logging.getLogger(__name__)
_json = msgspec.json.Encoder().encode
_RECORD_BYTES = 800_000  # within Kafka's default limit
_KEPT_PAYLOAD_BYTES = 64 << 10


class Agents:
    def __init__(self, settings: Settings, watched: Watched) -> None:
        self._settings, self._watched = settings, watched
        self._topics = topics = Topics(settings.prefix)
        self._decode = Decoder(settings).decode
        self._owner = lru_cache(settings.max_sensors)(
            partial(owner, partitions=settings.partitions)
        )
        # So that a step's journal entry and its scores each fit one record.
        self._step_size = max(_RECORD_BYTES // (2 * settings.max_sensor_id_bytes + 100), 1)
        self._told = Activity()
        self.app = app = App(settings.prefix)
        inputs = topics.routed, topics.readings
        self.sensors = app.table(topics.sensors_changelog, inputs, partial(SensorShard, settings))
        self.alerts = app.table(
            topics.alerts_changelog, (topics.scores,), partial(AlertShard, settings)
        )
        app.agent("forecasting", inputs, self._forecasting)
        app.agent("alerting", (topics.scores,), self._alerting)
        if settings.source:
            from stream_app.formats.feeds import FeedDecoder  # slow to import

            self._decode_feed = FeedDecoder(settings).decode
            app.agent("ingest", (), self._ingest)

    def reset(self) -> None:
        """Forget all that a failed transaction may have left unwritten."""
        self.sensors.shards.clear()
        self.alerts.shards.clear()
        self._told = Activity()
        self._watched.keep(set())

    def _ingest(self, batch: Batch) -> None:
        router, now_s = Router(), time.time()
        for message in batch.messages:
            origin = _origin(batch, message)
            try:
                readings = self._decode_feed(origin.payload, message.key(), origin.topic, now_s)
                homes = [self._owner(reading.sensor_id) for reading in readings]
            except Exception as error:
                self._reject(batch.outbox, error, origin)
                continue
            # A document may hold thousands of sites, and each reading travels with its origin.
            limit = max(_KEPT_PAYLOAD_BYTES // len(readings), 256)
            origin.payload, origin.cut = origin.payload[:limit], len(origin.payload) > limit
            for home, reading in zip(homes, readings, strict=True):
                router.add(home, reading, origin)
        self._route(batch.outbox, router)

    def _forecasting(self, batch: Batch) -> None:
        partition, outbox = batch.tp.partition, batch.outbox
        outbox.urgent = True
        if batch.tp.topic == self._topics.readings:
            self._forecast(outbox, partition, self._own_readings(batch))
            return
        joined = Routed()
        for routed in self._private_records(batch, decode_routed):
            joined.readings += routed.readings
            joined.origins += routed.origins
            if routed.forget:
                self._forecast(outbox, partition, joined)
                self._remove(outbox, partition, routed.forget)
                joined = Routed()
        self._forecast(outbox, partition, joined)

    def _own_readings(self, batch: Batch) -> Routed:
        """Decode a batch of the readings topic, and send on what belongs elsewhere."""
        (topic, partition), now_s = batch.tp, time.time()
        own, router, owned = Routed(), Router(), partition in self.sensors.shards
        for message in batch.messages:
            origin = Origin(topic, partition, message.offset() or 0, message.value() or b"")
            try:
                reading = self._decode(origin.payload, now_s)
            except Exception as error:
                self._reject(batch.outbox, error, origin)
                continue
            home = self._owner(reading.sensor_id)
            # Unkeyed readings all take the detour, or those that landed here would jump the queue.
            if owned and home == partition and message.key() is not None:
                own.readings.append(reading)
                own.origins.append(origin)
            else:
                if len(origin.payload) > _KEPT_PAYLOAD_BYTES:
                    origin.payload, origin.cut = origin.payload[:_KEPT_PAYLOAD_BYTES], True
                router.add(home, reading, origin)
        self._route(batch.outbox, router)
        return own

    def _route(self, outbox: Outbox, router: Router) -> None:
        outbox.messages += [(self._topics.routed, value, None, p) for p, value in router.records()]
        outbox.count("routed", router.count)
        outbox.readings += router.count // 4  # they cost far less than a forecast
        outbox.urgent = True

    def _forecast(self, outbox: Outbox, partition: int, routed: Routed) -> None:
        for start in range(0, len(routed.readings), self._step_size):
            part = slice(start, start + self._step_size)
            self._step(outbox, partition, routed.readings[part], routed.origins[part])

    def _step(
        self, outbox: Outbox, partition: int, readings: list[Reading], origins: list[Origin]
    ) -> None:
        topics, shards, watched = self._topics, self.sensors.shards, self._watched
        room = self._settings.max_sensors - sum([len(s.sensors) for s in shards.values()])
        outcome = shards[partition].process(readings, room)
        messages, before = outbox.messages, len(outbox.messages)
        for block in outcome.blocks:
            for sensor_id, forecast, volatility in encode.encoded(block):
                key = sensor_id.encode()
                messages += (
                    (topics.forecasts, forecast, key, BY_KEY),
                    (topics.volatility, volatility, key, BY_KEY),
                )
                if watched.has_room or sensor_id in watched.sensors:
                    watched.see(partition, sensor_id, block.spec.leads, forecast, volatility)
        outbox.count("forecasts", (len(messages) - before) // 2)
        outbox.count("readings", len(readings) - len(outcome.refused) - outcome.repeats)
        outbox.count("repeats", outcome.repeats)
        outbox.readings += len(readings)
        for index, refusal in outcome.refused:
            self._reject(outbox, refusal, origins[index])
        if outcome.blocks:
            self._send_scores(outbox, partition, Scores.of(outcome, time.time()))

    def _send_scores(self, outbox: Outbox, partition: int, scores: Scores) -> None:
        outbox.messages.append((self._topics.scores, pack(scores), None, partition))
        # A partition whose sensors have all fallen silent must hear that time goes on.
        if news := [span for span in scores.activity if self._told.add(span)]:
            value, others = (
                pack(Scores(activity=news)),
                set(range(self._settings.partitions)) - {partition},
            )
            outbox.messages += [(self._topics.scores, value, None, other) for other in others]

    def _remove(self, outbox: Outbox, partition: int, sensor_ids: list[str]) -> None:
        for start in range(0, len(sensor_ids), self._step_size):
            part = sensor_ids[start : start + self._step_size]
            self.sensors.shards[partition].remove(part)
            self._send_scores(outbox, partition, Scores(removed=part))
            self._watched.drop(part)

    def _alerting(self, batch: Batch) -> None:
        shard = self.alerts.shards[batch.tp.partition]
        for scores in self._private_records(batch, decode_scores):
            self._announce(batch.outbox, shard.process(scores))

    def _announce(self, outbox: Outbox, alerts: list[Alert]) -> None:
        for alert in alerts:
            key = alert.sensor_id.encode()
            outbox.messages.append((self._topics.alerts, _json(alert), key, BY_KEY))
            outbox.count("alerts_opened", alert.state == "open", alert.kind)
            outbox.urgent = outbox.with_alerts = True

    def sweep(self, outbox: Outbox) -> None:
        """Look for the sensors that have fallen silent, or are to be retired."""
        for alert_shard in self.alerts.shards.values():
            self._announce(outbox, alert_shard.sweep())
        for partition, shard in self.sensors.shards.items():
            if overdue := shard.sensors.overdue():
                log.info("Retiring %d silent sensors, such as %r.", len(overdue), overdue[0])
                self._remove(outbox, partition, overdue)
                outbox.count("retired_sensors", len(overdue))

    def _private_records(self, batch: Batch, decode: Callable[[bytes], T]) -> Iterator[T]:
        for message in batch.messages:
            try:
                record = decode(message.value() or b"")
            except (ValueError, RecursionError) as error:
                detail = f"This topic is for roadcast's own records, and this is none: {error}."
                self._reject(batch.outbox, Unusable("invalid", detail), _origin(batch, message))
            else:
                yield record

    def _reject(self, outbox: Outbox, error: Exception, origin: Origin) -> None:
        if not isinstance(error, Unusable):
            log.error("A message of %s broke its decoder.", origin.topic, exc_info=error)
            error = Unusable("invalid", f"The message cannot be read: {error!r}.")
        event = encode.rejection(error, *msgspec.structs.astuple(origin))
        key = event.sensor_id.encode() if event.sensor_id else None
        outbox.messages.append((self._topics.rejected, _json(event), key, BY_KEY))
        outbox.count("rejected", label=event.reason)
        outbox.with_alerts |= origin.topic == self._topics.scores
        outbox.urgent = True


def _origin(batch: Batch, message: Message) -> Origin:
    return Origin(*batch.tp, message.offset() or 0, message.value() or b"")
