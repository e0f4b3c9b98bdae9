"""Puts the page together, and writes it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from farloop.files.text_files import replace_text
from farloop.report import repeating
from farloop.report.comparison import compare, labels_of
from farloop.report.conclusion import Conclusion, conclude
from farloop.report.sections import Section, sections
from farloop.report.subject import Subject
from farloop.version import __version__
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers.run_log import RunRecord
from farloop_design.plant.models import Model


def write_report(
    output: Path,
    log: DelayLog,
    run: RunRecord | None,
    figure_folder: Path | None = None,
    model: Model | None = None,
) -> str:
    """Write the page for what `read_log_and_run` gave, and return its headline."""
    subject = Subject(log, run, model)
    start, warnings = subject.journal.start, list(log.warnings)
    if subject.journal.unreadable:
        warnings.append("Some of the run's events could not be understood, and are left out.")
    facts: dict[str, object] = {
        "logs": [log],
        "warnings": warnings,
        "title": (start.rig.name if start else "") or Path(log.name).name,
        "log_name": Path(log.name).name,
        "start": start,
        "is_probe": subject.is_probe,
        "began": _began(subject),
        "command": repeating.command(subject),
        "was_steered": len(subject.journal.gains) > 1
        or any(move.t_s is not None for move in subject.journal.set_points),
        "was_excited": run is not None and run.largest_excitation > 0,
        "listings": repeating.listings(subject),
    }
    return _write(output, figure_folder, conclude(subject), sections(subject), facts)


def write_comparison(
    output: Path,
    logs: Sequence[tuple[DelayLog, RunRecord | None]],
    figure_folder: Path | None = None,
    model: Model | None = None,
) -> str:
    """As `write_report`, for several logs side by side."""
    subjects = [Subject(log, run, model) for log, run in logs]
    labels = labels_of(subjects)
    pairs = zip(labels, subjects, strict=True)
    facts = {
        "title": " and ".join(labels) if len(labels) == 2 else f"{len(labels)} logs",
        "start": None,
        "listings": [],
        "logs": [subject.log for subject in subjects],
        "warnings": [f"{label}: {text}" for label, each in pairs for text in each.log.warnings],
    }
    conclusion, body = compare(subjects)
    _write(output, figure_folder, conclusion, body, facts)
    return "\n".join(conclusion.sentences)


def _write(
    output: Path,
    figure_folder: Path | None,
    conclusion: Conclusion,
    body: list[Section],
    facts: Mapping[str, object],
) -> str:
    environment = Environment(
        loader=PackageLoader("farloop.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        facts, conclusion=conclusion, sections=body, version=__version__
    )
    # A name from a file or from JSON may hold half a character.
    replace_text(output, page.encode(errors="replace").decode())
    if figure_folder is not None:
        figure_folder.mkdir(parents=True, exist_ok=True)
        for exhibit in (exhibit for section in body for exhibit in section.exhibits()):
            for ending, data in exhibit.files.items():
                (figure_folder / f"{output.stem}-{exhibit.name}.{ending}").write_bytes(data)
    return conclusion.headline


def _began(subject: Subject) -> str:
    journal = subject.journal
    if journal.first_row is not None:
        return f"whose first round was at {journal.first_row:%Y-%m-%d %H:%M:%S %Z}".rstrip()
    return f"whose command was started at {journal.start.started}" if journal.start else ""
