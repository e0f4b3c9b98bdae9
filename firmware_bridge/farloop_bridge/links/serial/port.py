"""Opens a serial port with pyserial, and says in plain words why it would not open."""

import asyncio
import errno
import os
import sys
from contextlib import suppress
from functools import partial

import serial

from farloop_bridge.errors import LinkError
from farloop_bridge.links.connection import open_in_thread
from farloop_bridge.links.contract import OPEN_TIME, LinkBusy
from farloop_bridge.links.serial.url import SerialUrl


async def open_port(url: SerialUrl) -> serial.Serial:
    # Some drivers take seconds to open or close, and other rigs share the event loop.
    try:
        async with asyncio.timeout(OPEN_TIME):
            return await open_in_thread(lambda: _open(url), _close)
    except TimeoutError:
        raise LinkError(f"serial port {url.port} did not open in {OPEN_TIME:g} s") from None


async def close_port(port: serial.Serial) -> None:
    await asyncio.shield(asyncio.to_thread(_close, port))


def lost_port(name: str) -> LinkError:
    return LinkError(f"lost serial port {name}: it was unplugged, or its other end has closed")


def _open(url: SerialUrl) -> serial.Serial:
    # On POSIX a zero inter-byte timeout sets VMIN to 1, so that an empty read means a hang-up.
    gap = None if sys.platform == "win32" else 0
    try:
        port = serial.Serial(url.port, url.baud, exclusive=True, inter_byte_timeout=gap)
    except Exception as error:  # pyserial lets termios.error and others through
        text = f"cannot open serial port {url.port}: {_explain(error, url)}"
        if getattr(error, "errno", None) == errno.EAGAIN:
            raise LinkBusy(text, partial(_write_past_lock, url.port)) from None
        raise LinkError(text) from None
    # Cuts an FTDI adapter's 16 ms timer to 1 ms. Other ports and other systems refuse.
    with suppress(ValueError, NotImplementedError, AttributeError):
        port.set_low_latency_mode(True)
    return port


def _write_past_lock(name: str, data: bytes) -> bool:
    """POSIX's lock is advisory. This reads and sets nothing, so its holder loses nothing."""
    if sys.platform != "win32":
        with suppress(OSError):
            port = os.open(name, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK)
            try:
                return os.write(port, data) == len(data)
            finally:
                os.close(port)
    return False


def _explain(error: Exception, url: SerialUrl) -> str:
    # On Windows, pyserial keeps only the text of the system's error.
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return f"there is no such port. Is the board plugged in? {_ports_present()}"
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        return "another program has it open, such as a serial monitor or another farloop"
    if code in (errno.EACCES, errno.EPERM):
        return "permission denied. On Linux, join the port's group (often dialout) and log in again"
    if code == errno.EISDIR or text.startswith("Could not configure port"):
        return "it is not a serial port, or it does not answer"
    if isinstance(error, ValueError | NotImplementedError):
        return f"it does not take {url.baud} baud"
    return text


def _ports_present() -> str:
    from serial.tools.list_ports import comports

    names = sorted(port.device for port in comports() if port.hwid != "n/a")
    return f"Ports found: {', '.join(names)}" if names else "No serial port was found."


def _close(port: serial.Serial) -> None:
    # Closing waits up to 30 s for output that a stuck board will never take.
    with suppress(Exception):
        if port.out_waiting:
            port.reset_output_buffer()
    with suppress(OSError):
        port.close()
