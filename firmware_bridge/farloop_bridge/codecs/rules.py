"""What makes a message malformed in either encoding."""

from math import isfinite

from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import PROTOCOL_VERSION, Mode, Sample, Status, Vector


class UnknownVersion(MalformedMessage):
    """An intact message from another version of the protocol."""

    def __init__(self, version: int) -> None:
        super().__init__(version)
        self.version = version

    def __str__(self) -> str:
        return f"the message is of protocol version {self.version}, expected {PROTOCOL_VERSION}"


def check_finite(name: str, values: Vector) -> None:
    if not all(map(isfinite, values)):
        found = next(value for value in values if not isfinite(value))
        raise MalformedMessage(f"`{name}` holds {found}, expected finite numbers")


def check_state(x: Vector, mode: Mode | None) -> None:
    """A device that is not driving may show a broken sensor; nothing will be computed from it."""
    if mode is None or mode is Mode.RUNNING:
        check_finite("x", x)


def check_status(status: Status, sample: Sample) -> None:
    n, m = len(sample.x), len(sample.u or ())
    for name, intervals, count in (
        ("input", status.input, m),
        ("state", status.state, n),
        ("engage", status.engage, n),
    ):
        if len(intervals) != count:
            raise MalformedMessage(
                f"the status has {len(intervals)} `{name}` intervals, expected {count}"
            )
        for low, high in intervals:
            if not low <= high:
                raise MalformedMessage(
                    f"the status has the `{name}` interval [{low}, {high}], expected low <= high"
                )
