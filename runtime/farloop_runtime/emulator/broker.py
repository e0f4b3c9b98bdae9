"""A broker inside this process, for the demo and for tests. A real rig deserves Mosquitto."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from farloop_bridge.errors import LinkError


@asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[int]:
    """Serve MQTT on 127.0.0.1, in the running event loop, and yield the port; 0 finds one."""
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    # amqtt warns of ordinary events, such as a client that leaves without a goodbye.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    serve, clients = broker.stream_connected, set()

    # amqtt leaves some connections open, and from Python 3.12 its shutdown then waits for ever.
    async def serve_and_hang_up(
        reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        clients.add(writer)
        try:
            await serve(reader, writer, listener_name)
        finally:
            clients.discard(writer)
            writer.close()

    broker.stream_connected = serve_and_hang_up
    try:
        await broker.start()
    except BrokerError as error:
        code = getattr(error.__cause__, "errno", None)
        cause = os.strerror(code).lower() if code else error
        raise LinkError(
            f"cannot serve on 127.0.0.1:{port}: {cause}. "
            "If a broker is running there, use it; if not, choose another port"
        ) from None
    try:
        # amqtt has no public way to tell which port the system chose.
        yield broker._servers["default"].instance.sockets[0].getsockname()[1]
    finally:
        for writer in clients:
            writer.transport.abort()
        await broker.shutdown()
