"""The text of a log, whatever its compression, encoding and line ends, a block at a time."""

import codecs
import gzip
import io
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import IO, cast

from farloop_design.common import progress
from farloop_design.common.errors import InputError
from farloop_design.delays.readers.reading import MAX_ROUNDS, Undecided, quoted
from farloop_design.delays.readers.table.cells import absence, number, quantity
from farloop_design.delays.readers.units import UNITS

BLOCK = 1 << 18  # Characters. Thousands of rows at once, in little memory.
MAX_LINE = 1 << 24  # fping -C writes one line, which at this length has two million rounds.
MAX_BYTES = 1 << 34  # Over 300 bytes a round at MAX_ROUNDS, and an end to a runaway gzip file.
_MAX_LINES = 2 * MAX_ROUNDS  # Room for a blank line or a note after every round.
_MAX_LINES_IN_A_CELL = 50  # A convention: past this, the quotation mark is a stray one.
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Office file, or one with a password",
    b"{\\rtf": "rich text (RTF)",
    b"%PDF": "a PDF",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
    b"\x0a\x0d\x0d\x0a\x1c": "a packet capture",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5": "a MATLAB file",
    b"PAR1": "a Parquet file",
}
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


Given = str | tuple[str, ...] | list[str] | None
"""An option's text, texts to choose from, texts to give together, or None for its name alone."""
Lost = str | float | Iterable[str | float]
Spelling = Callable[..., str]
"""How a message writes options, so that the user can type them as they stand."""


def as_arguments(**options: Given) -> str:
    """As in a Python call: column='rtt', unit='s'|'ms'."""
    each = {n: v if isinstance(v, tuple) else (v,) * bool(v) for n, v in options.items()}
    return ", ".join(f"{name}={'|'.join(map(repr, given))}" for name, given in each.items())


@dataclass(frozen=True)
class Source:
    name: str
    content: Path | bytes
    spell: Spelling = as_arguments
    column: str | None = None
    unit: str | None = None
    lost: tuple[str, ...] = ()
    """The numbers and the words that mark a loss, besides the usual ones."""
    pattern: str | None = None

    @staticmethod
    def at(path: str, spell: Spelling, lost: Lost = ()) -> "Source":
        """A file, or standard input for "-". A pipe is kept in memory, to be read twice."""
        given = [lost] if isinstance(lost, str) or not isinstance(lost, Iterable) else lost
        make = partial(Source, spell=spell, lost=tuple(str(mark).strip() for mark in given))
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("standard input is a terminal; pipe a log in, or name its file")
            return make("standard input", _drain("standard input", sys.stdin.buffer))
        file = Path(path)
        if file.is_dir():
            raise InputError(f"{path}: found a folder, expected a delay log")
        try:
            with file.open("rb") as stream:
                return make(path, file if file.is_file() else _drain(path, stream))
        except OSError as error:
            raise InputError(f"{path}: cannot read the log: {error.strerror}") from None

    @contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        content = self.content
        with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stream:
            is_gzip = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            try:
                yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if is_gzip else stream
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise InputError(f"{self.name}: the gzip file is damaged or cut short") from None

    @cached_property
    def is_zip(self) -> bool:
        with self.stream() as stream:
            return stream.read(4) == b"PK\x03\x04"

    @cached_property
    def head(self) -> list[str]:
        """The first lines, from which the format is told."""
        return next(self.blocks(), (1, ""))[1].removesuffix("\n").split("\n")

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Whole lines, with the number of the first. Only the last may lack its line end."""
        with self.stream() as stream:
            encoding = self._encoding(stream.read(BLOCK))
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                line, size = 1, 0
                while block := text.read(BLOCK):
                    block += self._rest_of_line(text, line + block.count("\n"))
                    for _ in range(_MAX_LINES_IN_A_CELL):
                        if '"' not in block or block.count('"') % 2 == 0 or len(block) > MAX_LINE:
                            break
                        block += self._rest_of_line(text, line + block.count("\n"))
                    progress.report("", self._share_read(stream))
                    plain = _without_invisibles(block)
                    yield line, self._lost_words.sub("lost", plain) if self._lost_words else plain
                    line, size = line + block.count("\n"), size + len(block)
                    if line > _MAX_LINES or size > MAX_BYTES:
                        limits = f"{_MAX_LINES:,} lines or {MAX_BYTES >> 30} GB"
                        raise InputError(f"{self.name}: found more than {limits}; split the log")

    def refusal(self, line: int, found: str, expected: str, column: str = "") -> InputError:
        place = f"{self.name}, line {line}" + (f", column {column}" if column else "")
        return InputError(f"{place}: found {quoted(found)}, expected {expected}")

    def unreadable(self, line: int, found: str, expected: str, column: str = "") -> Undecided:
        """For what may be this log's own mark of a loss."""
        problem = f"{self.refusal(line, found, expected, column)}. It may mark a loss"
        return Undecided(problem, [{"lost": (found.strip(),)}] * (len(found) <= 60))

    def lacks_unit(self, subject: str, start: str) -> Undecided:
        problem = f"{self.name}: {subject} has no unit (it starts {quoted(start)})"
        return Undecided(problem, [{"unit": unit} for unit in UNITS])

    def summaries(self, cure: str = "") -> InputError:
        found = "found only summaries, such as running averages, which hide the slow rounds"
        return InputError(f"{self.name}: {found}; expected each round trip by itself{cure}")

    @cached_property
    def lost_numbers(self) -> list[float]:
        digits = (found[0] for found in map(quantity, self.lost) if found)
        return [number(each, "," if "," in each else ".") or 0.0 for each in digits]

    @cached_property
    def _lost_words(self) -> re.Pattern[str] | None:
        words = [re.escape(w) for w in self.lost if not quantity(w) and absence(w) is None]
        return re.compile(rf"(?<![\w.])(?:{'|'.join(words)})(?!\w)", re.I) if words else None

    def _share_read(self, stream: IO[bytes]) -> float:
        stored = stream.fileobj if isinstance(stream, gzip.GzipFile) else stream
        return stored.tell() / self._size

    @cached_property
    def _size(self) -> int:
        content = self.content
        return (content.stat().st_size if isinstance(content, Path) else len(content)) or 1

    def _rest_of_line(self, text: IO[str], line: int) -> str:
        rest = text.readline(MAX_LINE)
        if len(rest) == MAX_LINE:
            raise InputError(
                f"{self.name}, line {line}: found a line of over {MAX_LINE >> 20} MB, "
                "expected a round a line"
            )
        return rest

    def _encoding(self, start: bytes) -> str:
        expected = "expected text, gzip or xlsx; export it as CSV"
        for magic, found in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{self.name}: found {found}, {expected}")
        encoding = _encoding_of(start)
        text = start[:4096].decode(encoding, "replace").rstrip("\0")
        if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text) / 20:
            raise InputError(f"{self.name}: found binary data, {expected}")
        return encoding


def _drain(name: str, stream: IO[bytes]) -> bytes:
    limit = MAX_BYTES >> 3
    buffer = io.BytesIO()
    while chunk := stream.read(BLOCK):
        if buffer.write(chunk) and buffer.tell() > limit:
            raise InputError(f"{name}: found more than {limit >> 30} GB in a pipe; use a file")
    return buffer.getvalue()


def _encoding_of(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = (start[offset:400:2].count(0) for offset in (0, 1))
    if abs(even - odd) > len(start[:400]) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Any code page will do: digits, signs and separators are the same in all of them.
        return "cp1252"
    return "utf-8"


def _without_invisibles(block: str) -> str:
    """Byte order marks, colour codes, and the zeros that a crash leaves at a file's end."""
    for character in "\ufeff\0\x1a\u200b":
        if character in block:
            block = block.replace(character, "")
    return _COLOUR_CODE.sub("", block) if "\x1b" in block else block
