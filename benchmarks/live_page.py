"""What the live page costs the loop: round trips with five viewers, one stalled, and with none.

python -m benchmarks.live_page

Needs Linux and Mosquitto.
"""

import asyncio
import re
import socket
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack, ExitStack

from benchmarks.latency import Bench, play_paced, report, times
from farloop_bridge.links import new_event_loop

TURNS, RATE, TURN_TIME = 15, 500, 2
REQUEST = (
    b"GET /socket HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
READERS = """
import selectors, socket, sys
watching = selectors.DefaultSelector()
for _ in range(4):
    viewer = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
    viewer.sendall(sys.argv[2].encode())
    assert viewer.recv(12) == b"HTTP/1.1 101"
    watching.register(viewer, selectors.EVENT_READ)
print(flush=True)
while all(key.fileobj.recv(1 << 16) for key, _ in watching.select()):
    pass
"""


def five_viewers(port):
    stack = ExitStack()
    command = [sys.executable, "-c", READERS, str(port), REQUEST.decode()]
    readers = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
    stack.callback(readers.kill)
    assert readers.stdout.readline()
    stalled = stack.enter_context(socket.socket())
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    stalled.connect(("127.0.0.1", port))
    stalled.sendall(REQUEST)
    return stack


async def main():
    async with AsyncExitStack() as stack:
        bench = Bench(stack.enter_context(tempfile.TemporaryDirectory()), stack)
        _, [device] = await bench.mqtt_devices("farloop", 1, "--live")
        printed = next(bench.lab.folder.glob("run*.err")).read_text()
        port = int(re.search(r"http://127.0.0.1:(\d+)", printed)[1])
        found = {"no viewer": [], "five viewers": []}
        for _ in range(TURNS):
            for name, kept in found.items():
                with five_viewers(port) if name == "five viewers" else ExitStack():
                    await play_paced(device, RATE * TURN_TIME, RATE)
                kept += times([device])
                del device.round_trips[1:]
        report(f"MQTT through Mosquitto, at {RATE} rounds a second", found)


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(main())
