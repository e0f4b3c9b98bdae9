"""A serial port at a fixed path, which a test can unplug and plug in again."""

import os
import select
import threading
from contextlib import suppress
from pathlib import Path

from testkit.environment import make_raw


class Cable:
    """Carries bytes between `url` and the device's port, which stays up while it is unplugged."""

    def __init__(self, folder, device_port):
        self._path = Path(folder) / "ttyUSB0"
        self.url = f"serial://{self._path}"
        self._device_port = device_port
        self._relay = None

    def plug_in(self):
        device = os.open(self._device_port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        self._near, port = os.openpty()
        make_raw(port)
        make_raw(device)
        os.set_blocking(self._near, False)
        self._descriptors = [device, self._near, port]
        self._plugged = True
        peers = {device: self._near, self._near: device}
        self._relay = threading.Thread(target=self._carry, args=[peers], daemon=True)
        self._relay.start()
        self._path.symlink_to(os.ttyname(port))

    def unplug(self):
        if self._relay is not None:
            self._plugged = False
            self._relay.join()
            self._relay = None
            self._path.unlink()
            for descriptor in self._descriptors:
                os.close(descriptor)

    def add_noise(self, noise):
        """On the way to the controller."""
        while noise:
            select.select([], [self._near], [])
            with suppress(BlockingIOError):
                noise = noise[os.write(self._near, noise) :]

    def _carry(self, peers):
        while self._plugged:
            for source in select.select(list(peers), [], [], 0.02)[0]:
                with suppress(OSError):
                    os.write(peers[source], os.read(source, 4096))

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()
