"""Write the manual's reference from the code: each command's options, and each public name.

    python -m testkit.reference

It replaces what follows MARK in each page. tests/system/test_manual.py holds the pages to it.
"""

import dataclasses
import inspect
import re

import click

import farloop
from farloop.cli.main import SUBCOMMANDS, cli
from testkit.environment import ROOT

MARK = "<!-- `python -m testkit.reference` writes the rest of this page from the code. -->\n"
SHARED = {
    "Printing JSON": ("--json",),
    "Reading a log": ("--column", "--unit", "--lost", "--pattern"),
    "Naming your own plant": ("--model",),
}
"""Options that many commands take. Each group is described once."""
MADE_BY_USERS = ("Delay", "DelayLaw", "DelayLog")
"""The other classes are results, so their constructors are left out."""


def commands():
    return {name: cli.get_command(click.Context(cli), name) for name in SUBCOMMANDS}


def _text(words):
    """Help text as Markdown: on one line, with each flag as code."""
    words = re.sub(r"(?<![`\w])--[a-z][\w-]*(?![^`]*`(?:[^`]*`[^`]*`)*[^`]*$)", r"`\g<0>`", words)
    return " ".join(words.split()).replace("|", r"\|")


def _table(options, context):
    rows = ["| Option | Meaning |", "|---|---|"]
    for option in options:
        flags, meaning = option.get_help_record(context)
        flags = flags.replace("|", r"\|").replace("INTEGER RANGE", "N")
        meaning = re.sub(r"\[([^][]*(?:default|required|x[<>]=)[^][]*)\]$", r"(\1)", meaning)
        rows.append(f"| `{flags}` | {_text(meaning)} |")
    return "\n".join(rows)


def command_reference():
    parts, shared = [], {}
    for name, command in commands().items():
        context = click.Context(command)
        own = [option for option in command.params if isinstance(option, click.Option)]
        usage = " ".join(command.collect_usage_pieces(context)[1:])
        parts += [f"## `farloop {name}`", f"    farloop {name} {usage}".rstrip()]
        parts += map(_text, inspect.cleandoc(command.help).split("\n\n"))
        also = []
        for title, flags in SHARED.items():
            group = [option for option in own if option.opts[0] in flags]
            if len(group) == len(flags):
                shared.setdefault(title, _table(group, context))
                own = [option for option in own if option not in group]
                also += flags
        if own:
            parts.append(_table(own, context))
        if also:
            parts.append(f"[Shared](#shared-options): {', '.join(f'`{flag}`' for flag in also)}.")
    parts.append("## Shared options")
    for title in SHARED:
        parts += [f"{title}:", shared[title]]
    return "\n\n".join(parts) + "\n"


def _call(name, function):
    """The signature, without its types."""
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    text = re.sub(r"<function .*?>|\bDelay\(.*?\)", "...", str(inspect.Signature(parameters)))
    return f"{'async ' * inspect.iscoroutinefunction(function)}{name}{text}"


def members(kind):
    """A class's public attributes and methods, without those that Python gives an exception."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*dir(kind), *inspect.get_annotations(kind), *(field.name for field in fields)}
    return sorted(name for name in names - set(dir(OSError)) if not name.startswith("_"))


def api_reference():
    functions = ["## Every function", "", "| Call | Does |", "|---|---|"]
    classes = ["## Every class", "", "| Class | Attributes and methods |", "|---|---|"]
    for name in sorted(farloop.__all__):
        value = getattr(farloop, name)
        if not inspect.isclass(value):
            summary = _text(inspect.getdoc(value).split("\n\n")[0])
            functions.append(f"| `{_call(name, value)}` | {summary} |")
            continue
        found = {member: getattr(value, member, None) for member in members(value)}
        listed = [_call(n, v) if callable(v) else n for n, v in found.items()]
        has = ", ".join(f"`{each}`" for each in listed) or f"Those of `{value.__base__.__name__}`"
        classes.append(f"| `{_call(name, value) if name in MADE_BY_USERS else name}` | {has} |")
    return "\n".join([*functions, "", *classes]) + "\n"


PAGES = {"commands.md": command_reference, "python-api.md": api_reference}


def up_to_date(page):
    by_hand, _ = (ROOT / "docs" / page).read_text(encoding="utf-8").split(MARK)
    return f"{by_hand}{MARK}\n{PAGES[page]()}"


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / "docs" / page).write_text(up_to_date(page), encoding="utf-8", newline="\n")
