"""`roadcast meter`'s loop: forecasts in, advice out, whatever happens to Kafka."""

import logging
import signal
import time
from collections import defaultdict
from contextlib import suppress

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from stream_app.errors import UserError
from stream_app.events import Forecast, Metering, Speed
from stream_app.kafka.client import Unreachable, connect, new_producer
from stream_app.kafka.topics import Topics, ensure_topics
from stream_app.meter.clocks import EventClock, WallClock
from stream_app.meter.corridor import corridors
from stream_app.meter.ramp import Ramp, Timing
from stream_app.meter.status import MeterStatus
from stream_app.settings import Settings
from stream_app.subscriber import Subscription

_log = logging.getLogger(__name__)
_POLL_S = 0.1
_MAX_UNSENT = 50_000  # half of what a producer holds


class _Link:
    """Both directions of Kafka. It may be down from the start."""

    def __init__(self, settings: Settings, ramps: list[Ramp], period_s: int) -> None:
        self._settings, self._ramps, self._period_s = settings, ramps, period_s
        self._topic = Topics(settings.prefix).metering
        self._forecasts: Subscription[Forecast] | None = None
        self._speeds: Subscription[Speed] | None = None
        self._producer: Producer | None = None
        self._forbidden = False

    @property
    def outage(self) -> str:
        if self._forecasts and self._forecasts.connected:
            return ""
        return f"No Kafka broker answers at {self._settings.broker}."

    def open(self) -> None:
        with suppress(Unreachable):
            connect(self._settings, wait_s=2)
            ensure_topics(self._settings, only=(self._topic,))
            sensors = [name for ramp in self._ramps for name in ramp.sensors]
            on_roads = [name for ramp in self._ramps for name in ramp.speed_sensors]
            if on_roads and not self._speeds:
                self._speeds = Subscription(Speed, on_roads, settings=self._settings)
            self._forecasts = Subscription(Forecast, sensors, settings=self._settings)
            own = {
                # An advice that could not be delivered while it was valid is better lost.
                "message.timeout.ms": max(3000 * self._period_s, 10_000),
                # A repeated advice does no harm, and only an idempotent producer can fail for good.
                "enable.idempotence": False,
                "max.in.flight": 1,  # keeps the order
                "delivery.report.only.error": True,
                "on_delivery": self._not_delivered,
            }
            self._producer = new_producer(self._settings, own)

    def last_advice(self) -> dict[str, Metering] | None:
        """None while Kafka does not answer."""
        ids = [ramp.id for ramp in self._ramps]
        if not self.outage:
            with suppress(Unreachable), Subscription(Metering, ids, settings=self._settings) as old:
                return {advice.ramp_id: advice for advice in old.poll()}
        return None

    def poll(self) -> list[Forecast | Speed]:
        if not self._forecasts:
            self.open()
        if self._producer is not None:
            self._producer.poll(0)
        if self._forbidden:
            raise UserError(
                f"This Kafka user may not write to {self._topic}. Ask for its Write ACL."
            )
        if not self._forecasts:
            return []
        return [*self._forecasts.poll(_POLL_S), *(self._speeds.poll() if self._speeds else ())]

    def publish(self, advice: Metering) -> None:
        if self._producer is None:
            return
        value = msgspec.json.encode(advice)
        try:
            if len(self._producer) >= _MAX_UNSENT and not self.outage:  # a fast replay
                self._producer.flush(10)
            self._producer.produce(self._topic, value, advice.ramp_id)
        except BufferError:
            self._not_delivered(KafkaError(KafkaError._QUEUE_FULL))
        except KafkaException as error:
            self._not_delivered(error.args[0])

    def close(self) -> None:
        if self._producer is not None:
            self._producer.flush(2)
        for subscription in (self._forecasts, self._speeds):
            if subscription:
                subscription.close()

    def _not_delivered(self, error: KafkaError, _: Message | None = None) -> None:
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            self._forbidden = True
        else:
            _log.warning("An advice was not published: %s", error.str())


def serve(settings: Settings, ramps: list[Ramp], timing: Timing) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = MeterStatus(settings, timing.period_s)
    link = _Link(settings, ramps, timing.period_s)
    for ramp in ramps:
        if not ramp.arrivals:
            _log.info("%s has no --arrivals sensor, and so no queue override.", ramp.id)
    try:
        kind = EventClock if timing.event_time else WallClock
        clocks = [kind(corridor, timing.period_s) for corridor in corridors(ramps, timing.period_s)]
        by_source = defaultdict(list)
        for clock in clocks:
            for source in clock.corridor.sources:
                by_source[source].append(clock)
        resumed = timing.event_time  # the advice of an earlier replay says nothing about this one
        while True:
            for event in link.poll():
                for clock in by_source.get((type(event), event.sensor_id), ()):
                    clock.take(event, time.monotonic())
            if not resumed and (earlier := link.last_advice()) is not None:
                resumed = True
                for clock in clocks:
                    clock.corridor.resume(earlier)
            for clock in clocks:
                for advice in clock.due(time.time(), time.monotonic(), link.outage):
                    if resumed:  # else it would replace what the earlier run had learnt
                        link.publish(advice)
                    status.note(advice, connected=not link.outage)
    except KeyboardInterrupt:
        _log.info("Stopping. The last advice expires by itself.")
    finally:
        link.close()
