"""Ports on loopback."""

import os
import socket

LOOPBACK = "127.0.0.1"


def free_port(besides: int | None = None) -> int:
    """One for a server that is about to start.

    A connection that has just closed keeps Linux from offering its port to anyone else for a
    minute, while a server that asks for it by number still gets it.
    """
    with socket.create_server((LOOPBACK, 0)) as probe:
        port: int = probe.getsockname()[1]
        if port == besides:
            return free_port()
        with socket.create_connection((LOOPBACK, port)):
            probe.accept()[0].close()  # the end that closes first is the one that lingers
    return port


def is_free(port: int) -> bool:
    with socket.socket() as probe:
        if os.name == "posix":  # as servers do: the last run's closed connections are no obstacle
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True
