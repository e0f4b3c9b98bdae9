"""The file of test vectors. Run this module to write it from the scenarios."""

from testkit.environment import ROOT
from testkit.firmware.bench import Bench
from testkit.firmware.scenarios import SCENARIOS

PATH = ROOT / "firmware_bridge" / "vectors.txt"
HEADER = "# Farloop test vectors, version 1. See docs/protocol.md.\n"
NEAR_THE_WRAP = {"now_us": 2**32 - 35_000, "first_k": 2**32 - 3}


def record():
    """Every other scenario starts just before both the clock and k wrap."""
    text = HEADER
    for index, story in enumerate(SCENARIOS):
        bench = Bench(**NEAR_THE_WRAP) if index % 2 else Bench()
        story(bench)
        text += f"\n# {story.__name__.replace('_', ' ')}\n"
        text += "".join(map("{} > {}\n".format, bench.events, bench.answers))
    return text


def read():
    """The events, and the answer expected to each."""
    lines = [line.split(" > ") for line in PATH.read_text().splitlines() if line[:1].isalpha()]
    return [event for event, _ in lines], [answer for _, answer in lines]


if __name__ == "__main__":
    PATH.write_text(record(), newline="\n")
