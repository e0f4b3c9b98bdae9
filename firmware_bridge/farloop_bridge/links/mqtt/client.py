"""aiomqtt on a socket that the link reads. All use of aiomqtt's and paho's private names is here.

aiomqtt logs in, subscribes, keeps the connection alive and says goodbye. Its message queue and
its `publish` are passed by: they cost a task and several turns of the event loop a message.
"""

import logging
import secrets
import socket
from collections.abc import Callable
from typing import Any, cast

import aiomqtt

KEEPALIVE_S = 5

# paho logs what the link goes on to report in its own words.
_SILENT = logging.Logger(__name__, logging.CRITICAL + 1)


class MqttClient(aiomqtt.Client):
    def __init__(
        self,
        sock: socket.socket,
        user: str | None,
        password: str | None,
        on_close: Callable[[], None],
    ) -> None:
        # Two clients with one id evict each other. Every broker must take 23 letters and digits.
        identifier = f"farloop{secrets.token_hex(8)}"
        super().__init__(
            "unused", username=user, password=password, identifier=identifier, logger=_SILENT
        )
        self._unread = b""
        self._paho = cast(Any, self._client)
        self._paho.disable_logger()
        self._paho._create_socket = lambda: sock
        self._paho._sock_recv = self._take_unread
        self._paho.on_socket_open = self._paho.on_publish = self._paho.on_message = None
        # With these unset, paho writes at once.
        self._paho.on_socket_register_write = self._paho.on_socket_unregister_write = None
        self._paho.on_socket_close = lambda *_: on_close()
        self._paho.on_disconnect = None

    async def log_in(self) -> None:
        self._paho.connect("unused", keepalive=KEEPALIVE_S)
        await self._connected

    def refusal(self) -> BaseException | None:
        """The broker's answer to the login, if it has come and was no."""
        answer = self._connected
        return answer.exception() if answer.done() and not answer.cancelled() else None

    async def keep_alive(self) -> None:
        await self._misc_loop()

    def handle(self, packet: bytes) -> None:
        """Take a packet that is not a message."""
        self._unread = packet
        self._paho.loop_read()

    def publish_now(self, topic: str, message: bytes) -> None:
        self._paho.publish(topic, message)

    def is_blocked(self) -> bool:
        return bool(self._paho.want_write())

    def resume_writing(self) -> None:
        self._paho.loop_write()

    def say_goodbye(self) -> None:
        self._paho.disconnect()

    def _take_unread(self, size: int) -> bytes:
        if not self._unread:
            raise BlockingIOError
        data, self._unread = self._unread[:size], self._unread[size:]
        return data
