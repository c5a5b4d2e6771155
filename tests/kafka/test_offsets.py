"""Asking for offsets while connections drop and topics appear."""

import os
import socket
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest
from confluent_kafka import OFFSET_INVALID, KafkaException

from stream_app.kafka.client import connect
from stream_app.kafka.offsets import TP, bounds
from stream_app.kafka.topics import ensure_topics
from tests.support import road
from tests.support.service import PATIENCE_S


def connections_to(broker):
    """Those of this process."""
    ports = {int(address.rpartition(":")[2]) for address in broker.split(",")}
    links = psutil.Process().net_connections("tcp")
    return {link.laddr: link.fd for link in links if link.raddr and link.raddr.port in ports}


def cut(broker, spared):
    links = [fd for address, fd in connections_to(broker).items() if address not in spared]
    for descriptor in links:
        with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as link:
            link.shutdown(socket.SHUT_RDWR)
    return len(links)


def test_a_dropped_connection_is_waited_out(service):
    ensure_topics(service.settings(partitions=1))
    service.send(road.messages(["a"], 3))
    tp, others = TP(service.topic("readings"), 0), connections_to(service.broker)
    admin = connect(service.settings())
    assert bounds(admin, [tp]) == {tp: range(3)}
    for pause_s in (0, 0.05):  # before and after the client has noticed
        assert cut(service.broker, spared=others)
        time.sleep(pause_s)
        assert bounds(admin, [tp], patience_s=PATIENCE_S) == {tp: range(3)}


def test_a_topic_that_the_broker_learns_of_late_is_waited_for(service):
    settings, tp = service.settings(partitions=1), TP(service.topic("readings"), 0)
    admin = connect(settings)
    with pytest.raises(KafkaException):
        bounds(admin, [tp], patience_s=0)
    creation = threading.Timer(0.3, ensure_topics, [settings])
    creation.start()
    try:
        assert bounds(admin, [tp], patience_s=PATIENCE_S) == {tp: range(0)}
    finally:
        creation.join()


class Forgetful:
    """An admin client that answers one request as librdkafka does when the connection drops."""

    def __init__(self, lost):
        self.offsets = [2, 5, 2, 5]
        self.offsets[lost] = OFFSET_INVALID

    def list_offsets(self, asked, **_):
        answer = Future()
        answer.set_result(SimpleNamespace(offset=self.offsets.pop(0)))
        return dict.fromkeys(asked, answer)

    def describe_topics(self, *_, **__):
        return {}


@pytest.mark.parametrize("lost", [0, 1], ids=["start", "end"])
def test_a_lost_answer_is_never_taken_for_an_offset(lost):
    tp = TP("changelog", 0)
    assert bounds(Forgetful(lost), [tp]) == {tp: range(2, 5)}
    with pytest.raises(KafkaException, match="did not give an offset"):
        bounds(Forgetful(lost), [tp], patience_s=0)
