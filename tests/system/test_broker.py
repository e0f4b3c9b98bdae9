import psutil
import pytest

from farloop_bridge.errors import LinkError
from farloop_runtime.emulator.broker import embedded_broker
from tests.support.links import opened


async def test_it_listens_on_loopback_alone_and_frees_its_port_for_the_next():
    async with embedded_broker() as port, opened(f"mqtt://127.0.0.1:{port}/a"):
        sockets = psutil.Process().net_connections()
        assert [each.laddr for each in sockets if each.status == "LISTEN"] == [("127.0.0.1", port)]
    async with embedded_broker(port) as again:
        assert again == port


async def test_a_port_that_is_taken_is_named():
    async with embedded_broker() as port:
        with pytest.raises(LinkError, match=f"127.0.0.1:{port}: address already in use"):
            async with embedded_broker(port):
                pass
