"""One reader for every delay log."""

from design.logs.reader import is_sorted, read_log, read_log_and_run
from design.logs.units import UNITS

__all__ = ["UNITS", "is_sorted", "read_log", "read_log_and_run"]
