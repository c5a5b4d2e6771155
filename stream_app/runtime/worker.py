"""Keep a worker going: after any failure, drop memory, join again and restore."""

import logging
import threading
import time
from dataclasses import replace

from confluent_kafka import KafkaException

from stream_app.errors import RoadcastError
from stream_app.kafka.client import Unreachable, connect
from stream_app.kafka.fatal_errors import raise_if_fatal
from stream_app.kafka.topics import ensure_topics
from stream_app.observe.status import Status
from stream_app.pipeline.model_config import compile_kernels
from stream_app.runtime.agents import Agents
from stream_app.runtime.session import Session
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_MAX_PAUSE_S = 5.0


def work(settings: Settings, models: list[str], status: Status, stopping: threading.Event) -> None:
    """Returns when `stopping` is set. Raises only what a person has to mend."""
    agents: Agents | None = None
    careful, pause_s = False, 0.0
    while not stopping.wait(pause_s):
        status.beat()
        started_s = time.monotonic()
        try:
            partitions = ensure_topics(settings)
            # From now on it is as if the user had set it: the agents route by this count.
            settings = replace(
                settings, partitions=partitions, given=settings.given | {"partitions"}
            )
            agents = agents or _prepare(settings, models, status)
            _serve(Session(settings, connect(settings), agents, status, careful), stopping)
        except Unreachable as error:
            log.warning("%s Waiting for Kafka.", error)
        except KafkaException as failure:
            cause = failure.args[0]
            raise_if_fatal(cause)
            log.warning("Going back to the last commit after: %s", cause.str())
        except RoadcastError:
            raise
        except Exception:
            if agents is None:
                raise
            log.exception("Going back to the last commit, to take the sensors one by one.")
            careful = True
        if agents is not None and not stopping.is_set():
            status.recovering()
            agents.reset()
        brief = time.monotonic() - started_s < 2 * _MAX_PAUSE_S
        pause_s = min(2 * pause_s + 0.1, _MAX_PAUSE_S) if brief else 0.0


def _prepare(settings: Settings, models: list[str], status: Status) -> Agents:
    agents = Agents(settings, status.watched)
    with status.unhurried():
        compile_kernels(models)
    agents.app.start()
    return agents


def _serve(session: Session, stopping: threading.Event) -> None:
    try:
        session.run(stopping)
    finally:
        session.close().join(2)
