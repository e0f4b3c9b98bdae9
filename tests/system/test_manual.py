"""The manual against the product: its links, its list of commands, and its first path."""

import re
import shlex
import subprocess

import click
import pytest

import farloop as api
from farloop.cli.main import SUBCOMMANDS, cli
from testkit.environment import ROOT, farloop, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHARED_OPTIONS = {
    "--json",
    "--column",
    "--unit",
    "--lost",
    "--pattern",
    "--model",
}  # the page gives these once, for all


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []


@pytest.mark.parametrize("name", SUBCOMMANDS)
def test_the_page_of_commands_has_every_option_and_no_other(name):
    row = re.search(rf"^\| `{name}\b.*", text_of("docs/commands.md"), re.M)[0]
    command = cli.get_command(click.Context(cli), name)
    options = {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
    assert set(re.findall(r"--[\w-]+", row)) == options - SHARED_OPTIONS


def test_every_public_name_is_on_the_api_page():
    page = text_of("docs/python-api.md")
    assert [name for name in api.__all__ if not re.search(rf"[`.]{name}\b", page)] == []


def test_the_path_to_a_first_verdict_works_as_typed(tmp_path):
    ping = [program("ping", "iputils-ping"), "-D", "-i", "0.02", "-c", "120", "127.0.0.1"]
    blocks = re.findall(r"```sh\n(.*?)```", text_of("docs/first-verdict.md"), re.S)
    printed = ""
    for name, *words in map(shlex.split, "".join(blocks).splitlines()):
        if name == "ping":
            (tmp_path / words[-1]).write_bytes(subprocess.check_output(ping))
        else:
            result = farloop(*words, cwd=tmp_path)
            assert result.returncode == 0, result.stdout + result.stderr
            printed += result.stdout
    assert "Verdict: holds" in printed
    assert {"gains.json", "paths.png", "link.html"} <= {path.name for path in tmp_path.iterdir()}
