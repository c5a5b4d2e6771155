"""`roadcast meter`'s loop: forecasts in, advice out, whatever happens to Kafka."""

import logging
import signal
import time
from collections import defaultdict
from contextlib import suppress

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from stream_app.errors import UserError
from stream_app.events import Forecast, Metering
from stream_app.kafka.client import Unreachable, connect, new_producer
from stream_app.kafka.topics import Topics, ensure_topics
from stream_app.meter.clocks import EventClock, WallClock
from stream_app.meter.controller import Controller
from stream_app.meter.ramp import Ramp, Timing
from stream_app.meter.status import Status
from stream_app.settings import Settings
from stream_app.subscriber import Subscription

_log = logging.getLogger(__name__)
_POLL_S = 0.1
_MAX_UNSENT = 50_000  # half of what a producer holds


class _Link:
    """Both directions of Kafka. It may be down from the start."""

    def __init__(self, settings: Settings, sensors: list[str], period_s: int) -> None:
        self._settings, self._sensors, self._period_s = settings, sensors, period_s
        self._topic = Topics(settings.prefix).metering
        self._forecasts: Subscription[Forecast] | None = None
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
            self._forecasts = Subscription(Forecast, self._sensors, settings=self._settings)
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

    def last_advice(self, ramps: list[Ramp]) -> dict[str, Metering]:
        ids = [ramp.id for ramp in ramps]
        if not self.outage:
            with suppress(Unreachable), Subscription(Metering, ids, settings=self._settings) as old:
                return {advice.ramp_id: advice for advice in old.poll()}
        return {}

    def poll(self) -> list[Forecast]:
        if not self._forecasts:
            self.open()
        if self._producer is not None:
            self._producer.poll(0)
        if self._forbidden:
            raise UserError(
                f"This Kafka user may not write to {self._topic}. Ask for its Write ACL."
            )
        return self._forecasts.poll(_POLL_S) if self._forecasts else []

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
        if self._forecasts:
            self._forecasts.close()

    def _not_delivered(self, error: KafkaError, _: Message | None = None) -> None:
        if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
            self._forbidden = True
        else:
            _log.warning("An advice was not published: %s", error.str())


def serve(settings: Settings, ramps: list[Ramp], timing: Timing) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = Status(settings, timing.period_s)
    link = _Link(settings, [name for ramp in ramps for name in ramp.sensors], timing.period_s)
    for ramp in ramps:
        if not ramp.arrivals:
            _log.info("%s has no --arrivals sensor, and so no queue override.", ramp.id)
    try:
        link.open()
        # The advice of an earlier replay says nothing about this one.
        earlier = {} if timing.event_time else link.last_advice(ramps)
        kind = EventClock if timing.event_time else WallClock
        clocks, by_sensor = [], defaultdict(list)
        for ramp in ramps:
            controller = Controller(ramp, timing.period_s, earlier.get(ramp.id))
            clocks.append(kind(controller, timing.period_s))
            for sensor_id in ramp.sensors:
                by_sensor[sensor_id].append(clocks[-1])
        while True:
            for event in link.poll():
                for clock in by_sensor.get(event.sensor_id, ()):
                    clock.take(event, time.monotonic())
            for clock in clocks:
                for advice in clock.due(time.time(), time.monotonic(), link.outage):
                    link.publish(advice)
                    status.note(advice, connected=not link.outage)
    except KeyboardInterrupt:
        _log.info("Stopping. The last advice expires by itself.")
    finally:
        link.close()
