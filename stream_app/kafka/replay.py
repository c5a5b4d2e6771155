"""Publish readings to the readings topic, at once or at the pace of their timestamps."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl
from confluent_kafka import KafkaError, KafkaException, Message

from stream_app.errors import RoadcastError, UserError
from stream_app.kafka.client import new_producer
from stream_app.kafka.topics import Topics
from stream_app.settings import Settings

CHUNK_ROWS = 20_000
END_S = pl.col("start_s") + pl.col("interval_s")  # when a detector could have sent the reading

# A user who may write to no topic at all is refused a producer id, by the cluster.
_FORBIDDEN = KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED
_EFFECTS = KafkaError._FATAL, KafkaError._PURGE_QUEUE  # of a fatal error, which they do not name


class Publisher:
    """Takes frames with the columns of `formats.Dataset.frame`."""

    def __init__(self, settings: Settings, patience_s: float = 60) -> None:
        self.topic = Topics(settings.prefix).readings
        self._settings = settings
        self._queued = self._failed = 0
        self._cause: KafkaError | None = None
        self._producer = new_producer(
            settings,
            {
                "message.timeout.ms": round(patience_s * 1000),
                "delivery.report.only.error": True,
                "on_delivery": self._note_failure,
            },
        )

    def send(self, readings: pl.DataFrame, learn_only: bool = False) -> None:
        with self._explaining():
            for chunk in readings.iter_slices(CHUNK_ROWS):
                keys = chunk["sensor_id"].to_list()
                for key, value in zip(keys, encode(chunk, learn_only), strict=True):
                    while not self._offer(key, value):
                        self._check(wait_s=0.05)
                self._check(wait_s=0)

    def flush(self) -> int:
        """Wait until Kafka has all that was sent, and say how many readings that is."""
        with self._explaining():
            while self._producer.flush(0.2):  # in short waits, so that Ctrl-C is heard
                self._check(wait_s=0)
            self._check(wait_s=0)
        return self._queued

    def _offer(self, key: str, value: str) -> bool:
        try:
            self._producer.produce(self.topic, value, key)
        except BufferError:
            return False
        self._queued += 1
        return True

    def _note_failure(self, error: KafkaError | None, _: Message) -> None:
        if error:
            self._failed += 1
            self._cause = self._cause or error

    def _check(self, wait_s: float) -> None:
        self._producer.poll(wait_s)
        if self._cause:
            raise KafkaException(self._cause)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (KafkaException, SystemError) as failure:
            cause = _kafka_error(failure)
            try:
                # Later readings must not arrive without the failed ones, which would then be late.
                self._producer.purge()
                self._producer.flush(1)
                self._producer.poll(0)
            except (KafkaException, SystemError) as fatal:  # what came first was only its effect
                cause = _kafka_error(fatal)
            if cause.code() in _EFFECTS:
                cause = _fatal_error_of_new_producer(self._settings) or cause
            if cause.code() in _FORBIDDEN:
                raise UserError(
                    f"This user may not write to {self.topic}. Ask for its Write ACL."
                ) from None
            raise RoadcastError(
                f"Kafka did not take all the readings for {self.topic} ({cause.str()}): "
                f"{self._queued - self._failed - len(self._producer):,} were confirmed. Check the "
                "broker and run this again; the service does not count a reading twice."
            ) from None


def _kafka_error(failure: BaseException) -> KafkaError:
    """The client goes on running callbacks after it has raised a fatal error.

    Python then wraps that error in a SystemError, or drops it and raises a bare one.
    """
    inner: BaseException | None = failure
    while inner and not isinstance(inner, KafkaException):
        inner = inner.__cause__
    error: KafkaError = inner.args[0] if inner else KafkaError(KafkaError._FATAL)
    return error


def _fatal_error_of_new_producer(settings: Settings) -> KafkaError | None:
    """It has no callback to lose the error in, and writes nothing."""
    producer = new_producer(settings, {})
    try:
        producer.list_topics(timeout=10)
        producer.poll(5)
    except KafkaException as failure:
        error: KafkaError = failure.args[0]
        return error if error.fatal() else None
    return None


def encode(readings: pl.DataFrame, learn_only: bool = False) -> list[str]:
    """Each row as a message for the readings topic."""
    extras = [name for name in ("occupancy_pct", "speed_km_h") if readings[name].count()]
    message = pl.struct(
        "sensor_id",
        pl.from_epoch("start_s").dt.to_string("%Y-%m-%dT%H:%M:%SZ").alias("timestamp"),
        "interval_s",
        "count",
        *extras,
        *([pl.lit(True).alias("learn_only")] if learn_only else []),
    )
    return readings.select(message.struct.json_encode()).to_series().to_list()


def schedule(readings: pl.DataFrame, speed: float) -> Iterator[tuple[float, pl.DataFrame]]:
    """Runs of readings whose periods end together, and how long after the first each is due."""
    ordered = readings.sort(END_S, maintain_order=True)
    runs = ordered.select(END_S.rle()).to_series().struct.unnest()
    row = 0
    for length, end_s in runs.iter_rows():
        yield (end_s - runs["value"][0]) / speed, ordered.slice(row, length)
        row += length


def paced(readings: pl.DataFrame, speed: float | None) -> Iterator[pl.DataFrame]:
    """The readings in pieces: at `speed` times real time, or without waiting."""
    if speed is None:
        yield from readings.iter_slices(CHUNK_ROWS)
        return
    began_s = time.monotonic()
    for due_s, run in schedule(readings, speed):
        while (wait_s := began_s + due_s - time.monotonic()) > 0:
            time.sleep(min(wait_s, 3600))
        yield run
