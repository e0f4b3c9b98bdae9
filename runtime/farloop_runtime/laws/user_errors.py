"""What went wrong in a user's code, told in their own lines alone."""

import os
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from traceback import FrameSummary, StackSummary, TracebackException

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_OURS = f"{Path(__file__).parents[1]}{os.sep}"


def own_frames(frames: Iterable[FrameSummary]) -> StackSummary:
    """A law that is itself installed as a library keeps the library's frames."""
    theirs = [frame for frame in frames if not frame.filename.startswith(_OURS)]
    own = [frame for frame in theirs if not frame.filename.startswith(_LIBRARIES)]
    return StackSummary.from_list(own or theirs)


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
