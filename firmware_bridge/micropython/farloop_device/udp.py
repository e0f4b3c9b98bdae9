"""A link over UDP, with a key. It never blocks. Farloop's docs/udp.md has the bytes and rules."""

import os
import socket
from hashlib import sha256
from struct import pack, unpack_from

_DEVICE, _CONTROLLER = 0xF1, 0xF2
_HEAD, _HEAD_BYTES, _MAC_BYTES = "<B8s8sQQ", 33, 16
_SESSION_STEP = 1 << 32
_LONGEST_DATAGRAM = 512  # A command has at most 182 bytes.
_MOST_AT_ONCE = 2  # Then the loop checks the limits again, whatever a flood holds.


class UdpLink:
    def __init__(self, host, port, key):
        """The network must be up: the host's name is looked up here, once, since that blocks."""
        key = key.strip().encode() if isinstance(key, str) else key
        if len(key) < 32:
            raise ValueError("expected the key file's line, of 32 characters or more")
        # HMAC (RFC 2104), since MicroPython's firmware has the hash alone.
        block = ((sha256(key).digest() if len(key) > 64 else key) + bytes(64))[:64]
        self._inner, self._outer = (bytes(byte ^ pad for byte in block) for pad in (0x36, 0x5C))
        self._address = socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_DGRAM)[0][-1]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._nonce, self._peer_nonce = os.urandom(8), bytes(8)
        self._sent = self._highest = 0
        self._last = b""

    def read(self):
        """The commands that have arrived."""
        data = b""
        try:
            for _ in range(_MOST_AT_ONCE):
                data += self._open(self._socket.recv(_LONGEST_DATAGRAM))
        except OSError:  # nothing more has come
            pass
        return data

    def write(self, data):
        self._sent, self._last = self._sent + 1, data
        body = pack(_HEAD, _DEVICE, self._nonce, self._peer_nonce, self._sent, self._highest) + data
        try:  # noqa: SIM105
            self._socket.sendto(body + self._mac(body), self._address)
        except OSError:  # a loss like any other
            pass

    def _open(self, datagram):
        if len(datagram) < _HEAD_BYTES + _MAC_BYTES:
            return b""
        role, nonce, named, count, their_highest = unpack_from(_HEAD, datagram)
        if role != _CONTROLLER or named != self._nonce or count <= self._highest:
            return b""
        body, difference = datagram[:-_MAC_BYTES], 0
        for at, byte in enumerate(self._mac(body)):  # in the same time, wherever they differ
            difference |= byte ^ datagram[len(body) + at]
        if difference:
            return b""
        self._highest = count
        if nonce != self._peer_nonce:
            self._peer_nonce, self._sent = nonce, their_highest + _SESSION_STEP
            self.write(self._last)
        return body[_HEAD_BYTES:]

    def _mac(self, body):
        return sha256(self._outer + sha256(self._inner + body).digest()).digest()[:_MAC_BYTES]
