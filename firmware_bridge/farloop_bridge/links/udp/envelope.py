"""What a datagram carries around its message: with a key, a MAC and proof that it is no replay.

docs/udp.md has the bytes and the rules.
"""

import hashlib
import hmac
import secrets
from collections import Counter
from enum import IntEnum
from pathlib import Path
from struct import Struct
from typing import NamedTuple

from farloop_bridge.errors import LinkSettingError
from farloop_bridge.links.setting_files import read_setting_file, text_of
from farloop_bridge.links.udp.url import MAKE_A_KEY

HEAD = Struct("<B8s8sQQ")
"""The sender's role, its nonce, the receiver's nonce, the count, and the highest count received."""
MAC_BYTES = 16
"""Half of SHA-256, as IPsec uses it (RFC 4868)."""
WINDOW = 32
"""A datagram may be overtaken by one fewer than this. A device times only 8 rounds back."""
SESSION_STEP = 1 << 32
"""A new session's counts start this far on, so that nothing held back from an old one is fresh."""
FEWEST_KEY_BYTES, MOST_KEY_BYTES = 32, 1024
"""32 hexadecimal digits hold 128 bits."""


class Role(IntEnum):
    """No message starts with one of these bytes."""

    DEVICE = 0xF1
    CONTROLLER = 0xF2
    STOPPER = 0xF3
    """A stop, to the controller that holds the port."""
    RELAY = 0xF4
    """That controller, to the stop."""


class Opened(NamedTuple):
    message: bytes = b""
    is_newest: bool = False
    """Its sender's address is the one to use from now on."""
    reply: bytes = b""
    """To send back at once."""
    is_new_session: bool = False
    """What was sent before this did not get through."""


def read_key(path: Path) -> bytes:
    """The text without the space around it, however it was saved; or else the bytes as they are."""
    content = read_setting_file("key_file", path, 2 * MOST_KEY_BYTES + 8)
    text = text_of(content)
    key = content if text is None else text.strip().encode()
    if not FEWEST_KEY_BYTES <= len(key) <= MOST_KEY_BYTES or "\n" in (text or "").strip():
        raise LinkSettingError(
            f"{path} (the link's key_file): expected the key alone, as one line of "
            f"{FEWEST_KEY_BYTES} to {MOST_KEY_BYTES} characters. Make one with `{MAKE_A_KEY}`"
        )
    return key


class PlainEnvelope:
    """The message alone. Between a stop and a controller, the sender's role goes before it."""

    def __init__(self, role: Role) -> None:
        self._prefix = bytes([role]) if role in (Role.STOPPER, Role.RELAY) else b""

    def seal(self, message: bytes) -> bytes:
        return self._prefix + message

    def open(self, datagram: bytes) -> Opened:
        return Opened(datagram[len(self._prefix) :], True)


class KeyedEnvelope:
    """A datagram is fresh if it names this end's nonce, with a count that has not been seen."""

    def __init__(self, role: Role, peer: Role, key: bytes, dropped: Counter[str]) -> None:
        self._role, self._peer, self._dropped = role, peer, dropped
        self._keyed = hmac.new(key, digestmod=hashlib.sha256)
        self._listens = role in (Role.CONTROLLER, Role.RELAY)
        self._nonce, self._peer_nonce = secrets.token_bytes(8), bytes(8)
        self._sent = self._highest = 0
        self._seen = 1
        """A bit for each count, from the highest down."""

    def seal(self, message: bytes) -> bytes:
        self._sent += 1
        return self._sealed(self._peer_nonce, self._sent, message)

    def open(self, datagram: bytes) -> Opened:
        body, mac = datagram[:-MAC_BYTES], datagram[-MAC_BYTES:]
        is_whole = len(body) >= HEAD.size and body[0] == self._peer
        if not (is_whole and hmac.compare_digest(mac, self._mac(body))):
            self._dropped["unauthenticated"] += 1
            return Opened()
        _, nonce, named, count, their_highest = HEAD.unpack_from(body)
        behind, is_known = self._highest - count, nonce == self._peer_nonce
        if named == self._nonce and behind < 0:
            self._highest = count
            self._seen = (self._seen << min(-behind, WINDOW) | 1) % (1 << WINDOW)
            if not is_known:
                self._peer_nonce, self._sent = nonce, their_highest + SESSION_STEP
            return Opened(body[HEAD.size :], True, b"", not is_known)
        if named == self._nonce and is_known:
            if behind < WINDOW and not self._seen >> behind & 1:
                self._seen |= 1 << behind
                return Opened(body[HEAD.size :])
        elif self._listens:
            # It may be a recording, so nothing here changes until its sender has used this reply.
            return Opened(reply=self._sealed(nonce, their_highest + SESSION_STEP, b""))
        self._dropped["replayed"] += 1
        return Opened()

    def _sealed(self, peer_nonce: bytes, count: int, message: bytes) -> bytes:
        body = HEAD.pack(self._role, self._nonce, peer_nonce, count, self._highest) + message
        return body + self._mac(body)

    def _mac(self, body: bytes) -> bytes:
        mac = self._keyed.copy()
        mac.update(body)
        return mac.digest()[:MAC_BYTES]
