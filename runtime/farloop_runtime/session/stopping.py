"""Carries a `Stopper` over a link. A stop must start quickly, so nothing here may load numpy."""

import asyncio
from contextlib import suppress

from farloop_bridge.codecs import (
    MAX_BINARY_INPUTS,
    Encoding,
    UnknownVersion,
    decode_sample,
    encode_command,
)
from farloop_bridge.errors import LinkError, MalformedMessage
from farloop_bridge.links import LinkUrl, Side, keep_open, kind_of
from farloop_bridge.links.contract import LinkBusy, what_came_instead
from farloop_bridge.messages import IDLE_TIMEOUT, Action, Command
from farloop_design.common.errors import InputError
from farloop_runtime.controller.stopper import Stopper

_REPEAT = 0.1  # a stop may be lost like any command
_UNHEARD = 1.25 * IDLE_TIMEOUT  # any device has sent a sample by then
_BUSY_TRIES = 20  # 2 s: a run that sees its rig stopped ends, and frees the port, well within it


class Stopping:
    def __init__(self, stopper: Stopper, url: LinkUrl) -> None:
        self._stopper, self._url = stopper, url
        self._encoding = kind_of(url).encoding
        self._heard = asyncio.Event()
        self._malformed: MalformedMessage | None = None

    async def play(self, wait: float) -> None:
        """Raises LinkError if no device is heard within `wait` seconds, or it stays armed."""
        # A second client of the same id would push the run off its broker, which may yet insist.
        try:
            await self._play(self._url.beside, wait)
        except LinkError:
            if self._url.beside == self._url or self._stopper.last is not None:
                raise
            await self._play(self._url, wait)

    async def _play(self, url: LinkUrl, wait: float) -> None:
        await self._open(url)
        try:
            await self._until_done(wait)
        finally:
            await self._link.close()

    async def _open(self, url: LinkUrl) -> None:
        """A serial port that its controller holds cannot be read, but it can be written to."""
        for tries_left in reversed(range(_BUSY_TRIES)):
            self._link = keep_open(url, Side.STOPPER)
            try:
                return await self._link.open(self._receive)
            except BaseException as error:
                await self._link.close()
                if not (isinstance(error, LinkBusy) and self._write_past(error)):
                    raise
                if not tries_left:
                    raise LinkError(
                        f"{error}. A stop was written to the port all the same, but only that "
                        "program can see whether the device took it"
                    ) from None
            await asyncio.sleep(_REPEAT)

    def _write_past(self, busy: LinkBusy) -> bool:
        """In both encodings. A board's frame goes first, as it needs no safe input looked up."""
        # The newline keeps the frame out of the next command, for a reader of lines.
        frame = encode_command(Command(0, (), Action.STOP), Encoding.BINARY) + b"\n"
        return busy.send(frame) and busy.send(
            encode_command(self._stopper.command(), Encoding.JSON)
        )

    async def _until_done(self, wait: float) -> None:
        stopper, now = self._stopper, asyncio.get_running_loop().time
        began = now()
        while not stopper.done:
            self._heard.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._heard.wait(), _REPEAT)
            if stopper.done or (stopper.is_bare and not self._heard.is_set()):
                return
            waited = now() - began
            # A far end that cannot be heard or understood may still hear.
            if not self._heard.is_set() and (stopper.last or waited > min(wait, _UNHEARD)):
                self._send(stopper.command())
            if waited > wait and not stopper.is_bare:
                raise self._failure(wait)

    def _receive(self, messages: list[bytes]) -> None:
        for message in reversed(messages):
            try:
                sample, self._encoding = decode_sample(message)
            except MalformedMessage as error:
                self._malformed = error
                if self._stopper.last is None and message.startswith(b"{"):
                    self._encoding = Encoding.JSON
                continue
            if (command := self._stopper.receive(sample)) is not None:
                self._send(command)
            return self._heard.set()

    def _send(self, command: Command) -> None:
        if self._encoding is Encoding.BINARY and len(command.u) > MAX_BINARY_INPUTS:
            command = command._replace(u=())  # they are some other rig's
        self._link.send(encode_command(command, self._encoding))

    def _failure(self, wait: float) -> Exception:
        if (last := self._stopper.last) is not None:
            why = f"the device was last heard {last.mode}, and showed no stop within {wait:g} s"
        elif isinstance(self._malformed, UnknownVersion):
            return InputError(f"{self._url}: {self._malformed}")
        else:
            why = f"no device sent a sample within {wait:g} s"
            if self._malformed is not None:
                why += f"; the last message was malformed: {self._malformed}"
            elif instead := what_came_instead(self._link.dropped):
                return LinkError(
                    f"{self._url}: {why}, {instead} If the rig must stop, cut its power"
                )
        return LinkError(f"{self._url}: {why}. If the rig must stop, cut its power")
