"""A real PostgreSQL server of the tests' own, on loopback."""

import os
import shutil
import subprocess
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from tests.support.service import free_port, wait_until

PASSWORD = "s3cr3t/pa ss"


def programs():
    """The folder with initdb, or None. Debian keeps it off the path."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    return next((Path(path).resolve().parent for path in found if path), None)


class Postgres:
    """Its roles are `sink`, which owns each new database and has a password, and `grafana`."""

    def __init__(self, *settings):
        self._folder, self.port, self._settings = Path(tempfile.mkdtemp()), free_port(), settings
        # It refuses to run as root.
        self._as = {"user": "nobody", "cwd": "/"} if os.name != "nt" and os.getuid() == 0 else {}
        if self._as:
            shutil.chown(self._folder, "nobody")
        options = "-D", self._folder / "data", "-U", "postgres", "-E", "UTF8", "--no-locale", "-N"
        subprocess.run(
            [programs() / "initdb", *options], check=True, capture_output=True, **self._as
        )
        rules = "host all sink 127.0.0.1/32 scram-sha-256\nhost all all 127.0.0.1/32 trust\n"
        (self._folder / "data/pg_hba.conf").write_text(rules)
        self.start()
        self.run(
            "postgres", f"CREATE ROLE sink LOGIN PASSWORD '{PASSWORD}'; CREATE ROLE grafana LOGIN"
        )

    def start(self):
        settings = "listen_addresses=127.0.0.1", f"port={self.port}", "unix_socket_directories="
        flags = [f"--{setting}" for setting in (*settings, *self._settings)]
        command = programs() / "postgres", "-D", self._folder / "data", *flags
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(command, stderr=log, **self._as)

        def answers():
            assert self._process.poll() is None, (self._folder / "log").read_text()
            with suppress(psycopg.OperationalError):
                return self.run("postgres", "SELECT 1")

        wait_until(answers)

    def kill(self):
        """As a power cut would."""
        server = psutil.Process(self._process.pid)
        server.suspend()  # or it could start more processes meanwhile
        children = server.children()
        for process in (*children, server):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()
        wait_until(lambda: all(map(_has_ended, children)))

    def close(self):
        self._process.send_signal(3)  # its immediate shutdown, which frees its shared memory
        self._process.wait()
        shutil.rmtree(self._folder)

    def new_database(self):
        self.run("postgres", f"CREATE DATABASE {(name := f'd{uuid.uuid4().hex[:8]}')} OWNER sink")
        return name

    def url(self, database):
        return f"postgresql://sink:s3cr3t%2Fpa%20ss@127.0.0.1:{self.port}/{database}"

    def connect(self, database, user="postgres", schema="public"):
        where = {"host": "127.0.0.1", "port": self.port, "dbname": database, "user": user}
        return psycopg.connect(**where, options=f'-c search_path="{schema}"', autocommit=True)

    def run(self, database, statement, schema="public"):
        with self.connect(database, schema=schema) as connection:
            cursor = connection.execute(statement)
            return cursor.description and cursor.fetchall()


def _has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True
