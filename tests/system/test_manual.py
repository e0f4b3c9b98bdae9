"""The manual against the product: its links, its reference, and its two tutorials."""

import json
import os
import re
import shlex
import subprocess
from itertools import count

import pytest
import tomlkit

import farloop as api
from testkit import reference
from testkit.datagrams import udp_url
from testkit.environment import ROOT, farloop, program
from testkit.processes import Plant, Process
from tests.support.doctor_prompts import obey

CONTENTS = ROOT / "docs" / "README.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_contents_list_every_page():
    listed = set(re.findall(r"\]\(([\w-]+\.md)\)", text_of(CONTENTS)))
    assert listed == {page.name for page in PAGES} - {"README.md"}


def test_every_page_that_the_product_cites_is_there():
    folders = ("farloop", "runtime", "design", "firmware_bridge", "configs")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.*")]
    sources = [path.read_bytes() for path in files if path.is_file() and path.suffix != ".pyc"]
    cited = {name.decode() for text in sources for name in re.findall(rb"docs/[\w-]+\.md", text)}
    assert "docs/safety.md" in cited
    assert [name for name in cited if not (ROOT / name).exists()] == []


@pytest.mark.parametrize("page", reference.PAGES)
def test_the_reference_is_that_of_the_code(page):
    assert text_of(f"docs/{page}") == reference.up_to_date(page), "run python -m testkit.reference"


@each_page
def test_every_command_that_a_page_shows_has_its_options(page):
    commands = reference.commands()
    for name, rest in re.findall(r"(?:^ *|`|\$ )farloop ([a-z]+)([^`#\n]*)", text_of(page), re.M):
        known = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r"(?<=[ \[])--?[a-z][\w-]*", rest)) <= known, name + rest


@each_page
def test_every_benchmark_that_a_page_names_is_there(page):
    for folder, name in re.findall(r"-m (benchmarks|testkit)\.([\w.]*\w)", text_of(page)):
        assert name == "NAME" or (ROOT / folder / f"{name.replace('.', '/')}.py").exists(), name


def test_the_api_page_introduces_every_public_name_and_no_other():
    table = text_of("docs/python-api.md").split("| Names | For |")[1].split("\n\n")[0]
    assert set(first_column(table)) == set(api.__all__)


@pytest.mark.parametrize(
    ("page", "after", "kind"),
    [
        ("python-api.md", "## `Design`", "Design"),
        ("python-api.md", "## Probing and running", "Run"),
        ("testing.md", "## A control law", "Simulation"),
        ("testing.md", "## A program", "Emulation"),
    ],
)
def test_every_attribute_that_a_table_explains_is_there(page, after, kind):
    section = text_of(f"docs/{page}").split(after)[1]
    table = re.search(r"\| (?:Attribute|The `\w+` has) \|.*?\n\n", section, re.S)[0]
    assert set() < set(first_column(table)) <= set(reference.members(getattr(api, kind)))


def first_column(table):
    return re.findall(r"`(\w+)", " ".join(re.findall(r"^\| (`.*?) \|", table, re.M)))


def assert_its_keys_are_documented(command, printed):
    """It has each key of its rows in commands.md, and no other unless a linked page has that."""
    table = text_of("docs/commands.md").split("| Command | Keys |")[1].split("\n\n")[0]
    keys = " ".join(re.findall(rf"^\|[^|]*`{command}`[^|]*\|(.*)", table, re.M))
    linked = " ".join(text_of(f"docs/{page}") for page in re.findall(r"\(([\w-]+\.md)", keys))
    assert set(re.findall(r"`(\w+)`", keys)) <= set(printed), command
    assert [key for key in printed if f"`{key}`" not in keys + linked] == [], command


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


def edit_rig(path, changes):
    rig = tomlkit.parse(path.read_text(encoding="utf-8"))
    for table, keys in tomlkit.parse(changes).items():
        rig.setdefault(table, {}).update(keys)
    path.write_text(tomlkit.dumps(rig), encoding="utf-8")


class Reader:
    """Follows a tutorial with two terminals, and adds only what shows the results."""

    def __init__(self, lab):
        self.lab, self.folder = lab, lab.folder
        self.emulator, self.results, self._numbers = None, [], count()

    def type(self, program, *words):
        if program == "mkdir":
            (self.folder / words[0]).mkdir()
        elif program == "cd":
            self.folder /= words[0]
        elif words[0] == "emulate":
            self.end_emulator()
            options = {"kind": Plant, "cwd": self.folder, "stdin": subprocess.PIPE}
            self.emulator = self.lab.start(*words, **options)
            self.lab.callback(self.emulator.popen.stdin.close)
            assert self.emulator.url
        else:
            self.results.append((words[0], self._run(words)))

    def _run(self, words):
        keyboard, terminal = os.openpty()
        stem = self.lab.folder / f"step{next(self._numbers)}"
        step = Process(stem, [*words, "--json"], cwd=self.folder, stdin=terminal)
        self.lab.callback(step.kill)
        for descriptor in (keyboard, terminal):
            self.lab.callback(os.close, descriptor)
        if words[0] == "doctor":
            obey(self.emulator, step, keyboard)
        assert step.exit_code() == 0, (words, step.stderr, step.summary)
        return step.summary

    def end_emulator(self):
        if self.emulator:
            assert self.emulator.end() == 0
            self.results.append(("emulate", self.emulator.summary))

    def printed_by(self, command):
        return [printed for name, printed in self.results if name == command]


@pytest.mark.timeout(600)
def test_the_path_to_a_swing_up_works_as_typed_on_the_emulator(lab):
    reader = Reader(lab)
    page = text_of("docs/first-hour.md").replace(":7400", ":" + udp_url().rpartition(":")[2])
    for language, block in re.findall(r"```(sh|toml)\n(.*?)```", page, re.S):
        if language == "toml":
            edit_rig(reader.folder / "rig.toml", block)
        else:
            for line in block.splitlines():
                reader.type(*shlex.split(line))
    reader.type("farloop", "stop", "rig.toml")
    reader.type("farloop", "check", "rig.toml", "gains.json")
    reader.end_emulator()

    assert {design["verdict"] for design in reader.printed_by("design")} == {"holds"}
    assert reader.printed_by("simulate")[-1]["caught"] == 10
    cut = reader.printed_by("run")[-2]
    assert cut["takeovers"] >= 1
    assert cut["fallback_share"] > 0.2  # 2 s of 8
    events = map(json.loads, text_of(reader.folder / "swing.jsonl").splitlines())
    stages = [event["stage"] for event in events if event["event"] == "stage"]
    assert stages[-4:] == ["swinging", "balancing", "lowering", "down"]
    for command, printed in reader.results:
        assert_its_keys_are_documented(command, printed)


@pytest.mark.parametrize("typed", ["paper --method riccati", "echo --link pty --duration 0.1"])
def test_the_keys_of_the_other_commands_are_documented(typed, tmp_path):
    command, *options = typed.split()
    printed = farloop(command, *options, "--json", cwd=tmp_path).stdout
    assert_its_keys_are_documented(command, json.loads(printed))
