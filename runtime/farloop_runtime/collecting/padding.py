"""A probe on its link: the padding, which only the bytes on the wire can show."""

from farloop_bridge.codecs import Encoding, encode_command, padded, size_refusal
from farloop_bridge.links import LinkUrl
from farloop_bridge.messages import Command
from farloop_design.common.errors import InputError
from farloop_runtime.collecting.collector import Collector
from farloop_runtime.controller.events import Sized, Warned
from farloop_runtime.session.exchange import Session

_FRAMING = 3  # A frame's two zeros and first code, which `max_command_bytes` does not count.


class PaddingSession(Session):
    def __init__(self, collector: Collector, url: LinkUrl, wait: float, link_wait: float) -> None:
        super().__init__(collector, url, wait, link_wait)
        self._collector, self._size = collector, collector.settings.size
        self._fits = self._is_told = False

    def act(self, command: Command | None) -> None:
        if command is not None and command.size:
            message = encode_command(command, self.encoding)
            if not self._fits and (why := self._refusal(message)):
                raise InputError(f"{self.url}: {why}")
            self._fits, command = True, None
            self._link.send(padded(message, self._size))
        super().act(command)

    def _refusal(self, message: bytes) -> str | None:
        status = self._collector.status
        room = status.max_command_bytes if status else 0
        most = room + _FRAMING * (self.encoding is Encoding.BINARY)
        if room and self._size > most:
            return (
                f"a size of {self._size:,} bytes does not fit: this device takes commands of "
                f"{most} at most. For longer ones, put `farloop echo` at the far end"
            )
        return size_refusal(message, self._size)

    def _receive(self, messages: list[bytes]) -> None:
        collector, before = self._collector, self._collector.samples.last
        was_asked = self._fits
        super()._receive(messages)
        last = collector.samples.last
        if self._is_told or not was_asked or last is None or last is before or len(messages) > 1:
            return
        if last.rtt is not None and last.status is None and not last.late:
            self._is_told, found = True, len(messages[0])
            collector.emit(Sized(self._size, found))
            if abs(found - self._size) > 1:
                text = (
                    f"the commands have {self._size:,} bytes, but the far end's samples have "
                    f"{found:,}. `farloop echo` pads them as asked, unless it has a --size too."
                )
                collector.emit(Warned(collector.stamp(), text))
