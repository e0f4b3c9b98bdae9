"""Is the link good enough to go on, and does the device guard the motor as the rig expects?"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from farloop_bridge.messages import Status
from farloop_design.common.words import time_words
from farloop_runtime.controller.arming import is_shorter
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.diagnosis.doctor.findings import Check, Finding
from farloop_runtime.rig import Rig

DEVICE, LINK, WATCHDOG = Check("device"), Check("link"), Check("watchdog")
FEWEST_ROUNDS = 5  # the fewest whose median ignores two outliers
MOST_LOSS = 0.2  # beyond it, three losses in a row come about once in 100 rounds


@dataclass(frozen=True)
class LinkFigures:
    usual: float
    slowest: float
    answered: int
    lost: int

    @classmethod
    def of(cls, rounds: Sequence[Round]) -> "LinkFigures | None":
        """None if too few were answered. Rounds before the first answer may predate us."""
        timed = [(index, row.rtt) for index, row in enumerate(rounds) if row.rtt is not None]
        if len(timed) < FEWEST_ROUNDS:
            return None
        times = [rtt for _, rtt in timed]
        lost = sum(row.outcome is Outcome.TIMEOUT for row in rounds[timed[0][0] :])
        return cls(median(times), max(times), len(times), lost)


def judge_link(rig: Rig, link: LinkFigures | None, time_scale: float) -> Finding:
    if link is None:
        return LINK.failed(
            "The device sends samples, but hardly any answer reaches it in time. Check that it "
            "reads commands, on the right topic or pin.",
            "deaf",
        )
    figures = (
        f"Round trips take {time_words(link.usual)}, and {time_words(link.slowest)} at worst; "
        f"{link.lost} of {link.answered + link.lost} were lost."
    )
    advice = "`farloop probe` and `farloop delays` will say more."
    watchdog = rig.timing.watchdog
    if link.usual > time_scale:
        why = f"That is too slow for a plant that runs away in {time_words(time_scale)}."
        return LINK.failed(f"{figures} {why} {advice}", "slow")
    if watchdog is not None and link.slowest >= watchdog:
        why = f"That would trip the {time_words(watchdog)} watchdog."
        return LINK.failed(f"{figures} {why} {advice}", "slow")
    if link.lost > MOST_LOSS * (link.answered + link.lost):
        return LINK.failed(f"{figures} That is too many. {advice}", "lossy")
    return LINK.passed(f"{figures} Only `farloop probe` and `design` can say if gains will hold.")


def judge_watchdog(rig: Rig, status: Status | None) -> Finding:
    wanted = rig.timing.watchdog
    if wanted is None:
        change = '[timing]\nwatchdog = "300 ms"'
        return WATCHDOG.failed("The rig file has none, which `run` refuses.", "none", change=change)
    if status is None:
        return WATCHDOG.not_made(
            "The device reports no watchdog. Unless it has one of its own, its motor stays on "
            "when the link fails."
        )
    if status.watchdog is not None and is_shorter(status.watchdog, wanted):
        return WATCHDOG.failed(
            f"The device's is {time_words(status.watchdog)}, shorter than the rig file's "
            f"{time_words(wanted)}, so `run` would refuse to arm.",
            "shorter",
            change=f'[timing]\nwatchdog = "{status.watchdog * 1e3:g} ms"',
        )
    return WATCHDOG.passed(f"The device reports one that allows the rig's {time_words(wanted)}.")
