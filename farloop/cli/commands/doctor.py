"""`farloop doctor`: the guided check before a rig's first run."""

import asyncio
import sys
import textwrap
from collections.abc import AsyncIterator
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Literal

import click

from farloop.cli.options.files import load_rig
from farloop.cli.options.link import link_option, link_url, wait_option
from farloop.cli.options.model import model_option
from farloop.cli.signals import run_until_signal
from farloop.cli.terminal import json_option, say, say_json, tell, warn
from farloop.cli.typed_lines import typed_lines
from farloop_runtime.diagnosis.doctor.controller import Doctor
from farloop_runtime.diagnosis.doctor.examination import Examination, Request
from farloop_runtime.diagnosis.doctor.findings import Finding, Result
from farloop_runtime.session.exchange import Session

_LABELS = {Result.PASSED: "passed", Result.FAILED: "FAILED", Result.NOT_CHECKED: "not checked"}
_INDENT = " " * 13
_WIDTH = 100


@click.command()
@click.argument("rig_path", metavar="RIG", type=click.Path(path_type=Path))
@model_option
@link_option
@click.option(
    "--pulse",
    is_flag=True,
    help="Consent now to a small pulse on each motor, and a smaller one if that reads weak.",
)
@wait_option
@json_option
def command(rig_path: Path, link: str | None, pulse: bool, wait: float, as_json: bool) -> None:
    """Check a rig's link and sensors with the motor off; then, with consent, the motor.

    You move the rig by hand when asked. To rehearse, start `farloop emulate RIG --hand`, and type
    each move there. Exits 0 only if every check was made and passed.
    """
    rig = load_rig(rig_path)
    doctor = Doctor(rig)
    examination = doctor.examination
    session = Session(doctor, link_url(rig, rig_path, link), wait)
    show = tell if as_json else say
    examination.on_finding.append(lambda finding: show(_in_words(finding, rig_path)))
    limit = f" up to {wait:g} s" if wait < inf else ""
    tell(f"Waiting{limit} for a device on {session.url}. The motor stays off.")
    try:
        run_until_signal(_examine(session, examination, pulse))
    finally:
        if examination.driver is not None and examination.driver.stop_unconfirmed:
            warn("the device did not confirm the stop; its watchdog turns the motor off.")
    examination.give_up("The check was interrupted.")
    if as_json:
        say_json({"result": examination.result, "checks": list(map(asdict, examination.findings))})
    else:
        say(f"\n{_conclusion(examination)}")
    if examination.result != "passed":
        raise SystemExit(1)


async def _examine(session: Session, examination: Examination, consented: bool) -> None:
    requests: asyncio.Queue[Request] = asyncio.Queue()
    examination.on_request.append(requests.put_nowait)
    person = _Person(typed_lines(), consented)

    async def converse() -> None:
        while True:
            examination.reply(await person.answer(await requests.get()))

    async with session:
        conversation = asyncio.create_task(converse())
        conversation.add_done_callback(lambda _: session.stop())
        try:
            await session.finished()
        finally:
            conversation.cancel()


class _Person:
    def __init__(self, lines: AsyncIterator[str], consented: bool) -> None:
        self._lines, self._consented = lines, consented
        self._is_there = True

    async def answer(self, request: Request) -> Literal[True] | str:
        if request.kind == "consent":
            return await self._consent(request.text)
        typed = await self._ask(request.text, "Press Enter when it is there, or type skip.")
        while typed not in (None, "", "skip"):
            typed = await self._ask("", "Press Enter alone, or type skip.")
        if typed is None:
            unattended_pulse = request.kind == "ready" and self._consented
            return unattended_pulse or "Nobody was at the keyboard to move the rig."
        return typed == "" or "It was skipped."

    async def _consent(self, text: str) -> Literal[True] | str:
        if self._consented:
            tell(f"\n{textwrap.fill(text, _WIDTH)}")
            return True
        if not (sys.stdin and sys.stdin.isatty()):
            return "A pulse needs consent: run this in a terminal, or give --pulse."
        typed = await self._ask(text, "Type yes to allow it; anything else declines.")
        return typed == "yes" or "The pulse was declined."

    async def _ask(self, text: str, how: str) -> str | None:
        """None once the input has ended."""
        if not self._is_there:
            return None
        tell(f"\n{textwrap.fill(text, _WIDTH)}\n{how}" if text else how)
        typed = await anext(self._lines, None)
        self._is_there = typed is not None
        return None if typed is None else typed.lower()


def _in_words(finding: Finding, rig_path: Path) -> str:
    subject = " ".join(filter(None, (finding.check, finding.name)))
    label = _LABELS[finding.result].ljust(len(_INDENT))
    text, *code = finding.text.split("\n")
    lines = textwrap.wrap(f"{label}{subject}: {text}", _WIDTH, subsequent_indent=_INDENT)
    lines += [_INDENT + line for line in code]
    if finding.change:
        header, line = finding.change.split("\n")
        lines += [f"{_INDENT}In {rig_path}, under {header}, set:", f"{_INDENT}    {line}"]
    return "\n".join(lines)


def _conclusion(examination: Examination) -> str:
    results = [finding.result for finding in examination.findings]
    failed, missed = results.count(Result.FAILED), results.count(Result.NOT_CHECKED)
    if failed:
        rest = f", and {missed} could not be made" if missed else ""
        return f"{failed} check(s) failed{rest}. Put that right, and run `farloop doctor` again."
    if missed:
        return f"Incomplete: no check failed, but {missed} could not be made."
    return "Every check passed. Next: `farloop probe`, `farloop design` and `farloop run`."
