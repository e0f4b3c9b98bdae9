"""Small text files: read as any editor saves them, and written whole or not at all."""

import codecs
import os
import secrets
import shutil
from itertools import count
from pathlib import Path

from farloop_design.common.errors import InputError

StrPath = str | os.PathLike[str]
MEGABYTE = 1_000_000

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_OTHER_FORMATS = {
    b"{\\rtf": "rich text (RTF)",
    b"PK\x03\x04": "a zip archive, such as a Word or Excel file",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a gzip archive",
}


def read_text(path: StrPath, kind: str, max_bytes: int) -> str:
    """The text of a file of some `kind`, such as "rig file", with its lines ended by \\n."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: found a folder, expected a {kind}")
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        hidden = path.parent / f"{path.name}.txt"
        is_hidden = isinstance(error, FileNotFoundError) and hidden.exists()
        hint = f". Did an editor save it as {hidden.name}?" if is_hidden else ""
        raise InputError(f"{path}: cannot read the {kind}: {error.strerror}{hint}") from None
    if len(data) > max_bytes:
        limit = f"{max_bytes / MEGABYTE:g} MB"
        raise InputError(f"{path}: found more than {limit}, expected a {kind} of at most {limit}")
    for start, description in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{path}: found {description}, expected a {kind} in plain text")
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError(f"{path}: found binary data, expected a {kind} in plain text")
    return plain_lines(text)


def plain_lines(text: str) -> str:
    """`text` without byte order marks, a DOS end-of-file mark, or carriage returns."""
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str | None:
    encodings = [name for marks, name in _BYTE_ORDER_MARKS if data.startswith(marks)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except UnicodeDecodeError:
            continue
    return None


def replace_text(path: StrPath, text: str) -> None:
    """Write a file so that a reader, or a crash, sees the old text or the new and never a part."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            # Such as /dev/null or a pipe, which a rename would destroy.
            path.write_text(text, encoding="utf-8")
        else:
            _write_and_rename(path.resolve(), text)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}") from None


def _write_and_rename(target: Path, text: str) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".farloop-{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def unused_names(folder: Path, names: str) -> list[Path]:
    """Numbered, after the first time, so that no earlier file or event log is overwritten."""
    for attempt in count(1):
        tag = f"-{attempt}" if attempt > 1 else ""
        paths = [folder / name.replace(".", f"{tag}.") for name in names.split()]
        beside = [path.with_suffix(".jsonl") for path in paths if path.suffix == ".csv"]
        if not any(path.exists() for path in paths + beside):
            return paths
    raise AssertionError
