"""A real Mosquitto on a free loopback port, which a test may stop and start again."""

import atexit
import getpass
import random
import shutil
import socket
import subprocess
import time
from pathlib import Path

from testkit.environment import ROOT, program

# Below the ports that systems hand out by themselves. Those may be taken while a test's server is
# down, even by its own client, which then connects to itself.
_PORTS = range(20_000, 30_000)


def free_port():
    """A TCP port that no other test is given while this process lives."""
    for port in random.SystemRandom().sample(_PORTS, 100):
        # The UDP port of the same number is the lock, which other processes can see.
        reservation = socket.socket(type=socket.SOCK_DGRAM)
        try:
            reservation.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            reservation.close()
        else:
            atexit.register(reservation.close)
            return port
    raise RuntimeError(f"found no free port in {_PORTS}")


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


class WebSocketMosquitto(Mosquitto):
    """With `certificates`, the folder of a `SecureMosquitto`, it speaks TLS."""

    def __init__(self, folder, certificates=None):
        port, self._certificates = free_port(), certificates
        # Mosquitto 2.0 will not start with a WebSocket listener alone.
        settings = f"allow_anonymous true\nset_tcp_nodelay true\nlistener {free_port()} 127.0.0.1\n"
        settings += f"listener {port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4\n"
        if certificates:
            settings += f"certfile {certificates}/broker.crt\nkeyfile {certificates}/broker.key"
        super().__init__(folder, settings, port)

    def url(self, prefix="farloop/test"):
        if self._certificates:
            return f"wss://127.0.0.1:{self.port}/{prefix}?ca={self._certificates}/ca.crt"
        return f"ws://127.0.0.1:{self.port}/{prefix}"


class SecureMosquitto(Mosquitto):
    """The configuration that is shipped, with only its folder and its port changed."""

    USERS = ("rig1-device", "rig1-controller", "rig2-device", "rig2-controller")

    def __init__(self, folder, client_certificates=False):
        self.folder = Path(shutil.copytree(ROOT / "configs" / "mosquitto", Path(folder) / "secure"))
        program("openssl")
        self._run("sh", "make-certificates.sh", "127.0.0.1", *self.USERS)
        (self.folder / "passwords").touch(mode=0o600)
        add_password = [program("mosquitto_passwd", "mosquitto"), "-b", "passwords"]
        for user in self.USERS:
            (self.folder / f"{user}.password").write_text(self.password(user) + "\n")
            self._run(*add_password, user, self.password(user))
        port = free_port()
        settings = (self.folder / "mosquitto.conf").read_text()
        settings = settings.replace("/etc/mosquitto/farloop", str(self.folder))
        settings = settings.replace("listener 8883", f"listener {port}")
        if client_certificates:
            settings = settings.replace("\n#require", "\nrequire").replace("\n#use", "\nuse")
        super().__init__(folder, settings, port)

    @staticmethod
    def password(user):
        return f"s3cret pä55/{user}"

    def url(self, prefix="lab/rig1", user=None):
        url = f"mqtts://127.0.0.1:{self.port}/{prefix}?ca={self.folder}/ca.crt"
        return f"{url}&user={user}&password_file={self.folder}/{user}.password" if user else url

    def _run(self, *command):
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)
