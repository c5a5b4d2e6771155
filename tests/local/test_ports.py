import socket
import sys

import pytest

from stream_app.local.ports import LOOPBACK, free_port, is_free


def test_a_server_can_have_the_port():
    port = free_port()
    assert is_free(port)
    with socket.create_server((LOOPBACK, port)):
        assert not is_free(port)


@pytest.mark.skipif(sys.platform != "linux", reason="this is how Linux picks ports")
def test_no_port_is_given_twice():
    ports = [free_port() for _ in range(400)]  # picked at random, several would repeat
    assert len(set(ports)) == len(ports)


def test_the_port_that_a_user_chose_is_not_given_out(monkeypatch):
    chosen, create = free_port(), socket.create_server
    offers = iter([chosen, 0])
    monkeypatch.setattr(socket, "create_server", lambda _: create((LOOPBACK, next(offers))))
    assert free_port(besides=chosen) != chosen
