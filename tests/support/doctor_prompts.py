"""A person between `farloop doctor` and `farloop emulate --hand`, who does as they are asked."""

import os
import re
from functools import partial
from itertools import count, islice

PROMPT = r"(?s)(.*?)\n(Press Enter|Type yes)[^\n]*\n"


def obey(plant, doctor, keyboard, prompts=None):
    """Answer so many prompts, or all until doctor exits."""

    def asked(since):
        is_over = prompts is None and doctor.popen.poll() is not None
        return is_over or re.findall(PROMPT, doctor.stderr)[since:]

    for number in islice(count(), prompts):
        if (new := doctor.wait_until(partial(asked, number))) is True:
            return
        text, how = new[0]
        if how == "Press Enter":
            os.write(plant.popen.stdin.fileno(), f"{_move(text)}\n".encode())
            plant.wait_for_rows(12)
        os.write(keyboard, b"\n" if how == "Press Enter" else b"yes\n")


def _move(request):
    if move := re.search(r"Move (\w+) to (\S+)", request):
        return " ".join(move.groups())
    return "theta 3.1416" if re.search(r"\bhang", request) else "rest"
