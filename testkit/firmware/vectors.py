"""The file of test vectors. Run this module to write it from the scenarios."""

from testkit.environment import ROOT
from testkit.firmware.bench import Bench
from testkit.firmware.option_scenarios import SCENARIOS
from testkit.firmware.script import OPTIONS, has_options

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


def given_options(events):
    """The same events, with the options on each device that had none."""
    return [
        " ".join([*event.split()[:7], str(OPTIONS), "0"])
        if event.startswith("boot") and not has_options(event)
        else event
        for event in events
    ]


if __name__ == "__main__":
    PATH.write_text(record(), newline="\n")
