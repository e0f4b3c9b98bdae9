"""`farloop emulate`: stand in for the rig, in real time."""

import asyncio
from pathlib import Path

import click

from farloop.cli import terminal
from farloop.cli.options.duration import DURATION
from farloop.cli.options.files import load_rig
from farloop.cli.options.link import encoding_option, link_url, tell_of_link
from farloop.cli.options.log import load_replay, log_options
from farloop.cli.options.model import model_option
from farloop.cli.options.start import seed_option, start_from, state_words, x0_option
from farloop.cli.signals import run_until_signal
from farloop.cli.typed_lines import typed_lines
from farloop_bridge.codecs import Encoding
from farloop_bridge.errors import LinkError
from farloop_bridge.messages import Mode, Sample, Vector
from farloop_design.common.errors import InputError
from farloop_design.common.words import time_words
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.plant.models import rate_of
from farloop_runtime.emulator.delay_line import Lateness
from farloop_runtime.emulator.realtime import NEW_PTY, Emulator
from farloop_runtime.rig import Rig

HAND_TIME = 1.0


@click.command()
@click.argument("rig_path", metavar="RIG", type=click.Path(path_type=Path))
@model_option
@click.option(
    "--link",
    metavar="URL",
    help="mqtt://..., udp://..., serial://PORT, or `pty` to make a serial port and print its "
    "URL. The default is the rig's.",
)
@click.option(
    "--delays", metavar="LOG|none", help="Replay a log, or add no delay.  [default: the rig's law]"
)
@log_options
@x0_option
@click.option(
    "--log", type=click.Path(path_type=Path), help="A new CSV file, for the true state and input."
)
@click.option("--duration", type=DURATION, help="End after this long.  [default: at Ctrl-C]")
@seed_option
@encoding_option
@click.option(
    "--hand", is_flag=True, help="Start at the operating point, and move the plant by typing."
)
@click.option(
    "--swing-up",
    is_flag=True,
    help="For `run --swing-up`: the board has the wider limits, and no hand lifts the pendulum.",
)
@terminal.json_option
def command(
    rig_path: Path,
    link: str | None,
    delays: str | None,
    column: str | None,
    unit: str | None,
    x0: str | None,
    log: Path | None,
    duration: float | None,
    seed: int,
    encoding: str | None,
    hand: bool,
    swing_up: bool,
    as_json: bool,
) -> None:
    """Stand in for the rig: its plant and its device, behind the link's delays."""
    rig = load_rig(rig_path)
    emulator = Emulator(
        rig,
        None if link in NEW_PTY else link_url(rig, rig_path, link),
        _delays(rig, delays, column, unit),
        x0=start_from(rig, x0) or (rig.operating_x if hand else None),
        seed=seed,
        encoding=Encoding(encoding) if encoding else None,
        log=log,
        swing_up=swing_up,
        on_link_change=tell_of_link,
    )
    run_until_signal(_emulate(emulator, duration, hand, as_json))
    if not emulator.rounds:  # stopped while it was still connecting
        raise LinkError("stopped before the link was open")
    for text in emulator.warnings:
        terminal.warn(text)
    if emulator.rows_lost:
        terminal.warn(f"{log}: the disk did not take {emulator.rows_lost} rows")
    if as_json:
        terminal.say_json(emulator.summary())
    else:
        terminal.say("\n".join(_summary_lines(emulator)))


def _delays(
    rig: Rig, option: str | None, column: str | None, unit: str | None
) -> DelayLog | DelayLaw | None:
    log = load_replay(None if option and option.lower() == "none" else option, column, unit)
    if option is None and rig.delays is None:
        terminal.tell("The rig has no [delays] law, so no delay is added to the link's own.")
    return rig.delays if option is None else log


async def _emulate(emulator: Emulator, duration: float | None, hand: bool, as_json: bool) -> None:
    mode = Mode.DISARMED

    def tell_of_mode(sample: Sample) -> None:
        nonlocal mode
        if sample.mode is not None and sample.mode is not mode:
            mode = sample.mode
            terminal.tell(f"{emulator.core.now_us / 1e6:.3f} s: {_mode_words(emulator)}")

    emulator.on_sample.append(tell_of_mode)
    async with emulator:
        # A script that waits for this line knows that the rig is there.
        announce = terminal.tell if as_json else terminal.say
        announce(f"Emulating {emulator.core.rig.name} on {emulator.url}")
        typing = asyncio.create_task(_obey_hand(emulator)) if hand else None
        try:
            await emulator.wait(duration)
        finally:
            if typing is not None:
                typing.cancel()


async def _obey_hand(emulator: Emulator) -> None:
    rig = emulator.core.rig
    rates = rate_of(rig.plant).values()
    positions = {name: i for i, name in enumerate(rig.plant.states) if i not in rates}
    hint = f"Type `rest`, or one of {', '.join(positions)} and a number to move it there."
    terminal.tell(hint)
    pose = emulator.core.x
    async for line in typed_lines():
        moved = rig.operating_x if line == "rest" else _moved(pose, positions, line)
        if moved is None:
            terminal.tell(hint)
        elif emulator.core.device.mode is Mode.RUNNING:
            terminal.tell("The rig is running, so the hand has let go.")
        elif emulator.core.machine.is_free:
            terminal.tell("The rig has been swung up, so it is left to itself.")
        else:
            try:
                emulator.move_hand(moved, HAND_TIME)
                pose = moved
            except InputError as error:
                terminal.warn(str(error))


def _moved(pose: Vector, positions: dict[str, int], line: str) -> Vector | None:
    name, _, value = line.replace("=", " ").rpartition(" ")
    try:
        i = positions[name.strip()]
        return (*pose[:i], float(value), *pose[i + 1 :])
    except (KeyError, ValueError):
        return None


def _mode_words(emulator: Emulator) -> str:
    device = emulator.core.device
    return f"{device.mode} ({device.fault})" if device.fault else device.mode


def _lateness_words(lateness: Lateness) -> str:
    return f"{time_words(lateness.mean)} on average, and {time_words(lateness.worst)} at most"


def _summary_lines(emulator: Emulator) -> list[str]:
    core = emulator.core
    plant, error = core.rig.plant, core.line.error
    lines = [
        f"{emulator.rounds} rounds in {core.now_us / 1e6:.1f} s. At the end: "
        f"{_mode_words(emulator)}, {state_words(plant.states + plant.inputs, core.x + core.u)}."
    ]
    if error.count or core.line.lost:
        lines.append(
            f"Injected {error.count} round trips and {core.line.lost} losses. Their error was "
            f"{_lateness_words(error)}."
        )
    if error.late:
        lines.append(f"{error.late} ran over: the real link and controller took longer than asked.")
    lines.append(f"Samples reached the link late by {_lateness_words(emulator.send_lateness)}.")
    if dropped := emulator.dropped:
        lines.append(f"Commands dropped: {', '.join(f'{n} {why}' for why, n in dropped.items())}.")
    return lines
