"""What a process has started, and whether it is still there."""

import psutil


def family(process):
    """The process and all its descendants."""
    head = psutil.Process(process.pid)
    return [head, *head.children(recursive=True)]


def all_gone(processes):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))


def listening_hosts(processes):
    sockets = [each for process in processes for each in process.net_connections()]
    return [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
