"""What it takes to repeat a probe or a run: its command, and its files."""

import json
from dataclasses import dataclass

from farloop.report.exhibits import data_url
from farloop.report.journal import Start
from farloop.report.subject import Subject
from farloop_design.common.commands import command_line
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.laws.reference.source import FUNCTION

_MAX_GAINS = 5


@dataclass(frozen=True)
class Listing:
    """A file that the run needs, to be read on the page or saved from it."""

    name: str
    title: str
    text: str

    @property
    def link(self) -> str:
        return data_url("text/plain;charset=utf-8", self.text.encode(errors="replace"))


def command(subject: Subject) -> str:
    if (start := subject.journal.start) is None:
        return ""
    words = _probe_words(start) if subject.is_probe else _run_words(subject, start)
    return command_line(["farloop", *words, "--log", "again.csv"])


def _probe_words(start: Start) -> list[str]:
    words = ["probe", "rig.toml"] if start.rig.source else ["probe", "--link", start.link]
    if start.timeout_s not in (None, PROBE_TIMEOUT):
        words += ["--timeout", f"{start.timeout_s:g}s"]
    if start.every_s:
        words += ["--every", f"{start.every_s:g}s"]
    if start.size_bytes:
        words += ["--size", str(start.size_bytes)]
    return words


def _run_words(subject: Subject, start: Start) -> list[str]:
    journal, words = subject.journal, ["run", "rig.toml", "gains.json"]
    if start.standby:
        words.append("--standby")
    if any(change.cause == "adapt" for change in journal.gains):
        words.append("--adapt")
    if start.law:
        words += ["--law", f"law.py:{start.law}"]
    if start.reference:
        words += ["--reference", "FILE.csv" if start.reference == FUNCTION else start.reference]
    if start.swing_up:
        words.append("--swing-up")
    if start.retries:
        words += ["--retries", str(start.retries)]
    for move in [move for move in journal.set_points if move.t_s is None][-1:]:
        usual = subject.rig.operating_x if subject.rig else ()
        for i, (name, value) in enumerate(zip(start.states, move.x, strict=False)):
            if (value,) != usual[i : i + 1]:
                words += ["--set-point", f"{name}={value!r}"]
    return words


def listings(subject: Subject) -> list[Listing]:
    start, changes = subject.journal.start, subject.journal.gains
    listings = (
        [Listing("rig.toml", "The rig", start.rig.source)] if start and start.rig.source else []
    )
    numbered = list(enumerate(changes, 1))
    for number, change in numbered[:1] + numbered[1:][1 - _MAX_GAINS :]:
        document = change.gains.document()
        lines = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in document.items())
        name, title = "gains.json", "The gains"
        if number > 1:
            name = f"gains-{number}.json"
            title = f"Gains {number}, from {change.t_s or 0:,.1f} s ({change.cause})"
        listings.append(Listing(name, title, f"{{\n{lines}\n}}\n"))
    return listings
