"""Small seeded changes to a file's text: slips, damage, and values of every magnitude."""

import re
from random import Random

_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[+-]?\d+)?")
_TOKEN = re.compile(r'"[^"\n]*"|[\w.+-]+|\s+|.')
# Each side of the limits of floats, of counters, and of the readers.
_NUMBERS = (
    "0 -0.0 1 -1 255 65535 4294967296 9007199254740993 1e-6 1e6 1e9 1e12 1e15 1e18 1e30 1e50 -1e50 "
    "1e154 1e308 -1e308 1.7976931348623157e308 1e999 1e-12 1e-30 1e-50 1e-154 1e-308 5e-324 inf nan"
)
_WORDS = (
    *("true", "null", "NaN", "Infinity", "[]", "{}", "[[]]", "[[1], 2]", '""', '"auto"', '"none"'),
    *("timeout", "lost", "1,5", "1.234,5", "12 ms", '"1 d"', '"1 ns"', "99:99:99", "1979-05-27"),
    *("9999-12-31T23:59:59Z", "0001-01-01T00:00:00+14:00", "\\ud800", '"\\ud800"', "9" * 5000),
    *"\"'#,;\t\n\r\0[]{}=.-<>&%\\\ufeff−µ²٣",
)


def mutated(text: str, rng: Random) -> str:
    """Most changes are to numbers, since those leave a file that is read and used."""
    for _ in range(rng.choice((1, 1, 1, 2, 2, 3, 6))):
        change = rng.choices((_number, _token, _lines, _stretch), (6, 3, 2, 1))[0]
        text = change(text, rng) if 0 < len(text) < 1_000_000 else text
    return text


def damaged(data: bytes, rng: Random) -> bytes:
    place = rng.randrange(len(data) + 1)
    return data[:place] + rng.choice((b"", rng.randbytes(4) + data[place + 4 :]))


def _number(text: str, rng: Random) -> str:
    if not (numbers := list(_NUMBER.finditer(text))):
        return text
    old = rng.choice(numbers)
    scaled = (float(old[0]) or 1.0) * 10.0 ** rng.randint(-16, 16)
    new = rng.choice((rng.choice(_NUMBERS.split()), f"{scaled:.6g}"))
    if rng.random() < 0.1:
        return _NUMBER.sub(lambda number: new if number[0] == old[0] else number[0], text)
    return text[: old.start()] + new + text[old.end() :]


def _token(text: str, rng: Random) -> str:
    tokens = _TOKEN.findall(text)
    place = rng.randrange(len(tokens))
    word = rng.choice((rng.choice(_WORDS), rng.choice(tokens), ""))
    tokens[place] = rng.choice((word, word, word + tokens[place]))
    return "".join(tokens)


def _lines(text: str, rng: Random) -> str:
    lines = text.split("\n")
    start = rng.randrange(len(lines))
    end = start + rng.choice((1, 1, 3, len(lines)))
    taken, lines[start:end] = lines[start:end], []
    place = rng.randrange(len(lines) + 1)
    lines[place:place] = rng.choice(([], taken, taken * 2, taken[::-1]))
    return "\n".join(lines)


def _stretch(text: str, rng: Random) -> str:
    """A piece repeated many times finds whatever takes quadratic time."""
    start = rng.randrange(len(text))
    piece = text[start : start + rng.choice((1, 1, 2, 4, 16))]
    return text[:start] + piece * rng.choice((10, 300, 30_000)) + text[start:]
