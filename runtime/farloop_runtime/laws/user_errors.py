"""What went wrong in a user's code, told in their own lines alone."""

import os
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from traceback import FrameSummary, StackSummary, TracebackException

_STANDARD_LIBRARY = (sysconfig.get_path("stdlib") + os.sep, "<frozen ")
_OURS = f"{Path(__file__).parents[1]}{os.sep}"


def own_frames(frames: Iterable[FrameSummary]) -> StackSummary:
    """A law that is itself installed as a library keeps the library's frames."""
    theirs = [frame for frame in frames if not frame.filename.startswith(_OURS)]
    own = [frame for frame in theirs if not _is_library(frame.filename)]
    return StackSummary.from_list(own or theirs)


def _is_library(file: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return is_installed or file.startswith(_STANDARD_LIBRARY)


def own_traceback(error: BaseException) -> str:
    whole = TracebackException.from_exception(error)
    part: TracebackException | None = whole
    while part is not None:
        part.stack = own_frames(part.stack)
        part = part.__cause__ or part.__context__
    return "".join(whole.format()).rstrip()


def in_one_line(error: BaseException) -> str:
    """Such as "ZeroDivisionError: division by zero"."""
    lines = TracebackException.from_exception(error, limit=0).format_exception_only()
    return " ".join("".join(lines).split())[:300]
