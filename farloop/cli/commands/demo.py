"""`farloop demo`: the whole circle, with no broker and no hardware."""

import textwrap
from math import degrees, inf
from pathlib import Path

import click

from farloop.cli.demos.circle import CUT_AT, CUT_FOR, Demo, Files, rig_text
from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_rig
from farloop.cli.options.live import LivePage, live_at_option, live_option
from farloop.cli.options.log import load_replay, log_mark_flags, log_options
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option, say, say_json, tell
from farloop_bridge.links import LinkUrl, kind_of, parse_url
from farloop_design.common.commands import IS_WINDOWS, command_line
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.result import Design
from farloop_runtime.emulator.realtime import NEW_PTY

INTERRUPTED = 130
# cmd.exe has no comment that may follow a command.
_TO_DO_THE_SAME = f"To do the same yourself{', the first two in other windows' * IS_WINDOWS}:"


@click.command()
@click.option(
    "--link",
    metavar="URL",
    help="mqtt://... of yours, udp://..., or `pty` for serial.  [default: an embedded broker]",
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
@click.option(
    "--duration",
    type=DURATION,
    help="Of the run.  [default: 8 s, 16 s with --swing-up, 2 min if live]",
)
@click.option("--swing-up", is_flag=True, help="Swing up a cart-pole, and ride out a cut link.")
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
    swing_up: bool,
    identify: bool,
    live: bool,
    live_at: str | None,
    as_json: bool,
) -> None:
    """Balance an emulated pendulum: probe the link, design, run, and design again."""
    where = _link(link)
    log = load_replay(delays, column, unit)
    if identify:
        if swing_up:
            raise click.UsageError("--identify and --swing-up are two demos; choose one.")
        if link or live or live_at:
            raise click.UsageError(
                "--identify runs in virtual time, with no link and no live page."
            )
        return _identify(out, log, duration or 40.0, as_json)
    page = LivePage.asked_for(live, live_at)
    out.mkdir(parents=True, exist_ok=True)
    files = Files.unused(out)
    files.rig.write_text(rig_text(swing_up, bool(page)), encoding="utf-8")
    demo = Demo(
        load_rig(files.rig), files, log, duration or (120.0 if page else 16.0 if swing_up else 8.0)
    )
    try:
        if run_until_signal(demo.balance(where, page)):
            raise KeyboardInterrupt
        demo.redesign_and_report()
    except KeyboardInterrupt:
        tell(f"Stopped. What was made so far is in {out}.")
        raise SystemExit(INTERRUPTED) from None
    replay = {"--delays": delays, "--column": column, "--unit": unit}
    flags = [word for pair in replay.items() if pair[1] for word in pair if word]
    steps = _commands(files, flags + log_mark_flags(), swing_up)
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
        **({"caught_s": demo.catches[0] if demo.catches else None} if demo.swings else {}),
    }


def _in_words(demo: Demo) -> list[str]:
    mean = demo.design.per_log[0].delays.mean
    sentences = [
        _outcome(demo),
        f"The link: round trips took {time_words(mean)} on average." if mean else "",
        f"The gains, from the probe: {_verdict(demo.design)}",
    ]
    if demo.redesign is not None:
        cut = " with its cut" if demo.swings and demo.rounds[-1].t > CUT_AT else ""
        sentences.append(f"Designed again, from the run{cut}: {_verdict(demo.redesign)}")
    lines = [textwrap.fill(sentence, 96, subsequent_indent="  ") for sentence in sentences]
    return ["", *lines, "", "Files:", *(f"  {path}" for path in demo.files.made().values())]


def _outcome(demo: Demo) -> str:
    if demo.run is None:
        return "The pendulum was not armed, since no gains would hold it on this link."
    if demo.run.fault:
        return f"The pendulum did not stay up. {demo.run.summary()['explanation']}"
    if demo.swings:
        return _swing_outcome(demo)
    seen = [row for row in demo.rounds if row.x]
    if not seen or not seen[0].x or not seen[-1].x:
        return "The pendulum was stopped before it was let go."
    first, last = (abs(degrees(x[0])) for x in (seen[0].x, seen[-1].x))
    return (
        f"The pendulum stayed up. It began {first:.1f}° from upright, and after "
        f"{seen[-1].t:.1f} s it was {last:.2f}° off. Of {len(demo.rounds)} rounds, "
        f"{demo.run.controller.tracker.timeouts} timed out."
    )


def _swing_outcome(demo: Demo) -> str:
    if not demo.catches:
        return "The run ended before the pole was caught."
    sentences = [f"The pole was swung up, and caught after {demo.catches[0]:.1f} s."]
    cuts = [
        each for each in demo.takeovers if 0 <= CUT_AT + CUT_FOR / 2 - each.start_s <= each.seconds
    ]
    if cuts:
        then = "until the controller took it back" if cuts[0].ended_by == "link" else "to the end"
        sentences.append(
            f"At {CUT_AT:g} s the link was cut for {CUT_FOR:g} s, and the board balanced alone for "
            f"{cuts[0].seconds:.1f} s, {then}."
        )
    if others := len(demo.takeovers) - len(cuts):
        sentences.append(f"Late answers caused {counted(others, 'takeover')}.")
    return " ".join([*sentences, "The pole stayed up until the end of the run."])


def _verdict(design: Design) -> str:
    if design.verdict != "holds":
        return f"the verdict is `{design.verdict}`. {design.reasons[0]}"
    margin = design.delay_margin or 0.0
    slower = f", and λ would stay below 1 on a link up to {margin:.2g} times slower"
    return (
        f"they hold for the {time_words(design.covers_s or 0)} logged. Each round shrinks the "
        f"error by λ = {design.rate:.3f}{slower if 0 < margin < inf else ''}."
    )


def _commands(files: Files, replay: list[str], swing_up: bool) -> list[str]:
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
        (["run", rig, gains, *["--swing-up"] * swing_up, "--log", run, "--duration", "20"], ""),
        (["design", rig, run, "-o", gains], ""),
        (["report", run, "-o", report], ""),
    ]
    return [
        f"  farloop {command_line(words)}" + (f"  # {remark}" if remark and not IS_WINDOWS else "")
        for words, remark in steps
    ]
