"""The baselines of `benchmarks.latency`: the least that a controller on each library could do.

python -m benchmarks.echoes aiomqtt PORT PREFIX...  |  paho PORT PREFIX  |  serial DEVICE
    |  udp PORT
"""

import asyncio
import os
import socket
import sys
import tty

import aiomqtt
import paho.mqtt.client as paho

NO_NAGLE = (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


async def aiomqtt_echo(port, *prefixes):
    async def echo(prefix):
        async with aiomqtt.Client("127.0.0.1", int(port), socket_options=[NO_NAGLE]) as client:
            await client.subscribe(f"{prefix}/sample")
            async for message in client.messages:
                await client.publish(f"{prefix}/command", message.payload)

    await asyncio.gather(*map(echo, prefixes))


async def paho_echo(port, prefix):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: client.publish(f"{prefix}/command", message.payload)
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(*NO_NAGLE)
    client.subscribe(f"{prefix}/sample")
    client.loop_forever()


async def serial_echo(device):
    port = os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    tty.setraw(port)
    asyncio.get_running_loop().add_reader(port, lambda: os.write(port, os.read(port, 4096)))
    await asyncio.Event().wait()


async def udp_echo(port):
    class Echo(asyncio.DatagramProtocol):
        def datagram_received(self, data, address):
            transport.sendto(data, address)

    loop = asyncio.get_running_loop()
    transport, _ = await loop.create_datagram_endpoint(Echo, ("127.0.0.1", int(port)))
    await asyncio.Event().wait()


if __name__ == "__main__":
    echoes = {"aiomqtt": aiomqtt_echo, "paho": paho_echo, "serial": serial_echo, "udp": udp_echo}
    asyncio.run(echoes[sys.argv[1]](*sys.argv[2:]))
