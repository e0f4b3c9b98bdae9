"""`plant.uncertainty`: how far each of the plant's numbers may be from the truth."""

import re

from farloop.files.documents.problems import Problem, one_of, unexpected
from farloop_design.plant.numbers import KNOWN_EVERYWHERE, plant_numbers
from farloop_design.plant.physical import PhysicalPlant

MAX_UNCERTAIN = 200  # The verdict finds λ up to six times for each.
_PERCENT = re.compile(r"(?:±|\+/?-)?\s*(\d+(?:\.\d+)?)\s*%")
_PLACE = ("plant", "uncertainty")


def read_uncertainty(given: object, physical: PhysicalPlant) -> dict[str, float]:
    """± for each number by its name, in its own unit."""
    found = {} if given is None else _read(given, plant_numbers(physical))
    if len(found) > MAX_UNCERTAIN:
        raise Problem(f"found {len(found):,} numbers, expected at most {MAX_UNCERTAIN}", *_PLACE)
    return found


def _read(given: object, numbers: dict[str, float]) -> dict[str, float]:
    if not isinstance(given, dict):
        share = _share(given, 'a percentage such as "±25%", or a table by parameter', *_PLACE)
        varied = {k: abs(v) for k, v in numbers.items() if v and k not in KNOWN_EVERYWHERE}
        return {name: share * size for name, size in varied.items() if share}
    found: dict[str, float] = {}
    # A whole matrix first, so that one of its entries may say otherwise.
    for key, value in sorted(given.items(), key=lambda pair: pair[0] not in ("A", "B")):
        names = [name for name in numbers if key.replace(" ", "") in (name, name.partition("[")[0])]
        if not names:
            text = f"found an unknown key, expected {one_of(key, numbers)}"
            raise Problem(text, *_PLACE, key)
        for name in names:
            found[name] = _reach(value, numbers[name], key)
    return {name: reach for name, reach in found.items() if reach}


def _reach(value: object, number: float, key: str) -> float:
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e50:
        return float(value)
    share = _share(value, 'a percentage such as "±25%", or ± as a number in its unit', *_PLACE, key)
    if share and not number:
        raise unexpected(value, "± as a number in its unit, since its value is 0", *_PLACE, key)
    return share * abs(number)


def _share(value: object, expected: str, *place: str) -> float:
    match = _PERCENT.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        raise unexpected(value, expected, *place)
    if float(match[1]) > 1000:
        raise unexpected(value, "at most 1000%", *place)
    return float(match[1]) / 100
