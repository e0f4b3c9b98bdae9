import asyncio
import socket
import time

import pytest

from farloop_bridge.links import new_event_loop


@pytest.fixture
def run():
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        yield runner.run


@pytest.mark.parametrize("delay", [0.0002, 0.0015, 0.0021, 0.01])
def test_a_timer_is_never_early(run, delay):
    async def measure():
        start = time.perf_counter()
        await asyncio.sleep(delay)
        return time.perf_counter() - start

    assert min(run(measure()) for _ in range(10)) >= delay - 1e-6


def test_a_socket_is_heard_while_a_timer_is_pending(run):
    async def listen(near, far):
        loop = asyncio.get_running_loop()
        loop.call_later(0.001, far.send, b"x")
        return await asyncio.wait_for(loop.sock_recv(near, 1), 30)

    near, far = socket.socketpair()
    with near, far:
        near.setblocking(False)
        assert run(listen(near, far)) == b"x"
