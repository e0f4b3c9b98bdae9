"""One reader for every delay log."""

from design.logs.reader import read_log
from design.logs.units import UNITS

__all__ = ["UNITS", "read_log"]
