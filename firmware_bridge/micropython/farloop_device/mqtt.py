"""A link over MQTT 3.1.1 at QoS 0.

It blocks only for the sums of a TLS handshake. MicroPython's usual client, umqtt, blocks while it
connects, which on some boards also holds up the timer that enforces the watchdog.
"""

import errno
import os
import select
import socket
from binascii import hexlify
from struct import pack
from time import ticks_diff, ticks_ms

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE, _PING = 0x10, 0x20, 0x30, 0x82, 0xC0
# Two pings may go unanswered before we give up, and we do so before the broker does.
_KEEP_ALIVE_S = 10
_RETRY_MS, _PING_MS, _SILENCE_MS = 500, 2000, 5000
_HANDSHAKE_MS = 15000  # A small chip takes seconds over it.
_LONGEST_PACKET = 1024  # A command has at most 182 bytes, and its topic 208.


class MqttLink:
    def __init__(self, host, prefix, port=1883, user=None, password=None, ca=None, watchdog=None):
        """The network must be up: the host's name is looked up here, once, since that blocks.

        With `ca`, the bytes of a certificate, it uses TLS and trusts that alone. `watchdog` is then
        the `HardwareWatchdog`, so that no handshake is made while the motor is driven.
        """
        self._host, self._tls, self._watchdog = host, None, ca and watchdog
        if ca:
            import ssl

            if watchdog is None:
                raise ValueError("expected the HardwareWatchdog too, with a certificate")
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            self._tls.verify_mode = ssl.CERT_REQUIRED
            self._tls.load_verify_locations(cadata=ca)
        self._address = socket.getaddrinfo(host, port, socket.AF_INET, socket.SOCK_STREAM)[0][-1]
        self._sample_topic = _string(prefix + "/sample")
        flags, login = 0x02, _string("farloop" + hexlify(os.urandom(6)).decode())
        if user:
            flags, login = flags | 0x80, login + _string(user)
        if user and password:
            flags, login = flags | 0x40, login + _string(password)
        connect = _string("MQTT") + pack(">BBH", 4, flags, _KEEP_ALIVE_S) + login
        subscribe = b"\0\1" + _string(prefix + "/command") + b"\0"
        self._greeting = _packet(_CONNECT, connect) + _packet(_SUBSCRIBE, subscribe)
        self._socket = None
        self._close()

    def read(self):
        """The commands that have arrived. Also keeps the connection up."""
        now = ticks_ms()
        try:
            if self._socket:
                return self._exchange(now)
            if ticks_diff(now, self._heard) >= _RETRY_MS and self._allow_blocking(True):
                self._open(now)
        except OSError:
            self._close()
        except ValueError as error:
            print("farloop: the broker's certificate is not trusted:", error)  # noqa: T201
            self._close()
        return b""

    def write(self, data):
        """A sample that cannot go now is dropped: a newer one will follow."""
        if self._accepted and not self._unsent:
            self._unsent = _packet(_PUBLISH, self._sample_topic + data)
            try:
                self._flush()
            except OSError:
                self._close()

    def _allow_blocking(self, is_needed):
        return not self._watchdog or self._watchdog.allow_blocking(is_needed)

    def _open(self, now):
        self._socket = self._plain = socket.socket(socket.AF_INET, socket.SOCK_STREAM)
        self._socket.setblocking(False)
        self._unsent, self._heard, self._pinged = self._greeting, now, now
        try:
            self._socket.connect(self._address)
        except OSError as error:
            if error.errno != errno.EINPROGRESS:
                raise
        if self._tls:
            self._socket = self._tls.wrap_socket(
                self._plain, server_hostname=self._host, do_handshake_on_connect=False
            )
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN | select.POLLOUT)

    def _close(self):
        if self._socket:
            self._socket.close()
        self._socket, self._accepted, self._heard = None, False, ticks_ms()
        self._unsent = self._unread = b""
        self._to_skip = 0

    def _flush(self):
        self._unsent = self._unsent[self._socket.write(self._unsent) or 0 :]

    def _exchange(self, now):
        is_shaking_hands = self._tls and not self._accepted
        if ticks_diff(now, self._heard) > (_HANDSHAKE_MS if is_shaking_hands else _SILENCE_MS):
            raise OSError(errno.ETIMEDOUT)
        if not self._unsent and ticks_diff(now, self._pinged) >= _PING_MS:
            self._unsent, self._pinged = _packet(_PING, b""), now
        ready = self._poll.poll(0)
        events = ready[0][1] if ready else 0
        if self._unsent and events & select.POLLOUT:
            self._flush()
        if not events & ~select.POLLOUT:
            return b""
        data = self._socket.read(_LONGEST_PACKET)
        if data is None:  # only a part of TLS's own has come
            return b""
        if not data:
            raise OSError(errno.ECONNRESET)
        self._heard = now
        self._unread += data[self._to_skip :]
        self._to_skip = max(0, self._to_skip - len(data))
        return b"".join(self._handle(kind, body) for kind, body in self._packets())

    def _packets(self):
        while True:
            start, length = _body(self._unread)
            if length > _LONGEST_PACKET:
                self._to_skip = max(0, start + length - len(self._unread))
            elif start and start + length <= len(self._unread):
                yield self._unread[0], self._unread[start : start + length]
            else:
                return
            self._unread = self._unread[start + length :]

    def _handle(self, kind, body):
        if kind == _CONNACK:
            if body[1:] != b"\0":
                print("farloop: the broker refused the connection:", body)  # noqa: T201
                raise OSError(errno.ECONNREFUSED)
            self._allow_blocking(False)
            self._accepted = True
            self._turn_nagle_off()
        # A retained message has another first byte, and is old.
        return body[2 + int.from_bytes(body[:2], "big") :] if kind == _PUBLISH else b""

    def _turn_nagle_off(self):
        try:
            self._plain.setsockopt(6, getattr(socket, "TCP_NODELAY", 1), 1)
        except OSError:
            print("farloop: this port cannot turn Nagle's algorithm off")  # noqa: T201


def _string(text):
    data = text.encode()
    return pack(">H", len(data)) + data


def _packet(kind, body):
    head, length = [kind], len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    head.append(length)
    return bytes(head) + body


def _body(data):
    """Where the first packet's body starts, and its length; zeros until its head is complete."""
    length = 0
    for at in range(1, min(len(data), 5)):
        length |= (data[at] & 127) << 7 * (at - 1)
        if data[at] < 128:
            return at + 1, length
    return 0, 0
