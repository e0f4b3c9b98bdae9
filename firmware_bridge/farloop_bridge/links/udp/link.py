"""The UDP link. The controller listens, and answers wherever the newest sample came from.

A stop that finds the port held sends to its holder, which passes it on and copies the samples.
"""

import asyncio
import errno
import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from farloop_bridge.codecs import decode_command, decode_sample
from farloop_bridge.errors import LinkError, MalformedMessage
from farloop_bridge.links.connection import Connection, open_in_thread
from farloop_bridge.links.contract import MAX_MESSAGE_BYTES, OPEN_TIME, Receiver, Side
from farloop_bridge.links.udp.envelope import KeyedEnvelope, PlainEnvelope, Role, read_key
from farloop_bridge.links.udp.url import ANY_ADDRESS, UdpUrl
from farloop_bridge.links.url import is_loopback
from farloop_bridge.messages import Action

_MOST_BYTES = 65535  # of any datagram; Windows raises for one that does not fit the buffer
_DATAGRAMS_A_TURN = 25  # as many samples as a stream reads in a turn
_GREETING_PERIOD = 0.2  # of a stop to the port's holder: a few may be lost, within its wait
_RELAY_TIME = 5 * _GREETING_PERIOD
_PEER_OF = {
    Role.DEVICE: Role.CONTROLLER,
    Role.CONTROLLER: Role.DEVICE,
    Role.STOPPER: Role.RELAY,
    Role.RELAY: Role.STOPPER,
}
_FROM_A_STOP, _FROM_A_KEYED_DEVICE = bytes([Role.STOPPER]), bytes([Role.DEVICE])
_Address = tuple[Any, ...]


@dataclass
class _Peer:
    envelope: PlainEnvelope | KeyedEnvelope
    address: _Address | None = None
    last_sent: bytes = b""
    """Sent again at the start of a session."""


class UdpLink(Connection):
    _socket: socket.socket | None = None

    def __init__(self, url: UdpUrl, side: Side) -> None:
        super().__init__()
        self.url, self._side = url, side
        self._role = Role.DEVICE if side is Side.DEVICE else Role.CONTROLLER
        self._relay_until = 0.0
        self._overhear: Receiver | None = None
        self._greeting: asyncio.TimerHandle | None = None

    async def open(self, receive: Receiver, overhear: Receiver | None = None) -> None:
        key = read_key(self.url.key_file) if self.url.key_file else None
        family, address = await self._resolve()
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            dialled = self._bind(self._socket, address)
        except OSError as error:
            self._end(failure := self._explain(error))
            raise failure from None
        self._peer = _Peer(self._envelope(self._role, key), dialled)
        self._stopper = _Peer(self._envelope(Role.RELAY, key))
        asyncio.get_running_loop().add_reader(self._socket, self._on_readable)
        self._overhear = overhear
        self._start_delivery(receive)
        if self._role is Role.STOPPER:
            self._greet()

    def send(self, message: bytes) -> None:
        if self._receive is None or self._error is not None:
            self.dropped["unsent"] += 1
        else:
            self._peer.last_sent = message
            self._send_to(self._peer, message)

    async def close(self) -> None:
        self._receive = None
        self._end(LinkError(f"the link on {self.url.address} was closed"))

    async def _resolve(self) -> tuple[int, _Address]:
        url = self.url
        look_up = partial(socket.getaddrinfo, url.host, url.port, type=socket.SOCK_DGRAM)
        try:
            async with asyncio.timeout(OPEN_TIME):
                found = await open_in_thread(look_up, lambda _: None)
        except OSError:
            raise LinkError(f"cannot use {url.address}: that host name is not known") from None
        # Both ends must choose alike, and boards have IPv4.
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        if url.key_file is None and not is_loopback(str(address[0])):
            raise LinkError(f"cannot use {url.address} without a key: it is {address[0]} here")
        return family, address

    def _bind(self, sock: socket.socket, address: _Address) -> _Address | None:
        """The address to dial, if this end does not listen."""
        host = str(address[0])
        dialled: _Address = (ANY_ADDRESS.get(host, host), *address[1:])
        if self._role is Role.DEVICE:
            # It is not connected, which would tie it to the address that it has now.
            sock.bind((dialled[0] if is_loopback(dialled[0]) else "", 0))
            return dialled
        try:
            sock.bind(address)
        except OSError as error:
            is_held = error.errno in (errno.EADDRINUSE, errno.EADDRNOTAVAIL)
            if not (is_held and self._side is Side.STOPPER):
                raise
            self._role = Role.STOPPER
            sock.connect(dialled)  # so that it learns when the holder has gone
            return dialled
        return None

    def _explain(self, error: OSError) -> LinkError:
        causes = {
            errno.EADDRINUSE: "another program has that port. Is a probe or a run going on?",
            errno.EADDRNOTAVAIL: "that is not an address of this computer, and the URL must name "
            f"the controller's. Behind a router, listen on udp://0.0.0.0:{self.url.port}",
        }
        cause = causes.get(error.errno or 0) or os.strerror(error.errno or 0).lower()
        return LinkError(f"cannot listen on {self.url.address}: {cause}")

    def _envelope(self, role: Role, key: bytes | None) -> PlainEnvelope | KeyedEnvelope:
        if key is None:
            return PlainEnvelope(role)
        return KeyedEnvelope(role, _PEER_OF[role], key, self.dropped)

    def _greet(self) -> None:
        self._greeting = asyncio.get_running_loop().call_later(_GREETING_PERIOD, self._greet)
        self._send_to(self._peer, b"")

    def _send_to(self, peer: _Peer, message: bytes) -> None:
        if peer.address is None:
            self.dropped["unsent"] += 1
        else:
            self._put(peer.envelope.seal(message), peer.address)

    def _put(self, datagram: bytes, address: _Address) -> None:
        if self._socket is None:
            return
        try:
            if self._role is Role.STOPPER:
                self._socket.send(datagram)
            else:
                self._socket.sendto(datagram, address)
        except OSError as error:  # a full buffer, or no route for now: a loss like any other
            self.dropped["unsent"] += 1
            self._note(error)

    def _note(self, error: OSError) -> None:
        if self._role is Role.STOPPER and isinstance(error, ConnectionError):
            self._end(LinkError(f"no controller is listening on {self.url.address}"))

    def _read_chunk(self) -> bool:
        for _ in range(_DATAGRAMS_A_TURN):
            if self._socket is None:
                return False
            try:
                datagram, source = self._socket.recvfrom(_MOST_BYTES)
            except BlockingIOError:
                return False
            except OSError as error:  # Windows reports here that an earlier datagram was refused
                self._note(error)
                continue
            if self._role is Role.CONTROLLER and datagram.startswith(_FROM_A_STOP):
                self._relay(datagram, source)
            elif message := self._open(self._peer, datagram, source):
                self._inbox.append(message)
                if self._relay_until and self._is_relaying():
                    self._send_to(self._stopper, message)
        return True

    def _open(self, peer: _Peer, datagram: bytes, source: _Address) -> bytes:
        listens, is_keyed = self._role is Role.CONTROLLER, self.url.key_file is not None
        is_elsewhere = source != peer.address
        is_foreign = datagram.startswith(_FROM_A_KEYED_DEVICE) if listens else is_elsewhere
        if is_foreign and not is_keyed:
            self.dropped["unauthenticated"] += 1
            return b""
        message, is_newest, reply, is_new_session = peer.envelope.open(datagram)
        if reply:
            self._put(reply, source)
        if len(message) > MAX_MESSAGE_BYTES:
            self.dropped["oversize"] += 1
            return b""
        # Without a key, some other program's stray datagram must not take the answer.
        may_move = is_keyed or peer.address is None or peer is self._stopper
        if listens and is_elsewhere and is_newest and (may_move or _is_sample(message)):
            peer.address = source
        if is_new_session and not listens:
            self._send_to(peer, peer.last_sent)
        if is_newest and peer is self._stopper:
            self._relay_until = asyncio.get_running_loop().time() + _RELAY_TIME
        return message

    def _relay(self, datagram: bytes, source: _Address) -> None:
        with suppress(MalformedMessage):
            message = self._open(self._stopper, datagram, source)
            if message and decode_command(message)[0].action is Action.STOP:
                self._send_to(self._peer, message)
                if self._overhear is not None:
                    self._overhear([message])

    def _is_relaying(self) -> bool:
        if asyncio.get_running_loop().time() > self._relay_until:
            self._relay_until = 0.0
        return bool(self._relay_until)

    def _stop_io(self) -> None:
        sock, self._socket = self._socket, None
        if self._greeting is not None:
            self._greeting.cancel()
        if sock is not None:
            asyncio.get_running_loop().remove_reader(sock)
            sock.close()


def _is_sample(message: bytes) -> bool:
    try:
        decode_sample(message)
    except MalformedMessage:
        return False
    return True
