"""A real Mosquitto on a free loopback port, which a test may stop and start again."""

import getpass
import socket
import subprocess
import time
from pathlib import Path

from tests.support.environment import program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Mosquitto:
    """`with Mosquitto(tmp_path) as broker:`, then `broker.url("some/prefix")`.

    `settings` replaces the open loopback listener. `launcher` goes in front of the command.
    """

    def __init__(self, folder, settings=None, port=None, launcher=()):
        self.port = port or free_port()
        if settings is None:
            settings = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true"
        self.log = Path(folder) / f"mosquitto-{self.port}.log"
        configuration = self.log.with_suffix(".conf")
        # Started by root, it would become a user who cannot read the test's files.
        configuration.write_text(f"user {getpass.getuser()}\n{settings}\n")
        self._command = [*launcher, program("mosquitto"), "-c", str(configuration)]
        self.process = None

    def url(self, prefix="farloop/test"):
        return f"mqtt://127.0.0.1:{self.port}/{prefix}"

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        deadline = time.monotonic() + 30
        while " running" not in self.log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Mosquitto did not start:\n{self.log.read_text()}")
            time.sleep(0.005)

    def stop(self):
        """As a crash does: no client is told."""
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
