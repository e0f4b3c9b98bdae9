"""A command as a user can paste it into this system's shell."""

import os
import re
import shlex
from collections.abc import Iterable

IS_WINDOWS = os.name == "nt"


def quoted(word: str) -> str:
    """On Windows, for both cmd.exe and PowerShell."""
    if not IS_WINDOWS:
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    # A backslash is special only before a quote, and both shells read two quotes as one.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", word) + '"'


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(quoted, words))
