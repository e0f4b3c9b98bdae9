"""A broker inside this process, for the demo and for tests. A real rig deserves Mosquitto."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[int]:
    """Serve MQTT on a free port of 127.0.0.1, in the running event loop, and yield that port."""
    from amqtt.broker import Broker

    # amqtt warns of ordinary events, such as a client that leaves without a goodbye.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": "127.0.0.1:0"}},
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
    await broker.start()
    try:
        # amqtt has no public way to tell which port the system chose.
        yield broker._servers["default"].instance.sockets[0].getsockname()[1]
    finally:
        for writer in clients:
            writer.transport.abort()
        await broker.shutdown()
