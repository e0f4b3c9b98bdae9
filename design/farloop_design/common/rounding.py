"""Times to two digits, as a person would write them."""

from math import floor, log10


def rounded_down(seconds: float) -> float:
    digits = 1 - floor(log10(seconds))
    return round(floor(seconds * 10.0**digits + 1e-9) / 10.0**digits, digits)


def rounded_up(seconds: float) -> float:
    nearest = float(f"{seconds:.2g}")
    if nearest >= seconds * (1 - 1e-9):
        return nearest
    return float(f"{nearest + 10 ** (floor(log10(nearest)) - 1):.2g}")
