"""`farloop demo`: the whole circle, with no broker and no hardware."""

import textwrap
from math import degrees
from pathlib import Path

import click

from farloop.cli.demos.circle import Demo, Files
from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_rig
from farloop.cli.options.live import LivePage, live_at_option, live_option
from farloop.cli.options.log import load_replay, log_mark_flags, log_options
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option, say, say_json, tell
from farloop.files.shipped import shipped_rig
from farloop_bridge.links import LinkUrl, kind_of, parse_url
from farloop_design.common.commands import IS_WINDOWS, command_line
from farloop_design.common.errors import InputError
from farloop_design.common.words import time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.result import Design
from farloop_runtime.emulator.realtime import NEW_PTY

INTERRUPTED = 130
# cmd.exe has no comment that may follow a command.
_TO_DO_THE_SAME = f"To do the same yourself{', the first two in other windows' * IS_WINDOWS}:"
_DISTURBANCE = """
[hardware]
disturbance = { torque = 0.03 }  # so that the live page has something to show
"""


@click.command()
@click.option(
    "--link",
    metavar="URL",
    help="mqtt://... for a broker of yours, or `pty` for serial.  [default: an embedded broker]",
)
@click.option("--delays", metavar="LOG", help="Replay this log.  [default: the paper's law]")
@log_options
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="farloop-demo",
    show_default=True,
    help="The folder for the files.",
)
@click.option("--duration", type=DURATION, help="Of the run.  [default: 8 s, or 2 min if live]")
@click.option("--identify", is_flag=True, help="Instead, fit a cart-pole that is unlike its file.")
@live_option
@live_at_option
@json_option
def command(
    link: str | None,
    delays: str | None,
    column: str | None,
    unit: str | None,
    out: Path,
    duration: float | None,
    identify: bool,
    live: bool,
    live_at: str | None,
    as_json: bool,
) -> None:
    """Balance an emulated pendulum: probe the link, design, run, and design again."""
    where = _link(link)
    log = load_replay(delays, column, unit)
    if identify:
        if link or live or live_at:
            raise click.UsageError(
                "--identify runs in virtual time, with no link and no live page."
            )
        return _identify(out, log, duration or 40.0, as_json)
    page = LivePage.asked_for(live, live_at)
    out.mkdir(parents=True, exist_ok=True)
    files = Files.unused(out)
    files.rig.write_text(shipped_rig("paper") + (_DISTURBANCE if page else ""), encoding="utf-8")
    demo = Demo(load_rig(files.rig), files, log, duration or (120.0 if page else 8.0))
    try:
        if run_until_signal(demo.balance(where, page)):
            raise KeyboardInterrupt
        demo.redesign_and_report()
    except KeyboardInterrupt:
        tell(f"Stopped. What was made so far is in {out}.")
        raise SystemExit(INTERRUPTED) from None
    replay = {"--delays": delays, "--column": column, "--unit": unit}
    flags = [word for pair in replay.items() if pair[1] for word in pair if word]
    steps = _commands(files, flags + log_mark_flags())
    if as_json:
        say_json(_summary(demo) | {"commands": steps})
    else:
        say("\n".join([*_in_words(demo), "", _TO_DO_THE_SAME, *steps]))
    if demo.run is None or demo.run.fault:
        raise SystemExit(1)


def _identify(out: Path, log: DelayLog | None, duration: float, as_json: bool) -> None:
    from farloop.cli.demos.identification import run_demo  # scipy is slow to import

    out.mkdir(parents=True, exist_ok=True)
    outcome = run_demo(out, log, duration)
    if as_json:
        say_json(outcome.summary())
    else:
        say("\n".join(outcome.in_words()))
    if outcome.after.fault:
        raise SystemExit(1)


def _link(option: str | None) -> LinkUrl | str | None:
    if option is None or option in NEW_PTY:
        return option
    url = parse_url(option)
    if not kind_of(url).opens_both_ends:
        raise InputError(f"--link: the demo is both ends of the link, so for {url} write `pty`")
    return url


def _summary(demo: Demo) -> dict[str, object]:
    return {
        **(demo.run or demo.probe).summary(),
        "verdict": demo.design.verdict,
        "lambda": demo.design.rate,
        "files": demo.files.made(),
    }


def _in_words(demo: Demo) -> list[str]:
    mean = demo.design.per_log[0].delays.mean
    sentences = [
        _outcome(demo),
        f"The link: round trips took {time_words(mean)} on average." if mean else "",
        f"The gains, from the probe: {_verdict(demo.design)}",
    ]
    if demo.redesign is not None:
        sentences.append(f"Designed again, from the run: {_verdict(demo.redesign)}")
    lines = [textwrap.fill(sentence, 96, subsequent_indent="  ") for sentence in sentences]
    return ["", *lines, "", "Files:", *(f"  {path}" for path in demo.files.made().values())]


def _outcome(demo: Demo) -> str:
    if demo.run is None:
        return "The pendulum was not armed, since no gains would hold it on this link."
    if demo.run.fault:
        return f"The pendulum did not stay up. {demo.run.summary()['explanation']}"
    seen = [row for row in demo.rounds if row.x]
    if not seen or not seen[0].x or not seen[-1].x:
        return "The pendulum was stopped before it was let go."
    first, last = (abs(degrees(x[0])) for x in (seen[0].x, seen[-1].x))
    return (
        f"The pendulum stayed up. It began {first:.1f}° from upright, and after "
        f"{seen[-1].t:.1f} s it was {last:.2f}° off. Of {len(demo.rounds)} rounds, "
        f"{demo.run.controller.tracker.timeouts} timed out."
    )


def _verdict(design: Design) -> str:
    if design.verdict != "holds":
        return f"the verdict is `{design.verdict}`. {design.reasons[0]}"
    return (
        f"they hold for the {time_words(design.covers_s or 0)} logged. Each round shrinks the "
        f"error by λ = {design.rate:.3f}, and λ would stay below 1 on a link up to "
        f"{design.delay_margin:.2g} times slower."
    )


def _commands(files: Files, replay: list[str]) -> list[str]:
    rig = str(files.rig)
    probe, gains, run, report = (
        str(path.with_name(f"my-{path.name}"))
        for path in (files.probe, files.gains, files.run, files.report)
    )
    steps = [
        (["broker"], "in a terminal of its own"),
        (["emulate", rig, *replay], "in another"),
        (["probe", rig, "--log", probe, "--duration", "20"], ""),
        (["design", rig, probe, "-o", gains], ""),
        (["run", rig, gains, "--log", run, "--duration", "20"], ""),
        (["design", rig, run, "-o", gains], ""),
        (["report", run, "-o", report], ""),
    ]
    return [
        f"  farloop {command_line(words)}" + (f"  # {remark}" if remark and not IS_WINDOWS else "")
        for words, remark in steps
    ]
