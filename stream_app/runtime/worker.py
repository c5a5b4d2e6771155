"""Keep a topology going: after any failure, drop memory, join again and restore."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from confluent_kafka import KafkaException

from stream_app.errors import RoadcastError
from stream_app.kafka.client import Unreachable
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.fatal_errors import raise_if_fatal
from stream_app.kafka.topic_checks import check_topics, check_transactions
from stream_app.kafka.topics import Topics, ensure_topics
from stream_app.runtime.session import Session
from stream_app.runtime.topic_poller import TopicReplaced
from stream_app.runtime.topology import Topology
from stream_app.settings import Settings

log = logging.getLogger(__name__)
_MAX_PAUSE_S = 5.0


def work(
    settings: Settings,
    topology: Topology,
    stopping: threading.Event,
    prepare: Callable[[], None] = lambda: None,
) -> None:
    """Returns when `stopping` is set. Raises only what a person has to mend."""
    status, started, isolate_sensors, pause_s = topology.status, False, False, 0.0
    while not stopping.wait(pause_s):
        status.beat()
        began_s = time.monotonic()
        try:
            cluster = Cluster(settings)
            settings = _with_topics(settings, topology, cluster, started)
            if not started:
                with status.unhurried():
                    prepare()
                topology.reset(settings)
                started = True
            session = Session(settings, topology, cluster, isolate_sensors)
            try:
                session.run(stopping)
            finally:
                session.close().join(2)
        except Unreachable as error:
            log.warning("%s Waiting for Kafka.", error)
        except TopicReplaced as error:
            log.warning("%s Going back to the last commit.", error)
        except KafkaException as failure:
            raise_if_fatal(failure.args[0])
            log.warning("Going back to the last commit after: %s", failure.args[0].str())
        except RoadcastError:
            raise
        except Exception:
            if not started:
                raise
            log.exception("Going back to the last commit, to take the sensors one by one.")
            isolate_sensors = True
        if started and not stopping.is_set():
            status.recovering()
            topology.reset(settings)
        brief = time.monotonic() - began_s < 2 * _MAX_PAUSE_S
        pause_s = min(2 * pause_s + 0.1, _MAX_PAUSE_S) if brief else 0.0


def _with_topics(
    settings: Settings, topology: Topology, cluster: Cluster, started: bool
) -> Settings:
    specs = topology.specs()
    if started:
        # Whoever deleted an input may be about to make it again, with settings of their own.
        theirs = {t for t in topology.inputs if not t.startswith(Topics(settings.prefix).internal)}
        specs = {name: spec for name, spec in specs.items() if name not in theirs}
    else:
        check_transactions(cluster.admin, settings)
    partitions = ensure_topics(settings, specs=specs)
    if not started:
        check_topics(cluster.admin, settings, specs)
    # From now on it is as if the user had set it: the agents route by this count.
    return replace(settings, partitions=partitions, given=settings.given | {"partitions"})
